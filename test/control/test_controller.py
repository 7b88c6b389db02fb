import math
import time
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from ros_locpower._control.anchor_state import Health
from ros_locpower._control.decision import Reason
from ros_locpower._scheduling.timing import Timing
from ros_locpower._units import watts
from support.oracle import reachable_places, true_error
from support.sites import CEILING, LOOSE, RING, TIGHT, agent, anchors, pose, tagged

sure, unsure = partial(pose, variance=TIGHT), partial(pose, variance=LOOSE)


def changes(site, anchor):
    steps = pairwise(site.history)
    return [b.time for a, b in steps if a.powers_dbm[anchor] != b.powers_dbm[anchor]]


@pytest.mark.parametrize("method", ["adaptive", "upper"])
@pytest.mark.parametrize("seed", range(24))
def test_no_place_in_a_region_breaks_a_command_called_sufficient(loop, method, seed):
    random = np.random.default_rng(seed)
    origin = np.array([5e5, 5.3e6]) * (seed % 2)
    places = random.uniform(0, 25, (random.integers(4, 11), 2))
    if seed % 3 == 0:
        places[:, 1] = 0.3 * places[:, 0]
    radio = {"radio": "uwb650", "max_power_dbm": 2.14} if seed % 4 == 3 else {}
    fleet = [agent(f"r{index}", random.uniform(0.17, 0.4)) for index in range(3)]
    site = loop(method, anchors=anchors(origin + places, **radio), agents=fleet)
    lead, certified = Timing.of(site.site).lead(), 0
    for _ in range(8):
        beneath = places[random.integers(len(places))] + random.normal(0, 0.2, 2)
        centres = origin + np.vstack([beneath, random.uniform(0, 25, (2, 2))])
        slants = random.normal(0, 0.15, (3, 2, 2))
        covariances = slants @ slants.transpose(0, 2, 1) + 1e-4 * np.eye(2)
        poses = {
            each["id"]: partial(pose, variance=covariance, x=x, y=y)
            for each, covariance, (x, y) in zip(fleet, covariances, centres, strict=True)
        }
        decision = site.run(0.6, **poses)
        for result, covariance, centre in zip(decision.agents, covariances, centres, strict=True):
            grown = covariance + 0.05**2 * lead * np.eye(2)
            sensitivity = site.site.anchors[0].link.sensitivity_dbm
            worst = max(
                true_error(
                    site.site.anchor_positions, decision.powers_dbm, place, grown, sensitivity
                )
                for place in reachable_places((*centre, 0.3), grown, 0.5 * lead, random, 15)
            )
            assert worst <= result.certified * (1 + 1e-6)
            assert result.reason.at_risk or worst <= result.required
            certified += result.reason is Reason.CERTIFIED
    assert certified


def test_anchors_are_ranging_before_a_prior_stops_sufficing(loop):
    site = loop()
    site.run(r0=sure)
    runs_out = site.now + (0.15**2 - 2 * TIGHT) / (2 * 0.05**2)
    assert site.lit == []
    while not site.lit:
        site.run()
    assert runs_out - 1.0 < site.now < runs_out - 0.4 - 0.2


def test_one_agent_without_a_pose_has_every_anchor_at_its_ceiling(loop):
    decision = loop(agents=[agent(), agent("r1")]).run(2, r0=sure)
    assert decision.powers_dbm.tolist() == [CEILING] * 6
    assert not decision.sufficient


def test_an_unreachable_agent_gets_its_best_and_the_others_keep_theirs(loop):
    far = [(x + 200, y) for x, y in [(0, 0), (12, 0), (12, 10), (0, 10), (6, -1), (6, 11)]]
    places = [(0, 0), (12, 0), (12, 10), (0, 10), *far]
    site = loop(anchors=anchors(places), agents=[agent(accuracy=0.02), agent("r1", 0.2)])
    decision = site.run(3, r0=unsure, r1=partial(unsure, x=205.0))
    assert [result.reason for result in decision.agents] == [Reason.UNREACHABLE, Reason.CERTIFIED]
    assert decision.powers_dbm[:4].tolist() == [CEILING] * 4
    assert 4 < len(site.lit) < 10


def test_a_robot_that_seems_out_of_all_reach_has_every_anchor_and_a_hint(loop):
    site = loop(agents=[agent(height=-300)])
    assert site.run(2, r0=sure).fallback_reason == ""
    assert "check its frame and height" in site.run(r0=unsure).fallback_reason
    assert len(site.lit) == 6


def test_a_steady_demand_gets_a_steady_few_anchors_under_their_ceiling(loop):
    site = loop()
    site.run(3, r0=sure)
    decision = site.run(40, r0=unsure)
    assert decision.sufficient
    assert 2 <= len(site.lit) <= 3
    assert decision.powers_dbm.max() < CEILING
    assert max(len(changes(site, anchor)) for anchor in range(6)) <= 2


