"""What a tag makes of schedules, on a clock that the test turns."""

import math
import random
from dataclasses import replace
from itertools import pairwise

import pytest

from ros_locpower._driver.tags.next_turn import NextTurn
from ros_locpower._scheduling.slots import Slots
from ros_locpower._site import load_site
from support.schedules import T, announce, turn
from support.tags import write_tagged_site


@pytest.fixture
def site(tmp_path):
    return load_site(write_tagged_site(tmp_path, "uwb650", anchors=7))


@pytest.fixture
def tag(site):
    return NextTurn(site, site.agents[0])


def made(tag, arrivals, until):
    """The turns of a tag that looks every millisecond. Arrivals are times and announcements."""
    turns, arrivals = [], sorted(arrivals, key=lambda each: each[0])
    for now in (T + step / 1000 for step in range(round(until * 1000))):
        while arrivals and T + arrivals[0][0] <= now:
            tag.hear(arrivals.pop(0)[1], now)
        if (due := tag.next_turn(now)).start <= now:
            tag.take(due)
            turns.append(due)
    return turns


@pytest.mark.parametrize("offset", [-0.005, 0.0, 0.005])
def test_every_turn_runs_once_through_delay_loss_and_clocks_5_ms_apart(tag, offset):
    chance, turns = random.Random(3), [turn(0.5 + 0.13 * index) for index in range(60)]
    arrivals = []
    for sequence in range(1, 45):
        sent, delay = 0.2 * (sequence - 1), chance.uniform(0, 0.1)
        listed = [each for each in turns if each.end > T + sent and each.start < T + sent + 0.55]
        if sequence % 20:
            arrivals.append(
                (sent + delay + offset, announce(sequence, *listed, age=delay + offset))
            )
    assert made(tag, arrivals, 8.7) == turns
    assert tag.skipped == 0 and tag.clock_fault(T + 8.7) == ""


def test_a_newer_schedule_replaces_the_older_which_does_not_come_back(tag):
    old, new = announce(1, turn(0.3)), announce(2, turn(0.4))
    assert made(tag, [(0, old), (0.1, new), (0.2, old)], 1) == [turn(0.4)]


def test_a_late_turn_is_skipped_and_counted_once(tag):
    exact = turn(0.1, duration=0.026)
    arrivals = [(0.113 + 0.01 * n, announce(n + 1, exact, turn(0.5))) for n in range(3)]
    assert made(tag, arrivals, 1) == [turn(0.5)]
    assert tag.skipped == 1


@pytest.mark.parametrize(
    ("late", "anchors"), [(0.006, 2), (0.0275, 2), (0.0285, 1), (0.0345, 1), (0.0355, 0)]
)
def test_a_late_round_has_only_the_anchors_that_let_it_end_with_its_turn(tag, late, anchors):
    tag.hear(announce(1, turn(0.1, duration=0.05), turn(0.5)), T)  # Two anchors take 26 ms.
    assert tag.next_turn(T) == turn(0.1)
    shorter = replace(turn(0.1), anchors=("a0", "a1")[:anchors])
    assert tag.next_turn(T + 0.1 + late) == (shorter if anchors else turn(0.5))
    assert tag.skipped == (not anchors)


def test_a_host_that_is_always_late_still_ranges_in_its_own_slots(tag):
    now, reached = T, set()
    for _ in range(20):
        now = tag.next_turn(now).start + 0.01
        tag.take(due := tag.next_turn(now))
        assert now + 0.012 + 0.007 * len(due.anchors) <= due.end + 0.004
        reached.update(due.anchors)
    assert tag.skipped == 0 and len(reached) == 7


def wake_late(tag, delays, since=0.0):
    for index, late in enumerate(delays):
        start = since + index + 0.5
        tag.hear(announce(round(start + 0.6), turn(start)), T + start - 0.4)
        assert tag.next_turn(T + start - 0.4) == turn(start)
        if (due := tag.next_turn(T + start + late)) == turn(start):
            tag.take(due)


@pytest.mark.parametrize(
    ("delays", "lateness"),
    [
        ([0.001, 0.003, 0.003], 0.0),
        ([0.001, 0.3, 0.001], 0.0),
        ([0.012, 0.001, 0.3, 0.04], 0.04),
        ([0.04, 0.04] + [0.001] * 63, 0.0),
    ],
    ids=["within the guard", "once", "often", "long ago"],
)
def test_it_knows_how_late_its_host_tends_to_be(tag, delays, lateness):
    wake_late(tag, delays)
    assert tag.lateness == pytest.approx(lateness)


