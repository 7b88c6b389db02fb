"""Which levels to use: turning anchors down one by one, and a local search."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ros_locpower._allocation.discrete.levels import SPARE, Constraints, LevelTable, missing
from ros_locpower._models.fisher import Cones
from ros_locpower._solvers.program import Deadline
from ros_locpower._units import Array, Indices

# Rows times entries in a table. Beyond it, levels are thinned or the search is left out.
LARGEST_TABLE = 300_000
_MANY_ROWS = 200
_COARSE = 6


def turned_down(
    constraints: Constraints, levels: LevelTable, chosen: Indices, deadline: Deadline
) -> Indices:
    """Move each anchor in turn to its cheapest level that still meets every row."""
    chosen, lit = chosen.copy(), np.flatnonzero(levels.powers[chosen])
    current = constraints.gains(lit, levels.powers[chosen[lit]])
    information = constraints.base + current.sum(axis=-1)
    for column, anchor in enumerate(lit):
        others = information - current[..., column]
        first, last = levels.first[anchor], levels.top[anchor]
        # With many rows, a coarse pass finds the bracket that a fine pass then searches.
        for stride in (_COARSE, 1) if len(constraints.owner) > _MANY_ROWS else (1,):
            own = np.append(first, np.arange(last, first, -stride)[::-1])
            better = own[levels.costs[own] <= levels.costs[chosen[anchor]]]
            if len(better) < 2 or not deadline.running():
                continue
            gains = constraints.gains(slice(anchor, anchor + 1), levels.powers[better])
            enough = ~missing(others[..., None] + gains).any(axis=0)
            if enough.any():
                best = np.where(enough, levels.costs[better], np.inf).argmin()
                chosen[anchor], information = better[best], others + gains[..., best]
            first, last = max(first, chosen[anchor] - stride + 1), chosen[anchor]
    return chosen


def improve(
    constraints: Constraints, levels: LevelTable, chosen: Indices, deadline: Deadline
) -> Array:
    """Watts that meet every row at no more cost than `chosen`."""
    thin = levels.thinned(LARGEST_TABLE // max(len(constraints.owner), 1), keep=chosen)
    search = LocalSearch(constraints.table(thin), thin, deadline)
    return thin.powers[search.best(thin.up_to(levels.powers[chosen]))]


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """Searches a table of what every level adds to every row."""

    table: Cones
    levels: LevelTable
    deadline: Deadline

    def information(self, chosen: Indices) -> Array:
        return self.table.base + self.table.gains[..., chosen].sum(axis=-1)

    def cost(self, chosen: Indices) -> float:
        return float(self.levels.costs[chosen].sum())

    def raised(self, chosen: Indices, barred: int = -1) -> Indices | None:
        """Take the raise that closes most shortfall for its cost, until none is left."""
        levels, chosen = self.levels, chosen.copy()
        while True:
            information = self.information(chosen)
            short = missing(information)
            rows = np.flatnonzero(short)
            if not len(rows):
                return chosen
            current = chosen[levels.anchor]
            higher = np.flatnonzero(
                (levels.powers > levels.powers[current]) & (levels.anchor != barred)
            )
            if not len(higher) or not self.deadline.running():
                return None
            gains = self.table.gains[:, rows]
            trials = information[:, rows, None] + gains[..., higher] - gains[..., current[higher]]
            closed = short.sum() - missing(trials).sum(axis=0)
            extra = np.maximum(levels.costs[higher] - levels.costs[current[higher]], 0.0)
            if closed.max() <= 0:
                return None
            best = higher[(closed / (extra + SPARE * levels.costs.max() + 1e-300)).argmax()]
            chosen[levels.anchor[best]] = best

    def lowered(self, chosen: Indices) -> Indices:
        """Take the largest saving that still meets every row, until there is none."""
        levels, gains, chosen = self.levels, self.table.gains, chosen.copy()
        cheaper = np.arange(len(levels.anchor))
        while self.deadline.running():
            cheaper = cheaper[levels.costs[cheaper] < levels.costs[chosen[levels.anchor[cheaper]]]]
            current = chosen[levels.anchor[cheaper]]
            trials = self.information(chosen)[..., None] + gains[..., cheaper] - gains[..., current]
            enough = ~missing(trials).any(axis=0)
            if not enough.any():
                break
            # What fails now will fail with less from the others too.
            cheaper, current = cheaper[enough], current[enough]
            best = cheaper[(levels.costs[current] - levels.costs[cheaper]).argmax()]
            chosen[levels.anchor[best]] = best
        return chosen

    def best(self, chosen: Indices) -> Indices:
        """Improve on `chosen`, and on a second start that is built up from nothing."""
        built = self.raised(self.levels.cheapest)
        starts = [chosen] if built is None else [chosen, self.lowered(built)]
        return min(map(self.improved, starts), key=self.cost)

    def improved(
        self, chosen: Indices, allowed: Callable[[Indices], bool] = lambda _: True
    ) -> Indices:
        """Take from one anchor, let the others make up for it, and keep that if it is cheaper."""
        before = np.inf
        while self.cost(chosen) < before:
            before = self.cost(chosen)
            for anchor in np.flatnonzero(chosen != self.levels.cheapest).tolist():
                for entry in self._retreats(anchor, chosen[anchor]):
                    trial = chosen.copy()
                    trial[anchor] = entry
                    repaired = self.raised(trial, barred=anchor)
                    trial = chosen if repaired is None else self.lowered(repaired)
                    if self.cost(trial) < self.cost(chosen) and allowed(trial):
                        chosen = trial
                        break
        return chosen

    def _retreats(self, anchor: int, entry: int) -> list[int]:
        """The anchor's cheapest level, and the highest that halves its power."""
        levels = self.levels
        halved = levels.up_to(levels.powers[entry] / 2.0)[anchor]
        return [e for e in dict.fromkeys((levels.cheapest[anchor], halved)) if e != entry]
