from types import SimpleNamespace

import clarabel
import cvxpy
import numpy as np
import osqp
import pytest

from ros_locpower._models.fisher import Cones
from ros_locpower._solvers import backends
from ros_locpower._solvers.duality import least_total
from ros_locpower._solvers.program import Limits, Program, SolverError


def two_anchors(ceiling):
    """At right angles, so that each needs a power of 2."""
    gains = np.array([[[1.0, 1.0]], [[1.0, -1.0]], [[0.0, 0.0]]])
    cones = Cones(gains, np.zeros((3, 1)), np.zeros(1, dtype=int))
    return Program(cones, np.ones(2), np.eye(2), np.full(2, ceiling))


@pytest.fixture
def unsure_clarabel(monkeypatch):
    solution = SimpleNamespace(status=clarabel.SolverStatus.AlmostPrimalInfeasible)
    solver = SimpleNamespace(solve=lambda: solution)
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *_: solver)


@pytest.mark.parametrize("name", ["clarabel", "osqp", "cvxpy"])
def test_a_proof_of_infeasibility_is_taken(name):
    assert backends.solve(two_anchors(1.0), [name]) == (None, name)


def test_almost_infeasible_goes_to_the_next_back_end(unsure_clarabel):
    powers, name = backends.solve(two_anchors(3.0), ["clarabel", "osqp"])
    assert name == "osqp" and powers.sum() == pytest.approx(4, rel=0.01)


def test_almost_infeasible_from_every_back_end_is_a_failure(unsure_clarabel, monkeypatch):
    info = SimpleNamespace(status="primal infeasible inaccurate")
    monkeypatch.setattr(osqp.OSQP, "solve", lambda *_, **__: SimpleNamespace(info=info))
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda *_, **__: None)
    monkeypatch.setattr(cvxpy.Problem, "status", cvxpy.INFEASIBLE_INACCURATE)
    with pytest.raises(SolverError, match=r"AlmostPrimal.*infeasible inaccurate.*_inaccurate"):
        backends.solve(two_anchors(3.0), ["clarabel", "osqp", "cvxpy"])


@pytest.mark.parametrize("seed", range(20))
def test_the_lower_bound_meets_the_optimum_and_is_never_above_it_from_any_powers(seed):
    rng = np.random.default_rng(seed)
    angles, strengths = rng.uniform(0, 2 * np.pi, (6, 8)), rng.uniform(1, 9, (6, 8))
    gains = strengths * np.array([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    cones = Cones(gains, np.outer([1.0, 0, 0], np.ones(6)), np.arange(6))
    limits = Limits(np.full(8, 0.3), np.array([[-1.0, -1, 0, 0, 0, 0, 0, 0]]), np.array([-0.2]))
    matrix = np.vstack([np.eye(8), limits.matrix])
    program = Program(cones, np.ones(8), matrix, np.append(limits.ceilings, limits.limits))
    best, _ = backends.solve(program, ["cvxpy"])
    assert least_total(cones, limits, best, 0.0) == pytest.approx(best.sum(), rel=1e-3)
    for powers in rng.uniform(0, 0.3, (20, 8)):
        assert least_total(cones, limits, powers, 0.01) <= best.sum() * (1 + 1e-6)
