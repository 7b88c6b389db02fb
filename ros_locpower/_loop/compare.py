"""Every policy on one scenario, with the fixed ones given the benefit of hindsight."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cache
from typing import Protocol

import numpy as np

from ros_locpower._loop import policies
from ros_locpower._loop.metrics import Metrics
from ros_locpower._models.medium import GUARD
from ros_locpower._scheduling.slots import spread_order, takes_turns
from ros_locpower._site import Agent, Site
from ros_locpower._units import Indices

HELD = 0.99

_FIVE_HERTZ, _LONGEST_PERIOD = 0.2, 600.0
_DUTY_STEP = 0.96  # Duties are tried on the ladder 1, 0.96, 0.96^2 and so on.
_RUNGS = 160
_STRIDE, _HOPELESS = 8, 0.8  # Rungs, and the share of the wanted time under which a search ends.
_LUCK = 3  # Rungs tried below the last that holds, since a lower duty can hold by luck.


class Scenario(Protocol):
    """Simulated or recorded journeys, the same for every policy."""

    @property
    def site(self) -> Site: ...

    @property
    def agents(self) -> Sequence[Agent]: ...

    def run(self, policy: policies.Policy) -> Metrics: ...


def compare(scenario: Scenario) -> Iterator[tuple[str, Metrics]]:
    site, agents = scenario.site, scenario.agents
    yield "locpower", scenario.run(policies.locpower(site, agents))
    yield "always_on", (always_on := scenario.run(policies.always_on(site, agents)))
    if any(takes_turns(agent) for agent in agents):
        yield "nearest_5hz", scenario.run(policies.nearest_four(site, agents, _FIVE_HERTZ))
        yield "nearest_tuned", tuned_nearest(scenario)
        return
    yield "all_or_nothing", scenario.run(policies.all_or_nothing(site, agents))
    yield "round_robin", tuned_round_robin(scenario, always_on)


def tuned_nearest(scenario: Scenario) -> Metrics:
    """The longest period that holds the bound, or else the one that fills the channel."""
    site, agents = scenario.site, scenario.agents
    tags = [agent.tag for agent in agents if agent.tag and takes_turns(agent)]
    shortest = len(tags) * max(tag.ranging.duration(4) + GUARD for tag in tags)

    @cache
    def at(rung: int) -> Metrics:
        return scenario.run(policies.nearest_four(site, agents, shortest / _DUTY_STEP**rung))

    rungs = math.ceil(math.log(min(shortest / _LONGEST_PERIOD, 1.0), _DUTY_STEP))
    # Turns that leave their anchors time to let go may do better than those that fill the channel.
    hold = max(anchor.capabilities.hold_time for anchor in site.anchors)
    roomy = min(math.ceil(math.log(shortest / (shortest + len(tags) * hold), _DUTY_STEP)), rungs)
    for first in roomy, 0:
        if at(first).bound_held >= HELD:
            return at(_last_holding(lambda rung: at(rung).bound_held >= HELD, first, rungs, rungs))
    return max(at(0), at(roomy), key=lambda each: each.bound_held)


def tuned_round_robin(
    scenario: Scenario, always_on: Metrics, held: float = HELD, first: bool = False
) -> Metrics:
    """The rotation with the least on-time that holds the bound, over two orders and two turns.

    With `first`, the first of those that holds at all will do.
    """
    best, best_rung, positions = always_on, 0, scenario.site.anchor_positions
    orders = {tuple(each): each for each in (spread_order(positions), np.arange(len(positions)))}
    for bursts in (1, 2) if always_on.bound_held >= held else ():
        for order in orders.values():
            if first and best is not always_on:
                return best
            rung, recording = lowest_duty(scenario, order, bursts, best_rung, held)
            if recording is not None and _cost(recording) < _cost(best):
                best, best_rung = recording, rung
    if best is always_on:
        best = copy(always_on)
        best.notes = [f"no rotation met the accuracy {held:.0%} of the time, so this is always_on"]
    return best


def _cost(recording: Metrics) -> tuple[float, float]:
    """Radios that cannot be off have the same on-time at any duty."""
    return recording.on_time, recording.radiated_power


def lowest_duty(
    scenario: Scenario, order: Indices, bursts: int, below: int, held: float = HELD
) -> tuple[int, Metrics | None]:
    """The lowest rung under `below` that holds the bound, and its run: None if there is none.

    A high duty can miss where a lower one holds, since an anchor that is off for a moment must
    still wake. So the whole ladder is tried in strides, until the bound is plainly out of reach.
    """

    @cache
    def at(rung: int) -> Metrics:
        return scenario.run(policies.round_robin(scenario.site, order, _DUTY_STEP**rung, bursts))

    def holding(rung: int) -> bool:
        return at(rung).bound_held >= held

    holds = 0
    for rung in range(below + _STRIDE, _RUNGS + 1, _STRIDE):
        holds = rung if holding(rung) else holds
        if rung - max(holds, below) >= 2 * _STRIDE and at(rung).bound_held < _HOPELESS * held:
            break
    holds = holds or next(filter(holding, range(below + _LUCK, below, -1)), 0)
    if not holds:
        return below, None
    holds = _last_holding(holding, holds, min(holds + _STRIDE, _RUNGS), _RUNGS)
    return holds, at(holds)


def _last_holding(holding: Callable[[int], bool], holds: int, fails: int, last: int) -> int:
    while fails - holds > 1:
        middle = (holds + fails) // 2
        holds, fails = (middle, fails) if holding(middle) else (holds, middle)
    while holds < last and (
        luck := next((n for n in range(1, _LUCK + 1) if holding(holds + n)), 0)
    ):
        holds += luck
    return holds
