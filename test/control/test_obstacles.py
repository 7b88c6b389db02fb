from functools import partial

import numpy as np
import pytest

from ros_locpower._control.anchor_state import Health
from ros_locpower._control.decision import Reason
from ros_locpower._scheduling.timing import Timing
from support.maps import drawn, write_map
from support.oracle import reachable_places, true_error
from support.sites import LOOSE, RING, agent, anchors, pose, tagged

unsure = partial(pose, variance=LOOSE)


@pytest.mark.parametrize("method", ["adaptive", "upper"])
@pytest.mark.parametrize("as_map", [False, True])
def test_the_certificate_holds_behind_walls(loop, tmp_path, method, as_map):
    random, certified = np.random.default_rng(0), 0
    for _ in range(6):
        effect = {"loss_db": random.uniform(0, 10), "bias": random.uniform(0.1, 0.4)}
        walls = [{"from": [x, 1], "to": [x, 9], **effect} for x in (3.05, 8.05)]
        name = write_map(tmp_path, drawn((16, 14), (3, 1, 3.1, 9), (8, 1, 8.1, 9)))
        keys = {"map": {"file": name, **effect}} if as_map else {"walls": walls}
        site = loop(method, agents=[agent(accuracy=0.21)], **keys)
        x, y = random.uniform((4.5, 2), (6.5, 8))
        decision, lead = site.run(3, r0=partial(unsure, x=x, y=y)), Timing.of(site.site).lead()
        grown, (result,) = (LOOSE + 0.05**2 * lead) * np.eye(2), decision.agents
        worst = max(
            true_error(site.site.anchor_positions, decision.powers_dbm, place, grown, -94, walls)
            for place in reachable_places((x, y, 0.3), grown, 0.5 * lead, random)
        )
        assert worst <= result.certified * (1 + 1e-6)
        certified += result.reason is Reason.CERTIFIED
    assert certified >= 3


def test_a_walls_bias_is_paid_for_with_more_anchors(loop):
    room, lit = anchors([(1, 0), (5, -1), (9, 0), (9, 8), (5, 9), (1, 8)]), []
    for bias, sufficient in (0.0, True), (0.15, True), (0.5, False):
        walls = [{"from": [-20, y], "to": [30, y], "bias": bias} for y in (2, 6)]
        site = loop(anchors=room, walls=walls)
        decision = site.run(3, r0=unsure)
        powers, places = decision.powers_dbm, site.site.anchor_positions
        error = true_error(places, powers, (5, 4, 0.3), LOOSE * np.eye(2), -94, walls)
        assert decision.sufficient == sufficient == (error <= 0.15)
        lit.append(len(site.lit))
    assert lit[0] < lit[1]


def test_a_needy_robot_that_walls_cut_off_has_every_anchor(loop):
    box = [[3, 2], [7, 2], [7, 6], [3, 6]]
    site = loop(walls=[{"from": box[i - 1], "to": box[i], "loss_db": 40} for i in range(4)])
    assert "out of every anchor's reach" in site.run(3, r0=unsure).fallback_reason
    assert len(site.lit) == 6


def test_a_needy_robot_whose_only_anchor_is_dead_has_every_anchor(loop):
    site = loop(anchors=anchors([*RING, (300, 0)]))
    for _ in range(15):
        site.controller.anchors[6].report(Health(dead=True), site.now)
        site.run(r0=partial(unsure, x=295))
    assert len(site.lit) == 7


def test_a_robot_that_is_short_beside_a_wall_has_every_anchor_that_it_hears(loop):
    site = loop(walls=[{"from": [5.5, 3.9], "to": [5.5, 4.1], "loss_db": 40}])
    decision = site.run(3, r0=unsure)
    assert (decision.agents[0].reason, decision.fallback_reason) == (Reason.UNREACHABLE, "")
    assert len(site.lit) == 6


def test_a_tag_beside_a_wall_that_may_hide_every_anchor_tries_them_all(loop):
    site = loop(**tagged(), walls=[{"from": [5.05, 3.9], "to": [5.05, 4.1], "loss_db": 60}])
    site.run(3, r0=unsure)
    turns = [turn for decision in site.history for turn in decision.schedule.turns]
    assert len({name for turn in turns for name in turn.anchors}) == 6
