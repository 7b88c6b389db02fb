"""Which walls stand between which points, in plan view."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ros_locpower._site.schema import Wall
from ros_locpower._units import Array, Mask


def wall_effects(
    walls: Sequence[Wall], points: Array, targets: Array, spread: ArrayLike = 0.0
) -> tuple[Array, Array]:
    """The loss in dB and the bias in metres from each of K points to each of N targets.

    A wall counts if it could be in the way from anywhere within `spread` of the point.
    """
    loss, bias = np.zeros((2, len(points), len(targets)))
    for wall in walls:
        blocked = in_the_way(wall, points, targets, spread)
        loss += wall.loss_db * blocked
        bias += wall.bias * blocked
    return loss, bias


def in_the_way(wall: Wall, points: Array, targets: Array, spread: ArrayLike = 0.0) -> Mask:
    # As complex numbers, the plane's dot and cross products are one multiplication.
    start, end = complex(*wall.start[:2]), complex(*wall.end[:2])
    near = (points[:, 0] + 1j * points[:, 1])[:, None]
    far = (targets[:, 0] + 1j * targets[:, 1])[None, :]
    crosses = (_side(near, start, end) * _side(far, start, end) < 0) & (
        _side(start, near, far) * _side(end, near, far) <= 0
    )
    if not np.any(spread):
        return crosses
    # A shifted line of sight starts to cross when its near end, or an end of the wall, passes
    # the other line. An anchor that hangs on the wall is not behind it.
    clearance = np.minimum(
        _distance(near, start, end),
        np.minimum(_distance(start, near, far), _distance(end, near, far)),
    )
    return crosses | ((clearance < np.reshape(spread, (-1, 1))) & (_side(far, start, end) != 0))


def _side(point: ArrayLike, start: ArrayLike, end: ArrayLike) -> Array:
    return np.imag(np.subtract(point, start) * np.conj(np.subtract(end, start)))


def _distance(point: ArrayLike, start: ArrayLike, end: ArrayLike) -> Array:
    offset, along = np.subtract(point, start), np.subtract(end, start)
    share = np.real(offset * np.conj(along)) / np.maximum(np.abs(along) ** 2, 1e-12)
    return np.abs(offset - np.clip(share, 0.0, 1.0) * along)
