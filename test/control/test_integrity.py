"""Rule 13, and what the controller learns of an agent."""

import math

import numpy as np
import pytest

from ros_locpower._control.decision import Reason
from ros_locpower._control.integrity import Witness
from ros_locpower._control.learning import Learning
from ros_locpower._site import load_site
from support.sites import TIGHT, agent, pose, tagged, write_site


def standing(site, off, offset=0.0, seed=0):
    """A robot at (5, 4) that hears the anchors which it is given, and is sure of its pose."""
    random, state = np.random.default_rng(seed), site.controller.tracks["r0"]
    biases = random.normal(offset, 0.08, 6)

    def make(now):
        heard = range(6) if len(site.history) < 5 else site.lit
        if state.agent.tag and len(site.history) >= 5:
            turns = site.history[-1].schedule.turns
            heard = [int(name[1:]) for t in turns if now - 0.2 <= t.end < now for name in t.anchors]
        for index in heard:
            true = math.dist((5, 4, 0.3), site.site.anchors[index].position)
            state.witness.hear(now - 0.01, index, true + biases[index] + random.normal(0, 0.03))
        return pose(now, 0.004 + 1e-9 * random.random(), x=5 + off(now))

    return make


@pytest.mark.parametrize("keys", [{}, tagged()], ids=["untagged", "tagged"])
@pytest.mark.parametrize("lie", [0.5, 4.0])
def test_a_covariance_that_ranges_contradict_switches_no_anchor_off(loop, keys, lie):
    site = loop(**keys)
    state = site.controller.tracks["r0"]
    make = standing(site, lambda now: lie * (110 < now < 160))
    site.run(10, r0=make)
    assert (site.lit, state.contradiction) == ([], "")
    decision = site.run(49, r0=make)
    assert (len(site.lit), decision.schedule.timed_anchors) == (6, ())
    assert decision.agents[0].reason is not Reason.PRIOR_SUFFICIENT
    assert float(state.contradiction.split()[4]) == pytest.approx(lie, rel=0.45)
    site.run(45, r0=make)
    assert not state.contradiction


@pytest.mark.parametrize("seed", range(3))
def test_an_honest_pose_is_audited_now_and_then_and_never_flagged(loop, seed):
    site = loop()
    make = standing(site, lambda _: 0.0, offset=0.2, seed=seed)
    for _ in range(100):
        site.run(1, r0=make)
        assert not site.controller.tracks["r0"].contradiction
    lit = [np.isfinite(each.powers_dbm).sum() for each in site.history[25:]]
    assert max(lit) == 4
    assert 0 < np.count_nonzero(lit) < 0.05 * len(lit)


@pytest.mark.parametrize(
    ("speed", "vouched", "anchors_on"), [(0.5, False, 6), (0.5, True, 0), (0.0, False, 0)]
)
def test_a_covariance_that_never_changes_on_the_move_is_a_placeholder(
    loop, speed, vouched, anchors_on
):
    site = loop(agents=[agent(constant_covariance=vouched)])
    decision = site.run(5, r0=lambda now: pose(now, TIGHT, x=3 + speed * (now - 100)))
    assert len(site.lit) == anchors_on
    assert ("constant_covariance" in decision.agents[0].detail) == bool(anchors_on)


@pytest.mark.parametrize("drift", [0.03, 0.05, 0.12])
def test_the_growth_of_a_covariance_is_learnt(drift):
    learning = Learning(0.05)
    for tick in range(400):
        learning.observe(tick / 10, 0.01 + 2 * drift**2 * (tick % 40) / 10)
    assert math.sqrt(learning.growth_rate) == pytest.approx(drift, rel=0.05)


def test_growth_that_ranges_hide_and_a_single_leap_teach_nothing():
    learning = Learning(0.05)
    for tick in range(100):
        learning.serve(tick / 5, None)
        learning.observe(tick / 5, 0.01 + 1e-5 * tick + (tick > 50))
    assert learning.growth_rate == pytest.approx(0.05**2)


def test_anchors_wake_earlier_for_a_robot_whose_ranges_come_late(loop):
    site, variance, waited, peaks = loop(), 0.004, 0, []

    def make(now):
        nonlocal variance, waited
        waited = waited + 1 if site.history and site.lit else 0
        variance += 0.0025 * 0.2
        if waited >= 8:  # 1.6 s, where the radios' figures say 0.65.
            peaks.append(2 * variance)
            variance, waited = 0.002, 0
        return pose(now, variance)

    site.run(30, r0=make)
    assert peaks[0] > 0.15**2 >= max(peaks[2:])


@pytest.mark.parametrize(("lag", "blind"), [(0.1, False), (0.9, True), (-70, True)])
def test_ranges_that_match_no_pose_are_owned_up_to(tmp_path, lag, blind):
    witness = Witness(load_site(write_site(tmp_path)), 0.05)
    for tick in range(80):
        witness.hear(tick / 10 - lag, 0, 6.8)
        witness.observe(tick / 10, 5 + 4j, 0.3, 0.01, 0.2)
    assert witness.is_blind == blind


@pytest.mark.parametrize(("answering", "delay"), [(2, 2.0), (0, 0.0)])
def test_a_fix_is_late_only_if_it_comes_from_an_anchor_that_was_awaited(answering, delay):
    learning = Learning(0.05)
    learning.serve(0.0, 1.0, {2})
    learning.observe(3.0, 0.04)
    learning.hear(answering)
    learning.observe(3.1, 0.01)
    assert learning.delay == delay


def test_a_turn_is_lost_if_no_covariance_has_fallen_by_the_next():
    learning = Learning(0.05)
    learning.observe(0.0, 0.02)
    assert [learning.take_turn(now, now + 0.2) for now in (0.0, 0.1, 1.0)] == [False, False, True]
    learning.observe(1.2, 0.01)
    assert not learning.take_turn(2.0, 2.2)


def test_a_localiser_that_has_just_found_itself_is_given_time_to_settle(tmp_path):
    site = load_site(write_site(tmp_path))
    witness, verdicts = Witness(site, 0.05), []
    witness.observe(0.0, 0j, 0.3, 100.0, 0.15)
    for tick in range(1, 200):
        for index, anchor in enumerate(site.anchors):
            witness.hear(tick / 10, index, math.dist(anchor.position, (6, 4, 0.3)))
        witness.observe(tick / 10, 5 + 4j, 0.3, 0.01, 0.15)
        verdicts.append(witness.is_contradicted)
    assert (any(verdicts[:80]), verdicts[-1]) == (False, True)


def test_so_is_one_whose_search_gave_no_usable_pose(tmp_path):
    site = load_site(write_site(tmp_path))
    witness = Witness(site, 0.05)
    for tick in range(70):
        for index, anchor in enumerate(site.anchors):
            witness.hear(tick / 10, index, math.dist(anchor.position, (5.5, 4, 0.3)))
        witness.observe(tick / 10, 5 + 4j, 0.3, 0.01, 0.15)
        assert not witness.is_contradicted


@pytest.mark.parametrize("keys", [{}, tagged()], ids=["untagged", "tagged"])
def test_a_robot_whose_site_file_is_mended_is_trusted_again_within_seconds(loop, keys):
    site = loop(**keys)
    state = site.controller.tracks["r0"]
    make = standing(site, lambda now: 1.0 * (now < 130))
    site.run(29, r0=make)
    assert state.contradiction
    site.run(7, r0=make)
    assert not state.contradiction
