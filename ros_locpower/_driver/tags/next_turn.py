"""A tag's next turn: the schedule's, or without one its own slot. Time is an argument."""

import math
from collections import deque
from dataclasses import replace

from ros_locpower._driver.schedules import DISCOVERY_WAIT, LATEST_START, Announcement, Schedules
from ros_locpower._files.errors import shown, some_of
from ros_locpower._scheduling.schedule import Schedule, Turn
from ros_locpower._scheduling.slots import Slots
from ros_locpower._site import Agent, Site

_SAME_TIME = 1e-4  # A start has passed through a stamp, and a duration perhaps through a float32.
_TURNS_REMEMBERED = 64
_UNKNOWN_SHOWN = 10.0  # Seconds for which an anchor that it lacks is named, unless named again.


class NextTurn:
    def __init__(self, site: Site, agent: Agent) -> None:
        assert agent.tag is not None
        self.skipped = self.skipped_in_a_row = 0
        self.is_own_slot = False  # Of what `next_turn` last returned.
        self._agent, self._tag = agent, agent.tag
        self._anchors = {anchor.id for anchor in site.anchors if anchor.radio == agent.tag.radio}
        self._slots = Slots(site)
        self._schedules = Schedules()
        self._alone_from: float | None = None
        self._done = -math.inf  # The start of the last turn that was made or skipped.
        self._awaited = math.inf  # The start of the turn that the caller is waiting for.
        self._late_by: deque[float] = deque(maxlen=_TURNS_REMEMBERED)
        self._unknown: dict[str, tuple[str, float]] = {}  # By anchor: who last named it, and when.

    @property
    def lateness(self) -> float:
        """How late this host has lately been for its turns. Its worst is taken for a mishap."""
        habit = sorted([0.0, 0.0, *self._late_by])[-2]
        return habit if habit > LATEST_START else 0.0

    @property
    def refused(self) -> int:
        return self._schedules.refused

    def hear(self, announcement: Announcement, now: float) -> None:
        self._schedules.hear(announcement, now)
        ours = (turn for turn in announcement.schedule.turns if turn.agent == self._agent.id)
        unknown = {each for turn in ours for each in turn.anchors if each not in self._anchors}
        self._unknown = self._still_unknown(now)
        for anchor in sorted(unknown)[:_TURNS_REMEMBERED]:
            if anchor in self._unknown or len(self._unknown) < _TURNS_REMEMBERED:
                self._unknown[anchor] = announcement.controller, now

    def site_fault(self, now: float) -> str:
        """Names the anchors of its recent turns that this host's site file lacks."""
        if not (unknown := sorted(self._still_unknown(now))):
            return ""
        return (
            f"its site file differs from the controller's: it has no {self._tag.radio} anchor "
            + some_of([shown(each) for each in unknown])
        )

    def _still_unknown(self, now: float) -> dict[str, tuple[str, float]]:
        return {
            anchor: (controller, time)
            for anchor, (controller, time) in self._unknown.items()
            if abs(now - time) < _UNKNOWN_SHOWN and self._schedules.of(("", controller), now)
        }

    def is_following(self, now: float) -> bool:
        return any(self._lists_us(schedule) for schedule, _ in self._schedules.binding(now))

    def clock_fault(self, now: float) -> str:
        return self._schedules.clock_fault(now, self._lists_us)

    def next_turn(self, now: float) -> Turn:
        """The first that can still be started. Those before it are counted as skipped."""
        if self._awaited <= now:
            self.note_lateness(now - self._awaited)
        turn = self._first_possible(now)
        self._awaited = turn.start if turn.start > now else math.inf
        return turn

    def _first_possible(self, now: float) -> Turn:
        if self._alone_from is None or self._done > now + DISCOVERY_WAIT:  # Time has jumped back.
            self._alone_from, self._done = now + DISCOVERY_WAIT, now - LATEST_START
        binding = [each for each in self._schedules.binding(now) if self._lists_us(each[0])]
        ours = (t for schedule, _ in binding for t in schedule.turns if t.agent == self._agent.id)
        self.is_own_slot = False
        for turn in sorted(ours, key=lambda turn: turn.start):
            if turn.start > self._done + _SAME_TIME:
                if (fitted := self._fitted(turn, now)).anchors:
                    return fitted
                if turn.start <= now:
                    self.skip(turn)
        if binding:
            self._alone_from = max(end for _, end in binding)
        elif self._alone_from > now + DISCOVERY_WAIT:  # The schedule no longer lists us.
            self._alone_from = now
        after = max(self._alone_from, self._done + _SAME_TIME, now - self._slots.frame)
        own, self.is_own_slot = self._slots.of_agent(self._agent, after), True
        while not (turn := self._fitted(next(own), now)).anchors and turn.start <= now:
            self.skip(turn)
        return turn

    def note_lateness(self, seconds: float) -> None:
        self._late_by.append(seconds)

    def take(self, turn: Turn) -> None:
        self._done, self.skipped_in_a_row, self._awaited = turn.start, 0, math.inf

    def skip(self, turn: Turn) -> None:
        self._done, self._awaited = turn.start, math.inf
        self.skipped += 1
        self.skipped_in_a_row += self._anchors.issuperset(turn.anchors)  # Else we were not late.

    def excuse(self) -> None:
        """The turns that were missed were the radio's fault, and not this host's."""
        self.skipped_in_a_row = 0
        self._late_by.clear()

    def _lists_us(self, schedule: Schedule) -> bool:
        return self._agent.id in schedule.agents

    def _fitted(self, turn: Turn, now: float) -> Turn:
        """With only the anchors that fit into what is left of it, and a power that it may use."""
        ranging, ceiling = self._tag.ranging, self._tag.ceiling_dbm
        anchors = [each for each in dict.fromkeys(turn.anchors) if each in self._anchors]
        del anchors[ranging.max_anchors :]
        left = turn.duration - max(now - turn.start - LATEST_START, 0.0)
        while anchors and ranging.duration(len(anchors)) > left + _SAME_TIME:
            anchors.pop()
        power_dbm = min(turn.power_dbm, ceiling) if math.isfinite(turn.power_dbm) else ceiling
        return replace(turn, anchors=tuple(anchors), power_dbm=power_dbm)
