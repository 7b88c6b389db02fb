"""The radio's clock, as the host's monotonic clock sees it."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ros_locpower._radios.base import RadioError

_DRIFT = 200e-6  # The most between the two: a watch crystal, and a host whose clock is steered.
_SLACK = 0.001  # Seconds by which the radio may stamp its reply wrongly.
_TRIES = 3


class _Reading(NamedTuple):
    time: float  # The host's, midway between the query and its reply.
    offset: float  # The radio's less that.
    error: float  # At most: half the time that the reply took.

    def error_at(self, time: float) -> float:
        return self.error + _DRIFT * abs(time - self.time)

    def agrees_with(self, later: "_Reading") -> bool:
        return abs(self.offset - later.offset) <= self.error_at(later.time) + later.error + _SLACK


class RadioClock:
    """It goes by the reading whose error, with the drift since, is least."""

    def __init__(self, now: Callable[[], float], query: Callable[[], int]) -> None:
        """`query` returns the radio's microseconds."""
        self._now, self._query = now, query
        self._readings: deque[_Reading] = deque(maxlen=16)

    def update(self) -> None:
        """A reading that contradicts the others is garbled, unless the next one bears it out."""
        odd = None
        for _ in range(_TRIES):
            asked, radio, answered = self._now(), self._query() / 1e6, self._now()
            middle = (asked + answered) / 2
            reading = _Reading(middle, radio - middle, answered - middle)
            if odd and odd.agrees_with(reading):
                self._readings = deque([odd], self._readings.maxlen)
            if self._readings and self._best(middle).agrees_with(reading):
                self._readings.append(reading)
                return
            odd = reading
        raise RadioError("garbled replies: readings of its clock contradict each other")

    def error(self, time: float) -> float:
        return self._best(time).error_at(time)

    def microseconds(self, time: float) -> int:
        return round((time + self._best(time).offset) * 1e6) % 2**64

    def _best(self, time: float) -> _Reading:
        return min(self._readings, key=lambda reading: reading.error_at(time))
