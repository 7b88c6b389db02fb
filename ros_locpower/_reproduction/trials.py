"""Runs cases on random networks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ros_locpower._allocation import formulations
from ros_locpower._allocation.continuous.allocator import Allocator
from ros_locpower._allocation.continuous.problem import Problem
from ros_locpower._models.fisher import squared_error
from ros_locpower._reproduction.figures import NUSS, PANELS, Case
from ros_locpower._reproduction.networks import RandomNetwork
from ros_locpower._units import Array

# The most senders and others of any case, by (radar, uncertain).
_LARGEST = {
    (False, False): (12, 8),
    (False, True): (8, 2),
    (True, False): (8, 8),
    (True, True): (6, 10),
}


@dataclass(frozen=True, eq=False)
class Samples:
    """One entry a network; infinite where the method found it infeasible."""

    power: Array
    speb: Array  # the paper's worst case, with every bearing at its worst at once


def all_cases() -> list[Case]:
    cases = (
        case
        for panel in PANELS
        for network in panel.networks
        for algorithm in panel.algorithms
        for case in panel.cases(network, algorithm)
    )
    return list(dict.fromkeys(cases))


def run(cases: Sequence[Case], trials: Iterable[int], seed: int) -> dict[Case, Samples]:
    table = np.array([_trial(cases, np.random.default_rng([seed, trial])) for trial in trials])
    return {case: Samples(*table[:, column].T) for column, case in enumerate(cases)}


def _trial(cases: Sequence[Case], rng: np.random.Generator) -> list[tuple[float, float]]:
    networks = {
        (radar, uncertain): RandomNetwork.draw(rng, *size, max(NUSS) * uncertain, radar=radar)
        for (radar, uncertain), size in _LARGEST.items()
    }

    @cache
    def problem(radar: bool, senders: int, others: int, nuss: float | None) -> Problem:
        return networks[radar, nuss is not None].problem(senders, others, nuss or 0.0)

    return [_solve(c, problem(c.radar, c.senders, c.others, c.nuss)) for c in cases]


def _solve(case: Case, problem: Problem) -> tuple[float, float]:
    result = Allocator(case.method, case.directions).solve(problem)
    if result.status != "optimal" or result.solver == "none":
        return np.inf, np.inf
    network = problem._network
    _, discs = formulations.cover(network, np.arange(len(network.agents)), 1)
    worst = discs.worst_information(result.powers, network.prior_information)
    return float(result.powers.sum()), float(squared_error(worst).max())
