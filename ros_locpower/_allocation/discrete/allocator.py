"""Allocation on real links: discrete levels, a threshold, and a cost for being on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from ros_locpower._allocation import formulations
from ros_locpower._allocation.discrete import selection
from ros_locpower._allocation.discrete.budget import minimax_within_budget
from ros_locpower._allocation.discrete.levels import Constraints, LevelTable, missing
from ros_locpower._allocation.discrete.local_search import LARGEST_TABLE, improve, turned_down
from ros_locpower._allocation.discrete.rounds import Menu, Rounds, cheapest_rounds
from ros_locpower._allocation.formulations import Rows
from ros_locpower._certificate.cells import Cells
from ros_locpower._certificate.worst_case import Certificate, certify, worst_case
from ros_locpower._models.fisher import Cones
from ros_locpower._models.network import Network
from ros_locpower._solvers.program import Deadline, SolverError
from ros_locpower._units import EVERY, Array, Indices, Mask

METHODS = ("adaptive", "upper", "nominal")

# The local search pays only where levels make up more than this share of the cost.
_WORTH_SEARCHING = 0.15
# Up to this many regions are cut in sectors for the local search, which tightens their rows.
_MOST_SPLIT = 16


@dataclass(frozen=True, eq=False)
class Levels:
    """What one anchor may be told: ascending watts, with 0 for off, and the cost of each."""

    powers: Array | Sequence[float]
    costs: Array | Sequence[float]


@dataclass(frozen=True, eq=False)
class LevelResult:
    powers: Array  # (N,) watts, each one of its anchor's choices
    over_budget: Mask  # (K,) agents that the budget keeps from a requirement they could meet
    solver: str  # the back end that served, or "none"
    timed_out: bool
    capped: bool  # the budget did not allow the cheapest sufficient powers
    failure: str  # why no back end served, if all of them failed
    network: Network
    unreachable: Indices  # agents that even the top choices fail

    @cached_property
    def worst_case(self) -> Array:
        """(K,) metres RMS, from the check on exactly these powers; worked out when asked for."""
        return worst_case(self.network, self.powers)


class LevelAllocator:
    """Keeps nothing between calls: without a deadline, the same input gives the same answer."""

    def __init__(self, method: str = "adaptive") -> None:
        if method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        self.method = method

    def solve(
        self,
        network: Network,
        choices: Sequence[Levels],
        *,
        budget: float | None = None,
        deadline: float | None = None,
    ) -> LevelResult:
        """The cheapest choices found that meet every requirement that can be met.

        An agent that even the top choices fail gets the top choice of each anchor in its reach.
        `budget` is total watts, and `deadline` an instant of `time.monotonic()`.
        """
        task = _Task(self.method, network, _level_table(choices), Deadline(deadline))
        powers = task.cheapest()
        over_budget = np.zeros(len(network.agents), dtype=bool)
        capped = budget is not None and bool(powers.sum() > budget)
        if budget is not None and capped:
            powers = task.within_budget(budget)
            over_budget = task.failing(powers) & ~task.failing(task.top)
        return LevelResult(
            powers,
            over_budget,
            task.solver,
            task.deadline.expired,
            capped,
            task.failure,
            network,
            task.unreachable,
        )

    def solve_each(self, network: Network, menu: Menu, deadline: float | None = None) -> Rounds:
        """The same for agents that each range in a round of their own, and so share no cost.

        An agent that no round can satisfy gets the one that comes nearest.
        """
        return cheapest_rounds(network, menu, self.method, Deadline(deadline))


class _Task:
    """One call's work. Anchors are chosen at sampled positions, and levels on proved cells."""

    def __init__(
        self, method: str, network: Network, levels: LevelTable, deadline: Deadline
    ) -> None:
        needy = np.flatnonzero(network.prior_error > network.required)
        self.deadline, self.solver, self.top = deadline, "none", levels.powers[levels.top]
        self.failure = ""
        self._network, self._needy, self._levels = network, needy, levels
        self._method = method
        self.unreachable = needy[:0]
        self._needed = np.zeros(len(self.top), dtype=bool)  # by agents that are unreachable

    @cached_property
    def _parts(self) -> list[Rows]:
        return [formulations.first_rows(self._network, self._needy, self._method)]

    def cheapest(self) -> Array:
        if not len(self._needy) or not len(self.top):
            return self._levels.powers[self._levels.cheapest]
        if not self.deadline.running():  # For a large fleet, even the first rows take long.
            return self.top.copy()
        powers = self._switched()
        cover = self._prove(powers) if self._method == "adaptive" else None
        if self.failure or not self.deadline.running():
            return powers
        levels = self._levels.pinned(self._needed)
        if not np.any((levels.powers > 0) & (levels.powers < powers[levels.anchor])):
            return powers  # None of those that are on has a lower level.
        constraints = Constraints(
            self._parts if cover is None else self._rows(cover), self.unreachable
        )
        chosen = turned_down(constraints, levels, levels.up_to(powers), self.deadline)
        if _worth_searching(len(constraints.owner), levels, chosen) and self.deadline.running():
            if cover is not None:
                constraints = Constraints(self._rows(_finer(cover)), self.unreachable)
            return improve(constraints, levels, chosen, self.deadline)
        return levels.powers[chosen]

    def within_budget(self, budget: float) -> Array:
        parts = self._parts
        if self._method == "adaptive" and len(self._needy):
            cover = self._certify(self.top, self._needy).cover
            if self.deadline.running():
                parts = self._rows(_finer(cover))
        return minimax_within_budget(
            Constraints(parts, self.unreachable), self._levels, self._needed, budget, self.deadline
        )

    def failing(self, powers: Array) -> Mask:
        errors = worst_case(self._network, powers, self._needy, self.deadline.running)
        return errors > self._network.accuracies

    def _certify(self, powers: Array, agents: Indices) -> Certificate:
        return certify(self._network, powers, agents, self.deadline.running, tangents_only=True)

    def _switched(self) -> Array:
        """Each anchor at its cheapest level or its top, so that every row so far is met."""
        constraints = Constraints(self._parts)
        high = constraints.gains(EVERY, self.top)
        self._give_up_on(
            constraints.owner[missing(constraints.base + high @ np.ones(len(self.top))) > 0]
        )
        levels = self._levels.pinned(self._needed)
        low = levels.powers[levels.cheapest]
        free = np.flatnonzero(low < self.top)
        lit = np.flatnonzero(low)
        floor = constraints.gains(lit, low[lit])
        high[..., lit] -= floor
        high = high if len(free) == len(low) else high[..., free]
        cones = Cones(high, constraints.base + floor.sum(axis=-1), constraints.owner)
        del high  # For a large fleet it is large, and the next line may copy it.
        cones = _still_wanting(cones, self.unreachable)
        if not len(cones) or not len(free):
            return low
        if not self.deadline.running():
            return self.top.copy()
        extra = (levels.costs[levels.top] - levels.costs[levels.cheapest])[free]
        try:
            on, self.solver = selection.choose(cones, extra, self.deadline)
        except SolverError as error:
            self.failure = selection.failure(error, self.deadline)
            self.solver, self._needed = "none", np.ones_like(self._needed)  # Doubt means on.
            return self.top.copy()
        low[free[on]] = self.top[free[on]]
        return low

    def _prove(self, powers: Array) -> list[Cells]:
        """Raise `powers` until the check accepts them, and return the cells that it did so on."""
        network = self._network
        for attempt in count():
            agents = np.setdiff1d(self._needy, self.unreachable, assume_unique=True)
            certificate = self._certify(powers, agents)
            failing = agents[certificate.bound[agents] > network.required[agents]]
            if not len(failing):
                break
            shown = failing[certificate.found[failing] > network.required[failing]]
            if len(shown) and attempt < selection.MOST_REPAIRS and self.deadline.running():
                self._parts.append(
                    formulations.positions(network, shown, certificate.where[:, None, shown])
                )
                powers[:] = self._switched()
            else:
                self._give_up_on(failing)
                powers[self._needed] = self.top[self._needed]
        return certificate.cover

    def _give_up_on(self, agents: Indices) -> None:
        if len(agents):
            self.unreachable = np.union1d(self.unreachable, agents)
            self._needed |= self._network.helpers(self.unreachable, self.top)

    def _rows(self, cover: list[Cells]) -> list[Rows]:
        """Cells of the check's own tree, so that it accepts whatever meets their rows."""
        filled = [cells for cells in cover if len(cells)] or [Cells.whole(self._needy[:0])]
        return [formulations.polygons(self._network, cells) for cells in filled]


