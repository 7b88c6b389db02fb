"""The uniform baseline: one power for every anchor, or an anchor's own limit where that is less."""

from collections.abc import Callable

import numpy as np

from ros_locpower._models.fisher import shortfall
from ros_locpower._solvers.program import Program
from ros_locpower._units import Array

_WIDEST = 1e12  # The level lies within this factor of the program's unit of power.


def solve_equal(program: Program) -> Array | None:
    matrix, limits = program.matrix, program.limits
    own = (np.count_nonzero(matrix, axis=1) == 1)[:, None] & (matrix > 0)
    ceilings = np.where(own, limits[:, None], np.inf).min(axis=0, initial=np.inf)

    def excess(level: float) -> Array:
        return matrix @ np.minimum(level, ceilings) - limits

    def enough(level: float) -> bool:
        met = shortfall(program.cones.at(np.minimum(level, ceilings))) <= 0
        return bool(met.all() and (excess(level)[limits < 0] <= 0).all())

    def too_much(level: float) -> bool:
        return bool((excess(level)[limits >= 0] > 0).any())

    level = _least(enough if program.objective == "least_power" else too_much)
    feasible = program.objective != "least_power" or enough(level)
    within = (excess(level) <= 1e-8 * level).all()
    return np.minimum(level, ceilings) if feasible and within else None


def _least(holds: Callable[[float], bool]) -> float:
    low, high = 1.0 / _WIDEST, _WIDEST
    while high > low * (1.0 + 1e-11):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
