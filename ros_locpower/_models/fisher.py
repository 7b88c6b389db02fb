"""The one cone behind every formulation.

A symmetric 2x2 information matrix J is held as `(T, z1, z2) = (Jxx + Jyy, Jxx - Jyy, 2 Jxy)` on the
first axis of an array. By the paper's Lemma 1 and Proposition 3,

    SPEB = trace(J^-1) = 4 T / (T^2 - |z|^2),    SPEB <= 1  <=>  |(z, 2)| <= T - 2.

Where a formulation reduces `z` to one number, the axis is just `(T, z1)`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ros_locpower._units import Array, Indices, Mask

# Rounding leaves a singular matrix a determinant of about 1e-16 T^2, which must not count.
_REGULAR = 1.0 - 1e-14


def from_matrices(matrices: Array) -> Array:
    xx, yy = matrices[..., 0, 0], matrices[..., 1, 1]
    return np.array([xx + yy, xx - yy, matrices[..., 0, 1] + matrices[..., 1, 0]])


def inverses(matrices: Array) -> Array:
    """Of (K, 2, 2) symmetric positive definite matrices, without a call of LAPACK for each."""
    (xx, xy), (_, yy) = matrices.transpose(1, 2, 0)
    adjugates = np.stack([yy, -xy, -xy, xx], axis=1) / (xx * yy - xy * xy)[:, None]
    return adjugates.reshape(-1, 2, 2)


def updated(covariances: Array, information: Array) -> Array:
    """(K, 2, 2) covariances after ranges that carry this much information."""
    return inverses(inverses(covariances) + information)


def outer(ax: Array, ay: Array, bx: Array, by: Array) -> Array:
    """The symmetric part of `a b^T`."""
    xx, yy = ax * bx, ay * by
    parts = np.empty((3, *xx.shape))
    np.add(xx, yy, out=parts[0])
    np.subtract(xx, yy, out=parts[1])
    np.add(ax * by, ay * bx, out=parts[2])
    return parts


def dyad(x: Array, y: Array, divisor: Array) -> Array:
    """`v v^T / divisor`, in place: fresh memory costs more than the arithmetic."""
    parts = np.empty((3, *x.shape))
    trace, z1, z2 = parts
    np.divide(y, divisor, out=z2)
    np.multiply(z2, y, out=z1)
    z2 *= x
    z2 += z2
    np.multiply(x, x, out=trace)
    trace /= divisor
    trace += z1
    z1 *= -2.0
    z1 += trace
    return parts


def squared_error(information: Array) -> Array:
    """The SPEB; infinite unless the matrix is positive definite."""
    trace = information[0]
    determinant = _REGULAR * trace * trace - _z_squared(information)
    definite = (determinant > 0) & (trace > 0)
    return np.divide(4.0 * trace, determinant, out=np.full(trace.shape, np.inf), where=definite)


def shortfall(information: Array) -> Array:
    """How far information lies outside the cone `SPEB <= 1`: finite, convex, and <= 0 inside."""
    excess = np.sqrt(_z_squared(information) + 4.0)
    excess += 2.0
    excess -= information[0]
    return excess


def _z_squared(information: Array) -> Array:
    squared = information[1] * information[1]
    if len(information) == 3:
        squared += information[2] * information[2]
    return squared


@dataclass(frozen=True, eq=False)
class Cones:
    """R requirements `SPEB(base + gains @ x) <= 1`, each scaled by its agent's squared accuracy."""

    gains: Array  # (3, R, N)
    base: Array  # (3, R)
    owner: Indices  # (R,), the agent

    def __len__(self) -> int:
        return len(self.owner)

    def at(self, powers: Array) -> Array:
        return self.base + self.gains @ powers

    def take(self, rows: Indices | Mask) -> Cones:
        return Cones(self.gains[:, rows], self.base[:, rows], self.owner[rows])

    def scaled(self, gains: float, base: float) -> Cones:
        return Cones(self.gains * gains, self.base * base, self.owner)


def joined(parts: Sequence[Cones]) -> Cones:
    if len(parts) == 1:
        return parts[0]
    return Cones(
        np.concatenate([part.gains for part in parts], axis=1),
        np.concatenate([part.base for part in parts], axis=1),
        np.concatenate([part.owner for part in parts]),
    )


def worst_of_each(values: Array, owner: Indices) -> Indices:
    """Where each owner's largest value is, the largest of all first."""
    largest = np.full(owner.max(initial=0) + 1, -np.inf)
    np.maximum.at(largest, owner, values)
    places = np.flatnonzero(values == largest[owner])
    place_of = np.full(len(largest), -1)
    place_of[owner[places]] = places
    places = place_of[place_of >= 0]
    return places[np.argsort(-values[places], kind="stable")]
