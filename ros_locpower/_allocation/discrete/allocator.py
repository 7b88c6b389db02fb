"""Allocation on real links: discrete levels, a threshold, and a cost for being on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from ros_locpower._allocation import formulations
from ros_locpower._allocation.discrete import selection
from ros_locpower._allocation.discrete.budget import ration
from ros_locpower._allocation.discrete.levels import Demands, LevelTable, missing
from ros_locpower._allocation.discrete.local_search import LARGEST_TABLE, traded, turned_down
from ros_locpower._allocation.formulations import Rows
from ros_locpower._certificate.cells import Cells
from ros_locpower._certificate.worst_case import survey, worst_case
from ros_locpower._models.fisher import Cones
from ros_locpower._models.network import Network
from ros_locpower._solvers.program import Deadline, SolverError
from ros_locpower._units import EVERY, Array, Indices, Mask

METHODS = ("adaptive", "upper", "nominal")

# Times that positions where the check fails are added, before such agents get all they can hear.
_MOST_ATTEMPTS = 4
# Trading levels pays only where they make up more than this share of the cost.
_WORTH_TRADING = 0.15
# Up to this many regions are cut in sectors for trading, which tightens their rows.
_MOST_SPLIT = 16


@dataclass(frozen=True, eq=False)
class Levels:
    """What one anchor may be told: ascending watts, with 0 for off, and the cost of each."""

    powers: Array | Sequence[float]
    costs: Array | Sequence[float]


@dataclass(frozen=True, eq=False)
class LevelResult:
    powers: Array  # (N,) watts, each one of its anchor's choices
    worst_case: Array  # (K,) metres RMS, from the check on exactly these powers
    over_budget: Mask  # (K,) agents that the budget keeps from a requirement they could meet
    solver: str  # the back end that served, or "none"
    timed_out: bool


class LevelAllocator:
    """Keeps nothing between calls: without a deadline, the same input gives the same answer."""

    def __init__(self, method: str = "adaptive", directions: int = 16) -> None:
        if method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        self.method, self.directions = method, directions

    def solve(
        self,
        scene: Network,
        choices: Sequence[Levels],
        *,
        budget: float | None = None,
        deadline: float | None = None,
    ) -> LevelResult:
        """The cheapest choices found that meet every requirement that can be met.

        An agent that even the top choices fail gets the top choice of each anchor in its reach.
        `budget` is total watts, and `deadline` an instant of `time.monotonic()`.
        """
        needy = np.flatnonzero(scene.prior_error > scene.required)
        task = _Task(self, scene, needy, _menu(choices), Deadline(deadline))
        powers = task.cheapest()
        rationed = budget is not None and bool(powers.sum() > budget)
        if budget is not None and rationed:
            powers = task.rationed(budget)
        errors = worst_case(scene, powers)
        over_budget = (errors > scene.accuracies) & rationed
        if over_budget.any():
            over_budget &= worst_case(scene, task.top) <= scene.accuracies
        return LevelResult(powers, errors, over_budget, task.solver, task.clock.expired)


class _Task:
    """One call's work. Anchors are chosen at sampled positions, and levels on proved cells."""

    def __init__(
        self,
        allocator: LevelAllocator,
        scene: Network,
        needy: Indices,
        menu: LevelTable,
        clock: Deadline,
    ) -> None:
        self.clock, self.solver, self.top = clock, "none", menu.powers[menu.top]
        self._scene, self._needy, self._menu = scene, needy, menu
        self._adaptive = allocator.method == "adaptive"
        self._parts = [_first_rows(scene, needy, allocator)]
        self._unreachable = needy[:0]
        self._needed = np.zeros(len(self.top), dtype=bool)  # by agents that are unreachable

    def cheapest(self) -> Array:
        if not len(self._needy) or not len(self.top):
            return self._menu.powers[self._menu.cheapest]
        powers = self._switched()
        cover = self._prove(powers) if self._adaptive else None
        if not self.clock.running():
            return powers
        menu = self._menu.pinned(self._needed)
        demands = Demands(self._parts if cover is None else self._rows(cover), self._unreachable)
        chosen = turned_down(demands, menu, menu.up_to(powers), self.clock)
        if _worth_trading(len(demands.owner), menu, chosen) and self.clock.running():
            if cover is not None:
                demands = Demands(self._rows(_finer(cover)), self._unreachable)
            return traded(demands, menu, chosen, self.clock)
        return menu.powers[chosen]

    def rationed(self, budget: float) -> Array:
        parts = self._parts
        if self._adaptive and len(self._needy):
            cover = survey(self._scene, self.top, self._needy, tangents_only=True).cover
            parts = self._rows(_finer(cover))
        return ration(
            Demands(parts, self._unreachable), self._menu, self._needed, budget, self.clock
        )

    def _switched(self) -> Array:
        """Each anchor at its cheapest level or its top, so that every row so far is met."""
        demands = Demands(self._parts)
        high = demands.gains(EVERY, self.top)
        self._give_up_on(demands.owner[missing(demands.base + high.sum(axis=-1)) > 0])
        menu = self._menu.pinned(self._needed)
        low = menu.powers[menu.cheapest]
        free = np.flatnonzero(low < self.top)
        floor = demands.gains(EVERY, low) if low.any() else np.zeros((*demands.base.shape, 1))
        cones = Cones((high - floor)[..., free], demands.base + floor.sum(axis=-1), demands.owner)
        cones = _still_wanting(cones, self._unreachable)
        if not len(cones) or not len(free):
            return low
        if not self.clock.running():
            return self.top.copy()
        extra = (menu.costs[menu.top] - menu.costs[menu.cheapest])[free]
        try:
            on, self.solver = selection.choose(cones, extra, self.clock)
        except SolverError:
            self.solver, self._needed = "none", np.ones_like(self._needed)  # Doubt means on.
            return self.top.copy()
        low[free[on]] = self.top[free[on]]
        return low

    def _prove(self, powers: Array) -> list[Cells]:
        """Raise `powers` until the check accepts them, and return the cells that it did so on."""
        scene = self._scene
        for attempt in count():
            agents = np.setdiff1d(self._needy, self._unreachable, assume_unique=True)
            report = survey(scene, powers, agents, tangents_only=True)
            failing = agents[report.bound[agents] > scene.required[agents]]
            if not len(failing):
                break
            shown = failing[report.found[failing] > scene.required[failing]]
            if len(shown) and attempt < _MOST_ATTEMPTS and self.clock.running():
                self._parts.append(
                    formulations.positions(scene, shown, report.where[:, None, shown])
                )
                powers[:] = self._switched()
            else:
                self._give_up_on(failing)
                powers[self._needed] = self.top[self._needed]
        return report.cover

    def _give_up_on(self, agents: Indices) -> None:
        if len(agents):
            self._unreachable = np.union1d(self._unreachable, agents)
            self._needed |= self._scene.helpers(self._unreachable, self.top)

    def _rows(self, cover: list[Cells]) -> list[Rows]:
        """Cells of the check's own tree, so that it accepts whatever meets their rows."""
        filled = [cells for cells in cover if len(cells)] or [Cells.whole(self._needy[:0])]
        return [formulations.polygons(self._scene, cells) for cells in filled]


def _first_rows(scene: Network, agents: Indices, allocator: LevelAllocator) -> Rows:
    if allocator.method == "adaptive":
        return formulations.sampled(scene, agents)
    if allocator.method == "nominal":
        return formulations.nominal(scene, agents)
    owner, discs = formulations.cover(scene, agents, 1)
    return formulations.projected(scene, owner, discs, allocator.directions, upper=True)


def _menu(choices: Sequence[Levels]) -> LevelTable:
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


def _worth_trading(rows: int, menu: LevelTable, chosen: Indices) -> bool:
    being_on = np.minimum.reduceat(np.where(menu.powers > 0, menu.costs, np.inf), menu.first)
    for_levels = np.maximum(menu.costs[chosen] - being_on, 0.0).sum()
    small = rows * len(menu.anchor) <= LARGEST_TABLE
    return small and bool(for_levels > _WORTH_TRADING * menu.costs[chosen].sum())
