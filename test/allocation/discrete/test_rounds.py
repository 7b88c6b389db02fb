"""Each agent's round, against exhaustive search and dense samples of its region."""

import time

import numpy as np
import pytest

from ros_locpower._allocation.discrete.allocator import LevelAllocator
from ros_locpower._solvers import backends
from ros_locpower._units import watts
from support.rounds import judged, least_cost, scene


def test_rounds_cost_within_three_percent_of_exhaustive_search():
    ours, best = [], []
    for network, menu in (scene(seed, anchors=14, most=3) for seed in range(60)):
        if (least := least_cost(network, menu)) < np.inf:
            cost, error = judged(network, menu, LevelAllocator().solve_each(network, menu))
            ours.append(cost if error <= 1 else 2 * cost)
            best.append(least)
    assert len(best) > 25
    assert sum(ours) <= 1.03 * sum(best)


@pytest.mark.parametrize("method", ["adaptive", "upper"])
def test_agents_that_are_solved_together_are_each_served_all_over_their_regions(method):
    network, menu = scene(1, agents=60, anchors=16, most=6)
    rounds = LevelAllocator(method).solve_each(network, menu)
    tops = menu._replace(fewest=np.full(60, 16), most=np.full(60, 16))
    served = [judged(network, tops, rounds, agent)[1] <= 1 for agent in range(60)]
    assert all(ok for ok, anchors in zip(served, rounds.anchors, strict=True) if len(anchors) < 6)
    assert sum(served) > 50
    assert len(set(np.concatenate(rounds.powers))) == 3


def test_the_papers_upper_bound_asks_for_more_than_the_adaptive_method():
    network, menu = scene(1, agents=60, anchors=16, most=6)
    adaptive, upper = (
        sum(map(len, LevelAllocator(method).solve_each(network, menu).anchors))
        for method in ("adaptive", "upper")
    )
    assert adaptive < upper


def test_a_round_keeps_to_its_fewest_its_most_and_the_links_that_it_may_use():
    network, menu = scene(2, agents=30, anchors=12)
    random = np.random.default_rng(0)
    fewest = random.integers(0, 4, 30)
    barred = random.random(menu.prices.shape) < 0.3
    barred[0] = True
    menu = menu._replace(
        fewest=fewest, most=fewest + 1, prices=np.where(barred, np.inf, menu.prices)
    )
    none, *others = LevelAllocator().solve_each(network, menu).anchors
    assert not len(none)
    for agent, anchors in enumerate(others, 1):
        assert max(fewest[agent], 1) <= len(set(anchors)) == len(anchors) <= fewest[agent] + 1
        assert not barred[agent, anchors].any()


def test_no_anchor_is_chosen_that_cannot_hear_a_weak_tag():
    network, menu = scene(3, agents=20, anchors=16)
    menu = menu._replace(tag_powers=np.full(20, watts(-20.3)))
    for agent, anchors in enumerate(LevelAllocator().solve_each(network, menu).anchors):
        distances = np.linalg.norm(network.anchors[anchors] - network.agents[agent], axis=1)
        assert distances.max() < 10 ** ((-20.3 - 45 + 88) / 20) + 1.5


def test_osqp_stands_in_and_without_a_solver_or_time_there_are_still_rounds(monkeypatch):
    network, menu = scene(4, agents=5)
    monkeypatch.setitem(backends.BACKENDS, "clarabel", lambda _: 1 / 0)
    assert LevelAllocator().solve_each(network, menu).solver == "osqp"
    monkeypatch.setitem(backends.BACKENDS, "osqp", lambda _: 1 / 0)
    failed = LevelAllocator().solve_each(network, menu)
    late = LevelAllocator().solve_each(network, menu, time.monotonic())
    assert "division" in failed.failure and not failed.timed_out
    assert late.timed_out and not late.failure
    assert all(map(len, failed.anchors + late.anchors))
