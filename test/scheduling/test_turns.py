"""The controller's turns, judged from what it publishes alone."""

import itertools
import math
import time

import numpy as np
import pytest

from ros_locpower._allocation.discrete import selection
from ros_locpower._control.agent_state import TagHealth
from ros_locpower._control.anchor_state import Health
from ros_locpower._control.controller import Controller
from ros_locpower._control.decision import NO_TIME, Reason
from ros_locpower._scheduling.slots import Slots, takes_turns
from ros_locpower._site import load_site
from ros_locpower._solvers import backends
from ros_locpower._solvers.program import SolverError
from support.oracle import true_error
from support.sites import HALL, LOOSE, RING, TIGHT, agent, pose, tagged, write_site

TURN_TIMES = {
    "uci": (0.016, 0.004, 8),
    "uwb650": (0.012, 0.007, 5),
    "pozyx": (0, 0.025, 8),
    "dwm3001cdk": (0.24, 0, 8),
}


class Run:
    def __init__(self, folder, method="adaptive", **keys):
        self.site = load_site(write_site(folder, **keys))
        self.controller, self.now, self.decisions = Controller(self.site, method), 1.7e9, []

    def on(self, seconds, variance=LOOSE, silent=(), each_epoch=lambda: None):
        """A variance may be a function of the robot's number and the time."""
        for _ in range(round(seconds * 5)):
            self.now += 0.2
            for n, (name, track) in enumerate(self.controller.tracks.items()):
                if name not in silent:
                    own = variance(n, self.now) if callable(variance) else variance
                    self.report(track, own)
            each_epoch()
            self.decisions.append(self.controller.step(self.now))
        return self.decisions[-1]

    def report(self, track, variance, *place):
        """Each fix helps for a moment, so that a robot is in need for good, and no fault."""
        last = self.decisions[-1].schedule.turns if self.decisions else ()
        ended = {turn.agent for turn in last if self.now - 0.2 < turn.end <= self.now}
        if track.agent.id in ended or not takes_turns(track.agent):
            track.observe(pose(self.now - 0.01, TIGHT, *place), self.now)
        track.observe(pose(self.now, variance, *place), self.now)

    def turns(self, name=None):
        every = {turn for each in self.decisions for turn in each.schedule.turns}
        return sorted((t for t in every if name in (None, t.agent)), key=lambda turn: turn.start)


def assert_apart(turns):
    assert all(b.start - a.end > 0.00999 for a, b in itertools.pairwise(turns))


@pytest.mark.parametrize("radio", TURN_TIMES)
@pytest.mark.parametrize("seed", range(3))
def test_turns_fit_the_radio_never_overlap_and_are_announced_twice(tmp_path, radio, seed):
    random = np.random.default_rng(seed)
    run = Run(tmp_path, **tagged(radio, int(random.integers(2, 12)), HALL))
    for _ in range(3):
        run.on(3, lambda *_: random.uniform(0.002, 0.02), silent=[f"r{random.integers(4)}"])
    overhead, each, most = TURN_TIMES[radio]
    assert_apart(run.turns())
    for turn in run.turns():
        assert 1 <= len(set(turn.anchors)) == len(turn.anchors) <= most
        own_slot = 0.11 if radio == "uci" else None  # Two rounds, for anchors that are not armed.
        assert turn.duration in (pytest.approx(overhead + each * len(turn.anchors)), own_slot)
        first = next(d.time for d in run.decisions if turn in d.schedule.turns)
        assert turn.start - first > 0.3
        assert all(turn in d.schedule.turns for d in run.decisions if first <= d.time < turn.end)


def test_a_robot_whose_prior_suffices_is_silent_and_its_anchors_are_off(tmp_path):
    run = Run(tmp_path, **tagged())
    decision = run.on(3, TIGHT)
    assert (run.turns(), decision.schedule.agents) == ([], ("r0",))
    assert np.isneginf(decision.powers_dbm).all()
    assert decision.agents[0].reason is Reason.PRIOR_SUFFICIENT


def test_a_turn_ends_just_before_the_bound_would_break(tmp_path):
    run = Run(tmp_path, **tagged())
    start = run.now
    run.on(4, lambda _, now: 0.001 + 0.0025 * (now - start))
    breaks = start + (0.15**2 / 2 - 0.001) / 0.0025
    assert breaks - 0.7 < run.turns()[0].end < breaks - 0.05