def test_no_anchor_changes_sooner_than_its_radio_allows(loop):
    site, random = loop(), np.random.default_rng(0)
    site.run(40, r0=lambda now: pose(now, random.choice([TIGHT, LOOSE]), *random.uniform(1, 9, 2)))
    gaps = [b - a for anchor in range(6) for a, b in pairwise(changes(site, anchor))]
    assert len(gaps) > 20
    assert min(gaps) >= 1.0 - 1e-6


def test_anchors_do_not_all_rest_while_one_will_be_needed_before_it_can_wake(loop):
    site = loop()
    variance = (0.15**2 - 2 * 0.05**2 * (Timing.of(site.site).lead() + 0.1)) / 2
    assert site.run(r0=partial(pose, variance=variance)).agents[0].reason is Reason.PRIOR_SUFFICIENT
    assert len(site.lit) == 1


def test_an_anchor_in_use_goes_on_until_its_successor_has_woken(loop):
    line = [(x, y) for x in range(0, 121, 10) for y in (0, 8)]
    site = loop(anchors=anchors(line), agents=[agent(accuracy=0.22, speed=1.0)])
    site.run(90, r0=lambda now: unsure(now, x=now - 90))
    handovers = 0
    for before, after in pairwise(site.history[10:]):
        was, now = np.isfinite(before.powers_dbm), np.isfinite(after.powers_dbm)
        handovers += (now & ~was).any()
        assert (was & now).sum() >= 2
    assert handovers > 3


def test_a_covariance_that_does_not_respond_draws_ever_more_anchors(loop):
    site = loop()
    site.run(1, r0=unsure)
    few = len(site.lit)
    site.run(6, r0=lambda now: pose(now, LOOSE + 1e-3 * (now - 100)))
    assert few < len(site.lit) == 6


def test_a_dead_anchor_is_planned_around_and_asked_to_be_on(loop):
    site = loop()
    site.run(3, r0=unsure)
    dead, before = site.lit[0], len(site.lit)
    site.controller.anchors[dead].report(Health(dead=True), site.now)
    decision = site.run(2, r0=unsure)
    assert decision.sufficient
    assert len(set(site.lit) - {dead}) >= before
    assert decision.powers_dbm[dead] == CEILING


def test_the_anchors_of_a_driver_that_falls_silent_count_for_nothing(loop):
    site = loop()
    for anchor in site.controller.anchors:
        anchor.report(Health(), site.now)
    assert site.run(2, r0=unsure).sufficient
    assert not site.run(2, r0=unsure).sufficient
    assert len(site.lit) == 6
    site.now -= 50
    site.run()
    assert not site.run(2, r0=unsure).sufficient


def test_a_drivers_limits_are_planned_within(loop):
    site = loop()
    reports = Health(can_switch_off=False, can_turn_down=False), Health(can_switch_off=False)
    for anchor, report in zip(
        site.controller.anchors, (*reports, Health(ceiling_dbm=-20.0)), strict=False
    ):
        anchor.report(report, site.now)
    powers = site.run(1, r0=sure).powers_dbm
    assert (site.lit, powers[0], powers[1] < CEILING) == ([0, 1], CEILING, True)
    assert site.run(r0=partial(pose, variance=0.0)).powers_dbm[2] <= -20.0


def test_a_site_of_mixed_radios_is_planned_within_what_each_can_do(loop):
    mixed = anchors()
    mixed[0] |= {"radio": "dwm1001"}
    mixed[1] |= {"radio": "pozyx"}
    mixed[2] |= {"radio": "uwb650", "max_power_dbm": 2.14}
    site = loop(anchors=mixed, agents=[agent(accuracy=0.2)])
    site.run(3, r0=sure)
    assert site.lit == [0]  # Its flash may not be written, so it stays as it is.
    assert site.run(5, r0=partial(pose, variance=1.0 / 16)).sufficient
    for decision in site.history:
        for anchor, power in zip(site.site.anchors, decision.powers_dbm, strict=True):
            assert power == -math.inf or power in anchor.capabilities.levels_dbm


def test_a_few_slow_radios_stay_on_for_the_rest_and_none_keeps_a_robot_waiting(loop):
    site = loop(
        anchors=anchors(radio="dwm1001", options={"flash_budget": 100}),
        agents=[agent(accuracy=0.3)],
    )
    site.run(10, r0=sure)
    assert 2 <= len(site.lit) <= 3
    assert max(len(changes(site, anchor)) for anchor in range(6)) == 0
    site.controller.anchors[0].commit(float(watts(-20.3)), site.now)
    site.controller.require("r0", 0.02)
    assert site.run(r0=unsure).powers_dbm.tolist() == [CEILING] * 6


def test_quick_radios_cover_for_a_slow_one(loop):
    mixed = anchors()
    mixed[0] |= {"radio": "dwm1001", "options": {"flash_budget": 100}}
    site = loop(anchors=mixed, agents=[agent(accuracy=0.3)])
    site.run(r0=sure)
    assert site.lit == []


