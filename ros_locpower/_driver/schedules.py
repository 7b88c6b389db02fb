"""The newest schedule of each controller, and what their stamps say of our clock."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ros_locpower._scheduling.schedule import CLOCK_TOLERANCE, LONGEST_DELAY, Schedule, Turn

Clock = Callable[[], float]  # The node's. Simulated time may run slowly, stand still or jump.
Source = tuple[str, str]  # A zone and a controller.

LATEST_START = 0.004  # Seconds by which a round may overrun its turn, and not meet the next one.
DISCOVERY_WAIT = 1.0  # Seconds from start-up in which a first schedule is waited for.
_LONGEST_VALIDITY = 60.0
_HORIZON = 10.0  # Seconds from a schedule's stamp within which its turns must lie.
_REMEMBERED_CONTROLLERS = 64
_TOO_EARLY, _TOO_LATE = -CLOCK_TOLERANCE - 0.001, 1.5 * LONGEST_DELAY
_AGES_KEPT, _AGES_TO_JUDGE = 25, 3
_SHORTEST_WAIT = 0.0005  # Or a simulated clock that stands just short of a turn would be spun on.


def seconds_until(moment: float, now: float) -> float:
    """How long to wait for a moment of the node's clock, before looking at that clock again."""
    return max(moment - now, _SHORTEST_WAIT) if moment > now else 0.0


@dataclass(frozen=True)
class Announcement:
    """A schedule as it arrived."""

    schedule: Schedule
    controller: str = ""
    sequence: int = 0
    age: float = 0.0  # The receiver's clock less the stamp.


@dataclass(frozen=True)
class LastSchedule:
    schedule: Schedule  # Without its absurd turns.
    sequence: int
    arrived: float
    expires: float
    ages: deque[float] = field(default_factory=lambda: deque(maxlen=_AGES_KEPT))

    @property
    def clock_offset(self) -> float:
        """Our clock less the controller's, or zero unless they are clearly apart.

        A delay only adds to an age, so the least age is the best measure.
        """
        early = sum(age < _TOO_EARLY for age in self.ages)
        apart = early >= min(_AGES_TO_JUDGE, len(self.ages)) or min(self.ages) > _TOO_LATE
        return min(self.ages) if apart else 0.0


class Schedules:
    """Times are the node's. The caller keeps it from being used by two threads at once."""

    def __init__(self) -> None:
        self.refused = 0
        self._heard: dict[Source, LastSchedule] = {}  # Least recently heard first.

    def hear(self, announcement: Announcement, now: float, zone: str = "") -> None:
        source, schedule, age = (
            (zone, announcement.controller),
            announcement.schedule,
            announcement.age,
        )
        last = self._heard.get(source)
        superseded = last and self.of(source, now) and 0 < announcement.sequence <= last.sequence
        if superseded or not (0 < schedule.valid_for <= _LONGEST_VALIDITY and math.isfinite(age)):
            self.refused += 1
            return
        turns = tuple(turn for turn in schedule.turns if _is_sane(turn, now - age))
        # One stamped far from our clock has turns that we cannot place, so it is never fresh.
        expires = now + schedule.valid_for if abs(age) < schedule.valid_for else -math.inf
        heard = LastSchedule(replace(schedule, turns=turns), announcement.sequence, now, expires)
        heard.ages.extend([*(last.ages if last else ()), age])
        self._heard.pop(source, None)
        self._heard[source] = heard
        for stale in list(self._heard)[:-_REMEMBERED_CONTROLLERS]:
            del self._heard[stale]

    def of(self, source: Source, now: float) -> LastSchedule | None:
        """This controller's schedule, if it is fresh."""
        heard = self._heard.get(source)
        return heard if heard and heard.arrived - _TOO_LATE <= now < heard.expires else None

    def binding(self, now: float, *, in_step: bool = False) -> list[tuple[Schedule, float]]:
        """Each schedule that is fresh or still has turns, and until when it rules the channel."""
        placed = (
            h
            for h in self._heard.values()
            if h.arrived - _TOO_LATE <= now and h.expires > -math.inf
            if not (in_step and h.clock_offset)
        )
        ends = ((h.schedule, max([h.expires, *(t.end for t in h.schedule.turns)])) for h in placed)
        return [(schedule, end) for schedule, end in ends if end > now]

    def clock_fault(self, now: float, concerns: Callable[[Schedule], bool] = bool) -> str:
        """Names a clock that is too far from that of a controller whose schedules keep coming."""
        for heard in self._heard.values():
            recent = abs(now - heard.arrived) < heard.schedule.valid_for
            if recent and len(heard.ages) >= _AGES_TO_JUDGE and concerns(heard.schedule):
                if (offset := heard.clock_offset) < 0:
                    return (
                        f"this host's clock is at least {_shown(-offset)} behind the controller's; "
                        f"they must agree within {_shown(CLOCK_TOLERANCE)}"
                    )
                if offset:
                    return (
                        f"schedules arrive {_shown(offset)} after their stamps: this host's clock "
                        "is ahead of the controller's, or the network is that slow"
                    )
        return ""


def _is_sane(turn: Turn, stamp: float) -> bool:
    return stamp - _HORIZON < turn.start < turn.end < stamp + _HORIZON


def _shown(seconds: float) -> str:
    """To two digits, so that a cause does not change with every message."""
    return f"{float(f'{seconds * 1000:.2g}'):g} ms" if seconds < 1 else f"{seconds:.0f} s"
