"""Levels under a site-wide budget that the cheapest sufficient ones exceed."""

from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np

from ros_locpower._allocation.discrete.levels import Constraints, LevelTable
from ros_locpower._allocation.discrete.local_search import LARGEST_TABLE, LocalSearch
from ros_locpower._models.fisher import squared_error
from ros_locpower._solvers.program import Deadline
from ros_locpower._units import Array, Indices, Mask

# The least worst SPEB is bracketed to this factor, and given up on beyond the other.
_CLOSE_ENOUGH = 1.01
_HOPELESS = 1e6


def minimax_within_budget(
    constraints: Constraints, levels: LevelTable, needed: Mask, budget: float, deadline: Deadline
) -> Array:
    """Watts within the budget that meet every row, or else make the worst row least bad.

    Watts left over go to the `needed` anchors, those of agents that nothing satisfies.
    """
    even = _spread(levels, levels.first, np.ones_like(needed), budget)
    if levels.powers[even].sum() > budget or not deadline.running():
        return levels.powers[even]
    thin = levels.thinned(LARGEST_TABLE // max(len(constraints.owner), 1), keep=even)
    table = constraints.table(thin)
    bisection = _Bisection(
        LocalSearch(table, replace(thin, costs=thin.powers), deadline), budget, thorough=False
    )
    # A quick search first, so that a deadline finds a fair answer waiting.
    chosen = bisection.least_worst(thin.up_to(levels.powers[even]))
    chosen = replace(bisection, thorough=True).least_worst(chosen)
    if bisection.worst(chosen) <= 1.0 and not needed.any():
        chosen = LocalSearch(table, thin, deadline).improved(chosen, bisection.affords)
    return levels.powers[_spread(levels, levels.up_to(thin.powers[chosen]), needed, budget)]


@dataclass(frozen=True, eq=False)
class _Bisection:
    search: LocalSearch  # whose costs are watts
    budget: float
    thorough: bool

    def affords(self, chosen: Indices) -> bool:
        return self.search.cost(chosen) <= self.budget

    def worst(self, chosen: Indices) -> float:
        return min(squared_error(self.search.information(chosen)).max(initial=0.0), _HOPELESS)

    def within(self, worst: float, start: Indices) -> Indices | None:
        """Affordable levels at which no row's SPEB exceeds `worst` times its requirement."""
        search = replace(self.search, table=self.search.table.scaled(worst, worst))
        raised = search.raised(start)
        if raised is None and not search.deadline.running():
            return None
        chosen = search.lowered(search.levels.top if raised is None else raised)
        # The full search is slow, and seldom saves as much as half.
        if self.thorough and self.budget < search.cost(chosen) <= 2.0 * self.budget:
            chosen = search.best(chosen)
        return chosen if self.affords(chosen) else None

    def least_worst(self, chosen: Indices) -> Indices:
        """Affordable levels that meet every row if any are found, or else improve on `chosen`."""
        sufficient = self.within(1.0, chosen)
        if sufficient is not None:
            return sufficient
        low, high = 1.0, self.worst(chosen)
        while high > low * _CLOSE_ENOUGH and self.search.deadline.running():
            middle = (low * high) ** 0.5
            found = self.within(middle, chosen)
            if found is None:
                low = middle
            else:
                chosen, high = found, min(self.worst(found), middle)
        return chosen


def _spread(levels: LevelTable, chosen: Indices, anchors: Mask, budget: float) -> Indices:
    """Raise these anchors to the highest common power that the budget allows."""

    def raised(power: float) -> Indices:
        return np.where(anchors, np.maximum(chosen, levels.up_to(power)), chosen)

    powers = np.unique(levels.powers)
    fitting = bisect_right(powers, budget, key=lambda power: levels.powers[raised(power)].sum())
    return raised(powers[fitting - 1]) if fitting else chosen
