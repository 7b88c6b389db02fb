"""Simulated journeys, as a source of ranges for the closed loop."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ros_locpower._estimation.localiser import Localiser
from ros_locpower._loop import loop
from ros_locpower._loop.anchors import Anchors
from ros_locpower._loop.metrics import Metrics, ideal_round
from ros_locpower._loop.policies import Orders, Policy, Ranged, Situation
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._scheduling.slots import Slots, takes_turns
from ros_locpower._scheduling.timing import Timing
from ros_locpower._sim.channel import Channel
from ros_locpower._sim.faults import Faults
from ros_locpower._sim.fleet import Robot, robots_of
from ros_locpower._sim.motion import Body, Pilot
from ros_locpower._sim.tags import Tags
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
    odometry_z: Array  # Ticks by robots by one.

    @classmethod
    def of(cls, site: Site, duration: float, seed: int, biased: bool = True) -> "Scenario":
        robots = robots_of(site, seed)
        per_epoch = math.ceil(1 / site.rate / _LONGEST_TICK - 1e-9)
        before, after = (max(round(span * site.rate), 1) for span in (start_up(site), duration))
        tick = 1 / site.rate / per_epoch
        times = tick * np.arange(-before * per_epoch, after * per_epoch, dtype=float)
        journeys = [
            np.fromiter(_drive(robot, tick, [seed, index, 1]), (float, 10), len(times))
            for index, robot in enumerate(robots)
        ]
        rows = np.stack(journeys, axis=1)
        return cls(site, seed, biased, robots, per_epoch, times, *np.split(rows, [3, 6, 9], axis=2))

    @property
    def agents(self) -> list[Agent]:
        return [robot.agent for robot in self.robots]

    def run(self, policy: Policy, faults: Faults | None = None) -> Metrics:
        world = _World(self, faults.world if faults else self.site)
        if faults and faults.overconfident:
            policy = _misled(policy, [faults.stated_share(agent.id) for agent in self.agents])
        metrics, medium = loop.run(self.site, world, policy, self.seed), world.tags.medium
        metrics.collided = medium.collisions / max(medium.exchanges, 1)
        return metrics


class _World:
    """Robots without a tag are on an ideal air, which has no limit."""

    def __init__(self, scenario: Scenario, truth: Site) -> None:
        site, self._scenario = scenario.site, scenario
        self.agents: Sequence[Agent] = scenario.agents
        self.localisers: Sequence[Localiser] = [Localiser(site, agent) for agent in self.agents]
        self.times, self.ticks_per_epoch = scenario.times, scenario.ticks_per_epoch
        self.anchors, self.commands_from = Anchors(site), -_START_UP / 4
        self._channel = Channel(truth, [a.id for a in self.agents], scenario.seed, scenario.biased)
        self.tags = Tags(site, scenario.robots, self.anchors, self._channel)
        self._untagged = np.array([agent.tag is None for agent in self.agents])
        self._round_times = [ideal_round(site.anchors[0], n) for n in range(len(site.anchors) + 1)]
        self._period = Timing.of(site).ranging_period
        self._next_round = self.times[0] + self._period / 2  # Not in step with epochs.

    def advance(self, tick: int, turns: Sequence[Turn], metrics: Metrics) -> list[list[Ranged]]:
        scenario, now = self._scenario, self.times.item(tick)
        heard: list[list[Ranged]] = [[] for _ in self.agents]
        is_round = self._untagged.any() and now >= self._next_round - 1e-9
        if is_round or scenario.site.has_tags:
            self._channel.move(scenario.antennas[tick])
        if is_round:
            self._next_round += self._period
            ranging = self._channel.ideal_round(self.anchors.radiated_dbm(now))
            for row, column in np.argwhere(ranging.heard & self._untagged[:, None]).tolist():
                heard[row].append((now, column, float(ranging.ranges[row, column])))
            metrics.add_ideal_rounds(sum(self._round_times[len(each)] for each in heard))
        unordered, replies = self.tags.advance(now, turns)
        for row, anchor, measurement in replies:
            heard[row].append((now, scenario.site.anchor_index(anchor) or 0, measurement.range))
        for turn in unordered:
            metrics.add_turn(turn)
        wheels = scenario.odometry[tick].tolist(), scenario.odometry_z[tick].tolist()
        for localiser, ranges, (x, y, yaw), (z,) in zip(
            self.localisers, heard, *wheels, strict=True
        ):
            localiser.hear_odometry(now, complex(x, y), yaw, z)
            localiser.hear_ranges(ranges)
        if now < 0:
            self.tags.medium.collisions = self.tags.medium.exchanges = 0
        return heard

    def scored(self, tick: int) -> Sequence[int]:
        return range(len(self.agents) if self.times.item(tick) >= 0 else 0)

    def truth(self, tick: int, row: int, time: float) -> complex:
        return complex(*self._scenario.truth[tick, row, :2].tolist())


def _misled(policy: Policy, shares: Sequence[float]) -> Policy:
    def decide(situation: Situation) -> Orders:
        stated = zip(situation.estimates, shares, strict=True)
        estimates = [each._replace(covariance=share * each.covariance) for each, share in stated]
        return policy(situation._replace(estimates=estimates))

    return decide


def _drive(robot: Robot, tick: float, seed: list[int]) -> Iterator[tuple[float, ...]]:
    pilot, body = Pilot(robot), Body(robot, np.random.default_rng(seed))
    while True:
        body.move(*pilot.steer(body.truth), tick)
        pilot.climb(body.truth, tick)
        body.lift(pilot.height - body.height, tick)
        x, y, heading = body.truth
        tag = complex(x, y) + complex(*robot.agent.antenna[:2]) * cmath.rect(1.0, heading)
        yield x, y, body.height, *body.odometry, tag.real, tag.imag, body.height, body.odometry_z


def start_up(site: Site) -> float:
    """Seconds before the count starts: long enough for every robot to have found its heading."""
    if not any(map(takes_turns, (*site.agents, *site.patterns))):
        return _START_UP
    return min(max(_START_UP, _START_UP_TURNS * Slots(site).frame), _LONGEST_START_UP)
