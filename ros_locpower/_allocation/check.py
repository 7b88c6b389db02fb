"""The check: an upper bound on each agent's error over its whole region, for given powers.

It takes a scene and powers and nothing from any solver. Cells whose bound misses the requirement
are split until they meet it, or until a real position shows that they cannot.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ros_locpower._allocation import cone
from ros_locpower._allocation.cells import Cells
from ros_locpower._allocation.links import Array, Indices, Mask
from ros_locpower._allocation.scene import Scene, View

# The bound of an agent that misses its requirement is refined to this factor of a real SPEB.
TIGHTNESS = 1.02
# Limits on the work for one agent. Reaching one leaves the bound valid, only looser.
_DEEPEST = 12
_MOST_SPLITS = 512
# Links evaluated at once: enough to hide NumPy's overhead, few enough to stay in the cache.
_BATCH = 4096


@dataclass(frozen=True, eq=False)
class Survey:
    bound: Array  # (K,) squared error that no position of the region exceeds
    found: Array  # (K,) the largest squared error met at a real position; 0 if none was needed
    where: Array  # (2, K) that position, as an offset from the agent
    cover: list[Cells]  # the cells on which `bound` was proved


def worst_case(scene: Scene, powers: Array) -> Array:
    """(K,) metres RMS that no position of each agent's region exceeds."""
    return np.sqrt(survey(scene, powers).bound)


def survey(scene: Scene, powers: Array, agents: Indices | None = None) -> Survey:
    """Bound the regions of `agents`, or of all. Entries of the others stay zero."""
    count = len(scene.agents)
    result = Survey(np.zeros(count), np.zeros(count), np.zeros((2, count)), [])
    cells = Cells.whole(np.arange(count) if agents is None else agents)
    while len(cells):
        bounds = _bounds(scene, powers, cells)
        doubtful = bounds > scene.required[cells.owner]
        if doubtful.any():
            _probe(scene, powers, cells.take(doubtful), result)
            doubtful &= _worth_splitting(scene, cells, bounds, result.found)
        settled = cells.take(~doubtful)
        np.maximum.at(result.bound, settled.owner, bounds[~doubtful])
        result.cover.append(settled)
        if len(settled) == len(cells):
            break
        cells = cells.take(doubtful).split()
    return result


def _bounds(scene: Scene, powers: Array, cells: Cells) -> Array:
    if cells.depth == 0 and not scene.regions.any():
        errors = _errors(scene, scene.at, powers, cells.owner, np.zeros((2, 1, len(cells))))
    else:
        errors = _errors(scene, scene.within, powers, cells.owner, cells.outline(scene.axes))
    return np.minimum(errors.max(axis=0), scene.prior_error[cells.owner])


def _probe(scene: Scene, powers: Array, cells: Cells, result: Survey) -> None:
    """Record the worst of the cells' corners, for agents where it is the worst so far."""
    corners = cells.corners(scene.axes)
    errors = _errors(scene, scene.at, powers, cells.owner, corners)
    np.maximum.at(result.found, cells.owner, errors.max(axis=0))
    vertex, cell = np.nonzero(errors == result.found[cells.owner])
    result.where[:, cells.owner[cell]] = corners[:, vertex, cell]


def _worth_splitting(scene: Scene, cells: Cells, bounds: Array, found: Array) -> Mask:
    owner = cells.owner
    goal = np.where(found > scene.required, TIGHTNESS * found, scene.required)
    loose = (bounds > goal[owner]) & scene.regions.any(axis=(1, 2))[owner]
    affordable = np.bincount(owner[loose], minlength=len(found)) <= _MOST_SPLITS
    return loose & affordable[owner] & (cells.depth < _DEEPEST)


def _errors(
    scene: Scene,
    look: Callable[[Indices, Array], View],
    powers: Array,
    owner: Indices,
    offsets: Array,
) -> Array:
    """(V, C) squared errors."""
    on = np.flatnonzero(powers)
    step = max(1, _BATCH // max(1, len(powers)))
    sums = [
        look(owner[first : first + step], offsets[..., first : first + step])
        .information(on, powers[on])
        .sum(axis=-1)
        for first in range(0, len(owner), step)
    ]
    return cone.squared_error(
        np.concatenate(sums, axis=-1) + scene.prior_information[:, None, owner]
    )
