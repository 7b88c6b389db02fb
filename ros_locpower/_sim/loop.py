"""The closed loop without ROS: robots, channel, EKF, a policy and the radios' timing."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ros_locpower._estimation.localiser import Localiser
from ros_locpower._loop.metrics import Metrics, Sample
from ros_locpower._loop.policies import Heard, Policy, Report
from ros_locpower._scheduling.slots import Slots, takes_turns
from ros_locpower._sim.air import Air
from ros_locpower._sim.fleet import Robot, robots_of
from ros_locpower._sim.motion import Body, Pilot
from ros_locpower._site import Agent, Site
from ros_locpower._units import Array

_START_UP, _LONGEST_START_UP, _START_UP_TURNS = 10.0, 60.0, 15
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
    odometry: Array  # Ticks by robots by x, y, yaw.
    antennas: Array  # As the truth, but of the tags.

    @classmethod
    def of(cls, site: Site, duration: float, seed: int, biased: bool = True) -> "Scenario":
        robots = robots_of(site, seed)
        per_epoch = math.ceil(1 / site.rate / _LONGEST_TICK - 1e-9)
        before, after = (max(round(span * site.rate), 1) for span in (start_up(site), duration))
        tick = 1 / site.rate / per_epoch
        times = tick * np.arange(-before * per_epoch, after * per_epoch, dtype=float)
        journeys = [
            np.fromiter(_drive(robot, tick, [seed, index, 1]), (float, 9), len(times))
            for index, robot in enumerate(robots)
        ]
        rows = np.stack(journeys, axis=1)
        return cls(site, seed, biased, robots, per_epoch, times, *np.split(rows, 3, axis=2))

    @property
    def agents(self) -> list[Agent]:
        return [robot.agent for robot in self.robots]

    def run(self, policy: Policy) -> Metrics:
        site, agents, period = self.site, self.agents, 1 / self.site.rate
        air = Air(site, self.robots, self.seed, self.biased, self.times[0])
        localisers = [Localiser(site, agent) for agent in agents]
        starting_up, metrics = Metrics(site), Metrics(site)
        unreported: list[list[Heard]] = [[] for _ in agents]
        for tick, now in enumerate(self.times.tolist()):
            heard = air.ranges(now, self.antennas[tick], metrics if now >= 0 else starting_up)
            for row, (x, y, yaw) in enumerate(self.odometry[tick].tolist()):
                localisers[row].hear_odometry(now, complex(x, y), yaw)
                localisers[row].hear_ranges(heard[row])
                unreported[row] += heard[row]
            if now < 0:
                air.tags.medium.collisions = air.tags.medium.exchanges = 0
            if tick % self.ticks_per_epoch:
                continue
            estimates = [localiser.estimate(now) for localiser in localisers]
            orders = policy(Report(now, estimates, unreported, air.anchors.worn_out))
            unreported = [[] for _ in agents]
            # Without tags to give turns to, every policy starts up with every anchor on.
            if now >= -_START_UP / 4 or site.has_tags:
                air.obey(orders, now)
            if now >= 0:
                truths = (self.truth[tick, :, :2] @ [1, 1j]).tolist()
                samples = (
                    Sample.of(agent, estimate.position, estimate.covariance, true)
                    for agent, estimate, true in zip(agents, estimates, truths, strict=True)
                )
                powers_dbm, on, awake = air.anchors.over(now, period)
                metrics.add(powers_dbm, on, samples, awake)
                metrics.distrusted += orders.distrusted
        metrics.flash_writes = int(air.anchors.flash_writes.sum())
        metrics.collided = air.tags.medium.collisions / max(air.tags.medium.exchanges, 1)
        return metrics


def _drive(robot: Robot, tick: float, seed: list[int]) -> Iterator[tuple[float, ...]]:
    pilot, body = Pilot(robot), Body(robot, np.random.default_rng(seed))
    while True:
        body.move(*pilot.steer(body.truth), tick)
        x, y, heading = body.truth
        tag = complex(x, y) + complex(*robot.agent.antenna[:2]) * cmath.rect(1.0, heading)
        yield x, y, robot.height, *body.odometry, tag.real, tag.imag, robot.height


def start_up(site: Site) -> float:
    """Seconds before the count starts: long enough for every robot to have found its heading."""
    if not any(map(takes_turns, (*site.agents, *site.patterns))):
        return _START_UP
    return min(max(_START_UP, _START_UP_TURNS * Slots(site).frame), _LONGEST_START_UP)
