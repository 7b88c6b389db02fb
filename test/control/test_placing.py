"""What every way of placing must do, in closed loop, with the scenes' oracle on every epoch."""

import random

import numpy as np
import pytest

from ros_locpower._control.decision import Reason
from safety.drawing import CEILINGS, Fault, Scene
from safety.world import World
from support.sites import RING

WAYS = {"hold": ("dwm3001cdk", False), "turns": ("uwb650", True), "pans": ("dwm1001", True)}
LINK = {"path_loss_db": 45.0, "path_loss_exponent": 2.0, "sensitivity_dbm": -94.0}
LINK |= {"margin_db": 6.0, "noise": 0.03, "bias": 0.1}


def played(folder, way, seconds, *faults, robots=1, pattern=False, **keys):
    """Each epoch's decision, and each robot's error as a share of its requirement."""
    make, tagged = WAYS[way]
    radio = {"radio": make, "max_power_dbm": CEILINGS[make][0]}
    anchors = [
        {"id": f"a{n}", "position": [x, y, 2.5], "address": n + 1, **radio}
        for n, (x, y) in enumerate(RING)
    ]
    like = {"accuracy": 0.15, "speed": 0.3, "drift": 0.06} | ({"tag": radio} if tagged else {})
    agents = [{"id": f"r{n}", "topic": f"/r{n}/pose", **like} for n in range(robots)]
    site = {"rate": 5, "anchors": anchors, "agents": agents, "link": LINK, "walls": [], **keys}
    starts = {f"r{n}": ((5 + n / 4, 5), 0.004 + 0.001 * (n % 5)) for n in range(robots)}
    faults = [Fault(kind, who, range(5 * a, 5 * b), 0.0) for kind, who, a, b in faults]
    scene = Scene(site, [], starts, "adaptive", 5 * seconds, faults, 12.0, pattern)
    world, decisions, errors = World(scene, folder, random.Random(0)), [], []
    for epoch in range(scene.epochs):
        errors.append([np.trace(robot.covariance) ** 0.5 / 0.15 for robot in world.robots])
        world.step(epoch)
        decisions.append(world.decision)
    return decisions, np.array(errors)


def uses(decision, anchor):
    return np.isfinite(decision.powers_dbm[anchor])


@pytest.mark.parametrize("way", WAYS)
def test_a_sound_robot_is_held_within_its_requirement(tmp_path, way):
    decisions, errors = played(tmp_path, way, 15)
    assert errors.max() <= 1 and all(each.sufficient for each in decisions)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("fault", "cause"), [("deaf", "no range has come"), ("stubborn covariance", "its ranges come")]
)
def test_a_robot_that_ranges_do_not_help_loses_its_verdict_and_recovers(
    tmp_path, way, fault, cause
):
    decisions, errors = played(tmp_path, way, 22, (fault, "r0", 5, 15))
    passed = int(np.argmax(errors[:, 0] > 1))
    assert 25 < passed < 55
    for (result,) in (each.agents for each in decisions[passed + 15 : 75]):
        assert result.reason is Reason.UNREACHABLE and cause in result.detail
    assert errors[90:].max() <= 1 and all(each.sufficient for each in decisions[95:])


@pytest.mark.parametrize("way", ["hold", "turns"])
def test_links_that_give_nothing_are_avoided_tried_again_and_taken_back(tmp_path, way):
    decisions, errors = played(tmp_path, way, 150, ("blocked link", "r0", 2, 100))
    blocked, mended = decisions[200:500], decisions[600:]
    if way == "turns":
        turns = {turn for each in blocked for turn in each.schedule.turns}
        assert all(len({"a0", "a3"} & set(turn.anchors)) <= 1 for turn in turns)
        assert 2 <= sum("a0" in turn.anchors for turn in turns) <= 7
        assert any(
            "a0" in turn.anchors or "a3" in turn.anchors
            for d in mended
            for turn in d.schedule.turns
        )
    else:
        assert 0 < np.mean([uses(each, 0) for each in blocked]) < 0.15
    assert errors[200:].max() <= 1 and all(each.sufficient for each in blocked)


@pytest.mark.parametrize("budget", [{}, {"power_budget_dbm": 3.0}], ids=["", "budget"])
@pytest.mark.parametrize("fault", ["deaf", "dead tag", "no poses", "lost schedules", "wrong clock"])
def test_one_robots_fault_costs_the_others_nothing(tmp_path, fault, budget):
    decisions, errors = played(tmp_path, "turns", 16, (fault, "r0", 2, 16), robots=4, **budget)
    assert errors[:, 1:].max() <= 1
    if budget and fault == "deaf":  # It is in no doubt of where it is, so the budget binds it too.
        assert max(np.sum(10 ** (each.powers_dbm / 10)) for each in decisions[10:]) <= 10**0.3


def test_a_robot_without_a_pose_gets_turns_although_another_has_its_slot(tmp_path):
    lost = [("no poses", f"r{n}", 0, 6) for n in range(12)]
    decisions, _ = played(tmp_path, "turns", 6, *lost, robots=12, pattern=True)
    assert len({turn.agent for each in decisions[10:] for turn in each.schedule.turns}) == 12


def test_under_a_budget_a_robot_that_was_deaf_recovers_among_many(tmp_path):
    deaf = "deaf", "r0", 2, 12
    decisions, errors = played(tmp_path, "turns", 22, deaf, robots=12, power_budget_dbm=5.0)
    assert errors[90:, 0].max() <= 1 and not decisions[-1].agents[0].reason.at_risk


def test_a_robot_that_rests_between_its_turns_keeps_its_cause(tmp_path):
    stuck = "stubborn covariance", "r0", 1, 20
    decisions, _ = played(tmp_path, "turns", 20, stuck, power_budget_dbm=30.0)
    assert all("its ranges come" in each.agents[0].detail for each in decisions[40:])
