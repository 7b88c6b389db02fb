"""Simulated tags: they make their turns on the shared medium."""

import math
from collections.abc import Iterator, Sequence

from ros_locpower._loop.anchors import Anchors
from ros_locpower._models import pans
from ros_locpower._models.medium import GUARD, Exchange, Measurement, Medium, Propagation
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._sim.fleet import Robot
from ros_locpower._site import Site

Reply = tuple[int, str, Measurement]  # To which robot, and from which anchor.


class Tags:
    def __init__(
        self, site: Site, robots: Sequence[Robot], anchors: Anchors, paths: Propagation
    ) -> None:
        self.medium = Medium(paths)
        self._site, self._anchors, self._paths = site, anchors, paths
        self._tags = {r.agent.id: (row, r.agent.tag) for row, r in enumerate(robots) if r.agent.tag}
        self._under_way: list[Exchange] = []
        self._pans: dict[str, tuple[pans.PansTag, float]] = {}  # And when its next round is due.
        seats = float(pans.ROUNDS_A_SECOND)
        for name, (_, tag) in self._tags.items():
            if tag.ranging.own_period and (seats := seats - 1 / tag.ranging.own_period) >= 0:
                self._pans[name] = pans.PansTag(), -math.inf

    def advance(self, now: float, turns: Sequence[Turn]) -> tuple[list[Turn], list[Reply]]:
        """Begin these turns. Return those that tags took unasked, and the ranges that are done."""
        begun: list[Turn] = []
        for turn in turns:
            self._under_way += self._transmit(turn)
        heard = [
            (self._tags[each.sender][0], each.anchor, measurement)
            for each in self._under_way
            if each.end <= now and (measurement := self.medium.outcome(each))
        ]
        self._under_way = [each for each in self._under_way if each.end > now]
        for name in self._pans:
            begun += self._range_by_itself(name, now, heard)
        return begun, heard

    def _transmit(self, turn: Turn) -> Iterator[Exchange]:
        if not turn.agent:  # A driver's traffic gives no range, and can spoil those of others.
            self.medium.transmit(Exchange("", turn.anchors[0], turn.start, turn.end, 0.0, None))
            return
        tag = self._tags[turn.agent][1]
        alone, anchors = tag.ranging.alone, turn.anchors[: tag.ranging.max_anchors]
        ranging = alone if turn.duration >= alone.longest_turn else tag.ranging
        for index, anchor in enumerate(anchors):
            start, end = ranging.span(turn.start, index, len(anchors))
            reply_dbm = self._anchors.answer_dbm(anchor, turn, start, end)
            poll_dbm = min(turn.power_dbm, tag.ceiling_dbm)
            yield self.medium.transmit(
                Exchange(turn.agent, anchor, start, end, poll_dbm, reply_dbm)
            )
        if tag.ranging.lock_time:
            self._anchors.lock_on(turn, tag.radio)

    def _range_by_itself(self, name: str, now: float, heard: list[Reply]) -> list[Turn]:
        (row, tag), (state, due) = self._tags[name], self._pans[name]
        if now < due - 1e-9:
            return []
        self._pans[name] = state, now + (tag.ranging.own_period or 0.0)
        powers = {
            anchor.id: power
            for anchor in self._site.anchors
            if anchor.radio == tag.radio
            and (power := self._anchors.listening_dbm(anchor.id, now, now)) is not None
            and self._paths.carries(name, anchor.id, power)
        }
        places = {a.id: a.position for a in self._site.anchors if a.id in powers}
        chosen = tuple(state.anchors(now, self._paths.position(name), places))
        if not chosen:
            return []
        replied = [each for each in chosen if self._paths.carries(name, each, tag.ceiling_dbm)]
        state.replied(now, replied)
        heard += [(row, each, self._paths.measure(name, each, powers[each])) for each in replied]
        return [Turn(name, chosen, now, tag.ranging.duration(len(chosen)) - GUARD)]
