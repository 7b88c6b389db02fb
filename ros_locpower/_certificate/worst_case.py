"""The check: an upper bound on each agent's error over its whole region, for given powers.

It takes a network and powers, and nothing from any solver. A cell gets the least of three bounds:
the prior's own error, the tangent bound, and the paper's disc bound. Cells that miss the
requirement are split until they meet it, or until a real position shows that they cannot.
"""

from collections.abc import Callable
from dataclasses import dataclass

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
# Limits on the work for one agent. Reaching one leaves the bound valid, only looser.
_DEEPEST = 14
_MOST_SPLITS = 1024
# Links evaluated at once: enough to hide NumPy's overhead, few enough to stay in the cache.
_BATCH = 1024


@dataclass(frozen=True, eq=False)
class Certificate:
    bound: Array  # (K,) squared error that no position of the region exceeds
    found: Array  # (K,) the largest squared error met at a real position; 0 if none was needed
    where: Array  # (2, K) that position, as an offset from the agent
    cover: list[Cells]  # the cells on which `bound` was proved


def worst_case(network: Network, powers: Array) -> Array:
    """(K,) metres RMS that no position of each agent's region exceeds."""
    return np.sqrt(certify(network, np.asarray(powers, dtype=float)).bound)


def certify(
    network: Network, powers: Array, agents: Indices | None = None, *, tangents_only: bool = False
) -> Certificate:
    """Bound the regions of `agents`, or of all. Entries of the others stay zero."""
    count, on = len(network.agents), np.flatnonzero(powers)
    if len(on) < len(powers):
        network, powers = network.only(on), powers[on]
    result = Certificate(np.zeros(count), np.zeros(count), np.zeros((2, count)), [])
    cells = Cells.whole(np.arange(count) if agents is None else agents)
    while len(cells):
        bounds = _first_bounds(network, powers, cells)
        split = bounds > network.required[cells.owner]
        split &= network.extended[cells.owner]
        if split.any() and not tangents_only:
            second = _in_batches(_disc_errors, network, powers, cells.take(split))
            bounds[split] = np.minimum(bounds[split], second)
            split &= bounds > network.required[cells.owner]
        if split.any():
            _probe(network, powers, cells.take(split), result)
            split &= _worth_splitting(network, cells, bounds, result.found)
        settled = cells.take(~split)
        np.maximum.at(result.bound, settled.owner, bounds[~split])
        result.cover.append(settled)
        if not split.any():
            break
        cells = cells.take(split).split()
    return result


def _first_bounds(network: Network, powers: Array, cells: Cells) -> Array:
    bounds = network.prior_error[cells.owner]
    extended = network.extended[cells.owner]
    for which, errors in ((~extended, _centre_errors), (extended, _tangent_errors)):
        if which.any() and (errors is _centre_errors or not isinstance(network, RadarNetwork)):
            worst = _in_batches(errors, network, powers, cells.take(which)).max(axis=0)
            bounds[which] = np.minimum(bounds[which], worst)
    return bounds


def _probe(network: Network, powers: Array, cells: Cells, result: Certificate) -> None:
    """Record the worst of the cells' corners, for agents where it is the worst so far."""
    errors = _in_batches(_corner_errors, network, powers, cells)
    np.maximum.at(result.found, cells.owner, errors.max(axis=0))
    vertex, cell = np.nonzero(errors == result.found[cells.owner])
    result.where[:, cells.owner[cell]] = cells.corners(network.axes)[:, vertex, cell]


def _worth_splitting(network: Network, cells: Cells, bounds: Array, found: Array) -> Mask:
    goal = np.where(found > network.required, TIGHTNESS * found, network.required)
    loose = bounds > goal[cells.owner]
    affordable = np.bincount(cells.owner, weights=loose)[cells.owner] <= _MOST_SPLITS
    return loose & affordable & (cells.depth < _DEEPEST)


def _in_batches(
    errors: Callable[[Network, Array, Cells], Array], network: Network, powers: Array, cells: Cells
) -> Array:
    step = max(1, _BATCH // max(1, network.links_per_agent))
    batches = (cells.take(slice(first, first + step)) for first in range(0, len(cells), step))
    return np.concatenate([errors(network, powers, batch) for batch in batches], axis=-1)


def _centre_errors(network: Network, powers: Array, cells: Cells) -> Array:
    return _errors(network, powers, cells, network.at(cells.owner, np.zeros((2, 1, len(cells)))))


def _corner_errors(network: Network, powers: Array, cells: Cells) -> Array:
    return _errors(network, powers, cells, network.at(cells.owner, cells.corners(network.axes)))


def _tangent_errors(network: Network, powers: Array, cells: Cells) -> Array:
    view = tangent_bound(network, cells.owner, cells.outline(network.axes))
    return _errors(network, powers, cells, view)


def _disc_errors(network: Network, powers: Array, cells: Cells) -> Array:
    """Coarser than the tangents, but never hurt by a strong anchor close by, as they can be."""
    discs = disc_bound(network, cells.owner, *cells.discs(network.axes))
    return squared_error(discs.worst_information(powers, network.prior_information[:, cells.owner]))


def _errors(network: Network, powers: Array, cells: Cells, view: View) -> Array:
    return squared_error(view.total(powers) + network.prior_information[:, None, cells.owner])
