"""Solves a program of many cones by handing a back end only those that bind.

Few do. Each round solves a small set, tests every cone in one product, and adds the worst. An
answer that meets them all is the whole program's optimum, whatever the first set was.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ros_locpower._models.fisher import Cones, shortfall, squared_error, worst_of_each
from ros_locpower._solvers import backends
from ros_locpower._solvers.program import Deadline, Limits, Objective, Program, SolverError
from ros_locpower._solvers.screening import forecast
from ros_locpower._units import Array, Indices, Mask

# A cone outside the set may exceed its SPEB by this share. Callers keep more than that to spare.
_TOLERANCE = 1e-7
# Limits beyond this many typical powers would spoil the scaling, so they wait until one is hit.
_DISTANT = 30.0
_FEWEST_ADDED = 8
_MOST_ROUNDS = 200
# Below this many anchors, one more round of Clarabel is cheaper than a forecast.
_FORECAST_FROM = 16
_MOST_FORECASTS = 8
_NEARLY_BINDING = 0.995  # SPEB over its requirement
_TRACE = 1e-3  # Of the largest power. A forecast leaves this much on anchors that are off.


@dataclass(frozen=True, eq=False)
class Solution:
    powers: Array  # (N,) watts
    promised: Array  # (R,) each cone's SPEB over its requirement that the powers are to meet
    backend: str
    rows: Indices  # the cones that the back end saw


@dataclass(frozen=True, eq=False)
class Forecast:
    powers: Array  # (N,) watts
    rows: Indices  # the cones that are likely to bind


@dataclass(frozen=True, eq=False)
class _Scaled:
    """The whole program in units that bring its answer near 1. Cones are scaled when taken."""

    cones: Cones
    unit: float  # watts
    from_links: float
    from_prior: float
    matrix: Array
    limits: Array

    def at(self, shares: Array) -> Array:
        return self.from_prior * self.cones.base + self.cones.gains @ (self.from_links * shares)


@dataclass(eq=False)
class WorkingSet:
    limits: Limits
    objective: Objective
    backends: Sequence[str]
    deadline: Deadline
    latest: Array | None = None  # the last powers seen, which tell what is likely to bind
    _reached: Mask | None = None  # the limits that the last forecast came near

    def solve(
        self, cones: Cones, room: float = 0.0, rows: Indices | None = None
    ) -> Solution | None:
        """Meet the cones with `room`, a share of the power, to spare; None if that cannot be.

        `rows` is the first set, if a good one is known. Raises SolverError if no back end works
        or time runs out.
        """
        if rows is None:
            rough = self.foresee(cones, room)
            rows = self._first_rows(cones)[0] if rough is None else rough.rows
        whole = self._scaled(cones, rows, room)
        return self._grow(whole, rows, self._near(whole))

    def foresee(self, cones: Cones, room: float) -> Forecast | None:
        """Roughly what `solve` will find, where that is cheaper than a round of a back end."""
        self._reached, size = None, cones.gains.shape[2]
        if size < _FORECAST_FROM or len(cones) <= 2 * size or not self._plain:
            return None
        rows, badness = self._first_rows(cones)
        whole, likely = self._scaled(cones, rows, room), None
        rows, near = _pick(badness, cones.owner, 2 * size), self._near(whole)
        for _ in range(_MOST_FORECASTS):
            with np.errstate(all="ignore"):  # An infeasible program diverges, and gives None.
                shares = forecast(self._program(whole, rows, near))
            if shares is None or not self.deadline.running():
                break
            information = whole.at(shares)
            errors, badness = squared_error(information), shortfall(information)
            close = np.flatnonzero(errors > _NEARLY_BINDING)
            if len(close):
                binding = close[_pick(badness[close], cones.owner[close], 2 * size)]
                likely = Forecast(shares * (shares > _TRACE * shares.max()) * whole.unit, binding)
                self._reached = whole.matrix @ shares > whole.limits - 0.1 * np.abs(whole.limits)
            if errors.max() * _NEARLY_BINDING < 1.0:
                break
            rows = np.union1d(rows, _pick(badness, cones.owner, 2 * size))
            near = near | (whole.matrix @ shares > whole.limits)
        return likely

    def _first_rows(self, cones: Cones) -> tuple[Indices, Array]:
        """The cones that the last powers leave shortest, and how short they leave each."""
        size = cones.gains.shape[2]
        start = np.full(size, typical_power(cones)) if self.latest is None else self.latest
        badness = shortfall(cones.at(start))
        if self.objective == "least_total_error":
            return worst_of_each(badness, cones.owner), badness
        return _pick(badness, cones.owner, size), badness

    @property
    def _plain(self) -> bool:
        """Equal powers and the objectives of error are not: their limits define their answer."""
        return self.objective == "least_power" and "equal" not in self.backends

    def _near(self, whole: _Scaled) -> Mask:
        if self._reached is not None:
            return self._reached
        return whole.limits < (_DISTANT if self._plain else np.inf)

    def _grow(self, whole: _Scaled, rows: Indices, near: Mask) -> Solution | None:
        owner = whole.cones.owner
        for _ in range(_MOST_ROUNDS):
            if not self.deadline.running():
                raise SolverError("out of time")
            program = self._program(whole, rows, near)
            shares, backend = backends.solve(program, self.backends)
            if shares is None:
                return None
            self.latest = shares * whole.unit
            information = whole.at(shares)
            errors = squared_error(information)
            promised = self._promised(errors, owner, rows)
            broken = errors > promised * (1.0 + _TOLERANCE)
            broken[rows] = False
            hit = ~near & (whole.matrix @ shares > whole.limits)
            if not broken.any() and not hit.any():
                powers = self.limits.clip(_tidy(shares, program.cones) * whole.unit)
                return Solution(powers, promised * whole.from_prior, backend, rows)
            added = np.flatnonzero(broken)
            badness = shortfall(information[:, added] * promised[added])
            rows = np.concatenate([rows, added[_pick(badness, owner[added], len(shares))]])
            near = near | hit
        raise SolverError("the working set did not settle")

    def _program(self, whole: _Scaled, rows: Indices, near: Mask) -> Program:
        return Program(
            whole.cones.take(rows).scaled(whole.from_links, whole.from_prior),
            np.ones(whole.matrix.shape[1]),
            whole.matrix[near],
            whole.limits[near],
            self.objective,
            seconds=self.deadline.seconds_left(),
        )

    def _scaled(self, cones: Cones, rows: Indices, room: float) -> _Scaled:
        ceilings = self.limits.ceilings
        capped = np.flatnonzero(np.isfinite(ceilings))
        matrix = np.concatenate([capped[:, None] == np.arange(len(ceilings)), self.limits.matrix])
        limits = np.concatenate([ceilings[capped], self.limits.limits])
        unit = typical_power(cones.take(rows))
        # The prior gives way a little too, or a power near zero would have no room at all.
        from_links, from_prior = 1.0 / (1.0 + room), 1.0 - min(room, 3.0 * _TOLERANCE)
        if self.objective != "least_power":
            totals = [ceilings.sum(), *self.limits.limits[(self.limits.matrix > 0).all(axis=1)]]
            unit = min(totals) / len(ceilings) if 0 < min(totals) < np.inf else unit
            trace = cones.at(np.minimum(unit, ceilings))[0]
            from_links = from_prior = 4.0 / trace[trace > 0].min(initial=1e100)
        return _Scaled(cones, unit, unit * from_links, from_prior, matrix, limits / unit)

    def _promised(self, errors: Array, owner: Indices, rows: Indices) -> Array:
        if self.objective == "least_power":
            return np.ones(len(errors))
        if self.objective == "least_worst_error":
            return np.full(len(errors), errors[rows].max())
        each = np.zeros(owner.max() + 1)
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


def _pick(badness: Array, owner: Indices, count: int) -> Indices:
    """The `count` worst cones, and for variety the worst cone of each of the worst agents."""
    count = max(count, _FEWEST_ADDED)
    if len(badness) <= count:
        return np.arange(len(badness))
    worst = np.argpartition(-badness, count)[:count]
    return np.union1d(worst_of_each(badness, owner)[: count * 3 // 4], worst)


def _tidy(shares: Array, cones: Cones) -> Array:
    """An interior-point method leaves a trace of power on anchors that are off."""
    effect = shares * np.abs(cones.gains[0]).max(axis=0)
    return np.where((shares < 1e-6 * shares.max()) & (effect < 1e-6), 0.0, shares)
