"""The closed loop without ROS: robots, channel, EKF, a policy and the radios' timing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ros_locpower._allocation.links import Array
from ros_locpower._control.anchors import RANGING_PERIOD
from ros_locpower._control.recording import Recording, Sample, drawing_current
from ros_locpower._sim.channel import Channel
from ros_locpower._sim.ekf import RangeFilter
from ros_locpower._sim.fleet import Robot, robots_of
from ros_locpower._sim.motion import Body, Pilot
from ros_locpower._sim.policies import Policy
from ros_locpower._site import Site

START_UP = 3.0  # Seconds with every anchor on, under any policy, before the count starts.
_LONGEST_TICK = 0.1


@dataclass(frozen=True)
class Scenario:
    """The journeys and the noise that every policy is given."""

    site: Site
    seed: int
    biased: bool
    robots: list[Robot]
    ticks_per_epoch: int
    times: Array  # Of each tick. Negative during start-up.
    truth: Array  # Ticks by robots by x, y, z.
    steps: Array  # Ticks by robots by x, y: what odometry says it moved in the tick.
    travelled: Array

    @classmethod
    def of(cls, site: Site, duration: float, seed: int, biased: bool = True) -> "Scenario":
        robots = robots_of(site, seed)
        per_epoch = math.ceil(1 / site.rate / _LONGEST_TICK - 1e-9)
        before, after = (max(round(span * site.rate), 1) for span in (START_UP, duration))
        tick = 1 / site.rate / per_epoch
        times = tick * np.arange(-before * per_epoch, after * per_epoch, dtype=float)
        journeys = [
            np.fromiter(_drive(robot, tick, [seed, index, 1]), (float, 6), len(times))
            for index, robot in enumerate(robots)
        ]
        rows = np.stack(journeys, axis=1)
        truth, steps, travelled = rows[..., :3], rows[..., 3:5], rows[..., 5]
        return cls(site, seed, biased, robots, per_epoch, times, truth, steps, travelled)


def _drive(robot: Robot, tick: float, seed: list[int]) -> Iterator[tuple[float, ...]]:
    pilot, body = Pilot(robot), Body(robot, np.random.default_rng(seed))
    while True:
        x, y, _ = body.odometry
        speed, turn = pilot.steer(body.truth)
        body.move(speed, turn, tick)
        step = body.odometry[0] - x, body.odometry[1] - y
        yield *body.truth[:2], robot.height, *step, speed * tick


class Radios:
    """A radio that is woken, or restarted for a new power, is silent for its wake-up time."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._wake_times = np.array([anchor.capabilities.wake_time for anchor in site.anchors])
        self._live = np.array([anchor.capabilities.live_change for anchor in site.anchors])
        self._ready_at = np.full(len(site.anchors), -np.inf)
        self.powers_dbm, self.on = drawing_current(site, site.ceilings_dbm)

    def command(self, powers_dbm: Array, now: float) -> None:
        powers_dbm, on = drawing_current(self._site, powers_dbm)
        waking = (powers_dbm != self.powers_dbm) & ~(self.on & self._live)
        self._ready_at = np.where(waking, now + self._wake_times, self._ready_at)
        self.powers_dbm, self.on = powers_dbm, on

    def awake_shares(self, now: float, period: float) -> Array:
        """For how much of the coming `period` each radio will be past its wake-up."""
        return np.clip(np.round((now + period - self._ready_at) / period, 6), 0.0, 1.0)

    def radiated_dbm(self, now: float) -> Array:
        return np.where(now >= self._ready_at - 1e-9, self.powers_dbm, -np.inf)


def run(scenario: Scenario, policy: Policy) -> Recording:
    site, times = scenario.site, scenario.times
    channel = Channel(site, len(scenario.robots), scenario.seed, scenario.biased)
    ekf, radios, recording = RangeFilter(site, scenario.robots), Radios(site), Recording(site)
    tick = 1 / site.rate / scenario.ticks_per_epoch
    next_round = times[0] + RANGING_PERIOD / 2  # Ranging is not in step with the epochs.
    for index, now in enumerate(times.tolist()):
        truth = scenario.truth[index]
        ekf.predict(scenario.steps[index], scenario.travelled[index], tick)
        if now >= next_round - 1e-9:
            next_round += RANGING_PERIOD
            ekf.update(channel.measure(truth, radios.radiated_dbm(now)))
        if now >= 0 and index % scenario.ticks_per_epoch == 0:
            positions, covariances = ekf.positions, ekf.covariances[:, :2, :2]
            radios.command(policy(now, positions, covariances), now)
            samples = _samples(scenario.robots, truth, positions, covariances)
            shares = radios.awake_shares(now, 1 / site.rate)
            recording.add(
                np.where(shares > 0, radios.powers_dbm, -np.inf), radios.on, samples, shares
            )
    return recording


def _samples(
    robots: list[Robot], truth: Array, positions: Array, covariances: Array
) -> Iterator[Sample]:
    bounds = np.sqrt(covariances[:, 0, 0] + covariances[:, 1, 1])
    errors = np.linalg.norm(positions - truth, axis=1)
    for robot, values in zip(robots, np.c_[bounds, truth[:, :2], errors].tolist(), strict=True):
        yield Sample(robot.agent.id, robot.agent.accuracy, *values)
