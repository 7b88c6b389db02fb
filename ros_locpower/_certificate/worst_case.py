"""The check: an upper bound on each agent's error over its whole region, for given powers.

It takes a network and powers, and nothing from any solver. A cell gets the least of three bounds:
the prior's own error, the tangent bound, and the paper's disc bound. Cells that miss the
requirement are split until they meet it, or until a real position shows that they cannot.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ros_locpower._certificate.cells import Cells
from ros_locpower._certificate.disc_bound import disc_bound
from ros_locpower._certificate.tangent_bound import tangent_bound
from ros_locpower._models.fisher import squared_error
from ros_locpower._models.network import Network, View
from ros_locpower._models.radar import RadarNetwork
from ros_locpower._units import Array, Indices, Mask

# The bound of an agent that misses its requirement is refined to this factor of a real SPEB.
TIGHTNESS = 1.02
# Where the tangent bound is within this factor of its goal, a split is a better bet than a disc.
_DISCS_FROM = 1.5
# Limits on the work for one agent. Reaching one leaves the bound valid, only looser.
_DEEPEST = 14
_MOST_SPLITS = 1024
# Links evaluated at once: enough to hide NumPy's overhead, few enough to stay in the cache.
_BATCH = 4096


@dataclass(frozen=True, eq=False)
class Certificate:
    bound: Array  # (K,) squared error that no position of the region exceeds
    found: Array  # (K,) the largest squared error met at a real position; 0 if none was needed
    where: Array  # (2, K) that position, as an offset from the agent
    cover: list[Cells]  # the cells on which `bound` was proved


def _always() -> bool:
    return True


def worst_case(
    network: Network,
    powers: Array,
    agents: Indices | None = None,
    running: Callable[[], bool] = _always,
) -> Array:
    """(K,) metres RMS that no position of each agent's region exceeds."""
    return np.sqrt(certify(network, np.asarray(powers, dtype=float), agents, running).bound)


def certify(
    network: Network,
    powers: Array,
    agents: Indices | None = None,
    running: Callable[[], bool] = _always,
    *,
    tangents_only: bool = False,
) -> Certificate:
    """Bound the regions of `agents`, or of all. The others get their prior's own error.

    Each region is bounded once as a whole. All further work stops when `running` turns false.
    """
    count, on = len(network.agents), np.flatnonzero(powers)
    result = Certificate(network.prior_error.copy(), np.zeros(count), np.zeros((2, count)), [])
    cells = Cells.whole(np.arange(count) if agents is None else agents)
    if not len(cells):
        return result
    if len(on) < len(powers):
        network, powers = network.only(on), powers[on]
    check = _Check(network, powers, running)
    inherited = result.bound[cells.owner]
    result.bound[cells.owner] = 0.0
    while True:
        first = check.first_bounds(cells)
        bounds = np.minimum(inherited, first)
        split = (bounds > network.required[cells.owner]) & network.extended[cells.owner]
        if split.any():
            check.probe(cells.take(split), result)
            goal = _goal(network, result.found)[cells.owner]
            coarse = (bounds > goal) & split & (first > _DISCS_FROM * goal)
            if coarse.any() and not tangents_only:
                second = check.in_batches(_disc_errors, cells.take(coarse))
                bounds[coarse] = np.minimum(bounds[coarse], second)
            split &= _worth_splitting(cells, bounds > goal) & running()
        settled = cells.take(~split)
        np.maximum.at(result.bound, settled.owner, bounds[~split])
        result.cover.append(settled)
        if not split.any():
            return result
        cells = cells.take(split).split()
        inherited = bounds[split].repeat(len(cells) // split.sum())


@dataclass(frozen=True, eq=False)
class _Check:
    network: Network
    powers: Array
    running: Callable[[], bool]

    def first_bounds(self, cells: Cells) -> Array:
        whole = replace(self, running=_always) if cells.depth == 0 else self
        bounds, extended = np.full(len(cells), np.inf), self.network.extended[cells.owner]
        if not extended.all():
            bounds[~extended] = whole.in_batches(_centre_errors, cells.take(~extended))
        if extended.any() and not isinstance(self.network, RadarNetwork):
            bounds[extended] = whole.in_batches(_tangent_errors, cells.take(extended))
        return bounds

    def probe(self, cells: Cells, result: Certificate) -> None:
        """Record the worst of the cells' corners, for agents where it is the worst so far."""
        for _, batch in self._batches(cells):
            corners = batch.corners(self.network.axes)
            view = self.network.at(batch.owner, corners)
            errors = _errors(self.network, self.powers, batch, view)
            np.maximum.at(result.found, batch.owner, errors.max(axis=0))
            vertex, cell = np.nonzero(errors == result.found[batch.owner])
            result.where[:, batch.owner[cell]] = corners[:, vertex, cell]

    def in_batches(self, errors: Callable[[Network, Array, Cells], Array], cells: Cells) -> Array:
        """Infinite for the cells that there was no time for."""
        bounds = np.full(len(cells), np.inf)
        for which, batch in self._batches(cells):
            bounds[which] = errors(self.network, self.powers, batch)
        return bounds

    def _batches(self, cells: Cells) -> Iterator[tuple[slice, Cells]]:
        step = max(1, _BATCH // max(1, self.network.links_per_agent))
        for first in range(0, len(cells), step):
            if not self.running():
                return
            which = slice(first, first + step)
            yield which, cells.take(which)


def _goal(network: Network, found: Array) -> Array:
    return np.where(found > network.required, TIGHTNESS * found, network.required)


def _worth_splitting(cells: Cells, loose: Mask) -> Mask:
    affordable = np.bincount(cells.owner, weights=loose)[cells.owner] <= _MOST_SPLITS
    return loose & affordable & (cells.depth < _DEEPEST)


def _centre_errors(network: Network, powers: Array, cells: Cells) -> Array:
    view = network.at(cells.owner, np.zeros((2, 1, len(cells))))
    return _errors(network, powers, cells, view)[0]


def _tangent_errors(network: Network, powers: Array, cells: Cells) -> Array:
    view = tangent_bound(network, cells.owner, cells.outline(network.axes))
    return _errors(network, powers, cells, view).max(axis=0)


def _disc_errors(network: Network, powers: Array, cells: Cells) -> Array:
    """Coarser than the tangents, but never hurt by a strong anchor close by, as they can be."""
    discs = disc_bound(network, cells.owner, *cells.discs(network.axes))
    return squared_error(discs.worst_information(powers, network.prior_information[:, cells.owner]))


def _errors(network: Network, powers: Array, cells: Cells, view: View) -> Array:
    return squared_error(view.total(powers) + network.prior_information[:, None, cells.owner])
