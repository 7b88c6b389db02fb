"""The usual back end: Clarabel, called directly."""

from functools import lru_cache

import clarabel
import numpy as np
from scipy import sparse

from ros_locpower._solvers.program import Program, SolverError
from ros_locpower._units import Array


def solve_clarabel(program: Program) -> Array | None:
    cones, size, parts = program.cones, program.cost.shape[-1], len(program.cones.base)
    count, rows, linear = program.cost.size // size, cones.base.shape[-1], len(program.matrix)
    # Clarabel wants `b - A x` in each cone, which here is (T - 2, z, 2).
    first = size + linear
    matrix = np.zeros((count, first + rows * (parts + 1), size))
    matrix[:, :size], matrix[:, size:first] = -np.eye(size), program.matrix
    limits = np.full(matrix.shape[:2], 2.0)
    limits[:, :size], limits[:, size:first] = 0.0, program.limits
    for part in range(parts):
        matrix[:, first + part :: parts + 1] = -cones.gains[part]
        limits[:, first + part :: parts + 1] = cones.base[part] - 2.0 * (part == 0)
    kinds = [clarabel.NonnegativeConeT(first), *[clarabel.SecondOrderConeT(parts + 1)] * rows]

    cost = program.cost.ravel()
    data = _no_quadratic(len(cost)), cost, _diagonal(matrix), limits.ravel(), kinds * count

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
        return np.reshape(solution.x, program.cost.shape)
    if status == "PrimalInfeasible":  # "Almost" is no proof.
        return None
    raise SolverError(f"Clarabel ended with {status}")


@lru_cache(maxsize=128)
def _no_quadratic(size: int) -> sparse.csc_matrix:
    return sparse.csc_matrix((size, size))


def _diagonal(blocks: Array) -> sparse.csc_matrix:
    """Several times faster than SciPy's own conversion, which goes through coordinates."""
    count, height, width = blocks.shape
    columns = blocks.transpose(0, 2, 1)
    present = columns != 0
    starts = np.zeros(count * width + 1, dtype=np.int32)
    np.cumsum(present.sum(axis=2), out=starts[1:])
    block, _, row = np.nonzero(present)
    rows = (block * height + row).astype(np.int32)
    shape = count * height, count * width
    matrix = sparse.csc_matrix((columns[present], rows, starts), shape=shape)
    matrix.has_canonical_format = True  # Clarabel would have SciPy find that out.
    return matrix
