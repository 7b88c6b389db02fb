"""One fixed tree of cells that covers any region: the whole, eight sectors, then quarters.

The tree lives on the unit disc, and a region's `A` maps it to the floor. Points are complex there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ros_locpower._models.regions import enclosing_radius
from ros_locpower._units import Array, Indices, Mask

SECTORS = 8
_OCTAGON = np.exp(2j * np.pi * np.arange(SECTORS) / SECTORS)[:, None]
_OUTER = np.array([0, 0, 1, 1])[:, None]
_AHEAD = np.array([0, 1, 1, 0])[:, None]


@dataclass(frozen=True, eq=False)
class Cells:
    """C cells of one depth. Below the root, depth d has 2^(d-1) rings and 8 * 2^(d-1) wedges."""

    depth: int
    owner: Indices
    ring: Indices
    wedge: Indices

    @classmethod
    def whole(cls, agents: Indices) -> Cells:
        zero = np.zeros_like(agents)
        return cls(0, agents, zero, zero)

    def __len__(self) -> int:
        return len(self.owner)

    def take(self, which: Mask | Indices | slice) -> Cells:
        return Cells(self.depth, self.owner[which], self.ring[which], self.wedge[which])

    def split(self) -> Cells:
        if self.depth == 0:
            owner = self.owner.repeat(SECTORS)
            return Cells(1, owner, np.zeros_like(owner), np.arange(len(owner)) % SECTORS)
        ring, wedge = 2 * self.ring + _OUTER, 2 * self.wedge + _AHEAD
        return Cells(self.depth + 1, self.owner.repeat(4), ring.T.ravel(), wedge.T.ravel())

    def corners(self, axes: Array) -> Array:
        """(2, V, C) offsets from the regions' centres, all inside the regions."""
        return to_floor(self._vertices(1.0), axes[self.owner])

    def outline(self, axes: Array) -> Array:
        """(2, V, C) vertices of polygons that contain the cells: an arc becomes its tangent."""
        wedges = SECTORS * 2 ** max(self.depth - 1, 0)
        return to_floor(self._vertices(1.0 / np.cos(np.pi / wedges)), axes[self.owner])

    def discs(self, axes: Array) -> tuple[Array, Array]:
        """(2, C) centres and (C,) radii of discs that contain the cells."""
        if self.depth == 0:
            own = axes[self.owner]
            return np.zeros((2, len(self))), enclosing_radius(own @ own)
        outline = self.outline(axes)
        centres = outline.mean(axis=1)
        return centres, np.hypot(*(outline - centres[:, None])).max(axis=0)

    def _vertices(self, stretch: float) -> NDArray[np.complexfloating]:
        if self.depth == 0:
            return np.asarray(stretch * _OCTAGON, dtype=complex)
        rings = 2 ** (self.depth - 1)
        radius = (self.ring + _OUTER) * np.where(_OUTER, stretch / rings, 1.0 / rings)
        return radius * np.exp((self.wedge + _AHEAD) * (2j * np.pi / (SECTORS * rings)))


def to_floor(points: NDArray[np.complexfloating], axes: Array) -> Array:
    """Map (V, C) points of the unit disc by (C, 2, 2) matrices to (2, V, C) offsets in metres."""
    columns = axes.transpose(2, 1, 0)[:, :, None, :]
    return columns[0] * points.real + columns[1] * points.imag