@pytest.mark.parametrize("tag_dbm", [2.14, -5])
def test_what_is_certified_holds_on_the_scheduled_links_weaker_directions(tmp_path, tag_dbm):
    keys = tagged(
        places=[
            (x * 12 - 60, y * 12 - 60)
            for x, y in [(0, 0), (12, 0), (12, 10), (0, 10), (6, 2), (2, 6)]
        ]
    )
    keys["agents"][0]["tag"] = {"radio": "uwb650", "max_power_dbm": tag_dbm}
    run = Run(tmp_path, **keys)
    run.on(3)
    for decision in run.decisions:
        listed = {name for turn in decision.schedule.turns for name in turn.anchors}
        powers = [
            min(dbm, tag_dbm) if anchor.id in listed else -math.inf
            for anchor, dbm in zip(run.site.anchors, decision.powers_dbm, strict=True)
        ]
        error = true_error(run.site.anchor_positions, powers, (5, 4, 0.3), LOOSE * np.eye(2), -94)
        assert error <= decision.agents[0].certified < 0.2
    assert run.decisions[-1].sufficient


def far_ring(radius):
    return [(5 + radius * math.cos(n), 4 + radius * math.sin(n)) for n in range(6)]


def reach(power_dbm, site):
    """Metres over which a link keeps its margin."""
    return 10 ** ((power_dbm - 45 - site.anchors[0].link.sensitivity_dbm - 6) / 20)


@pytest.mark.parametrize("silent", [(), ["r0"]], ids=["chosen turns", "own slots"])
def test_anchors_that_cannot_hear_the_tag_certify_nothing(tmp_path, silent):
    radius = reach(-2, Run(tmp_path, **tagged()).site)
    verdicts = []
    for tag_dbm in 2.14, -5:
        keys = tagged(places=[*far_ring(radius), (5, 14)])
        keys["agents"][0]["tag"] = {"radio": "uwb650", "max_power_dbm": tag_dbm}
        run = Run(tmp_path, **keys)
        state = run.controller.tracks["r0"]
        state.report_tag(TagHealth(following=not silent), run.now, run.now)
        verdicts.append(run.on(1).agents[0].reason)
    assert verdicts == [Reason.CERTIFIED, Reason.UNREACHABLE]


def test_a_link_must_hold_at_the_far_edge_of_the_region(tmp_path):
    site = Run(tmp_path, **tagged()).site
    lowest, next_up = site.anchors[0].capabilities.levels_dbm[:2]
    inside = Run(tmp_path, **tagged(places=far_ring(reach(lowest, site) - 3))).on(0.2)
    across = Run(tmp_path, **tagged(places=far_ring(reach(lowest, site) - 0.5))).on(0.2)
    beyond = Run(tmp_path, **tagged(places=far_ring(reach(2.14, site) - 0.1)[:2])).on(0.2)
    assert (inside.powers_dbm.max(), inside.sufficient) == (lowest, True)
    assert (across.powers_dbm.max(), across.sufficient) == (next_up, True)
    assert beyond.agents[0].certified > 0.28  # No more than its prior.


@pytest.mark.parametrize("ahead", [0.0, 0.05], ids=["told by the tag", "seen in its stamps"])
def test_a_tag_whose_clock_is_wrong_is_not_credited_with_its_turns(tmp_path, ahead):
    run = Run(tmp_path, **tagged())
    health, state = TagHealth(clock_fault=not ahead), run.controller.tracks["r0"]
    (result,) = run.on(
        1, each_epoch=lambda: state.report_tag(health, run.now + ahead, run.now)
    ).agents
    assert run.turns()
    assert (result.reason, "clock" in result.detail) == (Reason.UNREACHABLE, True)


def test_the_cone_program_finds_the_one_bearing_that_a_robot_lacks(tmp_path):
    """Fourteen nearer anchors lie along its corridor, and tell it nothing of the way across."""
    along = [(5 + side * metres, 4.2) for side in (-1, 1) for metres in range(4, 11)]
    run = Run(tmp_path, **tagged(places=[*along, (5, 60)]))
    assert run.on(0.2, np.diag([0.001, 0.04])).sufficient
    assert "a14" in run.turns()[0].anchors


def test_the_method_chooses_the_turns(tmp_path):
    turns = {}
    for method in "adaptive", "upper":
        run = Run(tmp_path, method, **tagged(robots=3, places=HALL))
        assert run.on(2).sufficient
        turns[method] = [turn.anchors for turn in run.turns()]
    assert turns["adaptive"] != turns["upper"]


