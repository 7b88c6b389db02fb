"""The driver's and the tags' own logic, at the far end of a network as bad as it may be."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ros_locpower._driver.anchors.arbiter import Arbiter, Command
from ros_locpower._driver.anchors.driver import WATCHDOG
from ros_locpower._driver.anchors.timetable import Timetable
from ros_locpower._driver.schedules import Announcement
from ros_locpower._driver.tags.next_turn import NextTurn
from ros_locpower._loop.anchors import Anchors
from ros_locpower._loop.policies import Orders
from ros_locpower._scheduling.schedule import CLOCK_TOLERANCE, LONGEST_DELAY, Turn
from ros_locpower._scheduling.slots import takes_turns
from ros_locpower._scheduling.timing import COMMAND_LATENCY
from ros_locpower._site import Agent, Site

SCHEDULES_LOST = 0.05
_SOURCE = "", ""


class Hosts:
    def __init__(self, site: Site, agents: Sequence[Agent], anchors: Anchors, seed: int) -> None:
        self._random = np.random.default_rng([seed, 0x2E7])
        self._driver = _DriverHost(site, anchors)
        self._tags = {
            agent.id: _TagHost(
                NextTurn(site, agent), CLOCK_TOLERANCE * (self._random.random() - 0.5)
            )
            for agent in filter(takes_turns, agents)
        }
        self._sequence = 0

    def send(self, orders: Orders, now: float) -> None:
        self._sequence += 1
        schedule, is_lossy = orders.schedule, orders.over_network and bool(self._tags)
        lost, delays = self._random.random((2, len(self._tags) + 1))
        delays = np.where(lost < SCHEDULES_LOST, math.inf, LONGEST_DELAY * delays)
        driver_delay, *tag_delays = delays.tolist() if is_lossy else [COMMAND_LATENCY] * len(lost)
        if driver_delay < math.inf:
            self._driver.hear(orders, self._sequence, now + driver_delay)
        turns, listed = defaultdict(list), set(schedule.agents)
        for turn in schedule.turns:
            turns[turn.agent].append(turn)
        for (name, tag), delay in zip(self._tags.items(), tag_delays, strict=True):
            if name in listed and delay < math.inf:
                # Only its own part, or the work would grow with the square of the fleet.
                own = replace(schedule, turns=tuple(turns[name]), agents=(name,))
                tag.post(Announcement(own, sequence=self._sequence, age=delay), now + delay)
                tag.is_in_step = not is_lossy

    def turns_until(self, now: float) -> list[Turn]:
        """Those that have begun since the last call, in order."""
        hosts: list[_DriverHost | _TagHost] = [self._driver, *self._tags.values()]
        return sorted((t for host in hosts for t in host.turns_until(now)), key=lambda t: t.start)


class _DriverHost:
    def __init__(self, site: Site, anchors: Anchors) -> None:
        radios = {anchor.id: anchor.capabilities for anchor in site.anchors}
        self._ids, self._anchors, self._now = list(radios), anchors, -math.inf
        self._arbiter, self._timetable = (
            Arbiter(radios, [""], WATCHDOG),
            Timetable(lambda: self._now),
        )
        self._served: set[tuple[int, Turn]] = set()
        self._remote: list[Turn] = []
        self._remote_until = -math.inf

    def hear(self, orders: Orders, sequence: int, now: float) -> None:
        self._now = now = max(now, self._now)
        powers = (None if dbm == -math.inf else dbm for dbm in orders.powers_dbm.tolist())
        self._timetable.hear(Announcement(orders.schedule, sequence=sequence), "")
        self._arbiter.hear("", Command(zip(self._ids, powers, strict=True), sequence=sequence), now)
        self._timetable.note_command(_SOURCE, sequence)
        steady_dbm = np.array([self._arbiter.setpoint(name, now).rank for name in self._ids])
        served, self._served = self._served, set()
        for index in (
            np.flatnonzero(steady_dbm > -np.inf).tolist() if orders.schedule.agents else ()
        ):
            turns, _ = self._timetable.turns_of(self._ids[index], [_SOURCE])
            for turn in turns or ():
                self._served.add((index, turn))
                if (index, turn) not in served and now < turn.end:
                    self._anchors.wake_for(index, turn, steady_dbm.item(index), now)
            if turns is not None:
                steady_dbm[index] = -np.inf
        self._anchors.obey(steady_dbm, now)
        self._remote = [turn for turn in orders.schedule.turns if not turn.agent]

    def turns_until(self, now: float) -> Iterator[Turn]:
        """Its own traffic over the air."""
        since, self._remote_until = self._remote_until, now
        return (turn for turn in self._remote if since < turn.start <= now)


class _TagHost:
    def __init__(self, logic: NextTurn, clock_error: float) -> None:
        self.is_in_step = True
        self._logic, self._clock_error = logic, clock_error
        self._inbox: list[tuple[float, Announcement]] = []
        self._time = -math.inf  # Up to which it has been busy, or has waited.
        self._next: Turn | None = None

    def post(self, announcement: Announcement, arrival: float) -> None:
        self._inbox.append((arrival, announcement))

    def turns_until(self, now: float) -> Iterator[Turn]:
        if self._time == -math.inf:
            self._time = now
        while self._inbox and self._inbox[0][0] <= now:
            arrival, announcement = self._inbox.pop(0)
            yield from self._take(arrival)
            self._logic.hear(announcement, arrival)
            self._time, self._next = max(self._time, arrival), None
        yield from self._take(now)

    def _take(self, until: float) -> Iterator[Turn]:
        while True:
            turn = self._next = self._next or self._logic.next_turn(self._time)
            if (start := max(turn.start, self._time)) > until:
                return
            self._logic.take(turn)
            self._time, self._next = start + turn.duration, None
            yield replace(turn, start=start + self._clock_error * (not self.is_in_step))
