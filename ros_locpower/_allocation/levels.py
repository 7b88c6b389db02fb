"""Allocation on real links: discrete levels, a threshold and a cost for being on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ros_locpower._allocation import backends, formulations, search
from ros_locpower._allocation.check import survey, worst_case
from ros_locpower._allocation.cone import Cones, shortfall, worst_of_each
from ros_locpower._allocation.formulations import Rows
from ros_locpower._allocation.links import Array, Indices, Mask
from ros_locpower._allocation.program import Clock, Program, SolverError
from ros_locpower._allocation.scene import Scene
from ros_locpower._allocation.search import Demands, Menu

METHODS = ("adaptive", "upper", "nominal")


@dataclass(frozen=True, eq=False)
class Choices:
    """What one anchor may be told: ascending watts, with 0 for off, and the cost of each."""

    powers: Array | Sequence[float]
    costs: Array | Sequence[float]


@dataclass(frozen=True, eq=False)
class LevelResult:
    powers: Array  # (N,) watts, each one of its anchor's choices
    worst_case: Array  # (K,) metres RMS, from the check on exactly these powers
    over_budget: Mask  # (K,) agents that miss a requirement which the top choices would meet
    solver: str  # the back end that served, or "none"
    timed_out: bool


class LevelAllocator:
    def __init__(self, method: str = "adaptive", directions: int = 16) -> None:
        if method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        self.method, self.directions = method, directions

    def solve(
        self,
        scene: Scene,
        choices: Sequence[Choices],
        *,
        budget: float | None = None,
        deadline: float | None = None,
    ) -> LevelResult:
        """The cheapest choices found that meet every requirement that can be met."""
        menu, clock = _menu(choices), Clock(deadline)
        needy = np.flatnonzero(scene.prior_error > scene.required)
        chosen, solver = menu.cheapest, "none"
        if len(needy) and len(choices):
            demands = Demands(self._rows(scene, needy, menu), menu)
            chosen, solver = _cheapest(scene, demands, menu, clock)
        over_budget = np.zeros(len(scene.agents), dtype=bool)
        if budget is not None and menu.powers[chosen].sum() > budget:
            chosen = _ration(menu, chosen, budget)
            over_budget = worst_case(scene, menu.powers[menu.top]) <= scene.accuracies
        errors = worst_case(scene, menu.powers[chosen])
        over_budget &= errors > scene.accuracies
        return LevelResult(menu.powers[chosen], errors, over_budget, solver, clock.expired)

    def _rows(self, scene: Scene, agents: Indices, menu: Menu) -> list[Rows]:
        if self.method == "nominal":
            return [formulations.nominal(scene, agents)]
        if self.method == "upper":
            owner, discs = formulations.cover(scene, agents, 1)
            return [formulations.projected(scene, owner, discs, self.directions, upper=True)]
        cover = survey(scene, menu.powers[menu.top], agents, tangents_only=True).cover
        return [formulations.polygons(scene, cells) for cells in cover if len(cells)]


def _menu(choices: Sequence[Choices]) -> Menu:
    counts = np.array([len(anchor.powers) for anchor in choices], dtype=np.intp)
    return Menu(
        anchor=np.arange(len(choices)).repeat(counts),
        powers=np.concatenate([[], *(anchor.powers for anchor in choices)]),
        costs=np.concatenate([[], *(anchor.costs for anchor in choices)]),
        first=np.concatenate([[0], counts.cumsum()]),
    )


def _cheapest(scene: Scene, demands: Demands, menu: Menu, clock: Clock) -> tuple[Indices, str]:
    high = demands.table(menu.top)
    short = search.missing(demands.base + high.sum(axis=-1)) > 0
    unreachable = np.unique(demands.owner[short])
    pinned = scene.helpers(unreachable, menu.powers[menu.top])
    low = np.where(pinned, menu.top, menu.cheapest)
    rows = np.flatnonzero(~np.isin(demands.owner, unreachable))
    free = np.flatnonzero(low != menu.top)
    floor = demands.table(low)
    cones = Cones((high - floor)[..., free], demands.base + floor.sum(-1), demands.owner).take(rows)
    if not search.missing(cones.base).any():
        return low, "none"
    costs = (menu.costs[menu.top] - menu.costs[low])[free]
    if not clock.running():
        return menu.top, "none"
    hardest = worst_of_each(shortfall(cones.gains.sum(-1) + cones.base), cones.owner)[: len(free)]
    ones = np.ones(len(free))
    program = Program(
        cones.take(hardest),
        costs,
        np.diag(ones),
        ones,
        tolerance=1e-4,
        seconds=clock.seconds_left(),
    )
    try:
        shares, solver = backends.solve(program, ("clarabel", "osqp"))
    except SolverError:
        clock.running()
        return menu.top, "none"
    on = search.complete(cones, costs, (ones if shares is None else shares) > 1e-2)
    on = search.switch(cones, costs, on, clock)
    chosen = low.copy()
    chosen[free[on]] = menu.top[free[on]]
    costs = np.where(pinned[menu.anchor], 0.0, menu.costs)
    demands.base = demands.base.copy()
    demands.base[0, np.isin(demands.owner, unreachable)] = 1e30
    ease = np.ones(len(demands.owner))
    return search.turn_down(demands, replace(menu, costs=costs), chosen, ease, clock), solver


def _ration(menu: Menu, chosen: Indices, budget: float) -> Indices:
    chosen = chosen.copy()
    while menu.powers[chosen].sum() > budget and (chosen > menu.first[:-1]).any():
        chosen[np.where(chosen > menu.first[:-1], menu.powers[chosen], -1).argmax()] -= 1
    return chosen
