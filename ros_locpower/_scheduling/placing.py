"""Finding a turn its place: within the power budget, and in a gap on the channel."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ros_locpower._models.medium import GUARD
from ros_locpower._scheduling.bookings import Booking, Bookings
from ros_locpower._scheduling.interference import Interference
from ros_locpower._units import Array


def within_budget(booking: Booking, counted: Array, budget: float, levels: Array) -> Booking | None:
    """With its strongest anchors turned down or left out, until it fits beside the `counted`."""
    powers, paid = booking.powers.copy(), counted[booking.anchors]
    while (extra := np.maximum(powers - paid, 0.0)).any() and counted.sum() + extra.sum() > budget:
        dearest = extra.argmax()
        own = levels[booking.anchors[dearest]]
        powers[dearest] = own[own < powers[dearest]].max(initial=0.0)
    if np.array_equal(powers, booking.powers):
        return booking
    kept = powers > 0
    names = tuple(name for name, on in zip(booking.turn.anchors, kept, strict=True) if on)
    turn = replace(booking.turn, anchors=names)
    return Booking(turn, booking.anchors[kept], powers[kept]) if names else None


def obstructions(
    bookings: Bookings, wanted: Sequence[Booking], interference: Interference
) -> Callable[[Booking], list[Booking]]:
    """For each of the `wanted`: the turns that it may not overlap, of those booked when asked."""
    ours = [each.footprint for each in wanted if each.footprint]
    earliest = min((each.turn.start for each in wanted), default=0.0) - GUARD
    theirs = [b.footprint for b in bookings if b.footprint and b.turn.end > earliest] + ours
    columns = {id(footprint): column for column, footprint in enumerate(theirs)}
    conflicts = interference.conflicts(ours, theirs).tolist() if ours else []
    rows = dict(zip(map(id, ours), conflicts, strict=True))

    def in_the_way(booking: Booking) -> list[Booking]:
        if not booking.footprint:
            return list(bookings)
        row, agent = [*rows[id(booking.footprint)], True], booking.turn.agent
        return [
            b for b in bookings if row[columns.get(id(b.footprint), -1)] or b.turn.agent == agent
        ]

    return in_the_way


def first_start(
    bookings: Bookings, booking: Booking, duration: float, among: Sequence[Booking]
) -> float:
    """From the booking's own start on: the first gap in which no other turn holds its anchors."""
    start = booking.turn.start
    while True:
        start = bookings.first_gap(start, duration, among)
        if not bookings.holds:
            return start
        if (free_at := float(bookings.free_at(start, duration)[booking.anchors].max())) <= start:
            return start
        start = free_at


def placed(
    bookings: Bookings,
    booking: Booking,
    among: Sequence[Booking],
    allowance: float,
    start_by: float,
) -> Booking:
    """In the first gap, and longer by the `allowance` unless that would start it too late."""
    duration = booking.turn.duration + allowance
    start = first_start(bookings, booking, duration, among)
    if allowance and start > start_by:
        duration = booking.turn.duration
        start = first_start(bookings, booking, duration, among)
    return replace(booking, turn=replace(booking.turn, start=start, duration=duration))
