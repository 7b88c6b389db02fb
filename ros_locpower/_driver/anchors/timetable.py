"""Which turns a timed anchor must be on for, and when a port may talk over the air."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable

from ros_locpower._driver.schedules import (
    DISCOVERY_WAIT,
    LATEST_START,
    Announcement,
    Clock,
    Schedules,
    Source,
    seconds_until,
)
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._scheduling.slots import Slots

_GRACE = 0.15  # Seconds for which a command may be ahead of its schedule.
_REMEMBERED_CONTROLLERS = 64
_LONGEST_WAIT = 3.0  # Seconds without a turn for a port, after which it uses its own slot.
_EXIT_PATIENCE = 2.0  # Seconds. A collision costs one range, and an anchor left low costs more.
_LOOK_AGAIN = 0.05  # Seconds: a newer schedule may have an earlier turn.


class Timetable:
    """What the schedules say of a driver's anchors. Any thread may use it."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._schedules = Schedules()
        self._commands: dict[Source, deque[tuple[int, float]]] = {}  # Sequences and arrivals.
        self._lock = threading.Lock()

    def hear(self, announcement: Announcement, zone: str) -> None:
        with self._lock:
            self._schedules.hear(announcement, self.clock(), zone)

    def note_command(self, source: Source, sequence: int) -> None:
        with self._lock:
            commands = self._commands[source] = self._commands.pop(source, deque(maxlen=64))
            if commands and sequence <= commands[-1][0]:
                commands.clear()  # It has started again.
            commands.append((sequence, self.clock()))
            for stale in list(self._commands)[:-_REMEMBERED_CONTROLLERS]:
                del self._commands[stale]

    def turns_of(
        self, anchor_id: str, sources: Iterable[Source]
    ) -> tuple[tuple[Turn, ...] | None, float]:
        """The turns for which these controllers want it on, and for how many seconds that holds.

        None if any of them wants it on throughout, or may.
        """
        turns: list[Turn] = []
        with self._lock:
            now, until = self.clock(), math.inf
            for source in sources:
                heard, commands = self._schedules.of(source, now), self._commands.get(source)
                if not heard or not commands or not commands[-1][0] or heard.clock_offset:
                    return None, math.inf
                ahead = (arrived for sequence, arrived in commands if sequence > heard.sequence)
                until = min(until, heard.expires, next(ahead, math.inf) + _GRACE)
                if until <= now or anchor_id not in heard.schedule.timed_anchors:
                    return None, math.inf
                turns += (t for t in heard.schedule.turns if t.agent and anchor_id in t.anchors)
        return tuple(sorted(turns, key=lambda turn: turn.start)), seconds_until(until, now)

    def announced(self, anchor_id: str) -> tuple[Turn, ...]:
        """Every turn that a tag may make with it, by start."""
        with self._lock:
            binding = self._schedules.binding(self.clock(), in_step=True)
        turns = {t for each, _ in binding for t in each.turns if t.agent and anchor_id in t.anchors}
        return tuple(sorted(turns, key=lambda turn: turn.start))

    def remote_turns(self, anchor_id: str) -> tuple[list[Turn], float]:
        """The turns for traffic to this anchor, and until when schedules rule the channel."""
        with self._lock:
            binding = self._schedules.binding(self.clock())
        turns = (turn for schedule, _ in binding for turn in schedule.turns)
        ours = [turn for turn in turns if not turn.agent and anchor_id in turn.anchors]
        return ours, max((end for _, end in binding), default=-math.inf)

    def clock_fault(self) -> str:
        with self._lock:
            return self._schedules.clock_fault(self.clock())


class TurnGate:
    """Holds one port's traffic over the air until the channel is its own."""

    def __init__(self, anchor_id: str, timetable: Timetable, slots: Slots) -> None:
        """`anchor_id` is any of the port's remote anchors, since a turn lists them all."""
        self._anchor_id = anchor_id
        self._timetable = timetable
        self._slots = slots
        self._clock = timetable.clock
        self._offered_at = self._clock()
        self._discovered_at = time.monotonic() + DISCOVERY_WAIT
        self._patience_ends = math.inf

    def opens_in(self, seconds: float) -> float:
        """How long until an exchange of this length may start."""
        now = self._clock()
        turns, ruled_until = self._timetable.remote_turns(self._anchor_id)
        if turns or now < self._offered_at:
            self._offered_at = now
        starved = now > self._offered_at + _LONGEST_WAIT
        if not turns and (now >= ruled_until or starved) and time.monotonic() > self._discovered_at:
            own = self._slots.of_driver(self._anchor_id, now - self._slots.length)
            turns = [next(own), next(own)]
        starts = (t.start for t in turns if now <= max(t.start, t.end - seconds) + LATEST_START)
        return min(seconds_until(min(starts, default=math.inf), now), _LOOK_AGAIN)

    def wait(self, seconds: float) -> None:
        while (left := self.opens_in(seconds)) and time.monotonic() < self._patience_ends:
            time.sleep(left)

    def hurry(self) -> None:
        """The driver is ending, so give up waiting soon."""
        self._patience_ends = time.monotonic() + _EXIT_PATIENCE
