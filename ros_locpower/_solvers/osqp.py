"""The back end for when Clarabel fails. OSQP takes no cones, so it gets a polyhedron inside each.

The cone is `|(z, 2)| <= T - 2`. One inscribed polygon bounds `|z| <= w`, another `|(w, 2)|`, and a
facet of the polyhedron is a side of each. OSQP crawls among many nearly parallel facets, so it
is given only those that its answers cross.
"""

import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from ros_locpower._models.fisher import Cones
from ros_locpower._solvers.program import Program, SolverError
from ros_locpower._units import Array, Indices

_SIDES = 64  # around the circle of z, and along the quarter circle of (w, 2)
_STEP_AROUND, _STEP_UP = 2.0 * np.pi / _SIDES, np.pi / 2.0 / _SIDES
_MOST_ROUNDS = 60


def solve_osqp(program: Program) -> Array | None:
    cones, deadline = program.cones, time.monotonic() + program.seconds
    if program.cost.ndim == 2:
        answers = [solve_osqp(_one_of(program, n, deadline)) for n in range(len(program.cost))]
        return None if any(each is None for each in answers) else np.array(answers)
    tolerance = max(program.tolerance, 1e-5)
    matrix, limits = program.matrix, program.limits
    shares, known = np.zeros(len(program.cost)), set[tuple[np.intp, ...]]()
    for _ in range(_MOST_ROUNDS):
        information = cones.at(shares)
        sides, normals, offsets = _nearest_facets(information)
        crossed = np.flatnonzero((normals * information).sum(axis=0) > offsets + tolerance)
        new = [row for row in crossed if (row, *sides[:, row]) not in known]
        if not new and (known or (limits >= 0).all() or shares.any()):
            return shares
        known.update((row, *sides[:, row]) for row in new)
        matrix = np.concatenate([matrix, np.einsum("tr,trn->rn", normals, cones.gains)[new]])
        limits = np.concatenate([limits, (offsets - (normals * cones.base).sum(axis=0))[new]])
        answer = _linear_program(program.cost, matrix, limits, tolerance, deadline)
        if answer is None:
            return None
        shares = answer
    raise SolverError("OSQP kept crossing facets")


def _one_of(batch: Program, index: int, deadline: float) -> Program:
    cones = Cones(batch.cones.gains[:, index], batch.cones.base[:, index], batch.cones.owner)
    seconds = max(deadline - time.monotonic(), 0.0)
    cost, limits = batch.cost[index], batch.limits[index]
    return replace(batch, cones=cones, cost=cost, limits=limits, seconds=seconds)


def _nearest_facets(information: Array) -> tuple[Indices, Array, Array]:
    """Each cone's most nearly crossed facet: its two sides, and `normal . (T, z) <= offset`."""
    z1, z2 = information[1], information[2] if len(information) == 3 else 0.0
    around = np.rint(np.arctan2(z2, z1) / _STEP_AROUND).astype(np.intp) % _SIDES
    direction = np.array([np.cos(around * _STEP_AROUND), np.sin(around * _STEP_AROUND)])
    # A `z` of one part has the two exact sides `|z| <= w`.
    direction = direction / np.cos(_STEP_AROUND / 2) if len(information) == 3 else direction[:1]
    w = (direction * information[1:]).sum(axis=0)
    up = np.minimum(np.arctan2(2.0, w) // _STEP_UP, _SIDES - 1).astype(np.intp)
    angle, inscribed = (up + 0.5) * _STEP_UP, np.cos(_STEP_UP / 2)
    normals = np.vstack([np.full(len(w), -inscribed), direction * np.cos(angle)])
    return np.array([around, up]), normals, -2.0 * (inscribed + np.sin(angle))


def _linear_program(
    cost: Array, matrix: Array, limits: Array, tolerance: float, deadline: float
) -> Array | None:
    import osqp

    size = len(cost)
    solver = osqp.OSQP()
    solver.setup(
        sparse.csc_matrix((size, size)),
        cost,
        sparse.csc_matrix(np.concatenate([matrix, -np.eye(size)])),
        np.full(len(limits) + size, -np.inf),
        np.concatenate([limits, np.zeros(size)]),
        verbose=False,
        eps_abs=tolerance,
        eps_rel=tolerance,
        eps_prim_inf=1e-7,
        polishing=True,
        max_iter=20_000,
        adaptive_rho_interval=100,  # Fixed, so that answers do not depend on the clock.
        time_limit=float(np.clip(deadline - time.monotonic(), 1e-6, 1e9)),
    )
    solution = solver.solve(raise_error=False)
    status = solution.info.status
    if status == "primal infeasible":  # With "inaccurate" it is no proof.
        return None
    # An answer that is merely inexact will do, since the check judges it.
    if status.startswith("solved") or status == "maximum iterations reached":
        return np.array(solution.x)
    raise SolverError(f"OSQP ended with {status}")
