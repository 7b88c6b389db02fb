"""Uncertainty regions. A region is `{c + A v : |v| <= 1}`, held as its shape `A A^T`."""

from __future__ import annotations

import math

import numpy as np

from ros_locpower._allocation.links import Array

# The 99% point of the chi-squared distribution with two degrees of freedom.
CHI_SQUARED_99 = -2.0 * math.log(0.01)

_IDENTITY = np.eye(2)


def ellipse(covariances: Array, widen_by: Array) -> Array:
    """Shapes that contain each 99% ellipse and every point within `widen_by` metres of it."""
    shapes = CHI_SQUARED_99 * np.asarray(covariances, dtype=float)
    widen = np.asarray(widen_by, dtype=float)[..., None, None]
    size = np.sqrt((shapes[..., :1, :1] + shapes[..., 1:, 1:]) / 2.0)
    # (1 + 1/p) S + (1 + p) w^2 I holds the Minkowski sum for any p > 0. This p gives the least
    # trace, and is exact for a disc.
    unit = shapes / np.where(size > 0, size, 1.0)
    return (size + widen) * (unit + widen * _IDENTITY)


def square_root(shapes: Array) -> Array:
    """The symmetric `A` of each shape, by the closed form for 2x2 matrices."""
    xx, xy, yy = shapes[:, 0, 0], shapes[:, 0, 1], shapes[:, 1, 1]
    area = np.sqrt(np.maximum(xx * yy - xy * xy, 0.0))
    scale = np.sqrt(xx + yy + 2.0 * area)
    scale[scale == 0] = 1.0
    return (shapes + area[:, None, None] * _IDENTITY) / scale[:, None, None]


def enclosing_radius(shapes: Array) -> Array:
    """The semi-major axis."""
    xx, xy, yy = shapes[:, 0, 0], shapes[:, 0, 1], shapes[:, 1, 1]
    return np.sqrt((xx + yy) / 2.0 + np.hypot((xx - yy) / 2.0, xy))
