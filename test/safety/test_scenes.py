"""Every safety rule in every epoch of random scenes. benchmarks/scenes.py plays many more."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from ros_locpower._control.agent_state import AgentState
from ros_locpower._control.anchor_state import AnchorState
from ros_locpower._control.controller import Controller
from ros_locpower._control.links import Links
from ros_locpower._control.placing.base import Plan
from ros_locpower._control.placing.due_turns import DueTurns
from ros_locpower._control.progress import Progress
from ros_locpower._control.suspicion import Suspicion
from ros_locpower._control.understatement import Understatement
from ros_locpower._driver.anchors.arbiter import Arbiter
from ros_locpower._driver.tags.next_turn import NextTurn
from ros_locpower._scheduling.interference import Interference
from ros_locpower._scheduling.slots import Slots
from ros_locpower._site.obstacles import Obstacles
from safety.drawing import draw, draw_plain
from safety.oracle import BrokenRuleError
from safety.world import play

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_every_rule_holds_in_every_epoch_of_random_scenes(tmp_path):
    seeds = [*range(40), 133, 153, 211]  # In the last three, turns overlap.
    checked = sum((play(draw(seed), seed, tmp_path) for seed in seeds), Counter())
    assert checked.keys() >= {*range(1, 16), "overlap"}


@pytest.mark.parametrize(
    "seed", [1149, 1170, 1201, 2394, 2764, 4930, 5066, 5395, 5663, 5974, 12349, 19712]
)
def test_scenes_that_once_broke_a_rule(tmp_path, seed):
    assert play(scene := draw_plain(seed), seed, tmp_path)["epochs"] == scene.epochs


def has(kind):
    """For over three seconds."""
    return lambda scene: any(
        each.kind == kind
        and len(set(each.epochs) & set(range(scene.epochs))) > 3 * scene.site["rate"] + 1
        for each in scene.faults
    )


def has_tags(scene):
    return sum("tag" in agent for agent in scene.site["agents"]) > 1


# What is replaced, by what function of the real one, in which scenes, and the rules that may tell.
PLANTED = {
    "walls add no bias": (
        (Obstacles, "effects", lambda real, *a: real(*a) * np.array([1, 0])[:, None, None]),
        lambda scene: len(scene.site["walls"]) > 1,
        {1, 9},
    ),
    "doubt is ignored": (
        (Controller, "_find_doubt", lambda real, *a: (a[1], Plan(*0 * np.array(real(*a)[1][:3])))),
        has("zero covariance"),
        {3},
    ),
    "the watchdog is slow": (
        (Arbiter, "__init__", lambda real, *a: real(*a[:-1], 60.0)),
        has("lost commands"),
        {6},
    ),
    "a silent driver is trusted": (
        (AnchorState, "is_dead", lambda real, self, now: real(self, -math.inf)),
        has("silent driver"),
        {1, 3, 8, 9},
    ),
    "a dead tag is counted on": (
        (AgentState, "tag_fault", lambda real, *a: ""),
        has("dead tag"),
        {9},
    ),
    "tags share a slot": (
        (Slots, "_starts", lambda real, self, slot, after: real(self, 0, after)),
        lambda scene: has_tags(scene) and has("cut network")(scene),
        {10},
    ),
    "any turns may overlap": (
        (Interference, "conflicts", lambda real, *a: real(*a) & False),
        lambda scene: has_tags(scene) and len(scene.site["anchors"]) == 10,
        {"overlap"},
    ),
    "a tag obeys any power": (
        (NextTurn, "_fitted", lambda real, *a: replace(real(*a), power_dbm=a[1].power_dbm)),
        has("rogue schedule"),
        {12},
    ),
    "a link that gives nothing is counted on": (
        (Links, "settle", lambda real, *a: None),
        lambda scene: scene.epochs > 40 and has("blocked link")(scene) and not has_tags(scene),
        {14},
    ),
    "a covariance may stay over its requirement": (
        (Progress, "observe", lambda real, *a: real(*a[:-1], math.inf)),
        has("stubborn covariance"),
        {14},
    ),
    "a faulty robot's slots take the budget": (
        (DueTurns, "_affordable", lambda _, self, b: None if self.bookings.powers().all() else b),
        lambda scene: scene.culprit and "power_budget_dbm" in scene.site and has("dead tag")(scene),
        {15},
    ),
    "a wrong anchor is counted on": (
        (Links, "barred", lambda _, self, now: self.silent(now)),
        lambda scene: has("long anchor")(scene) and not has_tags(scene),
        {16},
    ),
    "no anchor is ever suspected": (
        (Suspicion, "_raise", lambda *_: None),
        has("swapped anchor"),
        {16},
    ),
    "no covariance is found understated": (
        (Understatement, "weigh", lambda *_: None),
        has("understated covariance"),
        {13},
    ),
    "a constant covariance is believed": (
        (AgentState, "_refuse_a_constant", lambda real, *a: None),
        has("constant covariance"),
        {13},
    ),
}


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_fault_is_found(tmp_path, monkeypatch, name):
    (owner, method, faulty), suits, rules = PLANTED[name]
    real = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *a, **keys: faulty(real, *a, **keys))
    with pytest.raises(BrokenRuleError) as broken:
        for seed in (seed for seed in range(2000) if suits(draw(seed))):
            play(draw(seed), seed, tmp_path)
    assert broken.value.rule in rules