def test_neither_a_late_schedule_nor_a_dead_radio_makes_its_host_late(tag):
    made(tag, [(0.5, announce(1, turn(0.1), turn(0.2), turn(0.3)))], 0.9)
    assert (tag.skipped, tag.lateness) == (3, 0.0)
    wake_late(tag, [0.2, 0.2], since=1.0)
    tag.excuse()
    assert (tag.skipped_in_a_row, tag.lateness) == (0, 0.0)


def test_its_own_slots_wait_for_the_last_turn_of_the_last_schedule(site, tag):
    turns = made(tag, [(0, announce(1, turn(1.5), turn(2.0, agent="r1")))], 4)
    own = Slots(site).of_agent(site.agents[0], T + 2.05)
    assert len(turns) > 5 and turns == [turn(1.5), *(next(own) for _ in turns[1:])]
    assert {a for each in turns for a in each.anchors} == {anchor.id for anchor in site.anchors}
    assert all(one.end < other.start for one, other in pairwise(turns))


@pytest.mark.parametrize(
    "keys",
    [{"agents": ("r1",)}, {"age": 3600.0}, {"age": -3600.0}]
    + [{"valid_for": value} for value in (math.nan, math.inf, 1e9, 0.0, -1.0)],
    ids=str,
)
def test_a_schedule_that_it_cannot_follow_does_not_silence_it(tag, keys):
    turns = made(tag, [(0.2 * n, announce(n + 1, **keys)) for n in range(10)], 2)
    assert T + 1 <= turns[0].start < T + 1.3 and not tag.is_following(T + 2)


def test_a_controller_that_does_not_list_it_takes_nothing_from_one_that_does(tag):
    other = announce(9, turn(0.2), agents=("r1",), controller="other")
    assert made(tag, [(0, announce(1, turn(0.4))), (0.1, other)], 1) == [turn(0.4)]


def test_absurd_turns_are_cut_to_what_the_tag_may_do(site, tag):
    everyone = [anchor.id for anchor in site.anchors]
    turns = [
        turn(0.1, duration=math.nan),
        turn(0.15, duration=1e300),
        turn(0.2, ["nobody"]),
        turn(0.3, ["a1", "nobody", "a1"], power_dbm=math.nan),
        turn(0.4, everyone * 1000, duration=0.09, power_dbm=99.0),
        turn(0.6, everyone, duration=site.agents[0].tag.ranging.duration(2)),
        turn(1e9),
    ]
    done = made(tag, [(0, announce(1, *turns))], 1.3)
    assert [(each.anchors, each.power_dbm) for each in done[:3]] == [
        (("a1",), 2.14),
        (tuple(everyone[:5]), 2.14),
        (("a0", "a1"), -2.0),
    ]
    assert done[3].start >= T + 1


@pytest.mark.parametrize(
    ("age", "words"), [(-0.02, "20 ms behind"), (0.4, "400 ms after"), (-3600, "3600 s behind")]
)
def test_a_clock_that_is_off_is_named_with_its_size(tag, age, words):
    made(tag, [(0.2 * n, announce(n + 1, age=age)) for n in range(5)], 1)
    assert words in tag.clock_fault(T + 1)
    assert tag.clock_fault(T + 5) == ""


@pytest.mark.parametrize("anchors", [["b7"], ["a0", "b7"]])
def test_anchors_that_its_site_file_lacks_are_named_until_that_is_mended(tag, anchors):
    made(tag, [(0.2 * n, announce(n + 1, turn(0.2 * n + 0.1, anchors))) for n in range(15)], 3)
    assert "its site file differs" in tag.site_fault(T + 3) and "'b7'" in tag.site_fault(T + 3)
    assert "a0" not in tag.site_fault(T + 3) and tag.skipped_in_a_row == 0
    assert tag.site_fault(T + 4.5) == ""  # That controller has gone.
    for n in range(15, 70):
        tag.hear(announce(n + 1, turn(0.2 * n + 0.1)), T + 0.2 * n)
    assert tag.site_fault(T + 14) == ""


def test_it_ranges_again_after_time_jumps_back(tag):
    made(tag, [(0, announce(1, turn(0.4)))], 1)
    assert tag.next_turn(10.0).start < 11.3
