"""The anchors and levels of many agents' rounds at once, by the cone program with prior knowledge.

The program gives each candidate link a share. The links with the largest shares make a short list,
of which the cheapest sufficient subset is taken and turned down. Where the check then finds a place
in the region that falls short, that place becomes one more row, and the agent is solved again.

Arrays of information are (parts, rows, agents, links).
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ros_locpower._allocation import formulations
from ros_locpower._allocation.discrete import selection
from ros_locpower._certificate.worst_case import certify
from ros_locpower._models.fisher import Cones, shortfall
from ros_locpower._models.link import RealLink
from ros_locpower._models.network import Network
from ros_locpower._solvers.program import Deadline, SolverError
from ros_locpower._units import EVERY, Array, Indices, Mask, dbm


@dataclass(frozen=True)
class RoundParams:
    candidates: int = 16  # The strongest links. Weaker ones add bearings that these have already.
    rows: int = 3  # The hardest, which the program is given. Subsets are tried on all.
    spares: int = 3  # Links on the short list beyond the most that a round can take.
    margin_worth: float = 0.02  # Of rounds that cost nearly the same, the more accurate is taken.


PARAMS = RoundParams()

# In units of the cheapest link: the price of falling short at all, and of each unit of shortfall.
_FAILING, _SHORT = 1e3, 30.0
_BARRED = 1e9
_LONGEST_LIST = 12  # Each link more doubles the subsets.


class Menu(NamedTuple):
    """What K agents may have of N anchors. A link costs its price plus its level's cost."""

    levels: Array  # (N, L) ascending watts. An anchor with fewer repeats its highest.
    costs: Array  # (N, L)
    prices: Array  # (K, N), infinite for a link that may not be used.
    headroom_db: Array  # (K, N) that a link should have over its margin, if a level gives it.
    tag_powers: Array  # (K,) watts. A link is as good as its weaker direction.
    fewest: Indices  # (K,) anchors in a round.
    most: Indices


class Rounds(NamedTuple):
    anchors: list[Indices]  # For each agent. Empty if it may use no link.
    powers: list[Array]  # Watts, of those anchors.
    solver: str  # The back end that served, or "none".
    failure: str  # Why none did, if all of them failed.
    timed_out: bool


def cheapest_rounds(network: Network, menu: Menu, method: str, deadline: Deadline) -> Rounds:
    task = _Task(network, menu, method, deadline)
    agents = np.arange(len(network.agents))
    anchors, powers, suffices = task.solve(agents)
    for _ in range(selection.MOST_REPAIRS if method == "adaptive" else 0):
        agents = agents[suffices]
        if not (len(agents) and deadline.running()):
            break
        if not len(agents := task.refuted(agents, anchors[agents], powers[agents])):
            break
        anchors[agents], powers[agents], suffices = task.solve(agents)
    used = powers > 0
    return Rounds(
        [row[on] for row, on in zip(anchors, used, strict=True)],
        [row[on] for row, on in zip(powers, used, strict=True)],
        task.solver,
        task.failure,
        deadline.expired,
    )


