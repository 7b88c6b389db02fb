"""Solves a program of many cones by handing a back end only those that bind.

Few do. Each round solves a small set, tests every cone in one product, and adds the worst. An
answer that meets them all is the whole program's optimum, whatever the first set was.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ros_locpower._allocation import backends
from ros_locpower._allocation.cone import Cones, shortfall, squared_error, worst_of_each
from ros_locpower._allocation.links import Array, Indices
from ros_locpower._allocation.program import Clock, Limits, Objective, Program, SolverError

# A cone outside the set may exceed its SPEB by this share. Callers keep more than that to spare.
_TOLERANCE = 1e-7
# Limits beyond this many typical powers would spoil the scaling, so they wait until one is hit.
_DISTANT = 1e3
_FEWEST_ADDED = 8
_MOST_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Answer:
    powers: Array  # (N,) watts
    promised: Array  # (R,) each cone's SPEB over its requirement that the powers are to meet
    backend: str


@dataclass(eq=False)
class WorkingSet:
    limits: Limits
    objective: Objective
    backends: Sequence[str]
    clock: Clock
    latest: Array | None = None  # the last powers seen, which tell what is likely to bind

    def solve(self, cones: Cones) -> Answer | None:
        """None if the cones and limits cannot all hold. Raises SolverError, also out of time."""
        unit, strength = self._scales(cones)
        matrix, limits = self._linear(unit)
        near = limits < _DISTANT
        rows = self._first_rows(cones, unit)
        for _ in range(_MOST_ROUNDS):
            if not self.clock.running():
                raise SolverError("out of time")
            part = cones.take(rows).scaled(unit * strength, strength)
            cost, seconds = np.ones(matrix.shape[1]), self.clock.seconds_left()
            program = Program(
                part, cost, matrix[near], limits[near], self.objective, seconds=seconds
            )
            shares, backend = backends.solve(program, self.backends)
            if shares is None:
                return None
            self.latest = shares * unit
            information = cones.at(self.latest)
            errors = squared_error(information)
            promised = self._promised(errors, cones.owner, rows)
            broken = errors > promised * (1.0 + _TOLERANCE)
            broken[rows] = False
            hit = ~near & (matrix @ shares > limits)
            if not broken.any() and not hit.any():
                return Answer(self.limits.clip(_tidy(shares, part) * unit), promised, backend)
            near |= hit
            added = np.flatnonzero(broken)
            badness = shortfall(information[:, added] * promised[added])
            rows = np.concatenate([rows, added[_pick(badness, cones.owner[added], len(shares))]])
        raise SolverError("the working set did not settle")

    def _scales(self, cones: Cones) -> tuple[float, float]:
        """A unit of power, and a factor on information, that bring the answer near 1."""
        unit = typical_power(cones)
        if self.objective == "least_power":
            return unit, 1.0
        stated = np.append(self.limits.limits, self.limits.ceilings.sum())
        unit = stated[(stated > 0) & np.isfinite(stated)].min(initial=np.inf, where=True)
        unit = unit / cones.gains.shape[2] if np.isfinite(unit) else typical_power(cones)
        trace = cones.at(np.minimum(unit, self.limits.ceilings))[0]
        return unit, 4.0 / trace[trace > 0].min(initial=1e30)

    def _linear(self, unit: float) -> tuple[Array, Array]:
        capped = np.flatnonzero(np.isfinite(self.limits.ceilings))
        own = (capped[:, None] == np.arange(len(self.limits.ceilings))).astype(float)
        limits = np.concatenate([self.limits.ceilings[capped], self.limits.limits])
        return np.concatenate([own, self.limits.matrix]), limits / unit

    def _first_rows(self, cones: Cones, unit: float) -> Indices:
        size = cones.gains.shape[2]
        if len(cones) <= _FEWEST_ADDED:
            return np.arange(len(cones))
        powers = np.full(size, unit) if self.latest is None else self.latest
        badness = shortfall(cones.at(powers))
        if self.objective == "least_total_error":
            return worst_of_each(badness, cones.owner)
        return _pick(badness, cones.owner, size)

    def _promised(self, errors: Array, owner: Indices, rows: Indices) -> Array:
        if self.objective == "least_power":
            return np.ones(len(errors))
        if self.objective == "least_worst_error":
            return np.full(len(errors), errors[rows].max(initial=0.0))
        each = np.zeros(owner.max(initial=0) + 1)
        np.maximum.at(each, owner[rows], errors[rows])
        return each[owner]


def typical_power(cones: Cones) -> float:
    """What the worst-served cone needs from its second-best anchor, a fix taking two bearings."""
    trace = cones.gains[0]
    for rank in (2, 1):
        if trace.shape[1] >= rank:
            gains = np.partition(trace, -rank, axis=1)[:, -rank]
            if (gains > 0).any():
                return float(1.0 / gains[gains > 0].min())
    return 1.0


def _pick(badness: Array, owner: Indices, anchors: int) -> Indices:
    """About as many cones as can bind at once: the worst agents' worst, and the worst of all."""
    count = max(anchors, _FEWEST_ADDED)
    if len(badness) <= count:
        return np.arange(len(badness))
    worst = np.argpartition(-badness, count // 2)[: count // 2]
    return np.union1d(worst_of_each(badness, owner)[:count], worst)


def _tidy(shares: Array, cones: Cones) -> Array:
    """An interior-point method leaves a trace of power on anchors that are off."""
    effect = shares * np.abs(cones.gains[0]).max(axis=0, initial=0.0)
    faint = (shares < 1e-6 * shares.max()) & (effect < 1e-7)
    return np.where(faint, 0.0, shares)
