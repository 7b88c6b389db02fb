"""Runs cases on the paper's networks: a unit square, Rayleigh coefficients of mean 1, rho = 1."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ros_locpower._allocation import formulations
from ros_locpower._allocation.continuous.allocator import Allocator
from ros_locpower._allocation.continuous.problem import Problem
from ros_locpower._models.fisher import squared_error
from ros_locpower._reproduction.figures import NUSS, PANELS, Case
from ros_locpower._units import Array

# The paper leaves the amplitude loss exponent open; this is free space.
BETA = 1.0
# The most senders and others of any case, by (radar, uncertain).
_LARGEST = {
    (False, False): (12, 8),
    (False, True): (8, 2),
    (True, False): (8, 8),
    (True, True): (6, 10),
}


@dataclass(frozen=True, eq=False)
class RandomNetwork:
    """Smaller networks are the first so many of each kind, which keeps curves smooth."""

    senders: Array  # anchors or transmitters
    others: Array  # agents, or receivers
    zeta: Array  # (others, senders)
    target: Array | None  # in a radar network

    @classmethod
    def draw(
        cls, rng: np.random.Generator, senders: int, others: int, nuss: float, *, radar: bool
    ) -> RandomNetwork:
        """Draw until no antenna lies in an uncertainty disc, as the paper assumes."""
        while True:
            sending, other, target = (rng.random((n, 2)) for n in (senders, others, 1))
            apart = np.vstack([sending, other]) - target if radar else sending - other[:, None]
            if np.linalg.norm(apart, axis=-1).min() > nuss / 2:
                zeta = rng.rayleigh(np.sqrt(2 / np.pi), (others, senders))
                return cls(sending, other, zeta, target[0] if radar else None)

    def problem(self, senders: int, others: int, nuss: float) -> Problem:
        sending, zeta = _entries("s", self.senders[:senders]), self.zeta[:others, :senders]
        other, needs = _entries("o", self.others[:others]), {"accuracy": 1.0, "radius": nuss / 2}
        link = {"zeta": 1.0, "beta": BETA}
        if self.target is None:
            agents = [
                {**agent, **needs, "zeta": _by_id(sending, row)}
                for agent, row in zip(other, zeta, strict=True)
            ]
            return Problem.from_dict({"link": link, "anchors": sending, "agents": agents})
        echoes = _by_id(sending, [_by_id(other, column) for column in zeta.T])
        target = {"id": "target", "position": self.target, **needs, "zeta": echoes}
        return Problem.from_dict(
            {"link": link, "transmitters": sending, "receivers": other, "targets": [target]}
        )


def _entries(prefix: str, positions: Array) -> list[dict[str, Any]]:
    return [{"id": f"{prefix}{n}", "position": at} for n, at in enumerate(positions)]


def _by_id(entries: list[dict[str, Any]], values: Any) -> dict[str, Any]:
    return {entry["id"]: value for entry, value in zip(entries, values, strict=True)}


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
    return list(cases)


def run(cases: Sequence[Case], trials: Iterable[int], seed: int) -> dict[Case, Samples]:
    cases = list(dict.fromkeys(cases))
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
