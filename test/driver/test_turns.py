"""Anchors that are on only around their turns, and remote traffic that waits for its own."""

import json
import time
from statistics import median

import pytest

from ros_locpower._driver.status import State
from ros_locpower._radios.emulation.addresses import emulated_port
from ros_locpower._scheduling.slots import Slots
from support.loop import run_probe, running
from support.radios import wait_for
from support.tags import Room, turns_every


@pytest.mark.parametrize("pace", [1.0, 0.5], ids=["real time", "slow simulation"])
def test_a_timed_anchor_answers_in_its_turns_and_is_off_between_them(tmp_path, pace):
    room = Room(tmp_path, "uwb650", anchors=3)
    with running(room, lambda: pace * time.monotonic()) as loop:
        loop.powers = dict.fromkeys(room.distances, -2.0)
        loop.turns = turns_every(0.4 * pace, "r0", ("a0",), 0.019)
        wait_for(lambda: loop.reports()["a0"].timed and not room.bench.is_on("a1"))
        loop.next_rounds(2)
        loop.changes.clear()
        for _ in range(4):
            wait_for(lambda: not room.bench.is_on("a0"))
            loop.next_rounds(1)
            assert room.bench.is_on("a2")
        assert len(loop.changes) < 8 and loop.reports()["a0"].cause == ""
        assert {e.anchor_dbm for e in room.exchanges[-4:]} - {None} == {-2.0}

        room.bench.reboot("a0")
        wait_for(lambda: "recovered from" in loop.reports()["a0"].cause)
        loop.next_rounds(1)
        assert room.bench.air("a0").highest_commanded_dbm <= 2.14

        loop.turns = None
        wait_for(lambda: all(r.state is State.ON and not r.timed for r in loop.reports().values()))
        assert all(map(room.bench.is_on, room.distances))


def test_an_anchor_that_wakes_later_than_planned_stays_on_and_names_the_option(tmp_path):
    room = Room(tmp_path, "dwm3001cdk", anchors=2)
    old = {"options": {"sdk": 0}}
    room.bench = Room(tmp_path, "dwm3001cdk", anchors=2, anchor_keys=lambda index: old).bench
    with running(room) as loop:
        loop.powers, loop.turns = dict.fromkeys(room.distances, -14.3), lambda now: []
        wait_for(lambda: "option sdk or wake_time" in loop.reports()["a0"].cause)
        wait_for(lambda: loop.reports()["a0"].state is State.ON)
        assert room.bench.is_on("a0") and not loop.reports()["a0"].timed


def test_remote_anchors_are_served_in_the_drivers_turns_or_else_in_its_slot(tmp_path):
    port = str(emulated_port(tmp_path, "a0"))
    remote = lambda index: {"port": port, "options": {"remote_id": 0x11 + index}}  # noqa: E731
    room = Room(tmp_path, "pozyx", anchors=3, anchor_keys=remote)
    slots = Slots(room.site)

    def phases(period):
        return [each.start % period for each in room.exchanges if each.sender != "r0"]

    with running(room) as loop:
        wait_for(lambda: all(report.state is State.ON for report in loop.reports().values()))
        assert median(phases(slots.frame)) // slots.length == 2
        loop.turns = turns_every(0.3, "", tuple(room.distances), 0.025, offset=0.1)
        wait_for(lambda: loop.tag.status().following)
        room.exchanges.clear()
        loop.powers = {"a1": -22.3}
        wait_for(lambda: loop.reports()["a1"].power_dbm == -22.3)
        room.bench.reboot("a2")  # Only a routine check finds that.
        wait_for(lambda: "recovered from" in loop.reports()["a2"].cause)
        assert 0.1 <= median(phases(0.3)) < 0.125
        assert [report.details["faults"] for report in loop.reports().values()] == [0, 0, 1]
        loop.turns = lambda now: []
    assert room.bench.air("a1").power_dbm == pytest.approx(-18.3)


