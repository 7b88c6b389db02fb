import time
from dataclasses import replace

import numpy as np
import pytest

from ros_locpower._allocation.discrete.allocator import LevelAllocator, Levels
from ros_locpower._certificate.worst_case import worst_case
from ros_locpower._solvers import backends
from support.allocation import (
    LAYOUTS,
    cost_of,
    every_selection,
    level_choices,
    random_network,
    sampled_worst_case,
)

CHOICES = level_choices(12)
TOP = np.full(12, CHOICES[0].powers[-1])


def hall(seed=0, **changes):
    return replace(random_network(np.random.default_rng(seed)), **changes)


def broken(program):
    raise RuntimeError("no solver today")


@pytest.mark.parametrize("method", ["adaptive", "upper"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_agent_that_can_be_served_is_served_all_over_its_region(method, layout):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        network = random_network(rng, size=(30 + 5 * seed, 20), layout=layout)
        result = LevelAllocator(method).solve(network, CHOICES)
        reachable = worst_case(network, TOP) <= network.accuracies
        assert (result.worst_case <= network.accuracies)[reachable].all()
        assert (sampled_worst_case(network, result.powers) <= result.worst_case * (1 + 1e-9)).all()
        assert np.isin(result.powers, CHOICES[0].powers).all()


def test_a_large_fleet_is_served_by_a_minority_of_turned_down_anchors():
    network = random_network(np.random.default_rng(0), 100, 32, (60, 40))
    result = LevelAllocator().solve(network, level_choices(32))
    assert (sampled_worst_case(network, result.powers, rings=2) <= 0.15).all()
    assert np.count_nonzero(result.powers) < 16
    assert ((result.powers > 0) & (result.powers < TOP[0])).any()


def test_mean_cost_is_within_five_percent_of_exhaustive_search():
    ours = best = 0.0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        network, choices = random_network(rng, 3, 9), level_choices(9, 1, rng.uniform(0.5, 1.5, 9))
        costs, _, worst = every_selection(network, choices)
        if worst.min() <= 1:
            result = LevelAllocator().solve(network, choices)
            assert (result.worst_case <= network.accuracies).all()
            ours, best = ours + cost_of(choices, result.powers), best + costs[worst <= 1].min()
    assert 0 < best <= ours <= 1.05 * best


def test_with_no_cost_for_being_on_less_power_is_sent():
    free = LevelAllocator().solve(hall(), level_choices(12, on_cost=0.0))
    assert (free.worst_case <= 0.15).all()
    assert free.powers.sum() < LevelAllocator().solve(hall(), CHOICES).powers.sum()


def test_nominal_serves_the_centres_and_reports_the_regions():
    network = hall()
    result = LevelAllocator("nominal").solve(network, CHOICES)
    assert (sampled_worst_case(network, result.powers, rings=1) <= 0.15).all()
    assert (result.worst_case > 0.15).any()


@pytest.mark.parametrize(
    "network", [hall(accuracies=np.ones(4)), random_network(np.random.default_rng(), 0)]
)
def test_with_nobody_in_need_only_anchors_that_cannot_be_off_stay_on(network):
    always_on = Levels(CHOICES[0].powers[1:], CHOICES[0].costs[1:])
    result = LevelAllocator().solve(network, [always_on, *CHOICES[1:]])
    assert list(result.powers) == [always_on.powers[0], *[0] * 11]
    assert result.solver == "none"


def test_dead_anchors_are_planned_around_and_held_ones_are_used():
    used = LevelAllocator().solve(hall(), CHOICES).powers > 0
    without = [Levels([0.0], [0.0]) if dead else CHOICES[0] for dead in used]
    result = LevelAllocator().solve(hall(), without)
    assert not result.powers[used].any() and (result.worst_case <= 0.15).all()
    held = [Levels([TOP[0]], [0.0]) if on else CHOICES[0] for on in result.powers > 0]
    assert list(LevelAllocator().solve(hall(), held).powers > 0) == list(result.powers > 0)


def test_a_level_that_is_cheaper_than_those_below_it_is_kept():
    costs = np.where(CHOICES[0].powers == TOP[0], 0.3, CHOICES[0].costs)
    result = LevelAllocator().solve(hall(), [Levels(CHOICES[0].powers, costs)] * 12)
    assert set(result.powers) == {0.0, TOP[0]}


def two_halls(accuracy):
    """Agent 0 has anchors 0 to 5, and the others, half a kilometre away, have the rest."""
    network = random_network(np.random.default_rng(1), size=(12, 10))
    anchors, agents = network.anchors.copy(), network.agents.copy()
    anchors[:6, 0] += 500
    agents[0, 0] += 500
    return replace(
        network, anchors=anchors, agents=agents, accuracies=np.array([accuracy, 0.15, 0.15, 0.15])
    )


def test_an_unreachable_agent_gets_all_it_can_hear_and_nothing_else():
    result = LevelAllocator().solve(two_halls(0.001), CHOICES)
    assert list(result.powers[:6]) == list(TOP[:6])
    assert (result.worst_case[1:] <= 0.15).all() and not result.powers[6:].all()
    assert not result.over_budget.any()


def test_a_lost_agent_gets_every_anchor():
    assert list(LevelAllocator().solve(hall(regions=1e8 * hall().regions), CHOICES).powers) == list(
        TOP
    )


def test_a_budget_that_does_not_bind_changes_nothing():
    free = LevelAllocator().solve(hall(), CHOICES)
    capped = LevelAllocator().solve(hall(), CHOICES, budget=free.powers.sum())
    assert list(capped.powers) == list(free.powers)


def test_more_anchors_at_less_power_can_meet_a_budget():
    budget = 0.7 * LevelAllocator().solve(hall(), CHOICES).powers.sum()
    result = LevelAllocator().solve(hall(), CHOICES, budget=budget)
    assert result.powers.sum() <= budget
    assert (result.worst_case <= 0.15).all() and not result.over_budget.any()


def test_a_binding_budget_gives_nearly_the_least_worst_error():
    ratios = []
    for seed in range(8):
        network, choices = (
            random_network(np.random.default_rng(seed), 2, 5, (15, 12)),
            level_choices(5, 4),
        )
        _, powers, worst = every_selection(network, choices)
        budget = 0.6 * powers[worst <= max(1, worst.min())].min()
        result = LevelAllocator().solve(network, choices, budget=budget)
        assert result.powers.sum() <= budget
        assert result.over_budget.any() or worst.min() > 1
        errors = sampled_worst_case(network, result.powers) / network.accuracies
        ratios.append(errors.max() / worst[powers <= budget].min())
    assert np.mean(ratios) < 1.05


def test_under_a_budget_an_unreachable_agent_starves_no_other():
    needed = LevelAllocator().solve(two_halls(1.0), CHOICES).powers.sum()
    result = LevelAllocator().solve(two_halls(0.001), CHOICES, budget=needed + 3 * TOP[0])
    assert result.powers.sum() <= needed + 3 * TOP[0]
    assert (result.worst_case[1:] <= 0.15).all() and result.powers[:6].all()


def test_a_budget_below_the_lowest_choices_gets_the_lowest_choices():
    held = Levels([TOP[0]], [0.0])
    result = LevelAllocator().solve(hall(), [held, *CHOICES[1:]], budget=0.0)
    assert list(result.powers) == [TOP[0], *[0] * 11] and result.over_budget.any()


def test_osqp_serves_when_clarabel_fails(monkeypatch):
    monkeypatch.setitem(backends.BACKENDS, "clarabel", broken)
    result = LevelAllocator().solve(hall(), CHOICES)
    assert result.solver == "osqp"
    assert (result.worst_case <= 0.15).all() and not result.powers.all()


def test_when_both_solvers_fail_every_anchor_is_at_its_top(monkeypatch):
    monkeypatch.setitem(backends.BACKENDS, "clarabel", broken)
    monkeypatch.setitem(backends.BACKENDS, "osqp", lambda program: np.nan * program.cost)
    result = LevelAllocator().solve(hall(), CHOICES)
    assert (result.solver, list(result.powers)) == ("none", list(TOP))


@pytest.mark.parametrize("budget", [None, 1e-5])
def test_wherever_the_deadline_falls_the_answer_is_safe(monkeypatch, budget):
    for ticks in (*range(12), 30, 100):
        monkeypatch.setattr(time, "monotonic", iter(range(10**6)).__next__)
        result = LevelAllocator().solve(hall(), CHOICES, budget=budget, deadline=ticks)
        monkeypatch.undo()
        assert result.timed_out or ticks > 3
        assert result.powers.sum() <= budget if budget else (result.worst_case <= 0.15).all()


def test_the_answer_does_not_depend_on_earlier_calls():
    allocator = LevelAllocator()
    first = allocator.solve(hall(), CHOICES)
    allocator.solve(random_network(np.random.default_rng(5), 7), CHOICES)
    assert list(allocator.solve(hall(), CHOICES).powers) == list(first.powers)
