"""What a back end is asked: cones to meet, linear limits on the powers, and an objective."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ros_locpower._models.fisher import Cones
from ros_locpower._units import Array, Mask

Objective = Literal["least_power", "least_worst_error", "least_total_error"]


class SolverError(RuntimeError):
    """A back end gave neither an answer nor a proof that there is none."""


@dataclass(frozen=True, eq=False)
class Program:
    """Least `cost @ x`, or least error, over `x >= 0` with `matrix @ x <= limits`.

    Clarabel and OSQP also take B programs of one shape together: `cost` is then (B, N), `limits`
    is (B, L), the cones are (3, B, R), and `matrix` is common to all.
    """

    cones: Cones
    cost: Array
    matrix: Array
    limits: Array
    objective: Objective = "least_power"
    tolerance: float = 1e-8
    seconds: float = np.inf


@dataclass(frozen=True, eq=False)
class Limits:
    """The paper's linear constraints, in watts: `x <= ceilings` and `matrix @ x <= limits`."""

    ceilings: Array  # (N,), infinite where there is none
    matrix: Array  # (L, N), each row's largest magnitude 1
    limits: Array  # (L,)

    @cached_property
    def forced(self) -> Array:
        """The least power that the limits themselves force. ValueError if they contradict."""
        if (self.limits >= 0).all():
            return np.zeros(len(self.ceilings))
        from scipy.optimize import linprog

        unit = -self.limits.min()
        bounds = np.column_stack([np.zeros(len(self.ceilings)), self.ceilings / unit])
        answer = linprog(np.ones(len(bounds)), self.matrix, self.limits / unit, bounds=bounds)
        if not answer.success:
            raise ValueError("no powers satisfy these, the budget and each max_power at once")
        return self.clip(np.maximum(answer.x, 0.0) * unit)

    def broken_by(self, powers: Array) -> Mask:
        """(L,) rows that fail by more than a solver's tolerance."""
        return self.matrix @ powers - self.limits > 1e-6 * (np.abs(self.matrix) @ powers)

    def clip(self, powers: Array) -> Array:
        """Remove a solver's overshoot of the ceilings, and of budgets: rows with no minus sign."""
        powers = np.minimum(powers, self.ceilings)
        for row, limit in zip(self.matrix, self.limits, strict=True):
            if row.min() >= 0 and row @ powers > limit:
                powers = powers * np.where(row > 0, (1.0 - 1e-12) * limit / (row @ powers), 1.0)
        return powers


class Deadline:
    """Remembers whether a deadline, on `time.monotonic()`, cut any work short."""

    def __init__(self, deadline: float | None) -> None:
        self._deadline = np.inf if deadline is None else deadline
        self.expired = False

    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    def running(self) -> bool:
        self.expired = self.expired or self.seconds_left() == 0
        return not self.expired