def test_a_tag_that_hears_no_schedule_gets_and_is_credited_with_only_its_own_slots(tmp_path):
    run = Run(tmp_path, **tagged(robots=30, places=HALL))
    state, deaf = run.controller.tracks["r0"], TagHealth(following=False)
    own = set(itertools.islice(Slots(run.site).of_agent(state.agent, run.now), 20))
    run.on(
        6, lambda n, _: TIGHT if n else LOOSE, (), lambda: state.report_tag(deaf, run.now, run.now)
    )
    assert set() < set(run.turns("r0")) <= own
    for decision in run.decisions:
        assert decision.agents[0].reason is not Reason.CERTIFIED or own & {*decision.schedule.turns}
    assert any("hears no schedule" in each.agents[0].detail for each in run.decisions)


def test_in_shadow_the_saving_shows_although_tags_range_by_themselves(tmp_path):
    run = Run(tmp_path, **tagged())
    run.controller.is_obeyed, state = False, run.controller.tracks["r0"]
    run.on(2, TIGHT, (), lambda: state.report_tag(TagHealth(following=False), run.now, run.now))
    assert not run.turns() and np.isneginf(run.decisions[-1].powers_dbm).all()


def test_a_wake_up_that_is_learnt_to_be_slow_gives_turns_more_notice(tmp_path):
    run = Run(tmp_path, **tagged())
    for anchor in run.controller.anchors:
        anchor.report(Health(waking=True), run.now - 1.2)
        anchor.report(Health(), run.now)
    decision = run.on(0.2)
    assert run.turns()[0].start - decision.time > 1.2 + 0.3


def test_a_robot_that_is_over_its_requirement_is_told_when_it_will_be_within(tmp_path):
    (soon,) = Run(tmp_path, **tagged()).on(0.2).agents
    assert soon.reason is Reason.CERTIFIED and "after a fix in 0.5 s" in soon.detail
    run = Run(tmp_path, **tagged(), channel_share={"part": 1, "of": 4, "window": 5.0})
    run.now += 5
    (late,) = run.on(0.2).agents
    assert late.reason.at_risk and "the next is in 1" in late.detail


def test_out_of_time_the_neediest_get_plain_turns_and_the_rest_are_told_why(tmp_path):
    run = Run(tmp_path, **tagged(robots=20, places=HALL))
    for state in run.controller.tracks.values():
        run.report(state, LOOSE)
    decision = run.controller.step(run.now, deadline=time.monotonic())
    assert decision.schedule.turns and not decision.channel_full
    assert {a.detail for a in decision.agents if a.reason.at_risk} == {NO_TIME.detail}


def test_a_solver_that_is_stopped_by_the_deadline_has_not_failed(tmp_path, monkeypatch, caplog):
    clock = [0.0]

    def too_slow(_):
        clock[0] += 1
        raise SolverError("Clarabel ended with MaxTime")

    monkeypatch.setitem(backends.BACKENDS, "clarabel", too_slow)
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    run = Run(tmp_path, **tagged(places=HALL))
    run.report(run.controller.tracks["r0"], LOOSE)
    decision = run.controller.step(run.now, deadline=0.1)
    assert decision.fallback_reason == "planning ran out of time" and not caplog.text
    assert 0 < np.isfinite(decision.powers_dbm).sum() <= 5


def test_a_silent_driver_is_named_and_no_robot_is_blamed(tmp_path):
    run = Run(tmp_path, **tagged())
    for anchor in run.controller.anchors:
        anchor.report(Health(), run.now)
    decision = run.on(3.4)
    for text in decision.fallback_reason, decision.agents[0].detail:
        assert text.startswith("the driver of a0, a1") and "frame" not in text


def test_a_full_channel_is_reported_and_shared_by_need_and_nobody_starves(tmp_path):
    keys = tagged("dwm3001cdk", 8, HALL)
    keys["agents"][7]["accuracy"] = 0.5
    run = Run(tmp_path, **keys)
    run.on(90, lambda n, _: 0.3 if n == 7 else 0.02 * (n + 1))
    counts = [len(run.turns(f"r{n}")) for n in range(8)]
    assert min(counts[:7]) > 0.7 * max(counts) > counts[7] >= 2
    for decision in run.decisions:
        served = {turn.agent for turn in decision.schedule.turns}
        assert all(v.id in served for v in decision.agents if v.reason is Reason.CERTIFIED)
        assert decision.channel_full
        assert not decision.sufficient


