"""UCI boards under the real drivers: armed turns, their fall-backs, and `probe`."""

import json
import time

import pytest

from ros_locpower._driver.ownership import anchor_addresses
from ros_locpower._driver.status import State
from ros_locpower._driver.tags.driver import TagDriver
from ros_locpower._files.errors import InputError
from ros_locpower._models.medium import Measurement
from ros_locpower._radios.uci.emulator import Habits, _factory_calibration
from support.loop import run_probe, running
from support.radios import wait_for
from support.tags import Room, turns_every

LEVELS = {"options": {"levels": True}}
BOTH = ("a0", "a1")


def room_with(tmp_path, keys=None, **habits):
    room = Room(tmp_path, "uci", anchors=3, anchor_keys=lambda _: keys or {}, tag_keys=keys)
    room.boards = {
        name: room.bench.terminal(name).emulator for name in (*room.distances, "r0", "r1")
    }
    for board in room.boards.values():
        board.habits = Habits(**habits)
    return room


def ranged_with(loop, anchors):
    loop.rounds.clear()
    whole = lambda each: tuple(r.anchor_id for r in each.ranges) == anchors  # noqa: E731
    wait_for(lambda: sum(map(whole, loop.rounds)) >= 3, explain=loop.tag.status)
    return [each for each in loop.rounds if whole(each)]


@pytest.mark.parametrize("pace", [1.0, 0.5], ids=["real time", "slow simulation"])
def test_anchors_are_on_for_their_rounds_alone_and_at_their_level(tmp_path, pace):
    room = room_with(tmp_path, LEVELS)
    with running(room, lambda: pace * time.monotonic()) as loop:
        loop.powers = {"a0": -22.3, "a1": -14.3, "a2": None}
        loop.turns = turns_every(0.2, "r0", BOTH, 0.024, power_dbm=-18.3)
        ranged_with(loop, BOTH)
        room.exchanges.clear()
        since, before = time.monotonic(), room.bench.on_seconds("a0")
        rounds = ranged_with(loop, BOTH)
        assert room.bench.on_seconds("a0") - before < 0.5 * (time.monotonic() - since)
        assert rounds[0].ranges[0].range == pytest.approx(room.distances["a0"], abs=0.011)
        powers = {
            (e.anchor, round(e.sender_dbm, 1), round(e.anchor_dbm, 1))
            for e in room.exchanges
            if e.anchor_dbm
        }
        assert powers == {("a0", -18.3, -22.3), ("a1", -18.3, -14.3)}
        assert loop.reports()["a0"].timed and loop.reports()["a0"].cause == ""
        assert (loop.tag.status().cause, loop.tag.status().lateness) == ("", 0)
        room.bench.reboot("a0")
        wait_for(lambda: "recovered from" in loop.reports()["a0"].cause)
        ranged_with(loop, BOTH)
    assert all(map(room.bench.is_on, room.distances))
    assert sum(room.bench.air(name).flash_writes for name in room.boards) == 0


def test_an_anchor_that_is_on_for_good_is_armed_for_each_tag_too(tmp_path):
    room = room_with(tmp_path, needs_same_block=True)
    with running(room) as loop:
        loop.powers, loop.turns = {"a2": -14.3}, turns_every(0.15, "r0", ("a2",), 0.02)
        ranged_with(loop, ("a2",))
        assert loop.reports()["a2"].state is State.ON and not loop.reports()["a2"].timed


@pytest.mark.parametrize(
    "habits",
    [{"has_clock": False, "takes_idle_parameters": False}, {"start_time": "ignored by tags"}],
    ids=str,
)
def test_a_driver_falls_back_by_itself_and_asks_for_longer_turns(tmp_path, habits):
    room = room_with(tmp_path, **habits)
    with running(room) as loop:
        loop.powers, loop.turns = dict.fromkeys(BOTH, -14.3), turns_every(0.3, "r0", BOTH, 0.024)
        wait_for(lambda: loop.tag.status().report.fallback.overhead == 0.02)
        assert "so this host starts its turns" in loop.tag.status().cause
        loop.turns = turns_every(0.3, "r0", BOTH, 0.044)
        ranged_with(loop, BOTH)


