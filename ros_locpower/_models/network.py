"""Anchors, agents and their links at one instant, and the information that the links carry."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ros_locpower._models import fisher
from ros_locpower._models.link import CLOSEST, Link, RealLink
from ros_locpower._models.regions import enclosing_radius, square_root
from ros_locpower._units import EVERY, Array, Columns, Indices, Mask, dbm, lengths

_OUTLINE = 1 / np.cos(np.pi / 8)  # The corners of an octagon around a unit circle.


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

    anchors: Array  # (N, 3), or (K, N, 3) where each agent has links of its own
    link: Link
    agents: Array  # (K, 3)
    priors: Array  # (K, 2, 2) information matrices
    regions: Array  # (K, 2, 2) shapes
    accuracies: Array  # (K,) metres RMS
    loss_db: Array | None = None  # (K, N) beyond the link's own path loss
    bias: Array | None = None  # (K, N) metres beyond its own bias, the same all over a region
    headroom: Array | None = None  # (K,) metres by which each agent may be higher or lower

    @property
    def antennas(self) -> Array:
        return self.anchors

    @property
    def links_per_agent(self) -> int:
        return int(self.anchors.shape[-2])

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
        bias = None if self.bias is None else self.bias[:, anchors]
        link = self.link.select(anchors)
        return replace(self, anchors=self.anchors[anchors], link=link, loss_db=loss_db, bias=bias)

    def link_of(self, owner: Indices) -> Link:
        """The link model for these agents, whose arrays have their shape and then the anchors."""
        link = self.link.of(owner)
        return link if self.bias is None else link.biased(self.bias[owner])

    def links(self, agents: Indices, anchors: Indices, powers: Array) -> Network:
        """These K agents, each with only its (K, M) anchors, at its (K, M) watts.

        Those are what a power of 1 then stands for, so agents that share nothing are one network.
        """
        picked = agents[:, None], anchors
        loss_db = 30.0 - dbm(powers) + (0.0 if self.loss_db is None else self.loss_db[picked])
        return Network(
            self.anchors[anchors],
            self.link.select(anchors),
            self.agents[agents],
            self.priors[agents],
            self.regions[agents],
            self.accuracies[agents],
            loss_db,
            None if self.bias is None else self.bias[picked],
            None if self.headroom is None else self.headroom[agents],
        )

    @cached_property
    def least_gains_db(self) -> Array:
        """(K, N) on real links: from each anchor to anywhere in the check's outline of a region."""
        assert isinstance(self.link, RealLink)
        farthest = lengths(np.moveaxis(self.apart, 0, -1))
        farthest += _OUTLINE * enclosing_radius(self.regions)[:, None]
        gains_db = self.link.select(EVERY).received_dbm(0.0, farthest)
        return gains_db if self.loss_db is None else gains_db - self.loss_db

    def at(self, owner: Indices, offsets: Array) -> View:
        """The exact information at (2, V, C) offsets."""
        x, y, squared = self.sight(owner, offsets)
        direction = fisher.dyad(x, y, squared)
        return Exact(self.link_of(owner), self.gain(owner, squared), direction)

    def helpers(self, agents: Indices, powers: Array) -> Mask:
        """(N,) anchors that, at these powers, may inform one of `agents` somewhere."""
        x, y, z = self.apart[:, agents]
        span, radius = np.hypot(x, y), enclosing_radius(self.regions[agents])[:, None]
        nearest = np.maximum(span - radius, 0.0) ** 2 + z * z
        heard = self.link.information(self.gain(agents, nearest) * powers) > 0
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
    def apart(self) -> Array:
        """(3, K, N). Subtracting first keeps UTM coordinates out of every later product.

        At any place in the plane, a link tells the less the further above or below its anchor is.
        So with each at the far end of the headroom, what holds here holds at every height.
        """
        anchors = self.anchors if self.anchors.ndim == 3 else self.anchors[None]
        apart = np.ascontiguousarray(anchors.transpose(2, 0, 1) - self.agents.T[:, :, None], float)
        if self.headroom is not None:
            apart[2] = np.abs(apart[2]) + self.headroom[:, None]
        return apart

    @cached_property
    def _attenuation(self) -> Array | None:
        return None if self.loss_db is None else 10.0 ** (self.loss_db / -10.0)

    def sight(self, owner: Indices, offsets: Array) -> tuple[Array, Array, Array]:
        """The horizontal vector to each anchor, and the square of the full distance."""
        x, y, z = self.apart[:, owner]
        x, y = x - offsets[0][..., None], y - offsets[1][..., None]
        squared = x * x
        squared += y * y
        squared += np.maximum(z * z, CLOSEST**2)
        return x, y, squared

    def gain(self, owner: Indices, squared_distance: Array) -> Array:
        gain = self.link.of(owner).gain(squared_distance)
        return gain if self._attenuation is None else gain * self._attenuation[owner]


@dataclass(frozen=True, eq=False)
class Exact(View):
    link: Link
    gain: Array
    direction: Array

    def information(self, anchors: Columns, powers: Array) -> Array:
        along_sight = self.link.select(anchors).information(self.gain[..., anchors] * powers)
        return self.direction[..., anchors] * along_sight

    def total(self, powers: Array) -> Array:
        along_sight = self.link.information(self.gain * powers)
        return np.einsum("t...n,...n->t...", self.direction, along_sight)
