from types import SimpleNamespace

import clarabel
import cvxpy
import numpy as np
import osqp
import pytest

from ros_locpower._models.fisher import Cones
from ros_locpower._solvers import backends
from ros_locpower._solvers.program import Program, SolverError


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
