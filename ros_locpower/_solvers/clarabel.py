"""The usual back end: Clarabel, called directly."""

from functools import lru_cache

import clarabel
import numpy as np
from scipy import sparse

from ros_locpower._solvers.program import Program, SolverError
from ros_locpower._units import Array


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
    if status == "PrimalInfeasible":  # "Almost" is no proof.
        return None
    raise SolverError(f"Clarabel ended with {status}")


@lru_cache(maxsize=128)
def _no_quadratic(size: int) -> sparse.csc_matrix:
    return sparse.csc_matrix((size, size))


def _compressed(dense: Array) -> sparse.csc_matrix:
    """Several times faster than SciPy's own conversion, which goes through coordinates."""
    present = dense.T != 0
    starts = np.zeros(dense.shape[1] + 1, dtype=np.int32)
    np.cumsum(present.sum(axis=1), out=starts[1:])
    rows = np.nonzero(present)[1].astype(np.int32)
    matrix = sparse.csc_matrix((dense.T[present], rows, starts), shape=dense.shape)
    matrix.has_canonical_format = True  # Clarabel would have SciPy find that out.
    return matrix
