"""Anchors, agents and their links at one instant, and the information that the links carry."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from ros_locpower._models import fisher
from ros_locpower._models.discs import Discs, half_width
from ros_locpower._models.link import CLOSEST, Link
from ros_locpower._models.regions import enclosing_radius, square_root
from ros_locpower._units import EVERY, Array, Columns, Indices, Mask

# How far a tangent's slope may exceed the one that is exact at the cell's least favourable
# vertex. At 1.5 that vertex keeps three quarters of its information, however large the cell.
_STEEPEST = 1.5
_TINY = 1e-300


class View(Protocol):
    """The links at (V, C) places, worked out once for any powers."""

    def information(self, anchors: Columns, powers: Array) -> Array:
        """(3, V, C, M): what each of M anchors, which may repeat, adds at its power."""

    def total(self, powers: Array) -> Array:
        """(3, V, C): what all anchors add together."""
        return self.information(EVERY, powers).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Network:
    """`offsets` below are (2, ..., C) metres from the agents that `owner` (C,) names."""

    anchors: Array  # (N, 3)
    link: Link
    agents: Array  # (K, 3)
    priors: Array  # (K, 2, 2) information matrices
    regions: Array  # (K, 2, 2) shapes
    accuracies: Array  # (K,) metres RMS
    loss_db: Array | None = None  # (K, N) beyond the link's own path loss

    has_tangents: ClassVar[bool] = True  # whether `within` holds for this kind of network

    @property
    def antennas(self) -> Array:
        return self.anchors

    @property
    def links_per_agent(self) -> int:
        return len(self.anchors)

    @cached_property
    def extended(self) -> Mask:
        """(K,) agents whose region is more than a point."""
        return self.regions[:, 0, 0] + self.regions[:, 1, 1] > 0

    @cached_property
    def axes(self) -> Array:
        return square_root(self.regions)

    @cached_property
    def prior_information(self) -> Array:
        return fisher.from_matrices(self.priors)

    @cached_property
    def prior_error(self) -> Array:
        """(K,) squared error with every anchor off."""
        return fisher.squared_error(self.prior_information)

    @cached_property
    def required(self) -> Array:
        """(K,) the paper's rho."""
        return np.square(self.accuracies)

    def only(self, anchors: Indices) -> Network:
        """The network without the other anchors."""
        loss_db = None if self.loss_db is None else self.loss_db[:, anchors]
        link = self.link.select(anchors)
        return replace(self, anchors=self.anchors[anchors], link=link, loss_db=loss_db)

    def limited_to(self, links: Array, powers: Array) -> Network:
        """The network in which, at these `powers`, each link has only its (K, N) watts."""
        with np.errstate(divide="ignore"):
            loss_db = -10.0 * np.log10(links / np.maximum(powers, _TINY))
        return replace(self, loss_db=loss_db if self.loss_db is None else self.loss_db + loss_db)

    def at(self, owner: Indices, offsets: Array) -> View:
        """The exact information at (2, V, C) offsets."""
        x, y, squared = self._sight(owner, offsets)
        gain = self._gain(owner, squared)
        return Exact(self.link, gain, fisher.outer(x, y, x, y) / squared)

    def within(self, owner: Indices, outlines: Array) -> View:
        """Information at the vertices of polygons, whose worst SPEB bounds the whole polygon."""
        x, y, squared = self._sight(owner, outlines)
        mid_x, mid_y = x.sum(axis=0) / len(x), y.sum(axis=0) / len(y)
        mixed = fisher.outer(x, y, 2.0 * mid_x, 2.0 * mid_y)
        middle = fisher.outer(mid_x, mid_y, mid_x, mid_y)[:, None]
        ahead = np.maximum(mixed[0], 0.0) / (2.0 * middle[0] + _TINY)
        gain = self._gain(owner, squared)
        return _Tangent(self.link, gain, squared, ahead, mixed, middle)

    def discs(self, owner: Indices, offsets: Array, radii: Array) -> Discs:
        """The paper's intervals of bearing and ERC over discs at (2, C) offsets, with heights."""
        x, y, _ = self._sight(owner, offsets)
        span, radius = np.sqrt(x * x + y * y), radii[:, None]
        # The ERC rises and then falls with the horizontal distance, so it is least at an end.
        ends = np.array([np.maximum(span - radius, 0.0), span + radius]) ** 2
        squared = np.maximum(ends + self._apart[2, owner] ** 2, CLOSEST**2)
        return Discs(
            bearing=np.arctan2(y, x)[:, None],
            half_width=half_width(radius, span)[:, None],
            projection=(ends / squared)[:, :, None],
            gain=self._gain(owner, squared)[:, :, None],
            link=self.link,
        )

    def helpers(self, agents: Indices, powers: Array) -> Mask:
        """(N,) anchors that, at these powers, may inform one of `agents` somewhere."""
        x, y, z = self._apart[:, agents]
        span, radius = np.hypot(x, y), enclosing_radius(self.regions[agents])[:, None]
        nearest = np.maximum(span - radius, 0.0) ** 2 + z * z
        heard = self.link.information(self._gain(agents, nearest) * powers) > 0
        return np.asarray((heard & (span + radius > 0)).any(axis=0))

    def blind_spots(self, agents: Indices) -> tuple[Indices, Array]:
        """Owners and (2, C) offsets of the places in a region where an anchor has no bearing."""
        x, y = (self.antennas[:, :2] - self.agents[agents, None, :2]).transpose(2, 0, 1)
        shapes = self.regions[agents][..., None]
        xx, xy, yy = shapes[:, 0, 0], shapes[:, 0, 1], shapes[:, 1, 1]
        edge = (xx * yy - xy * xy) * (1.0 + 1e-9)  # A place on the edge is inside.
        agent, anchor = np.nonzero(yy * x * x - 2.0 * xy * x * y + xx * y * y < edge)
        return agents[agent], np.array([x[agent, anchor], y[agent, anchor]])

    @cached_property
    def _apart(self) -> Array:
        """(3, K, N). Subtracting first keeps UTM coordinates out of every later product."""
        return np.asarray(self.anchors.T[:, None, :] - self.agents.T[:, :, None], dtype=float)

    @cached_property
    def _attenuation(self) -> Array | None:
        return None if self.loss_db is None else 10.0 ** (self.loss_db / -10.0)

    def _sight(self, owner: Indices, offsets: Array) -> tuple[Array, Array, Array]:
        """The horizontal vector to each anchor, and the square of the full distance."""
        x, y, z = self._apart[:, owner]
        x, y = x - offsets[0][..., None], y - offsets[1][..., None]
        return x, y, x * x + y * y + np.maximum(z * z, CLOSEST**2)

    def _gain(self, owner: Indices, squared_distance: Array) -> Array:
        gain = self.link.gain(squared_distance)
        return gain if self._attenuation is None else gain * self._attenuation[owner]