class _Task:
    def __init__(self, network: Network, menu: Menu, method: str, deadline: Deadline) -> None:
        assert isinstance(network.link, RealLink)
        self.solver, self.failure = "none", ""
        self._network, self._menu, self._method, self._deadline = network, menu, method, deadline
        self._weak_spots = np.zeros((2, 0, len(network.agents)))  # Offsets that the check found.
        self._needed_dbm = network.link.threshold_dbm - network.least_gains_db
        tops_dbm = np.minimum(dbm(menu.levels[:, -1]), dbm(menu.tag_powers)[:, None])
        weakness = np.where(np.isfinite(menu.prices), self._needed_dbm - tops_dbm, np.inf)
        count = min(PARAMS.candidates, len(menu.levels))
        self._candidates = np.argpartition(weakness, count - 1, axis=1)[:, :count]
        self._width = min(int(menu.most.max()), count, _LONGEST_LIST)

    def solve(self, agents: Indices) -> tuple[Indices, Array, Mask]:
        """(K, M) anchors and their watts, zero for one not taken, and whose rows are all met."""
        menu, anchors = self._menu, self._candidates[agents]
        links = agents[:, None], anchors
        wanted_dbm = self._needed_dbm[links] + menu.headroom_db[links]
        lowest = (dbm(menu.levels[anchors, :-1]) < wanted_dbm[..., None]).sum(axis=-1)
        base, gains = self._information(agents, anchors, menu.levels[anchors, -1])
        costs = menu.prices[links] + menu.costs[anchors, lowest]
        heard = gains[0].any(axis=0) & np.isfinite(costs)
        # Every wall that could be in the way has counted. It may be clear of them, so try in turn.
        blind = ~heard.any(axis=1)
        usable = np.isfinite(costs) & (heard | blind[:, None])
        unit = np.where(usable, costs, _BARRED).min(axis=1, keepdims=True)
        costs, gains = np.where(usable, costs / unit, _BARRED), gains * usable
        most = np.minimum(menu.most[agents], self._width)
        fewest = np.where(blind, most, menu.fewest[agents].clip(1, most))
        counts = np.minimum(fewest, usable.sum(axis=1)), most

        ranks = np.argsort(1e-3 * costs - self._shares(base, gains, costs, *counts), axis=1)
        listed = ranks[:, : min(self._width + PARAMS.spares, _LONGEST_LIST)]
        rows = np.arange(len(agents))[:, None]
        on = _best_subset(base, gains[:, :, rows, listed], costs[rows, listed], *counts)
        first = np.argsort(~on, axis=1, kind="stable")[:, : self._width]
        chosen, on = listed[rows, first], on[rows, first]
        anchors = anchors[rows, chosen]
        return anchors, *self._turned_down(agents, anchors, on, lowest[rows, chosen], unit)

    def refuted(self, agents: Indices, anchors: Indices, powers: Array) -> Indices:
        """The agents in whose regions the check finds a place that fails, which is noted."""
        network = self._links(agents, anchors, powers)
        ones = np.ones(anchors.shape[1])
        certificate = certify(network, ones, None, self._deadline.running, tangents_only=True)
        failing = certificate.found > network.required
        spots = np.zeros((2, 1, len(self._network.agents)))
        spots[:, 0, agents[failing]] = certificate.where[:, failing]
        self._weak_spots = np.concatenate([self._weak_spots, spots], axis=1)
        return agents[failing]

    def _links(self, agents: Indices, anchors: Indices, powers: Array) -> Network:
        both_ways = np.minimum(powers, self._menu.tag_powers[agents, None])
        return self._network.links(agents, anchors, both_ways)

    def _information(self, agents: Indices, anchors: Indices, powers: Array) -> tuple[Array, Array]:
        """The priors', and what each link adds, scaled so that an SPEB of 1 is required."""
        network, own = self._links(agents, anchors, powers), np.arange(len(agents))
        if self._weak_spots.size:
            places = formulations.samples(network, own), self._weak_spots[..., agents]
            rows = formulations.positions(network, own, np.concatenate(places, axis=1))
        else:
            rows = formulations.first_rows(network, own, self._method)
        shape = len(rows.base), -1, len(agents)
        gains = rows.gains(EVERY, np.ones(anchors.shape[1]))
        return rows.base.reshape(shape), gains.reshape(*shape, anchors.shape[1])

    def _shares(
        self, base: Array, gains: Array, costs: Array, fewest: Indices, most: Indices
    ) -> Array:
        """(K, C) from the cone program. Without its answer, the cheapest links are listed."""
        count, width = costs.shape
        usable = costs < _BARRED
        if not self._deadline.running():
            return np.zeros_like(costs)
        by_agent = np.arange(count)[:, None]
        hardest = np.argsort(-shortfall(base + gains.sum(axis=-1)).T, axis=1)[:, : PARAMS.rows]
        # One more column, a very dear link that has every bearing, keeps each program feasible.
        columns = np.zeros((len(base), *hardest.shape, width + 1))
        columns[..., :-1], columns[0, ..., -1] = gains[:, hardest, by_agent], 1.0
        matrix = np.vstack([np.eye(width), np.ones(width), -np.ones(width)])
        try:
            shares, self.solver = selection.relaxed(
                Cones(columns, base[:, hardest, by_agent], hardest[0]),
                np.column_stack([np.where(usable, costs, _SHORT), np.full(count, _SHORT)]),
                np.column_stack([matrix, np.zeros(len(matrix))]),
                np.column_stack([np.ones_like(costs), most, -fewest]),
                self._deadline,
            )
        except SolverError as error:
            shares, self.failure = None, selection.failure(error, self._deadline)
        return np.zeros_like(costs) if shares is None else shares[:, :-1]

    def _turned_down(
        self, agents: Indices, anchors: Indices, on: Mask, lowest: Indices, unit: Array
    ) -> tuple[Array, Mask]:
        """Each link in turn takes its best level from its `lowest` up. And whose rows are met."""
        levels, costs = self._menu.levels[anchors] * on[..., None], self._menu.costs[anchors]
        count, width, depth = levels.shape
        base, gains = self._information(
            agents, anchors.repeat(depth, axis=1), levels.reshape(count, -1)
        )
        gains = gains.reshape(*gains.shape[:-1], width, depth)
        costs = np.where(np.arange(depth) < lowest[..., None], np.inf, costs / unit[..., None])
        total, rows = base + gains[..., -1].sum(axis=-1), np.arange(count)
        powers = levels[..., -1].copy()
        for link in np.flatnonzero((on & (lowest < depth - 1)).any(axis=0)).tolist():
            trials = (total - gains[..., link, -1])[..., None] + gains[..., link, :]
            best = (costs[:, link] + _penalty(shortfall(trials).max(axis=0))).argmin(axis=1)
            total, powers[:, link] = trials[:, :, rows, best], levels[rows, link, best]
        return powers, shortfall(total).max(axis=0) <= 0


def _best_subset(base: Array, gains: Array, costs: Array, fewest: Indices, most: Indices) -> Mask:
    """(K, M): the cheapest links that meet every row, or else those that come nearest."""
    subsets = _subsets(costs.shape[1], int(most.max()))
    short = shortfall(base[..., None] + gains @ subsets).max(axis=0)
    scores = costs @ subsets + _penalty(short) + PARAMS.margin_worth * short
    sizes = subsets.sum(axis=0)
    scores[(sizes < fewest[:, None]) | (sizes > most[:, None])] = np.inf
    return np.asarray(subsets.T[scores.argmin(axis=1)] > 0)


def _penalty(short: Array) -> Array:
    return np.where(short > 0, _FAILING + _SHORT * short, 0.0)


@cache
def _subsets(count: int, most: int) -> Array:
    """A column for each choice of up to `most` among `count`."""
    chosen = (each for size in range(most + 1) for each in combinations(range(count), size))
    return np.array([[index in each for index in range(count)] for each in chosen], float).T
