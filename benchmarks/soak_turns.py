"""The soak's schedules: turns for its tags on its timed anchors, and spells without any."""

import math
import random
from collections import deque
from dataclasses import replace
from itertools import takewhile

from ros_locpower._scheduling.schedule import Schedule, Turn
from ros_locpower._scheduling.slots import Slots, remote_groups
from ros_locpower._site import Site

NOTICE = 0.8  # Seconds by which a turn is announced ahead.
LOST = 0.05
CLEARANCE = 0.1  # Seconds from any of its turns at which a timed anchor must be off.


def needed_until(turn: Turn) -> float:
    """A UCI anchor stops by itself after its rounds: one, or in a long turn two, 46 ms apart."""
    if not turn.anchors[0].startswith("uci"):
        return turn.end
    return turn.start + 0.008 + 0.004 * len(turn.anchors) + 0.046 * (turn.duration > 0.1)


class Conductor:
    """Each tag has every other one of its own slots, and the remote anchors' port has the rest.

    A turn's power is random, and one in ten is invalid.
    """

    def __init__(self, site: Site, timed: list[str], seed: int) -> None:
        self.timed, self.outages = tuple(timed), 0
        self._site, self._slots, self._random = site, Slots(site), random.Random(seed)
        self._turns: deque[Turn] = deque()
        self._booked_to = -math.inf
        self._silent_until = self._disturbed_until = -math.inf

    def schedule(self, now: float) -> Schedule | None:
        """None if it is lost. About every 40 s, all are for up to eight seconds."""
        self._book(now + NOTICE)
        while self._turns and self._turns[0].end < now - CLEARANCE:
            self._turns.popleft()
        if now > self._disturbed_until and self._random.random() < 0.005:
            self._silent_until = now + self._random.uniform(1, 8)
            self._disturbed_until, self.outages = self._silent_until + NOTICE, self.outages + 1
        if now < self._silent_until or self._random.random() < LOST:
            return None
        return Schedule(tuple(self._turns), tuple(a.id for a in self._site.agents), self.timed)

    def needs(self, anchor_id: str, now: float) -> bool | None:
        """Whether a timed anchor must be on, or must be off, or None if it may be either."""
        turns = [turn for turn in self._turns if anchor_id in turn.anchors]
        if any(turn.start <= now <= needed_until(turn) for turn in turns):
            return True
        near = any(turn.start - CLEARANCE < now < turn.end + CLEARANCE for turn in turns)
        return None if near or self.is_disturbed(now) else False

    def is_disturbed(self, now: float) -> bool:
        return now < self._disturbed_until

    def _book(self, until: float) -> None:
        after, self._booked_to = max(self._booked_to, until - NOTICE), until
        ((first, *_),) = remote_groups(self._site)
        remote = next(self._slots.of_driver(first.id, after))
        turns = list(takewhile(lambda t: t.start < until, self._slots.of_driver(first.id, after)))
        for agent in self._site.agents:
            assert agent.tag is not None
            for turn in takewhile(lambda t: t.start < until, self._slots.of_agent(agent, after)):
                if int(turn.start / self._slots.frame + 0.01) % 2:
                    turns.append(replace(remote, start=turn.start))
                    continue
                powers = [*agent.tag.capabilities.levels_dbm]
                if self._random.random() < 0.1:
                    powers = [math.nan, math.inf, 60.0]
                if timed := [name for name in self.timed if name.startswith(agent.tag.radio)]:
                    turn = replace(turn, anchors=tuple(self._random.sample(timed, 3)))
                if agent.tag.ranging.unarmed and self._random.random() < 0.25:
                    turn = replace(turn, duration=agent.tag.ranging.duration(3))  # One round.
                turns.append(replace(turn, power_dbm=self._random.choice(powers)))
        self._turns.extend(sorted(turns, key=lambda turn: turn.start))