def test_tags_range_in_their_own_slots_with_the_controller_dead_and_the_driver_gone(tmp_path):
    room, other = room_with(tmp_path), []
    with running(room, time.time) as loop:
        agent = room.site.agents[1]
        addresses = anchor_addresses(room.site, agent.tag)
        second = TagDriver(room.site, agent, addresses, room.state, other.append)
        try:
            loop.powers, loop.turns = (
                dict.fromkeys(BOTH, -14.3),
                turns_every(0.2, "r0", BOTH, 0.048),
            )
            ranged_with(loop, BOTH)
            loop.turns = None
            assert loop.driver.close() == []
            for rounds in loop.rounds, other:
                rounds.clear()
                wait_for(lambda rounds=rounds: sum(len(each.ranges) == 3 for each in rounds) >= 2)
        finally:
            second.close()


def test_a_board_that_hangs_is_named_and_taken_again_once_it_is_replugged(tmp_path):
    room = room_with(tmp_path)
    terminal, stable = room.bench.terminal("a0"), tmp_path / "by-id" / "usb-Qorvo-if00"
    stable.parent.mkdir()
    stable.symlink_to(terminal.names[0])
    with running(room, stable_names=stable.parent) as loop:
        loop.powers, loop.turns = dict.fromkeys(BOTH, -14.3), turns_every(0.2, "r0", BOTH, 0.024)
        ranged_with(loop, BOTH)
        room.boards["a0"].habits.hangs = True
        wait_for(lambda: "hangs must be unplugged" in loop.reports()["a0"].cause)
        ranged_with(loop, ("a1",))
        room.bench.unplug("a0")
        room.bench.reboot("a0")
        terminal.names = [tmp_path / "ttyACM7", stable]
        room.bench.plug("a0")
        ranged_with(loop, BOTH)


def test_probe_ends_with_the_assumptions_that_held_and_writes_no_flash(tmp_path):
    room = room_with(tmp_path)
    room.boards["a1"].habits = Habits(start_time="ignored", takes_idle_parameters=False)
    result = run_probe(room, "--agent", "r0", "--anchor", "a0", "--anchor", "a1")
    report = result.output.partition("bug report:")[2]
    assert "3 boards with UCI 2, SDK 1.1.0" in report and str(tmp_path) not in report
    assert "held   on 3 of 3   it tells its clock" in report
    assert "FAILED on 1 of 3   it takes parameters while idle" in report
    assert "it keeps a start time" in report and "an armed turn gives its range" in report
    assert sum(room.bench.air(name).flash_writes for name in room.boards) == 0


@pytest.mark.parametrize("sets", ["work", "ignored", "refused"])
def test_probe_installs_levels_only_if_the_tag_hears_them_lower(tmp_path, sets):
    room = room_with(tmp_path, LEVELS, antenna_sets=sets)
    room.measure = lambda tag, anchor, dbm: Measurement(3.0, 0.0, dbm - 55)
    for board in room.boards.values():
        board.calibration = _factory_calibration()
    found = json.loads(
        run_probe(room, "--install-levels", "--anchor", "a0", "--agent", "r0", "--json").output
    )
    steps = {step["name"]: step for step in found["tags"]["r0"]["steps"]}
    for name in ("a0", "r0"):
        powers = [round(room.boards[name].power_of(each), 1) for each in range(4)]
        assert steps[f"levels {name}"]["outcome"] == ("ok" if sets == "work" else "failed"), steps
        assert powers == ([-14.3, -18.3, -22.3, -14.3] if sets == "work" else [-14.3] * 4)
        assert room.bench.air(name).highest_commanded_dbm <= -14.3
    assert room.bench.air("a1").flash_writes == 0 and not room.bench.is_on("a0")


def test_levels_are_installed_only_where_the_site_file_asks(tmp_path):
    with pytest.raises(InputError, match="levels: true"):
        run_probe(room_with(tmp_path), "--install-levels")
