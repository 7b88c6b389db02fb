"""The one cone behind every formulation.

A symmetric 2x2 information matrix J is held as `(T, z1, z2) = (Jxx + Jyy, Jxx - Jyy, 2 Jxy)` on the
first axis of an array. By the paper's Lemma 1 and Proposition 3,

    SPEB = trace(J^-1) = 4 T / (T^2 - |z|^2),    SPEB <= 1  <=>  |(z, 2)| <= T - 2.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ros_locpower._allocation.links import Array, Indices

# Rounding leaves a singular matrix a determinant of about 1e-16 T^2, which must not count.
_REGULAR = 1.0 - 1e-14


def from_matrices(matrices: Array) -> Array:
    xx, yy = matrices[..., 0, 0], matrices[..., 1, 1]
    return np.array([xx + yy, xx - yy, matrices[..., 0, 1] + matrices[..., 1, 0]])


def outer(ax: Array, ay: Array, bx: Array, by: Array) -> Array:
    """The symmetric part of `a b^T`."""
    xx, yy = ax * bx, ay * by
    return np.array([xx + yy, xx - yy, ax * by + ay * bx])


def squared_error(information: Array) -> Array:
    """The SPEB; infinite unless the matrix is positive definite."""
    trace, z1, z2 = information
    determinant = _REGULAR * trace * trace - z1 * z1 - z2 * z2
    definite = (determinant > 0) & (trace > 0)
    return np.divide(4.0 * trace, determinant, out=np.full(trace.shape, np.inf), where=definite)


def shortfall(information: Array) -> Array:
    """How far information lies outside the cone `SPEB <= 1`: finite, convex, and <= 0 inside."""
    trace, z1, z2 = information
    return np.sqrt(z1 * z1 + z2 * z2 + 4.0) + 2.0 - trace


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

    def take(self, rows: Indices) -> Cones:
        return Cones(self.gains[:, rows], self.base[:, rows], self.owner[rows])

    def scaled(self, gains: float | Array, base: float = 1.0) -> Cones:
        return Cones(self.gains * gains, self.base * base, self.owner)

    def joined(self, other: Cones) -> Cones:
        return Cones(
            np.concatenate([self.gains, other.gains], axis=1),
            np.concatenate([self.base, other.base], axis=1),
            np.concatenate([self.owner, other.owner]),
        )


def worst_of_each(values: Array, owner: Indices) -> Indices:
    """Where each owner's largest value is, the largest of all first."""
    order = np.argsort(-values, kind="stable")
    return order[np.sort(np.unique(owner[order], return_index=True)[1])]
