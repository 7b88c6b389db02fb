"""Each formulation as rows of the one cone, for any link model.

A formulation is a `Rows`: a view of the links, whose (3, V, C) information plus the prior's must
lie in the cone for every one of V rows of each of C cells.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ros_locpower._allocation.cells import Cells
from ros_locpower._allocation.cone import Cones
from ros_locpower._allocation.links import Array, Indices
from ros_locpower._allocation.scene import Discs, Scene, View


@dataclass(frozen=True, eq=False)
class Rows:
    view: View
    base: Array  # (3, R), scaled like `gains`; R = V * C
    owner: Indices  # (R,)
    scale: Array  # (R, 1), the owner's requirement

    def gains(self, anchors: Indices, powers: Array) -> Array:
        """(3, R, M): what each anchor adds at its power, scaled so that SPEB 1 is required."""
        information = self.view.information(anchors, powers)
        return information.reshape(3, len(self.owner), len(anchors)) * self.scale

    def cones(self, powers: Array) -> Cones:
        """The program in multiples of `powers`; exact on the ideal link, else a linear stand-in."""
        return Cones(self.gains(np.arange(len(powers)), powers), self.base, self.owner)


def positions(scene: Scene, owner: Indices, offsets: Array) -> Rows:
    """The requirement at (2, V, C) actual positions. At the centres, Proposition 3."""
    prior = scene.prior_information[:, None, owner].repeat(offsets.shape[1], axis=1)
    return _rows(scene, scene.at(owner, offsets), owner, prior)


def nominal(scene: Scene, agents: Indices) -> Rows:
    return positions(scene, agents, np.zeros((2, 1, len(agents))))


def polygons(scene: Scene, cells: Cells) -> Rows:
    """The requirement over whole cells, by the bound that the check uses."""
    outlines = cells.outline(scene.axes)
    prior = scene.prior_information[:, None, cells.owner].repeat(outlines.shape[1], axis=1)
    return _rows(scene, scene.within(cells.owner, outlines), cells.owner, prior)


def projected(scene: Scene, owner: Indices, discs: Discs, directions: int, *, upper: bool) -> Rows:
    """Proposition 5: `|z|` becomes its largest projection on M directions, h or `h / cos(pi/M)`."""
    angles = (2 * np.arange(directions) + 1) * np.pi / directions
    stretch = 1.0 / np.cos(np.pi / directions) if upper else 1.0
    trace, z1, z2 = scene.prior_information[:, owner]
    prior = np.zeros((3, directions, len(owner)))
    prior[0] = trace
    prior[1] = stretch * (np.outer(np.cos(angles), z1) + np.outer(np.sin(angles), z2))
    factors = np.zeros((3, directions, *discs.bearing.shape))
    factors[0] = 1.0
    factors[1] = stretch * _largest_cosine(discs, angles)
    return _rows(scene, _Weighted(discs, factors), owner, prior)


def _largest_cosine(discs: Discs, angles: Array) -> Array:
    """The paper's h: the largest `cos(2 phi - angle)` over each bearing's interval."""
    spread = np.minimum(2.0 * discs.half_width, np.pi)
    cos_spread, sin_spread = np.cos(spread), np.sin(spread)
    # Angle sums, so that the trigonometry is done once a link and not once a row.
    cos_to, sin_to = np.cos(angles)[:, None, None, None], np.sin(angles)[:, None, None, None]
    cos_at, sin_at = np.cos(2.0 * discs.bearing), np.sin(2.0 * discs.bearing)
    cos_gap, sin_gap = cos_at * cos_to + sin_at * sin_to, np.abs(sin_at * cos_to - cos_at * sin_to)
    return np.where(cos_gap >= cos_spread, 1.0, cos_gap * cos_spread + sin_gap * sin_spread)


@dataclass(frozen=True, eq=False)
class _Weighted:
    """Rows that are fixed (3, V, C, L, N) factors times each link's least `x * xi`."""

    discs: Discs
    factors: Array

    def information(self, anchors: Indices, powers: Array) -> Array:
        return (self.factors[..., anchors] * self.discs.weights(anchors, powers)).sum(axis=-2)


def _rows(scene: Scene, view: View, owner: Indices, prior: Array) -> Rows:
    owners = np.tile(owner, prior.shape[1])
    scale = scene.required[owners]
    return Rows(view, prior.reshape(3, -1) * scale, owners, scale[:, None])
