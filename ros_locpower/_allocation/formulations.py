"""Each formulation as rows of the one cone, for any link model.

A formulation is a `Rows`: a view of the links, whose (3, V, C) information plus the prior's must
lie in the cone for every one of V rows of each of C cells.
"""

from dataclasses import dataclass

import numpy as np

from ros_locpower._certificate.cells import Cells, to_floor
from ros_locpower._certificate.disc_bound import Discs, disc_bound
from ros_locpower._certificate.tangent_bound import tangent_bound
from ros_locpower._models.fisher import Cones
from ros_locpower._models.network import Network, View
from ros_locpower._models.regions import lattice_cover, square_root
from ros_locpower._units import EVERY, Array, Columns, Indices

_QUADRATURE_NODES = 12  # on each axis
_SAMPLES = np.append(0.0, np.exp(2j * np.pi * np.arange(8) / 8))[:, None]


@dataclass(frozen=True, eq=False)
class Rows:
    view: View
    base: Array  # (3, R), scaled like `gains`; R = V * C
    owner: Indices  # (R,)
    scale: Array  # (R, 1), the owner's requirement

    def gains(self, anchors: Columns, powers: Array) -> Array:
        """(3, R, M): what each anchor adds at its power, scaled so that SPEB 1 is required."""
        gains = self.view.information(anchors, powers).reshape(*self.base.shape, len(powers))
        gains *= self.scale
        return gains

    def cones(self, powers: Array) -> Cones:
        """The program in multiples of `powers`; exact on the ideal link, else a linear stand-in."""
        return Cones(self.gains(EVERY, powers), self.base, self.owner)


def first_rows(network: Network, agents: Indices, method: str) -> Rows:
    """What a method for real radios' levels starts from."""
    if method == "adaptive":
        return sampled(network, agents)
    if method == "nominal":
        return nominal(network, agents)
    return projected(network, *cover(network, agents, 1), directions=16, upper=True)


def positions(network: Network, owner: Indices, offsets: Array) -> Rows:
    """The requirement at (2, V, C) actual positions."""
    return _rows(
        network, network.at(owner, offsets), owner, _prior(network, owner, offsets.shape[1])
    )


def nominal(network: Network, agents: Indices) -> Rows:
    """Proposition 3: the requirement at the estimated positions alone."""
    return positions(network, agents, np.zeros((2, 1, len(agents))))


def sampled(network: Network, agents: Indices) -> Rows:
    """Where `adaptive` starts: the requirement at each region's centre and around its edge."""
    return positions(network, agents, samples(network, agents))


def samples(network: Network, agents: Indices) -> Array:
    return to_floor(_SAMPLES, network.axes[agents])


def polygons(network: Network, cells: Cells) -> Rows:
    """The requirement over whole cells, by the tangent bound of the check."""
    outlines = cells.outline(network.axes)
    prior = _prior(network, cells.owner, outlines.shape[1])
    return _rows(network, tangent_bound(network, cells.owner, outlines), cells.owner, prior)


def cover(network: Network, agents: Indices, across: int) -> tuple[Indices, Discs]:
    """The paper's finite cover of each region, and the agent that each disc belongs to."""
    region, offsets, radii = lattice_cover(network.regions[agents], across)
    return agents[region], disc_bound(network, agents[region], offsets, radii)


def projected(
    network: Network, owner: Indices, discs: Discs, directions: int, *, upper: bool
) -> Rows:
    """Proposition 5: `|z|` becomes its projections on M directions, h or `g = h / cos(pi/M)`."""
    angles = (2 * np.arange(directions) + 1) * np.pi / directions
    stretch = 1.0 / np.cos(np.pi / directions) if upper else 1.0
    prior = _prior(network, owner, directions)
    prior[1] = stretch * (np.cos(angles)[:, None] * prior[1] + np.sin(angles)[:, None] * prior[2])
    view = _Weighted(discs, (1.0, stretch * discs.largest_cosines(angles)), directions)
    return _rows(network, view, owner, prior[:2])


def four_cones(network: Network, owner: Indices, discs: Discs) -> Rows:
    """Propositions 8 and 9: each part of `z` strays as far as it can, in either sense.

    For radar, the sum over each transmitter's links is Proposition 9's sum over the receivers.
    """
    centre = np.array([np.cos(2.0 * discs.bearing), np.sin(2.0 * discs.bearing)])
    extremes = discs.largest_cosines(np.arange(4) * np.pi / 2)
    stray = np.maximum(extremes[:2] - centre, extremes[2:] + centre)
    signs = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[..., None, None, None]
    z1, z2 = centre[:, None] + signs * stray[:, None]
    return _rows(network, _Weighted(discs, (1.0, z1, z2), 4), owner, _prior(network, owner, 4))


def shrunk(network: Network, owner: Indices, discs: Discs) -> Rows:
    """The robust SDP baseline: `u u^T` becomes `u u^T - sin(half-width) I`."""
    trace = 1.0 - 2.0 * np.sin(np.minimum(discs.half_width, np.pi / 2))
    view = _Weighted(discs, (trace, np.cos(2.0 * discs.bearing), np.sin(2.0 * discs.bearing)), 1)
    return _rows(network, view, owner, _prior(network, owner, 1))


def expected(network: Network, agents: Indices) -> Cones:
    """Section V-A: each link's information, averaged over the Gaussian prior by quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)
    spread = square_root(np.linalg.pinv(network.priors[agents]).astype(float))
    unit = np.ones(len(network.anchors))
    mean = nominal(network, agents).cones(0.0 * unit)
    for across, weight in zip(nodes, weights, strict=True):
        line = positions(network, agents, to_floor((nodes + 1j * across)[:, None], spread))
        gains = line.cones(unit).gains.reshape(3, len(nodes), len(agents), len(unit))
        mean.gains[:] += np.einsum("v,tvkn->tkn", weight * weights / (2.0 * np.pi), gains)
    return mean


@dataclass(frozen=True, eq=False)
class _Weighted(View):
    """Rows whose T, z1 and z2 are fixed (V, C, L, N) factors times each link's least `x * xi`."""

    discs: Discs
    factors: tuple[float | Array, ...]
    count: int

    def information(self, anchors: Columns, powers: Array) -> Array:
        weights = self.discs.weights(anchors, powers)
        rows = np.empty((len(self.factors), self.count, len(weights), len(powers)))
        for part, factor in zip(rows, self.factors, strict=True):
            terms = weights * (factor[..., anchors] if isinstance(factor, np.ndarray) else factor)
            part[:] = terms[..., 0, :] if terms.shape[-2] == 1 else terms.sum(axis=-2)
        return rows


def _prior(network: Network, owner: Indices, count: int) -> Array:
    return network.prior_information[:, None, owner].repeat(count, axis=1)


def _rows(network: Network, view: View, owner: Indices, prior: Array) -> Rows:
    owners = owner[None].repeat(prior.shape[1], axis=0).ravel()
    scale = network.required[owners]
    return Rows(view, prior.reshape(len(prior), -1) * scale, owners, scale[:, None])
