"""Every policy on one scenario, with the round robin given the benefit of hindsight."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from ros_locpower._allocation.links import Array, Indices
from ros_locpower._control.recording import Recording
from ros_locpower._sim import policies
from ros_locpower._sim.loop import Scenario, run

POLICIES = ("locpower", "always_on", "all_or_nothing", "round_robin")
HELD = 0.99

_DUTY_STEP = 0.96  # Duties are tried on the ladder 1, 0.96, 0.96^2 and so on.
_RUNGS = 160
_LUCK = 3  # Rungs tried below the last that holds, since a lower duty can hold by luck.


def compare(scenario: Scenario) -> Iterator[tuple[str, Recording]]:
    site, robots = scenario.site, scenario.robots
    yield "locpower", run(scenario, policies.locpower(site, robots))
    yield "always_on", (always_on := run(scenario, policies.always_on(site)))
    yield "all_or_nothing", run(scenario, policies.all_or_nothing(site, robots))
    yield "round_robin", tuned_round_robin(scenario, always_on)


def tuned_round_robin(scenario: Scenario, always_on: Recording) -> Recording:
    """The rotation with the least on-time that holds the bound, over two orders and two turns."""
    if always_on.bound_held < HELD:
        return always_on
    best, best_rung = always_on, 0
    for bursts in (1, 2):
        for order in _orders(scenario.site.anchor_positions):
            rung, recording = lowest_duty(scenario, order, bursts, below=best_rung)
            if recording is not None and _cost(recording) < _cost(best):
                best, best_rung = recording, rung
    return best


def _cost(recording: Recording) -> tuple[float, float]:
    """Radios that cannot be off have the same on-time at any duty."""
    return recording.on_time, recording.radiated_power


def lowest_duty(
    scenario: Scenario, order: Indices, bursts: int, below: int
) -> tuple[int, Recording | None]:
    """The lowest rung under `below` that holds the bound, and its run: None if there is none."""

    @cache
    def holding(rung: int) -> Recording | None:
        policy = policies.round_robin(scenario.site, order, _DUTY_STEP**rung, bursts)
        recording = run(scenario, policy)
        return recording if recording.bound_held >= HELD else None

    def next_holding(rung: int) -> int | None:
        return next((rung + down for down in range(1, _LUCK + 1) if holding(rung + down)), None)

    holds = next_holding(below)
    if holds is None:
        return below, None
    fails = _RUNGS if below == 0 else min(holds + 16, _RUNGS)
    while fails - holds > 1:
        middle = (holds + fails) // 2
        holds, fails = (middle, fails) if holding(middle) else (holds, middle)
    while holds < _RUNGS and (lower := next_holding(holds)):
        holds = lower
    return holds, holding(holds)


def _orders(anchors: Array) -> list[Indices]:
    """The site file's order, and one that jumps about the site so that bearings alternate."""
    offsets = anchors[:, :2] - anchors[:, :2].mean(axis=0)
    around = np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]), kind="stable")
    count = len(anchors)
    strides = [stride for stride in range(1, count + 1) if math.gcd(stride, count) == 1]
    stride = min(strides, key=lambda candidate: abs(candidate - 0.3 * count))
    return [np.arange(count), around[np.arange(count) * stride % count]]
