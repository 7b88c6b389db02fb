"""Rules 14 and 16: what an agent's links have really delivered, and so what may be counted on."""

import math
from dataclasses import dataclass

import numpy as np

from ros_locpower._units import Array, Indices, Mask


@dataclass(frozen=True)
class LinkParams:
    silent_after: int = 3  # Rounds in a row without a range.
    retry_after: float = 10.0  # Seconds between tries of a silent link.
    repeat_price: float = 1.0  # Of a link just used, whose next range mostly repeats its bias.
    fresh_after: float = 5.0  # Seconds in which that price fades.


PARAMS = LinkParams()
_FORGOTTEN = 60.0  # Seconds. A link that was not tried for so long has been out of reach.


class Links:
    """Arrays are by anchor. Until a first range is heard, the agent may just be publishing none."""

    def __init__(self, anchors: int) -> None:
        self.used_at = np.full(anchors, -math.inf)  # The end of the last round booked on it.
        self.misses = np.zeros(anchors, dtype=np.int16)  # Rounds in a row without a range.
        self.last_used = self.last_heard = -math.inf
        self.any_missed = False
        self.wrong: Indices = np.zeros(0, np.intp)  # Anchors that contradict the site file.
        self.examined: int | None = None  # One that may, and that its next round is to include.
        self._heard_at = np.full(anchors, -math.inf)

    @property
    def is_watched(self) -> bool:
        return self.last_heard > -math.inf

    def hear(self, anchor: int, now: float) -> None:
        self._heard_at[anchor] = self.last_heard = now
        self.misses[anchor] = 0

    def use(self, anchors: Indices, until: float) -> None:
        self.used_at[anchors] = np.maximum(self.used_at[anchors], until)
        self.last_used = max(self.last_used, until)

    def settle(self, anchors: Indices, since: float) -> None:
        """By now, each of these should have given a range `since` then."""
        if self.is_watched:
            missed = anchors[self._heard_at[anchors] < since]
            self.misses[missed] = np.minimum(self.misses[missed] + 1, PARAMS.silent_after)
            self.any_missed = bool(len(missed) or (self.any_missed and self.misses.any()))

    def silent(self, now: float) -> Mask:
        """The links that keep giving nothing."""
        return (self.misses >= PARAMS.silent_after) & (now - self.used_at < _FORGOTTEN)

    @property
    def any_barred(self) -> bool:
        return self.any_missed or bool(len(self.wrong))

    def barred(self, now: float) -> Mask:
        """The links on which nothing is planned or certified."""
        barred = self.silent(now)
        barred[self.wrong] = True
        return barred

    def retries(self, now: float) -> Mask:
        """The silent links that are due for another try."""
        return self.silent(now) & (now - self.used_at > PARAMS.retry_after)

    def prices(self, time: float) -> Array:
        """Of using each link then. One that was just used, or gave nothing, is dearer."""
        silences = np.maximum(time - self.used_at, 0.0)
        return 1 + PARAMS.repeat_price * np.exp(-silences / PARAMS.fresh_after) + self.misses