@dataclass(frozen=True, eq=False)
class Exact(View):
    link: Link
    gain: Array
    direction: Array

    def information(self, anchors: Columns, powers: Array) -> Array:
        along_sight = self.link.select(anchors).information(self.gain[..., anchors] * powers)
        return self.direction[..., anchors] * along_sight


@dataclass(frozen=True, eq=False)
class _Tangent(View):
    """A lower bound on each link's matrix that is concave in the position.

    A link adds `v v^T / s`, with `v` the horizontal vector to the anchor and `s = d^2 /
    information`. Expanding `(v - s q)(v - s q)^T >= 0` gives, for any fixed vector `q`,

        v v^T / s  >=  v q^T + q v^T - s q q^T.

    `v` is affine and `s` convex in the position, so the right side is concave, its SPEB is convex,
    and over a polygon that is largest at a vertex. With `q = slope * middle`, near `v / s` at the
    polygon's middle, the loss is second order in the polygon's size; the paper's is first order.
    """

    link: Link
    gain: Array
    squared: Array
    ahead: Array  # v . middle / |middle|^2, or zero where the anchor is inside the polygon
    mixed: Array  # v middle^T + middle v^T
    middle: Array  # middle middle^T

    def information(self, anchors: Columns, powers: Array) -> Array:
        slope, curvature = self._coefficients(anchors, powers)
        return slope * self.mixed[..., anchors] - curvature * self.middle[..., anchors]

    def total(self, powers: Array) -> Array:
        slope, curvature = self._coefficients(EVERY, powers)
        linear = np.einsum("tvcn,cn->tvc", self.mixed, slope)
        return linear - np.einsum("vcn,tcn->tvc", curvature, self.middle[:, 0])

    def _coefficients(self, anchors: Columns, powers: Array) -> tuple[Array, Array]:
        along_sight = self.link.select(anchors).information(self.gain[..., anchors] * powers)
        inverse_s = along_sight / self.squared[..., anchors]
        exact_at = inverse_s * self.ahead[..., anchors]
        # A vertex that cannot hear the anchor makes the slope zero, and the link counts nowhere.
        slope = np.minimum(exact_at.sum(axis=0) / len(exact_at), _STEEPEST * exact_at.min(axis=0))
        return slope, slope * slope / (inverse_s + _TINY)
