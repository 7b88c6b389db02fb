import pickle
import subprocess
import sys
import time

import numpy as np
import pytest

from ros_locpower import Allocator, InputError, Problem
from ros_locpower._solvers import backends, working_set
from support.allocation import (
    EXAMPLES,
    LAYOUTS,
    network_problem,
    paper_problem,
    random_network,
    ring_problem,
    sampled_least_power,
    sampled_worst_case,
    solved,
    watts_of,
)


def hall(seed=0, agents=3, anchors=8, layout="hall", radius=None, **top_level):
    network = random_network(np.random.default_rng(seed), agents, anchors, layout=layout)
    return network_problem(network, radius, **top_level)


def errors_of(data, result):
    return sampled_worst_case(Problem.from_dict(data)._network, result.powers)


@pytest.mark.parametrize("method", ["adaptive", "upper", "efficient", "uniform"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_sampled_position_exceeds_what_is_called_optimal(method, layout):
    served = 0
    for seed in range(4):
        data = hall(seed, layout=layout, radius=[None, 1.0][seed % 2])
        result = solved(data, method)
        assert (errors_of(data, result) <= result.worst_case * (1 + 1e-9)).all()
        assert result.status == "infeasible" or (result.worst_case <= 0.15).all()
        served += result.status == "optimal" and result.solver != "none"
    assert served >= 2


def test_utm_coordinates_change_nothing():
    assert watts_of(hall(layout="utm"), "upper") == pytest.approx(watts_of(hall(), "upper"))


@pytest.mark.parametrize("method", ["adaptive", "upper"])
def test_a_prior_that_just_suffices_needs_no_power(method):
    result = solved(ring_problem(covariance=[[0.007, 0.002], [0.002, 0.003]]), method)
    assert (result.status, result.certified) == ("prior_sufficient", True)
    assert not result.powers.any()


def test_a_prior_that_just_falls_short_needs_a_little():
    data = ring_problem(covariance=0.00501 * np.eye(2), radius=0)
    assert watts_of(data) == pytest.approx((400 - 2 / 0.00501) * 100 / 20_000, rel=1e-3)


@pytest.mark.parametrize(("method", "radius"), [("nominal", 1.5), ("lower", 0), ("expected", 1.5)])
def test_a_method_that_is_not_robust_says_so(method, radius):
    result = solved(hall(radius=radius), method, directions=4)
    assert result.status == "optimal" and not result.certified
    assert "not certified" in result.notes[0]


def test_many_agents_get_the_whole_programs_optimum_cold_and_warm():
    allocator = Allocator("nominal")
    for seed in range(3):
        problem = Problem.from_dict(hall(seed, 150, 20, radius=0))
        reference = sampled_least_power(problem._network, rings=1, spokes=1)
        assert allocator.solve(problem).powers.sum() == pytest.approx(reference, rel=1e-5)
    assert allocator.solve(Problem.from_dict(ring_problem())).powers.sum() == pytest.approx(2, 1e-5)


@pytest.mark.parametrize("wrong", [lambda program: None, lambda program: 0.3 * program.cost])
def test_a_wrong_forecast_does_not_change_the_answer(monkeypatch, wrong):
    data = hall(0, 40, 20, radius=0.5)
    right = watts_of(data, "upper")
    monkeypatch.setattr(working_set, "forecast", wrong)
    assert watts_of(data, "upper") == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize("method", ["adaptive", "upper"])
@pytest.mark.parametrize(("backend", "tolerance"), [("cvxpy", 1e-3), ("osqp", 1e-2)])
def test_the_back_ends_agree(method, backend, tolerance):
    result = solved(hall(), method, backend=backend)
    assert (result.solver, result.certified) == (backend, True)
    assert result.powers.sum() == pytest.approx(watts_of(hall(), method), rel=tolerance)


def test_failing_solvers_fall_back_to_osqp_and_then_to_a_safe_answer(monkeypatch):
    monkeypatch.setitem(backends.BACKENDS, "clarabel", lambda program: 1 / 0)
    assert solved(hall(), "upper").solver == "osqp"
    monkeypatch.setitem(backends.BACKENDS, "osqp", lambda program: 1 / 0)
    result = solved(hall())
    assert (result.solver, result.certified) == ("none", True)
    assert "not the optimum" in result.notes[0]


def test_a_solver_that_cheats_is_caught_by_the_check(monkeypatch):
    honest = backends.BACKENDS["clarabel"]
    monkeypatch.setitem(backends.BACKENDS, "clarabel", lambda program: 0.5 * honest(program))
    assert (errors_of(hall(), solved(hall())) <= 0.15).all()


def test_wherever_time_runs_out_the_answer_is_certified(monkeypatch):
    problem, totals = paper_problem(2, agents=2), []
    for ticks in (0, 2, 4, 6, 8, 10_000):
        monkeypatch.setattr(time, "monotonic", iter(range(10**6)).__next__)
        result = solved(problem, time_limit=ticks)
        monkeypatch.undo()
        assert result.certified and (sampled_worst_case(problem._network, result.powers) <= 1).all()
        assert result.timed_out == (result.solver == "none")
        totals.append(result.powers.sum())
    assert totals[0] > totals[-1]


def test_a_limit_on_one_anchor_moves_power_to_the_others():
    data = hall()
    free = solved(data).powers
    data["anchors"][free.argmax()]["max_power"] = free.max() / 3
    capped = solved(data)
    assert capped.certified and capped.powers[free.argmax()] <= free.max() / 3
    assert capped.powers.sum() > free.sum()


@pytest.mark.parametrize(("limit", "status"), [(0.50001, "optimal"), (0.49999, "infeasible")])
def test_limits_are_feasible_exactly_down_to_the_closed_form(limit, status):
    data = ring_problem()
    data["anchors"] = [anchor | {"max_power": limit} for anchor in data["anchors"]]
    result = solved(data)
    assert result.status == status and (result.powers <= limit).all()


def test_linear_constraints_hold_in_both_senses():
    data = ring_problem() | {
        "constraints": [
            {"weights": {"a0": 1, "a2": 1}, "max": 0.6},
            {"weights": {"a1": 1, "a3": -2}, "min": 0, "max": 0},
        ]
    }
    a0, a1, a2, a3 = solved(data).powers
    # 1 / (200 * 0.6) + 1 / (200 * y) = 0.01 gives y = 3 across the other axis.
    assert [a0 + a2, a1, a3] == pytest.approx([0.6, 2, 1], rel=1e-4)


def test_a_minimum_power_holds_even_if_the_prior_suffices():
    data = ring_problem(covariance=1e-4 * np.eye(2))
    result = solved(data | {"constraints": [{"weights": {"a1": 2}, "min": 1e-6}]})
    assert result.status == "prior_sufficient"
    assert result.powers == pytest.approx([0, 5e-7, 0, 0])


@pytest.mark.parametrize("method", ["adaptive", "upper", "nominal", "uniform"])
def test_an_impossible_agent_is_named_and_the_others_are_served(method):
    data = hall(radius=0)
    data["anchors"] = [anchor | {"max_power": 50} for anchor in data["anchors"]]
    data["agents"][1] |= {"accuracy": 1e-4, "zeta": {"a0": 0}}
    result = solved(data, method)
    assert (result.status, result.infeasible_agents) == ("infeasible", ("r1",))
    assert list(result.met) == [True, False, True]
    assert list(result.powers == 50) == [False, *[True] * 7]


def test_anchors_in_line_with_an_agent_are_infeasible_at_any_power():
    result = solved(ring_problem(2))
    assert (result.status, list(result.worst_case)) == ("infeasible", [np.inf])


def test_a_budget_too_small_for_all_gives_the_least_worst_error():
    data = hall(radius=0)
    budget = 0.9 * watts_of(data)
    result = solved(data | {"budget": budget})
    assert result.status == "infeasible" and result.powers.sum() <= budget
    assert result.infeasible_agents and 0.15 < result.worst_case.max() < 0.15 / np.sqrt(0.9)


@pytest.mark.parametrize("objective", ["least_worst_error", "least_total_error"])
@pytest.mark.parametrize("method", ["adaptive", "uniform", "sdp"])
@pytest.mark.parametrize("budget", [1e-6, 8.0])
def test_a_ring_turns_a_budget_into_the_closed_form_error(objective, method, budget):
    result = solved(ring_problem() | {"objective": objective, "budget": budget}, method)
    assert result.status == "optimal" and result.powers.sum() <= budget
    assert result.worst_case == pytest.approx([np.sqrt(400 / (20_000 * budget))], rel=1e-4)


def test_the_least_worst_error_for_the_least_power_is_the_requirement():
    data = hall()
    result = solved(data | {"objective": "least_worst_error", "budget": watts_of(data)})
    assert errors_of(data, result).max() == pytest.approx(0.15, rel=5e-3)
    assert result.worst_case.max() == pytest.approx(0.15, rel=5e-3)


def test_the_least_total_error_shares_a_budget_by_the_square_root_of_the_loss():
    near, far = ring_problem(), ring_problem(distance=30.0)
    far["anchors"] = [anchor | {"id": "far " + anchor["id"]} for anchor in far["anchors"]]
    agents = [
        near["agents"][0] | {"id": name, "zeta": {anchor["id"]: 0 for anchor in deaf["anchors"]}}
        for name, deaf in (("near", far), ("far", near))
    ]
    data = near | {"anchors": near["anchors"] + far["anchors"], "agents": agents, "budget": 4}
    shares = {
        objective: solved(data | {"objective": objective}).powers[:4].sum()
        for objective in ("least_total_error", "least_worst_error")
    }
    assert shares == pytest.approx({"least_total_error": 1.0, "least_worst_error": 0.4}, rel=2e-3)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "uper"}, "method: 'uper' is unknown; did you mean 'upper'"),
        ({"directions": 2}, "directions: expected a whole number from 3"),
        ({"directions": 8.5}, "directions: expected a whole number"),
        ({"cover": 0}, "cover: expected"),
        ({"backend": "gurobi"}, "backend: 'gurobi' is unknown"),
        ({"time_limit": float("nan")}, "time_limit: expected seconds"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(settings, cause):
    with pytest.raises(InputError, match=cause):
        Allocator(**settings)


def test_a_program_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="lower directions or cover"):
        solved(hall(), "upper", directions=65_536, cover=32)


def test_a_result_survives_pickling():
    result = solved(hall(), "upper")
    assert pickle.loads(pickle.dumps(result)).gap_bound == result.gap_bound > 0


def test_solving_needs_neither_ros_nor_cvxpy():
    script = (
        "import sys; sys.modules.update(cvxpy=None, rclpy=None)\n"
        "from ros_locpower import Allocator, Problem\n"
        "print(Allocator().solve(Problem.from_file(sys.argv[1])).solver)"
    )
    command = [sys.executable, "-c", script, str(EXAMPLES / "warehouse.yaml")]
    run = subprocess.run(command, capture_output=True, text=True, cwd=EXAMPLES.parents[1])
    assert run.stdout == "clarabel\n", run.stderr
