"""The turns that have been given out, and the gaps between them."""

import math
from bisect import insort
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ros_locpower._models.medium import GUARD
from ros_locpower._scheduling.interference import Footprint
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._scheduling.slots import in_own_window
from ros_locpower._site import Site
from ros_locpower._units import Array, Indices

_EXACT = 1e-6  # Seconds. Times since 1970 are rounded to a quarter of this.
_LOAD_MEMORY = 5.0  # Seconds over which the channel's load is averaged.


@dataclass(frozen=True, eq=False)
class Booking:
    turn: Turn
    anchors: Indices
    powers: Array  # Watts, of those anchors.
    is_fallback: bool = False  # One that the tag would take by itself. No budget counts it.
    delayed_by: str = ""  # What makes it come after its agent has passed its requirement.
    footprint: Footprint | None = None  # Without one, it has the whole site to itself.


class Bookings:
    """In order of time. A turn that is announced is never moved, since a tag may have heard it."""

    def __init__(self, site: Site) -> None:
        self.load = 1.0  # The share of the channel taken lately. At first, everyone is due.
        self._site = site
        self._all: list[Booking] = []
        self._time = math.inf
        self._sizes = deque([3], maxlen=20)
        self.hold_times = np.array([anchor.capabilities.hold_time for anchor in site.anchors])
        self.holds = bool(self.hold_times.max() > GUARD)

    def __iter__(self) -> Iterator[Booking]:
        return iter(self._all)

    @property
    def usual_size(self) -> float:
        """Anchors a turn, lately."""
        return sum(self._sizes) / len(self._sizes)

    def add(self, booking: Booking) -> None:
        insort(self._all, booking, key=lambda each: each.turn.start)
        self._sizes.extend([len(booking.anchors)] * bool(booking.turn.agent))
        self.load += (booking.turn.duration + GUARD) * self._site.channel_share.of / _LOAD_MEMORY

    def advance(self, now: float, is_over: Callable[[Turn], bool]) -> list[Booking]:
        """Drop, and return, those that are over."""
        self.load *= math.exp(min(self._time - now, 0.0) / _LOAD_MEMORY)
        self._time, before = now, self._all
        over: list[Booking] = []
        self._all = []
        for booking in before:
            (over if is_over(booking.turn) else self._all).append(booking)
        return over

    def first_gap(
        self, earliest: float, duration: float, among: Iterable[Booking] | None = None
    ) -> float:
        """The first start from `earliest` on, a guard time from all turns, or from `among`."""
        start = in_own_window(self._site, earliest, duration)
        for booking in self._all if among is None else among:
            if start + duration + GUARD <= booking.turn.start + _EXACT:
                break
            if booking.turn.end + GUARD > start + _EXACT:
                start = in_own_window(self._site, booking.turn.end + GUARD, duration)
        return start

    def free_at(self, start: float, duration: float) -> Array:
        """For each anchor, `start`, or else when the turn that it is held by then lets it go."""
        free_at = np.full(len(self.hold_times), start)
        for booking in self._all if self.holds else ():
            holds = self.hold_times[booking.anchors]
            clash = booking.turn.start + _EXACT < start + duration + holds
            ends = np.where(clash, booking.turn.end + holds - _EXACT, start)
            free_at[booking.anchors] = np.maximum(free_at[booking.anchors], ends)
        return free_at

    def powers(self, with_fallbacks: bool = True) -> Array:
        """The most that any turn asks of each anchor."""
        powers = np.zeros(len(self._site.anchors))
        if counted := [each for each in self._all if with_fallbacks or not each.is_fallback]:
            anchors = np.concatenate([each.anchors for each in counted])
            np.maximum.at(powers, anchors, np.concatenate([each.powers for each in counted]))
        return powers