def test_a_robot_without_a_pose_gets_the_very_turns_that_it_would_take_by_itself(tmp_path):
    run = Run(tmp_path, **tagged(robots=3))
    decision = run.on(4, silent=["r1"])
    turns = run.turns("r1")
    own = Slots(run.site).of_agent(run.site.agents[1], turns[0].start - 0.01)
    assert turns == list(itertools.islice(own, len(turns)))
    assert len(turns) > 15
    assert len(run.turns("r0")) > 3
    assert_apart(run.turns())
    assert (decision.schedule.timed_anchors, set(decision.powers_dbm)) == ((), {2.14})


@pytest.mark.parametrize("radio", TURN_TIMES)
def test_own_slots_are_shared_with_nobody_and_go_through_every_anchor(tmp_path, radio):
    site = load_site(write_site(tmp_path, **tagged(radio, 7, HALL)))
    slots = Slots(site)
    turns = [list(itertools.islice(slots.of_agent(each, 1.7e9), 4)) for each in site.agents]
    assert_apart(sorted(itertools.chain(*turns), key=lambda turn: turn.start))
    assert all(len({name for turn in own for name in turn.anchors}) == 12 for own in turns)


def test_a_dead_anchor_gets_no_turn_and_a_dead_tag_is_not_certified(tmp_path):
    run = Run(tmp_path, **tagged(robots=2))

    def report():
        run.controller.anchors[0].report(Health(dead=True), run.now)
        run.controller.tracks["r1"].report_tag(
            TagHealth(False, cause="unplugged"), run.now, run.now
        )

    healthy, dead = run.on(5, each_epoch=report).agents
    # The dead tag has its own slots, which go through every anchor.
    chosen = {name for turn in run.turns() if turn.agent == "r0" for name in turn.anchors}
    assert chosen == {f"a{n}" for n in range(1, 6)}
    assert (healthy.reason, dead.reason) == (Reason.CERTIFIED, Reason.UNREACHABLE)
    assert "unplugged" in dead.detail


def extra_times(run, lateness, variance):
    """What each robot's last turn has beyond its ranges, when all but r1 report this lateness."""

    def report():
        for name, track in run.controller.tracks.items():
            track.report_tag(TagHealth(lateness=lateness if name != "r1" else 0), run.now, run.now)

    run.on(25, variance, each_epoch=report)
    assert_apart(run.turns())
    return {t.agent: t.duration - 0.012 - 0.007 * len(t.anchors) for t in run.turns()}


@pytest.mark.parametrize(
    ("lateness", "least", "most"), [(0.02, 0.02, 0.02), (math.inf, 0.03, 0.05)]
)
def test_a_late_host_gets_longer_turns_on_a_quiet_channel(tmp_path, lateness, least, most):
    extra = extra_times(Run(tmp_path, **tagged(robots=2)), lateness, LOOSE)
    assert least - 1e-9 < extra["r0"] < most + 1e-9
    assert extra["r1"] == pytest.approx(0)


def test_late_hosts_take_no_time_from_a_full_channel(tmp_path):
    extra = extra_times(Run(tmp_path, **tagged(robots=30)), 0.05, LOOSE)
    assert len(extra) == 30 and max(extra.values()) < 0.003


def test_late_hosts_do_not_fill_a_zones_window_that_would_hold_them_all(tmp_path):
    run = Run(tmp_path, **tagged(robots=5), channel_share={"part": 1, "of": 2})
    extra_times(run, 0.02, LOOSE)
    assert {a.reason for each in run.decisions[-50:] for a in each.agents} == {Reason.CERTIFIED}


def test_a_late_hosts_turns_stay_in_their_zones_window(tmp_path):
    run = Run(tmp_path, **tagged(), channel_share={"part": 2, "of": 2, "window": 0.0625})
    assert extra_times(run, 0.05, LOOSE)["r0"] == pytest.approx(0.0625 - 0.01 - 0.047)
    assert all(0.062 < t.start % 0.125 < t.start % 0.125 + t.duration < 0.1151 for t in run.turns())


def test_a_failure_to_schedule_leaves_everything_on_and_everyone_ranging(tmp_path, monkeypatch):
    monkeypatch.setattr(selection, "relaxed", lambda *_: 1 / 0)
    run = Run(tmp_path, **tagged(robots=2))
    decision = run.on(0.2)
    assert "planning failed" in decision.fallback_reason
    assert set(decision.powers_dbm) == {2.14}
    assert {turn.agent for turn in run.turns()} == {"r0", "r1"}


def test_remote_pozyx_traffic_takes_turns_too(tmp_path):
    keys = tagged("pozyx", 3, port="/dev/master")
    for each in keys["anchors"]:
        each["options"] = {"remote_id": each["address"]}
    run = Run(tmp_path, **keys)
    decision = run.on(10)
    assert 8 <= len(run.turns("")) <= 11
    assert_apart(run.turns())
    assert set(decision.powers_dbm) == {-14.3}


