"""From a policy's orders to the ranges that come of them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ros_locpower._control.anchor_state import ranging_period
from ros_locpower._loop.anchors import Anchors
from ros_locpower._loop.metrics import Metrics
from ros_locpower._loop.policies import Heard, Orders
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._sim.channel import Channel
from ros_locpower._sim.fleet import Robot
from ros_locpower._sim.tags import Tags, Wifi, ideal_round
from ros_locpower._site import Site
from ros_locpower._units import Array


class Air:
    """Robots without a tag are on an ideal air, which has no limit."""

    def __init__(
        self, site: Site, robots: Sequence[Robot], seed: int, biased: bool, start: float
    ) -> None:
        self._site, self._names = site, [robot.agent.id for robot in robots]
        self._channel = Channel(site, self._names, seed, biased)
        self._columns = {anchor.id: index for index, anchor in enumerate(site.anchors)}
        self._untagged = np.array([robot.agent.tag is None for robot in robots])
        self._round_times = [ideal_round(site.anchors[0], n) for n in range(len(site.anchors) + 1)]
        self._next_round = start + ranging_period(site) / 2  # Not in step with epochs.
        self._network = Wifi(seed)
        self._known: tuple[set[Turn], set[Turn]] = set(), set()  # To the tags, and to the driver.
        self.anchors = Anchors(site)
        self.tags = Tags(site, robots, self.anchors, self._channel)

    def obey(self, orders: Orders, now: float) -> None:
        turns = orders.schedule.turns
        self.anchors.obey(orders.powers_dbm, orders.schedule.timed_anchors, now)
        to_tags, to_driver = self._known = self._known[0] & {*turns}, self._known[1] & {*turns}
        for turn in turns:
            if turn not in to_tags and self._arrival(orders, now) <= turn.start:
                to_tags.add(turn)
                error = self._network.clock_error(turn.agent) * orders.over_network
                self.tags.order(replace(turn, start=turn.start + error))
            if (
                turn.agent
                and turn not in to_driver
                and (at := self._arrival(orders, now)) < turn.end
            ):
                to_driver.add(turn)
                self.anchors.wake_for(turn, orders.powers_dbm, at)

    def ranges(self, now: float, truth: Array, metrics: Metrics) -> list[list[Heard]]:
        """For each robot, what it has measured since the last call."""
        heard: list[list[Heard]] = [[] for _ in self._names]
        is_round = self._untagged.any() and now >= self._next_round - 1e-9
        if is_round or self._site.has_tags:
            self._channel.move(truth)
        if is_round:
            self._next_round += ranging_period(self._site)
            ranging = self._channel.ideal_round(self.anchors.radiated_dbm(now))
            for row, column in np.argwhere(ranging.heard & self._untagged[:, None]).tolist():
                heard[row].append((now, column, float(ranging.ranges[row, column])))
            metrics.add_ideal_rounds(sum(self._round_times[len(each)] for each in heard))
        begun, measured = self.tags.advance(now)
        for row, anchor, measurement in measured:
            heard[row].append((now, self._columns[anchor], measurement.range))
        for turn in begun:
            metrics.add_turn(turn)
        metrics.ranges += sum(map(len, heard))
        return heard

    def _arrival(self, orders: Orders, now: float) -> float:
        return self._network.arrival(now) if orders.over_network else -math.inf