@pytest.mark.parametrize(
    ("budget_dbm", "reason"), [(-17, Reason.CERTIFIED), (-23, Reason.OVER_BUDGET)]
)
def test_a_power_budget_is_kept_and_blamed_when_it_binds(loop, budget_dbm, reason):
    site = loop(power_budget_dbm=budget_dbm)
    assert site.run(4, r0=unsure).agents[0].reason is reason
    assert all(
        watts(each.powers_dbm).sum() <= watts(budget_dbm) * (1 + 1e-6) for each in site.history
    )
    assert site.lit


def test_an_anchor_behind_a_wall_is_not_counted_on(loop):
    site = loop(
        walls=[{"from": [8, -5], "to": [8, 15], "loss_db": 40}], agents=[agent(accuracy=0.18)]
    )
    assert site.run(3, r0=unsure).sufficient
    assert not {2, 3} & set(site.lit)


def test_a_fault_in_planning_switches_everything_on(loop, monkeypatch):
    site = loop()
    monkeypatch.setattr(
        "ros_locpower._allocation.discrete.allocator.LevelAllocator.solve", lambda *_, **__: 1 / 0
    )
    decision = site.run(r0=unsure)
    assert decision.powers_dbm.tolist() == [CEILING] * 6
    assert "ZeroDivisionError" in decision.fallback_reason


def test_a_deadline_that_has_passed_switches_everything_on(loop):
    site = loop()
    site.run(2, r0=sure)
    assert (
        site.controller.step(site.now + 0.2, time.monotonic()).powers_dbm.tolist() == [CEILING] * 6
    )


def test_a_late_epoch_plans_for_the_next_to_be_late_too(loop):
    site = loop()
    punctual = site.run(r0=sure).agents[0].certified
    site.now += 1.0
    assert site.run(r0=sure).agents[0].certified ** 2 == pytest.approx(punctual**2 + 2 * 0.05**2)


def test_a_requirement_can_be_changed_and_restored(loop):
    site = loop()
    site.controller.require("r0", 1.0)
    assert site.run(2, r0=unsure).agents[0].reason is Reason.PRIOR_SUFFICIENT
    site.controller.require("r0", 0.0)
    assert site.run(2, r0=unsure).agents[0].required == 0.15
    for name, accuracy in ("r0", math.nan), ("r0", -1.0), ("r9", 1.0):
        with pytest.raises(ValueError, match=r"neither 0|no agent"):
            site.controller.require(name, accuracy)


def test_a_pattern_that_has_matched_nobody_keeps_the_anchors_on(loop):
    site = loop(agents=[{"topic": "/*/pose", "accuracy": 0.2}])
    site.run(3)
    assert len(site.lit) == 6


def test_a_radio_that_its_driver_shows_waking_for_longer_is_woken_earlier(loop):
    def first_need(wake_time):
        site = loop()
        for plan in site.controller.anchors:
            plan.report(Health(waking=True), site.now - wake_time)
            plan.report(Health(), site.now)
        start = site.now
        site.run(2.8, r0=lambda now: pose(now, 0.003 + 0.0025 * (now - start)))
        return next(each.time for each in site.history if np.isfinite(each.powers_dbm).any())

    assert first_need(0.5) - first_need(1.3) > 0.7


@pytest.mark.parametrize("budget_dbm", [-17])
def test_under_a_budget_a_tightened_target_takes_nothing_from_a_true_requirement(loop, budget_dbm):
    two_rooms = anchors(RING + [(x + 200, y) for x, y in RING])
    site = loop(anchors=two_rooms, agents=[agent(), agent("r1")], power_budget_dbm=budget_dbm)
    healthy = {"r1": lambda now: pose(now, LOOSE, x=205)}
    assert site.run(2, r0=lambda now: pose(now, LOOSE), **healthy).sufficient
    site.run(5, r0=lambda now: pose(now, LOOSE + 1e-5 * (now - 100)), **healthy)
    for stuck, sound in (decision.agents for decision in site.history[10:]):
        assert sound.reason is Reason.CERTIFIED
        assert stuck.reason is Reason.CERTIFIED or "stays over the requirement" in stuck.detail


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("unheard", [0.2, 0.8, 1.4])
def test_a_robot_whose_pose_returns_is_planned_from_the_end_of_its_booked_turns(loop, unheard):
    keys = tagged("dwm3001cdk", 3, RING + [(x + 200, y) for x, y in RING])
    site = loop(**keys | {"agents": [each | {"drift": 0.3} for each in keys["agents"]]})
    site.run(unheard)
    site.run(0.4, **dict.fromkeys(["r0", "r1", "r2"], lambda now: pose(now, LOOSE)))
    assert not any(decision.fallback_reason for decision in site.history)
