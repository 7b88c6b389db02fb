"""The turns that have been given out, and the gaps between them."""

from bisect import insort
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ros_locpower._models.medium import GUARD
from ros_locpower._scheduling.interference import Footprint
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._scheduling.slots import in_own_window
from ros_locpower._site import Site
from ros_locpower._units import Array, Indices

_EXACT = 1e-6  # Seconds. Times since 1970 are rounded to a quarter of this.


@dataclass(frozen=True, eq=False)
class Booking:
    turn: Turn
    anchors: Indices
    powers: Array  # Watts, of those anchors.
    kept_waiting: bool = False  # It comes after its agent's bound breaks, because of other turns.
    footprint: Footprint | None = None  # Without one, it has the whole site to itself.


class Bookings:
    """In order of time. A turn that is announced is never moved, since a tag may have heard it."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._all: list[Booking] = []

    def __iter__(self) -> Iterator[Booking]:
        return iter(self._all)

    def add(self, booking: Booking) -> None:
        insort(self._all, booking, key=lambda each: each.turn.start)

    def keep(self, bookings: list[Booking]) -> None:
        self._all = bookings

    def first_gap(self, earliest: float, duration: float, clear: Collection[Booking] = ()) -> float:
        """The first start from `earliest` on, a guard time from all but the `clear` turns."""
        start = in_own_window(self._site, earliest, duration)
        for booking in self._all:
            if start + duration + GUARD <= booking.turn.start + _EXACT:
                break
            if booking.turn.end + GUARD > start + _EXACT and booking not in clear:
                start = in_own_window(self._site, booking.turn.end + GUARD, duration)
        return start

    def powers(self, anchors: int) -> Array:
        """The most that any turn asks of each anchor."""
        powers = np.zeros(anchors)
        for booking in self._all:
            powers[booking.anchors] = np.maximum(powers[booking.anchors], booking.powers)
        return powers
