"""The back ends by name, and the order in which they stand in for each other."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ros_locpower._solvers import cvxpy
from ros_locpower._solvers.clarabel import solve_clarabel
from ros_locpower._solvers.osqp import solve_osqp
from ros_locpower._solvers.program import Deadline, Program, SolverError
from ros_locpower._solvers.uniform import solve_equal
from ros_locpower._units import Array

# Returns None for a program that is proved infeasible.
Backend = Callable[[Program], Array | None]


BACKENDS: dict[str, Backend] = {
    "clarabel": solve_clarabel,
    "osqp": solve_osqp,
    "cvxpy": partial(cvxpy.solve, cvxpy.second_order_cones),
    "sdp": partial(cvxpy.solve, cvxpy.matrix_inequalities),
    "equal": solve_equal,
}


def solve(program: Program, backends: Sequence[str]) -> tuple[Array | None, str]:
    """The answer of the first back end that works, and its name."""
    failures: list[str] = []
    deadline = Deadline(time.monotonic() + program.seconds)
    for name in backends:
        if failures:
            if not deadline.running():
                break
            program = replace(program, seconds=deadline.seconds_left())
        try:
            answer = BACKENDS[name](program)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in Clarabel's Rust is no `Exception`.
            failures.append(f"{name}: {error}")
            continue
        if answer is None:
            return None, name
        if np.isfinite(answer).all():
            return np.maximum(answer, 0.0), name
        failures.append(f"{name}: the answer is not finite")
    raise SolverError("; ".join(failures))
