"""The tangent bound: information at a polygon's vertices that holds for the whole polygon."""

from dataclasses import dataclass

import numpy as np

from ros_locpower._models import fisher
from ros_locpower._models.link import Link
from ros_locpower._models.network import Network, View
from ros_locpower._units import EVERY, Array, Columns, Indices

# How far a tangent's slope may exceed the one that is exact at the cell's least favourable
# vertex. At 1.5 that vertex keeps three quarters of its information, however large the cell.
_STEEPEST = 1.5
_TINY = 1e-300


def tangent_bound(network: Network, owner: Indices, outlines: Array) -> View:
    """The worst SPEB at (2, V, C) vertices bounds each polygon. It does not hold for radar."""
    x, y, squared = network.sight(owner, outlines)
    mid_x, mid_y = x.sum(axis=0) / len(x), y.sum(axis=0) / len(y)
    mixed = fisher.outer(x, y, 2.0 * mid_x, 2.0 * mid_y)
    middle = fisher.outer(mid_x, mid_y, mid_x, mid_y)[:, None]
    ahead = np.maximum(mixed[0], 0.0) / (2.0 * middle[0] + _TINY)
    gain = network.gain(owner, squared)
    return _Tangent(network.link_of(owner), gain, squared, ahead, mixed, middle)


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
