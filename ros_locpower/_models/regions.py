"""Uncertainty regions. A region is `{c + A v : |v| <= 1}`, held as its shape `A A^T`."""

import math

import numpy as np

from ros_locpower._units import Array, Indices

# The 99% point of the chi-squared distribution with two degrees of freedom.
CHI_SQUARED_99 = -2.0 * math.log(0.01)

_IDENTITY = np.eye(2)


def ellipse(covariances: Array, widen_by: Array) -> Array:
    """Shapes that contain each 99% ellipse and every point within `widen_by` metres of it."""
    return _widened(CHI_SQUARED_99 * np.asarray(covariances, dtype=float), widen_by)


def _widened(shapes: Array, widen_by: Array) -> Array:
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


def lattice_cover(shapes: Array, across: int) -> tuple[Indices, Array, Array]:
    """Cover each region by discs of `1 / across` of its radius, centred on a hexagonal lattice.

    Returns each disc's region, its (2, C) offset from that region's centre, and its radius.
    """
    radii = enclosing_radius(shapes) / across
    if across == 1:
        return np.arange(len(shapes)), np.zeros((2, len(shapes))), radii
    steps = np.arange(-across, across + 1)
    lattice = np.sqrt(3.0) * (steps + steps[:, None] * np.exp(1j * np.pi / 3)).ravel()
    points = radii[:, None, None] * np.stack([lattice.real, lattice.imag], axis=-1)
    # A disc is needed only if it overlaps the region: its centre is within a radius of it.
    reach = np.linalg.pinv(_widened(shapes, radii))
    needed = np.einsum("kpi,kij,kpj->kp", points, reach, points) < 1.0 - 1e-12
    needed[radii == 0] = lattice == 0
    owner = np.nonzero(needed)[0]
    return owner, points[needed].T, radii[owner]
