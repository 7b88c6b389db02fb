"""The programs as they read in the paper, in cvxpy, which is imported only when one is solved."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ros_locpower._solvers.program import Program, SolverError
from ros_locpower._units import Array

# Given (T, z1, z2) and `precision`, constraints that say `SPEB <= 1 / precision` for each row.
Requirement = Callable[[list[Any], Any], list[Any]]


def second_order_cones(information: list[Any], precision: Any) -> list[Any]:
    """Proposition 3."""
    import cvxpy as cp

    trace, *z = information
    return [cp.SOC(trace - 2 * precision, cp.vstack([*z, 2 * precision]), axis=0)]


def matrix_inequalities(information: list[Any], precision: Any) -> list[Any]:
    """The SDP baseline: by Schur's complement, `bound >= precision^2 J^-1`."""
    import cvxpy as cp

    constraints = []
    for row in range(information[0].size):
        trace, z1, z2 = (part[row] for part in information)
        matrix = cp.bmat([[trace + z1, z2], [z2, trace - z1]]) / 2
        bound, coupling = cp.Variable((2, 2), symmetric=True), precision[row] * np.eye(2)
        constraints += [cp.bmat([[bound, coupling], [coupling, matrix]]) >> 0]
        constraints += [cp.trace(bound) <= precision[row]]
    return constraints


def solve(requirement: Requirement, program: Program) -> Array | None:
    import cvxpy as cp

    cones = program.cones
    powers = cp.Variable(len(program.cost), nonneg=True)
    objective, precision = _objective(program, program.cost @ powers)
    constraints = [program.matrix @ powers <= program.limits] if len(program.limits) else []
    if len(cones):
        information = [
            gains @ powers + base for gains, base in zip(cones.gains, cones.base, strict=True)
        ]
        constraints += requirement(information, precision)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # The check decides that.
        problem.solve(solver=cp.CLARABEL, time_limit=program.seconds)
    if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return np.asarray(powers.value, dtype=float)
    if problem.status == cp.INFEASIBLE:  # An inaccurate one is no proof.
        return None
    raise SolverError(f"cvxpy ended with {problem.status}")


def _objective(program: Program, power: Any) -> tuple[Any, Any]:
    """What to minimise, and each row's precision. Section V-B gives the two errors."""
    import cvxpy as cp

    rows = np.ones(len(program.cones))
    if program.objective == "least_power":
        return power, rows
    if program.objective == "least_worst_error":
        worst = cp.Variable()
        return -worst, worst * rows
    agents, agent_of_row = np.unique(program.cones.owner, return_inverse=True)
    each = cp.Variable(len(agents))
    return cp.sum(cp.inv_pos(each)), each[agent_of_row]
