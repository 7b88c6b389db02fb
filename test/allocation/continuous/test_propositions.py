"""The paper's propositions, and closed forms."""

import numpy as np
import pytest

from ros_locpower import Problem
from support.allocation import (
    least_power_at,
    link_matrices,
    paper_problem,
    ring_problem,
    sampled_least_power,
    sampled_worst_case,
    solved,
    watts_of,
)

EXACT_AT_A_POINT = ["adaptive", "efficient", "nominal", "uniform", "sdp", "robust_sdp"]
SEEDS = range(5)


def optimum(problem):
    return watts_of(problem, "upper", directions=2048)


@pytest.mark.parametrize("method", EXACT_AT_A_POINT)
@pytest.mark.parametrize(("anchors", "beta"), [(3, 1.0), (7, 1.5)])
def test_a_ring_of_anchors_needs_the_closed_form(method, anchors, beta):
    loss = 10.0 ** (2 * beta) / 20_000
    assert watts_of(ring_problem(anchors, beta=beta), method) == pytest.approx(400 * loss, rel=1e-5)
    with_prior = ring_problem(anchors, beta=beta, covariance=0.04 * np.eye(2), radius=0)
    assert watts_of(with_prior, method) == pytest.approx((400 - 50) * loss, rel=1e-5)


def test_height_costs_both_distance_and_angle():
    data = ring_problem()
    data["agents"][0]["position"] = [0, 0, -5]
    assert watts_of(data) == pytest.approx(400 * 125**2 / 100 / 20_000, rel=1e-5)


@pytest.mark.parametrize("zeta", [1e-9, 1e3, 1e15])
def test_the_answer_scales_from_femtowatts_to_terawatts(zeta):
    assert watts_of(ring_problem(zeta=zeta)) * zeta == pytest.approx(40_000, rel=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_socp_equals_the_sdp(seed):
    problem = paper_problem(seed, agents=3, nuss=0.0)
    assert watts_of(problem, "nominal") == pytest.approx(watts_of(problem, "sdp"), rel=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_robust_form_reduces_to_the_nominal_one(seed):
    problem = paper_problem(seed, agents=2, nuss=1e-7)
    nominal = watts_of(problem, "nominal")
    for method in ("upper", "lower", "efficient", "robust_sdp"):
        assert watts_of(problem, method, directions=1024) == pytest.approx(nominal, rel=2e-4)
    assert watts_of(problem) == pytest.approx(nominal, rel=6e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_optimum_lies_between_lower_and_upper_within_the_gap_bound(seed):
    problem = paper_problem(seed, agents=2)
    lower, upper, best = solved(problem, "lower"), watts_of(problem, "upper"), optimum(problem)
    assert lower.powers.sum() <= best <= upper <= (1 + lower.gap_bound) * lower.powers.sum()
    assert best <= min(watts_of(problem, "efficient"), watts_of(problem, "robust_sdp"))


def test_the_gap_falls_with_the_square_of_m():
    def gap(directions):
        uppers, lowers = (
            np.array([watts_of(paper_problem(s), side, directions=directions) for s in range(8)])
            for side in ("upper", "lower")
        )
        return np.mean(uppers / lowers - 1)

    assert np.log(gap(16) / gap(128)) / np.log(8) == pytest.approx(2, abs=0.25)


def test_the_gap_bound_of_a_round_ellipse_is_zero_and_of_a_thin_one_is_unbounded():
    assert solved(ring_problem(), "upper").gap_bound == pytest.approx(0, abs=1e-6)
    assert solved(ring_problem(radius=5), "lower", directions=4).gap_bound == np.inf


@pytest.mark.parametrize("seed", SEEDS)
def test_three_anchors_suffice_for_one_agent(seed):
    powers = solved(paper_problem(seed, nuss=0.0), "nominal").powers
    assert np.sort(powers)[:-3].sum() < 1e-5 * powers.sum()


def test_too_few_directions_can_be_infeasible_where_the_truth_is_not():
    data = ring_problem(2)
    data["anchors"][1]["position"] = [8, 6]
    few = solved(data, "upper", directions=4)
    assert (few.status, few.infeasible_agents) == ("infeasible", ("r0",))
    assert "adaptive" in few.notes[-1]
    assert solved(data, "upper", directions=64).certified


def test_a_finer_cover_needs_less_power_and_still_holds():
    problem = paper_problem(1)
    results = [solved(problem, "upper", cover=cover) for cover in (1, 2, 6)]
    one, seven, many = (result.powers.sum() for result in results)
    assert one > seven > many > watts_of(problem)
    assert all(sampled_worst_case(problem._network, result.powers) <= 1 for result in results)


def test_robust_methods_take_the_lowest_zeta_and_nominal_the_middle():
    data = ring_problem(zeta=[10_000, 30_000])
    assert watts_of(data, "efficient") == pytest.approx(4.0, rel=1e-5)
    nominal = solved(data, "nominal")
    assert nominal.powers.sum() == pytest.approx(2.0, rel=1e-5)
    assert nominal.worst_case == pytest.approx([0.1 * np.sqrt(2)], rel=1e-5)


def test_expected_information_matches_an_average_over_draws_from_the_prior():
    covariance = np.array([[4.0, 1.5], [1.5, 1.0]])
    data = ring_problem(3, distance=5.0, covariance=covariance)
    data["agents"][0]["position"] = [1, 0, -4]
    network = Problem.from_dict(data)._network
    draws = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 100_000)
    mean = link_matrices(network, 0, draws, np.ones(3)).mean(axis=0, keepdims=True)
    reference = least_power_at(mean, network.priors, network.accuracies)
    assert watts_of(data, "expected") == pytest.approx(reference, rel=5e-3)
    assert watts_of(data, "nominal") != pytest.approx(reference, rel=0.02)


def test_adaptive_needs_at_most_seven_tenths_of_the_papers_optimum():
    problems = map(paper_problem, range(100))
    assert np.median([watts_of(problem) / optimum(problem) for problem in problems]) <= 0.70


def test_adaptive_holds_and_is_near_what_dense_samples_need():
    for seed in range(15):
        problem = paper_problem(seed)
        result, needed = solved(problem), sampled_least_power(problem._network, rings=2)
        total = result.powers.sum()
        assert sampled_worst_case(problem._network, result.powers, spokes=360) <= 1
        assert result.lower_bound <= needed * 1.002 and needed <= total <= 1.02 * result.lower_bound
