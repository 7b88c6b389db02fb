"""Which walls stand between which points, in plan view."""

import numpy as np
from numpy.typing import ArrayLike

from ros_locpower._site.occupancy_grid import Places, places_of
from ros_locpower._site.schema import Wall
from ros_locpower._units import Array, Indices, Mask

_ROUNDING = 1e-6  # Radians.


def in_the_way(wall: Wall, points: Array, targets: Array, spread: ArrayLike = 0.0) -> Mask:
    """(K, N): whether it is, from anywhere within `spread` of each point to each target."""
    start, end, near, far = _ends(wall, points, targets)
    crosses = _crosses(start, end, near, far)
    if not np.any(spread):
        return crosses
    close = _clearance(start, end, near, far) < np.reshape(spread, (-1, 1))
    # An anchor that hangs on the wall is not behind it.
    return crosses | (close & (_side(far, start, end) != 0))


def crossed(ends: Places, point: complex, targets: Places) -> tuple[Indices, Indices]:
    """Which of many walls, (2, W), are in the way from one point to which targets, in pairs.

    A wall is tried only against the targets whose bearings it spans.
    """
    order = np.argsort(bearings := np.angle(targets - point))
    around = np.concatenate([bearings[order], bearings[order] + 2 * np.pi])
    start, end = ends - point
    span = np.angle(end * np.conj(start))
    first = (np.angle(np.where(span > 0, start, end)) - _ROUNDING + np.pi) % (2 * np.pi) - np.pi
    lows, highs = np.searchsorted(around, [first, first + np.abs(span) + 2 * _ROUNDING])
    walls = np.repeat(np.arange(len(span)), highs - lows)
    tried = order[(np.arange(len(walls)) + (highs - np.cumsum(highs - lows))[walls]) % len(order)]
    hits = _crosses(ends[0, walls], ends[1, walls], point, targets[tried])
    return walls[hits], tried[hits]


def surely_in_the_way(wall: Wall, near: Places, far: Places, spread: float) -> Mask:
    """For each line: whether it stays so wherever both ends move within `spread`."""
    start, end = complex(*wall.start[:2]), complex(*wall.end[:2])
    clearance = np.minimum(_clearance(start, end, near, far), _distance(far, start, end))
    return _crosses(start, end, near, far) & (clearance >= spread)


def _crosses(start: ArrayLike, end: ArrayLike, near: ArrayLike, far: ArrayLike) -> Mask:
    return (_side(near, start, end) * _side(far, start, end) < 0) & (
        _side(start, near, far) * _side(end, near, far) <= 0
    )


def _ends(wall: Wall, points: Array, targets: Array) -> tuple[complex, complex, Places, Places]:
    """As complex numbers, the plane's dot and cross products are one multiplication."""
    near, far = places_of(points)[:, None], places_of(targets)[None, :]
    return complex(*wall.start[:2]), complex(*wall.end[:2]), near, far


def _clearance(start: complex, end: complex, near: Places, far: Places) -> Array:
    """How far a line of sight shifts before its near end, or the wall's, passes the other line."""
    return np.minimum(
        _distance(near, start, end),
        np.minimum(_distance(start, near, far), _distance(end, near, far)),
    )


def _side(point: ArrayLike, start: ArrayLike, end: ArrayLike) -> Array:
    return np.imag(np.subtract(point, start) * np.conj(np.subtract(end, start)))


def _distance(point: ArrayLike, start: ArrayLike, end: ArrayLike) -> Array:
    offset, along = np.subtract(point, start), np.subtract(end, start)
    share = np.real(offset * np.conj(along)) / np.maximum(np.abs(along) ** 2, 1e-12)
    return np.abs(offset - np.clip(share, 0.0, 1.0) * along)