def test_a_tag_that_keeps_resetting_is_dead_until_it_has_stayed_up(tmp_path):
    room = Room(tmp_path, "pozyx", anchors=1)
    with running(room) as loop:
        while "keeps resetting" not in loop.tag.status().cause:
            wait_for(lambda: room.bench.air("r0").power_dbm < -18)
            time.sleep(0.3)
            room.bench.reboot("r0")
        assert not loop.tag.status().working
        wait_for(lambda: loop.tag.status().working)


@pytest.mark.parametrize("later", [0.013, 0.11], ids=["for a while", "for good"])
def test_a_tag_whose_checks_outlast_the_gap_between_turns_still_ranges(tmp_path, later):
    room = Room(tmp_path, "uwb650", anchors=2)
    emulator = room.bench.terminal("r0").emulator
    emulator.reply_time = 0.11  # A check has three queries, and its own slots are 0.2 s apart.
    with running(room) as loop:
        wait_for(lambda: loop.tag.status().working)
        time.sleep(1.5)
        emulator.reply_time = later
        loop.next_rounds(3)


def test_a_tag_that_keeps_missing_its_turns_says_so_until_it_makes_one(tmp_path):
    room = Room(tmp_path, "uwb650", anchors=2)
    with running(room) as loop:
        loop.next_rounds(1)
        on_time = turns_every(0.1, "r0", ("a0", "a1"), 0.03)
        loop.turns = lambda now: [each for each in on_time(now - 0.7) if each.end < now]
        wait_for(lambda: "keeps missing its turns" in loop.tag.status().cause)
        loop.turns = on_time
        wait_for(lambda: not loop.tag.status().cause)


@pytest.mark.parametrize("radio", ["uwb650", "pozyx", "dwm3001cdk", "dwm1001"])
def test_probe_ranges_with_a_tag_and_leaves_the_anchors_as_found(tmp_path, radio):
    room = Room(tmp_path, radio, anchors=2)
    before = [room.bench.is_on(name) for name in room.distances]
    found = json.loads(run_probe(room, "--agent", "r0", "--json").output)
    tag = found["tags"]["r0"]
    assert found["ok"] and found["anchors"] == {}, tag["steps"]
    assert tag["ranges"] == pytest.approx(room.distances, abs=0.011)
    assert set(tag["turn_times"]) == (set() if radio == "dwm1001" else {"1", "2"})
    assert set(tag["wake_times"]) == ({"a0", "a1"} if radio in ("uwb650", "dwm3001cdk") else set())
    assert [room.bench.is_on(name) for name in room.distances] == before


@pytest.mark.parametrize("radio", ["uwb650", "dwm3001cdk"])
def test_probe_never_finds_a_wake_up_shorter_than_it_is(tmp_path, radio):
    room = Room(tmp_path, radio, anchors=1)
    air, obey = room.bench.air("a0"), room.bench.air("a0").obey
    search = 0.1 * (radio == "dwm3001cdk")  # That part of its wake-up it may be lucky in.
    air.obey = lambda on, power_dbm, now, wake_time=0.0: obey(on, power_dbm, now, 0.4 + search)
    found = json.loads(run_probe(room, "--agent", "r0", "--json").output)
    assert found["tags"]["r0"]["wake_times"]["a0"]["measured"] >= 0.4


def test_probe_names_the_options_for_times_that_are_longer_than_planned(tmp_path):
    room = Room(
        tmp_path, "uwb650", anchors=1, tag_keys={"options": {"range_time": 0.0001, "round_time": 0}}
    )
    air, obey = room.bench.air("a0"), room.bench.air("a0").obey
    air.obey = lambda on, power_dbm, now, wake_time=0.0: obey(on, power_dbm, now, 0.2)
    output = run_probe(room).output
    assert "1 of 1 anchors and 2 of 2 tags passed" in output
    assert "option round_time or range_time" in output and "option wake_time to 0." in output
