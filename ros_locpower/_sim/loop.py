"""The closed loop without ROS: robots, channel, EKF, a policy and the radios' timing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ros_locpower._evaluation.metrics import Metrics, Sample
from ros_locpower._scheduling.slots import Slots, takes_turns
from ros_locpower._sim.air import Air
from ros_locpower._sim.ekf import RangeFilter
from ros_locpower._sim.fleet import Robot, robots_of
from ros_locpower._sim.motion import Body, Pilot
from ros_locpower._sim.policies import Policy, Report
from ros_locpower._site import Site
from ros_locpower._units import Array

_START_UP, _START_UP_TURNS = 3.0, 6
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
        before, after = (max(round(span * site.rate), 1) for span in (start_up(site), duration))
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


def start_up(site: Site) -> float:
    """Seconds before the count starts: long enough for every tag to have had a few turns."""
    if not any(map(takes_turns, (*site.agents, *site.patterns))):
        return _START_UP
    return max(_START_UP, _START_UP_TURNS * Slots(site).frame)


def run(scenario: Scenario, policy: Policy) -> Metrics:
    site, robots, period = scenario.site, scenario.robots, 1 / scenario.site.rate
    ekf, air = (
        RangeFilter(site, robots),
        Air(site, robots, scenario.seed, scenario.biased, scenario.times[0]),
    )
    starting_up, recording = Metrics(site), Metrics(site)
    for index, now in enumerate(scenario.times.tolist()):
        truth, is_epoch = scenario.truth[index], index % scenario.ticks_per_epoch == 0
        ekf.predict(
            scenario.steps[index], scenario.travelled[index], period / scenario.ticks_per_epoch
        )
        ekf.update(air.ranges(now, truth, recording if now >= 0 else starting_up))
        # Without tags to give turns to, every policy starts up with every anchor on.
        if is_epoch and (now >= 0 or site.has_tags):
            positions, covariances = ekf.positions, ekf.covariances[:, :2, :2]
            air.obey(policy(Report(now, positions, covariances, air.anchors.worn_out)), now)
        if is_epoch and now >= 0:
            powers_dbm, on, awake = air.anchors.over(now, period)
            recording.add(powers_dbm, on, _samples(robots, truth, positions, covariances), awake)
    recording.flash_writes = int(air.anchors.flash_writes.sum())
    recording.collided = air.tags.medium.collisions / max(air.tags.medium.exchanges, 1)
    return recording


def _samples(
    robots: list[Robot], truth: Array, positions: Array, covariances: Array
) -> Iterator[Sample]:
    bounds = np.sqrt(covariances[:, 0, 0] + covariances[:, 1, 1])
    errors = np.linalg.norm(positions - truth, axis=1)
    for robot, values in zip(robots, np.c_[bounds, truth[:, :2], errors].tolist(), strict=True):
        yield Sample(robot.agent.id, robot.agent.accuracy, *values)
