"""Local search over power levels, on rows that are already known to bound the regions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ros_locpower._allocation.cone import Cones, shortfall
from ros_locpower._allocation.formulations import Rows
from ros_locpower._allocation.links import Array, Indices, Mask
from ros_locpower._allocation.program import Clock

# Rows are met with this much to spare, so that rounding cannot make the check disagree.
SPARE = 1e-9


@dataclass(frozen=True, eq=False)
class Menu:
    """Every anchor's choices in one list, each anchor's together and in ascending power."""

    anchor: Indices
    powers: Array
    costs: Array
    first: Indices  # (N + 1,) where each anchor's choices start

    @property
    def top(self) -> Indices:
        return self.first[1:] - 1

    @property
    def cheapest(self) -> Indices:
        return np.lexsort((self.costs, self.anchor))[self.first[:-1]]


class Demands:
    """The rows to meet. `table` gives what choices of a menu add to them."""

    def __init__(self, parts: Sequence[Rows], menu: Menu) -> None:
        self._parts, self._menu = parts, menu
        self.base = np.concatenate([rows.base for rows in parts], axis=1)
        self.owner = np.concatenate([rows.owner for rows in parts])

    def table(self, choices: Indices) -> Array:
        anchors, powers = self._menu.anchor[choices], self._menu.powers[choices]
        return np.concatenate([rows.gains(anchors, powers) for rows in self._parts], axis=1)


def missing(information: Array) -> Array:
    return np.maximum(shortfall(information) + SPARE, 0.0)


def complete(cones: Cones, costs: Array, on: Mask) -> Mask:
    """Switch on the columns that close most of the shortfall for their cost, until none is left."""
    on = on.copy()
    while not on.all():
        information = cones.at(on.astype(float))
        short = missing(information)
        rows = np.flatnonzero(short)
        if not len(rows):
            break
        left = missing(information[:, rows, None] + cones.gains[:, rows]).sum(axis=0)
        on[np.where(on, -np.inf, (short.sum() - left) / (costs + SPARE)).argmax()] = True
    return on


def switch(cones: Cones, costs: Array, on: Mask, clock: Clock) -> Mask:
    """Switch columns off, and swap them, for as long as that finds a cheaper set that suffices.

    Every step takes the move with least shortfall among those that cost less than the best set.
    A move that leaves a shortfall is followed up for as long as the shortfall keeps falling.
    """
    best, last = on, np.inf
    while on.any() and clock.running():
        move = _best_move(cones, costs, on, costs[best].sum() - costs[on].sum())
        if move is None:
            break
        on = move
        short = missing(cones.at(on.astype(float))).sum()
        if short == 0:
            best, last = on, np.inf
        elif short < last:
            last = short
        else:
            break
    return best


def _best_move(cones: Cones, costs: Array, on: Mask, allowance: float) -> Mask | None:
    """One column off and at most one on, adding less than `allowance` to the cost."""
    lit, dark = np.flatnonzero(on), np.flatnonzero(~on)
    without = cones.at(on.astype(float))[:, None] - cones.gains[..., lit].transpose(0, 2, 1)
    short = missing(without)
    scores = np.zeros((len(lit), len(dark) + 1))
    scores[:, -1] = short.sum(axis=1)
    if scores[:, -1].all():
        # Only rows that a column's loss breaks can decide what replaces it.
        column, row = np.nonzero(short)
        left = missing(without[:, column, row, None] + cones.gains[:, row[:, None], dark])
        scores[:, :-1] = np.add.reduceat(left, np.searchsorted(column, np.arange(len(lit))))
    else:
        scores[:, :-1] = np.inf
    added = np.append(costs[dark], 0.0) - costs[lit, None]
    scores[added >= allowance - SPARE] = np.inf
    leaves, enters = divmod(np.lexsort((added.ravel(), scores.ravel()))[0], len(dark) + 1)
    if np.isinf(scores[leaves, enters]):
        return None
    moved = on.copy()
    moved[lit[leaves]] = False
    moved[dark[enters : enters + 1]] = True
    return moved


def turn_down(demands: Demands, menu: Menu, chosen: Indices, ease: Array, clock: Clock) -> Indices:
    """Move each anchor in turn to its cheapest choice that still meets every row."""
    chosen = chosen.copy()
    current = demands.table(chosen)
    information = demands.base + current.sum(axis=-1)
    for anchor in np.argsort(menu.costs[menu.cheapest] - menu.costs[chosen], kind="stable"):
        own = np.arange(menu.first[anchor], menu.first[anchor + 1])
        cheaper = own[menu.costs[own] < menu.costs[chosen[anchor]]]
        if not len(cheaper) or not clock.running():
            break
        trials = (information - current[..., anchor])[..., None] + demands.table(cheaper)
        enough = ~missing(trials * ease[:, None]).any(axis=0)
        if enough.any():
            pick = np.where(enough, menu.costs[cheaper], np.inf).argmin()
            chosen[anchor], information = cheaper[pick], trials[..., pick]
    return chosen
