"""Every anchor's power levels as one list, and the rows that a selection from it has to meet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ros_locpower._allocation.formulations import Rows
from ros_locpower._models.fisher import Cones, shortfall
from ros_locpower._units import EVERY, Array, Columns, Indices, Mask

# Rows are met with this much to spare, so that rounding cannot make the check disagree.
SPARE = 1e-9


def missing(information: Array) -> Array:
    """Zero for each row that is met."""
    return np.maximum(shortfall(information) + SPARE, 0.0)


@dataclass(frozen=True, eq=False)
class LevelTable:
    """M entries, each anchor's together and in ascending power. A selection is (N,) entries."""

    anchor: Indices
    powers: Array
    costs: Array

    @cached_property
    def first(self) -> Indices:
        return np.flatnonzero(np.diff(self.anchor, prepend=-1))

    @cached_property
    def top(self) -> Indices:
        return np.append(self.first, len(self.anchor))[1:] - 1

    @cached_property
    def cheapest(self) -> Indices:
        return np.lexsort((self.costs, self.anchor))[self.first]

    def take(self, entries: Mask) -> LevelTable:
        return LevelTable(self.anchor[entries], self.powers[entries], self.costs[entries])

    def pinned(self, anchors: Mask) -> LevelTable:
        """The table that leaves these anchors only their top level."""
        if not anchors.any():
            return self
        return self.take(
            ~anchors[self.anchor] | (self.powers == self.powers[self.top][self.anchor])
        )

    def thinned(self, entries: int, keep: Indices) -> LevelTable:
        """About so many entries, evenly spaced, with each anchor's ends and those to `keep`."""
        step = -(-len(self.anchor) // max(entries, 1))
        kept = (self.top[self.anchor] - np.arange(len(self.anchor))) % step == 0
        kept[np.concatenate([self.first, self.cheapest, keep])] = True
        return self.take(kept)

    def up_to(self, powers: Array | float) -> Indices:
        """Each anchor's highest level that is at most its power, or else its lowest."""
        allowed = self.powers <= np.broadcast_to(powers, self.first.shape)[self.anchor]
        return self.first + np.maximum(np.add.reduceat(allowed.astype(np.intp), self.first) - 1, 0)


class Constraints:
    """The rows of some formulations, less those of agents that are `excused`."""

    def __init__(self, parts: Sequence[Rows], excused: Indices | None = None) -> None:
        self.parts = parts
        owner = np.concatenate([rows.owner for rows in parts])
        self._kept: Columns = EVERY
        if excused is not None and len(excused):
            self._kept = np.flatnonzero(~np.isin(owner, excused))
        self.owner = owner[self._kept]
        self.base = self._stacked([rows.base for rows in parts])

    def gains(self, anchors: Columns, powers: Array) -> Array:
        return self._stacked([rows.gains(anchors, powers) for rows in self.parts])

    def table(self, levels: LevelTable) -> Cones:
        """One column for each entry of the table."""
        return Cones(self.gains(levels.anchor, levels.powers), self.base, self.owner)

    def _stacked(self, arrays: list[Array]) -> Array:
        return (arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=1))[:, self._kept]
