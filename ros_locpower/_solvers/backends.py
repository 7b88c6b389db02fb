"""Solvers for one conic program: least `cost @ x` with every cone met, inside linear limits."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import clarabel
import numpy as np
from scipy import sparse

from ros_locpower._solvers import cvxpy
from ros_locpower._solvers.osqp import solve_osqp
from ros_locpower._solvers.program import Deadline, Program, SolverError
from ros_locpower._solvers.uniform import solve_equal
from ros_locpower._units import Array

# Returns None for a program that is proved infeasible.
Backend = Callable[[Program], Array | None]


def solve_clarabel(program: Program) -> Array | None:
    cones, size = program.cones, len(program.cost)
    parts = len(cones.base)
    # Clarabel wants `b - A x` in each cone, which here is (T - 2, z, 2).
    blocks = np.zeros((len(cones), parts + 1, size))
    blocks[:, :parts] = -cones.gains.transpose(1, 0, 2)
    offsets = np.full((len(cones), parts + 1), 2.0)
    offsets[:, :parts] = cones.base.T
    offsets[:, 0] -= 2.0
    matrix = np.concatenate([-np.eye(size), program.matrix, blocks.reshape(-1, size)])
    limits = np.concatenate([np.zeros(size), program.limits, offsets.ravel()])
    kinds = [clarabel.NonnegativeConeT(size + len(program.limits))]
    kinds += [clarabel.SecondOrderConeT(parts + 1)] * len(cones)

    data = _no_quadratic(size), program.cost, _compressed(matrix), limits, kinds

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = program.seconds
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = program.tolerance
    # Refining each step takes a third of the time, and only badly scaled programs need it.
    for refine in (False, True):
        settings.iterative_refinement_enable = refine
        solution = clarabel.DefaultSolver(*data, settings).solve()
        status = str(solution.status)
        if status in ("Solved", "PrimalInfeasible", "MaxTime"):
            break
    if status in ("Solved", "AlmostSolved"):
        return np.array(solution.x)
    if status in ("PrimalInfeasible", "AlmostPrimalInfeasible"):
        return None
    raise SolverError(f"Clarabel ended with {status}")


BACKENDS: dict[str, Backend] = {
    "clarabel": solve_clarabel,
    "osqp": solve_osqp,
    "cvxpy": cvxpy.solve_socp,
    "sdp": cvxpy.solve_sdp,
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


@lru_cache(maxsize=128)
def _no_quadratic(size: int) -> sparse.csc_matrix:
    return sparse.csc_matrix((size, size))


def _compressed(dense: Array) -> sparse.csc_matrix:
    """Several times faster than SciPy's own conversion, which goes through coordinates."""
    present = dense.T != 0
    starts = np.zeros(dense.shape[1] + 1, dtype=np.int32)
    np.cumsum(present.sum(axis=1), out=starts[1:])
    rows = np.nonzero(present)[1].astype(np.int32)
    return sparse.csc_matrix((dense.T[present], rows, starts), shape=dense.shape)