def _level_table(choices: Sequence[Levels]) -> LevelTable:
    return LevelTable(
        anchor=np.repeat(np.arange(len(choices)), [len(anchor.powers) for anchor in choices]),
        powers=np.concatenate([[], *(anchor.powers for anchor in choices)]),
        costs=np.concatenate([[], *(anchor.costs for anchor in choices)]),
    )


def _still_wanting(cones: Cones, excused: Indices) -> Cones:
    """All rows of each agent that the base alone does not satisfy."""
    wanting = np.zeros(cones.owner.max() + 1, dtype=bool)
    wanting[cones.owner[missing(cones.base) > 0]] = True
    wanting[excused] = False
    return cones if wanting.all() else cones.take(wanting[cones.owner])


def _finer(cover: list[Cells]) -> list[Cells]:
    return [
        cells.split() if cells.depth == 0 and len(cells) <= _MOST_SPLIT else cells
        for cells in cover
    ]


def _worth_searching(rows: int, levels: LevelTable, chosen: Indices) -> bool:
    being_on = np.minimum.reduceat(np.where(levels.powers > 0, levels.costs, np.inf), levels.first)
    for_levels = np.maximum(levels.costs[chosen] - being_on, 0.0).sum()
    small = rows * len(levels.anchor) <= LARGEST_TABLE
    return small and bool(for_levels > _WORTH_SEARCHING * levels.costs[chosen].sum())
