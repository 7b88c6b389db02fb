"""The turn that a radio is armed for. Turns are on the node's clock, and radios on real time."""

import math
import time

from ros_locpower._driver.limits import LimitedRadio
from ros_locpower._driver.schedules import Clock, seconds_until
from ros_locpower._radios.base import Range
from ros_locpower._scheduling.schedule import Turn

_LAST_CALL = 0.035  # Seconds ahead, besides the wake-up, at which a radio is armed at the latest.
_PACE_OVER, _PACE_ERROR = 0.25, 0.002  # Seconds.


class Arming:
    """Times are on the monotonic clock, unless they are a turn's."""

    def __init__(self, radio: LimitedRadio, clock: Clock) -> None:
        self.turn: Turn | None = None
        self.attend_at = math.inf
        self._radio, self._clock = radio, clock
        self._start = math.inf
        self._lead = _LAST_CALL + radio.station.capabilities.wake_time
        self._offset, self._offset_at, self._keeps_pace = self._measure(), time.monotonic(), False

    @property
    def is_committed(self) -> bool:
        """Its turn is too near to be called off."""
        return time.monotonic() > self._start - self._lead

    @property
    def is_over(self) -> bool:
        return self.turn is not None and self.attend_at == math.inf

    def due(self, turn: Turn, *, eager: bool) -> float:
        """When to arm for this turn. Not early if the node's clock is slow, or has just jumped."""
        now = time.monotonic()
        if now > self._offset_at + _PACE_OVER:
            before, self._offset, self._offset_at = self._offset, self._measure(), now
            self._keeps_pace = abs(self._offset - before) < _PACE_ERROR
        wait = seconds_until(turn.start - self._lead, self._clock())
        return now if eager and self._keeps_pace else now + wait

    def begin(self, turn: Turn) -> float:
        """Return the turn's start, for the caller to arm the radio with."""
        self.turn, self._start = turn, turn.start - self._measure()
        self.attend_at = -math.inf
        return self._start

    def attend(self) -> None:
        self.attend_at = self._radio.attend()

    def end(self) -> list[Range] | None:
        self.forget()
        return self._radio.disarm()

    def forget(self) -> None:
        self.turn, self._start, self.attend_at = None, math.inf, math.inf

    def _measure(self) -> float:
        """The node's clock less ours. A thread that is held up between the two gets it wrong."""
        for _ in range(3):
            before, node, after = time.monotonic(), self._clock(), time.monotonic()
            if after - before < _PACE_ERROR / 4:
                break
        return node - (before + after) / 2