def test_a_pans_tag_keeps_the_anchors_around_it_however_good_its_prior(tmp_path):
    run = Run(tmp_path, **tagged("dwm1001", 1, HALL, options={"flash_budget": 100}))
    decision = run.on(70, TIGHT)
    lit = set(np.flatnonzero(np.isfinite(decision.powers_dbm)).tolist())
    assert {0, 1, 4, 5} <= lit < set(range(12)) - {3, 7, 11}
    assert (decision.schedule.agents, run.turns()) == ((), [])
    four = true_error(
        run.site.anchor_positions[[0, 1, 4, 5]], [-14.3] * 4, (5, 4, 0.3), LOOSE * np.eye(2), -93
    )
    assert four <= run.on(1).agents[0].certified <= 0.15


def test_turns_keep_to_the_power_budget(tmp_path):
    run = Run(tmp_path, **tagged(robots=4, accuracy=0.2), power_budget_dbm=2.0)
    run.on(10)
    assert max(np.sum(10 ** (each.powers_dbm / 10)) for each in run.decisions) <= 10**0.2
    assert all(run.turns(f"r{n}") for n in range(4))


def test_anchors_that_a_robot_without_a_tag_needs_are_not_timed(tmp_path):
    keys = tagged()
    decision = Run(tmp_path, **keys | {"agents": [*keys["agents"], agent("old")]}).on(3)
    steady = [n for n in range(6) if f"a{n}" not in decision.schedule.timed_anchors]
    assert 2 <= len(steady) < 6
    assert np.isfinite(decision.powers_dbm[steady]).all()
    assert (decision.sufficient, decision.schedule.agents) == (True, ("r0",))


def islands(count=3):
    """Rings of anchors 150 m apart, each with two robots."""
    places = [(x + 150 * n, y) for n in range(count) for x, y in RING]
    return tagged(robots=2 * count, places=places)


def test_far_apart_turns_overlap_only_with_each_signal_well_over_the_other(tmp_path):
    run = Run(tmp_path, **islands())
    places = {f"r{n}": (4.0 + 150 * (n // 2) + 2 * (n % 2), 4.0, 0.3) for n in range(6)}
    places |= {anchor.id: anchor.position for anchor in run.site.anchors}
    for _ in range(15):
        run.now += 0.2
        for name, state in run.controller.tracks.items():
            run.report(state, LOOSE, *places[name][:2])
        run.decisions.append(run.controller.step(run.now))

    pairs = 0
    for decision in run.decisions:
        sent = dict(zip(list(places)[6:], decision.powers_dbm, strict=True))
        for one, other in itertools.permutations(decision.schedule.turns, 2):
            if one.start < other.end and other.start < one.end:
                pairs += 1
                sent |= {one.agent: one.power_dbm, other.agent: other.power_dbm}

                def received(sender, receiver, sent=sent):
                    return sent[sender] - 20 * math.log10(
                        math.dist(places[sender], places[receiver])
                    )

                links = [(one.agent, anchor) for anchor in one.anchors]
                for sender, receiver in links + [link[::-1] for link in links]:
                    loudest = max(
                        received(each, receiver) for each in (other.agent, *other.anchors)
                    )
                    assert received(sender, receiver) > loudest + 12
    assert pairs > 10
    assert {turn.power_dbm for turn in run.turns()} == {-5.0}
    assert run.decisions[-1].sufficient


@pytest.mark.parametrize(("radio", "window"), [("uwb650", 0.2), ("dwm3001cdk", 0.6)])
def test_zones_that_share_the_air_keep_to_their_own_time(tmp_path, radio, window):
    turns = []
    for part in 1, 2, 3:
        share = {"part": part, "of": 3, "window": window}
        run = Run(tmp_path, **tagged(radio, 5), channel_share=share)
        run.on(12, silent=["r4"])
        assert all(run.turns(f"r{n}") for n in range(5))
        turns += run.turns()
    assert_apart(sorted(turns, key=lambda turn: turn.start))


@pytest.mark.parametrize(
    ("share", "cause"),
    [({"part": 3, "of": 2}, "from 1 to `of`"), ({"of": 2}, "a turn takes 0.25 s")],
)
def test_a_share_of_the_channel_that_cannot_work_is_refused(tmp_path, share, cause):
    with pytest.raises(ValueError, match=cause):
        Run(tmp_path, **tagged("dwm3001cdk"), channel_share=share)
