"""UCI boards in simulated time: armed rounds, each habit that they may have, and their levels."""

from contextlib import suppress

import pytest

from ros_locpower._files.errors import InputError
from ros_locpower._radios.base import NoReplyError, RadioError
from ros_locpower._radios.dwm3001cdk.emulator import Sdk0Emulator, Sdk1Emulator
from ros_locpower._radios.uci import levels
from ros_locpower._radios.uci.board import Board
from ros_locpower._radios.uci.emulator import Habits, UciEmulator
from support.radios import CDK, UCI, UCI_LEVELS
from support.simulated_bench import SimulatedSite

FACTORY = -14.3


class Fleet(SimulatedSite):
    def __init__(self, folder, keys=UCI, only=None, **habits):
        anchors = {f"a{n}": {**keys, "address": n} for n in (1, 2, 3)}
        super().__init__(folder, anchors, {"r0": keys})
        self.exchanges, transmit = [], self.bench.medium.transmit
        self.bench.medium.transmit = lambda each: self.exchanges.append(each) or transmit(each)
        self.radios = {name: self.radio(name) for name in self.anchors | self.tags}
        for name, radio in self.radios.items():
            self.emulator(name).habits = Habits(**habits if only in (None, name[0]) else {})
            radio.identify()
        self.tag = self.radios["r0"]

    def turn(self, ahead=0.3, frozen=False):
        """Two anchors' ranges, in a turn as long as the controller would make it."""
        overhead = max(radio.fallback().overhead for radio in self.radios.values())
        self.start, duration = self.now + ahead, self.tags["r0"].ranging.duration(2) + overhead
        self.end, armed = self.start + duration, ["a1", "a2", "r0"]
        self.exchanges.clear()
        for name in armed[:2]:
            self.radios[name].arm(self.start, duration, 2)
        self.tag.arm_round(self.start, duration, [1, 2])
        self.wait(2.0 * frozen)
        due, ranges = dict.fromkeys(armed, 0.0), {}
        while due:
            name = min(due, key=due.get)
            self.wait(max(due[name] - self.now, 0))
            due[name] = self.radios[name].attend()
            if due[name] == float("inf"):
                ranges[name] = self.radios[name].disarm()
                del due[name]
        return [each.address for each in ranges["r0"] or ()]

    def kept_to_its_turn(self):
        return all(self.start - 0.002 < e.start < e.end < self.end + 0.002 for e in self.exchanges)


@pytest.mark.parametrize("frozen", [False, True])
def test_the_radios_clocks_fire_a_turn_and_end_it(tmp_path, frozen):
    site = Fleet(tmp_path, drift=-150e-6)
    for _ in range(5):
        site.wait(30)
        before = site.bench.on_seconds("a1")
        assert site.turn(frozen=frozen) == [1, 2] and site.kept_to_its_turn()
        assert site.exchanges[0].start == pytest.approx(site.start, abs=0.002)
        assert site.bench.on_seconds("a1") - before < 0.024
    assert site.bench.on_seconds("a3") == 0 and not any(map(site.bench.is_on, site.radios))
    assert [radio.fallback().cause for radio in site.radios.values()] == [""] * 4
    assert sum(site.bench.air(name).flash_writes for name in site.radios) == 0


@pytest.mark.parametrize("only", [None, "r", "a"], ids=["all", "the tag", "the anchors"])
@pytest.mark.parametrize(
    ("habits", "words"),
    [
        ({"has_clock": False}, "no clock query"),
        ({"start_time": "refused"}, "refuses a start time"),
        ({"start_time": "expired"}, "refuses a start time"),
        ({"start_time": "expired", "late_start_is_a_reason": True}, "refuses a start time"),
        ({"start_time": "ignored"}, "ignores a start time"),
        ({"start_time": "ignored", "takes_idle_parameters": False}, "while idle"),
    ],
    ids=str,
)
def test_a_board_that_cannot_keep_time_is_found_out_before_it_sends(tmp_path, habits, words, only):
    site = Fleet(tmp_path, only=only, **habits)
    fallback = site.radios["a1" if only == "a" else "r0"].fallback()
    assert words in fallback.cause and fallback.overhead == 0.02 and site.exchanges == []
    for _ in range(3):
        assert site.turn() == [1, 2] and site.kept_to_its_turn()


@pytest.mark.parametrize("habit", ["ignored by tags", "never"])
@pytest.mark.parametrize("ahead", [0.3, 0.047])
def test_a_start_time_that_only_rounds_can_show_up_costs_three_turns(tmp_path, habit, ahead):
    site = Fleet(tmp_path, start_time=habit)
    assert [site.turn(ahead) for _ in range(5)] == [[], [], [], [1, 2], [1, 2]]
    site.tag.identify()
    assert "a start time" in site.tag.fallback().cause


@pytest.mark.parametrize(
    "habits",
    [
        {"takes_idle_parameters": False, "sessions": 1},
        {"counts_failed_rounds": False},
        {"sends_stop_frame": False},
        {"needs_same_block": True},
        {"late_start_is_a_reason": True},
        {"sleeps_until_start": False},
    ],
    ids=str,
)
def test_other_habits_cost_no_time_and_a_late_turn_spoils_no_other(tmp_path, habits):
    site = Fleet(tmp_path, **habits)
    for _ in range(4):
        assert site.turn(ahead=0.005) == [] == site.exchanges
        assert site.turn() == [1, 2] and site.kept_to_its_turn()
    assert site.tag.fallback().overhead == 0


def test_the_option_timed_by_plans_for_the_hosts_timing_and_warns_of_nothing(tmp_path):
    site = Fleet(tmp_path, {**UCI, "options": {"timed_by": "host"}}, needs_same_block=True)
    assert site.tags["r0"].ranging.duration(2) == pytest.approx(0.044)
    assert site.turn() == [1, 2] and site.kept_to_its_turn()
    assert (site.tag.fallback().cause, site.tag.fallback().overhead) == ("", 0)


def test_anchors_that_are_left_on_serve_lone_tags_for_good_without_their_host(tmp_path):
    site = Fleet(tmp_path, needs_same_block=True)
    for name in site.anchors:
        site.radios[name].switch(True)
    alone = site.tags["r0"].ranging.alone
    for step in range(30):  # Through every phase of their search.
        site.wait(alone.lock_time + 0.0017 * step)
        start = site.now
        assert len(site.tag.range([1, 2, 3])) == 3 and site.now - start < alone.duration(3)
    site.wait(0.02)
    assert site.tag.range([1, 2, 3]) == []  # They are still locked on to the last round.


def test_an_anchor_that_is_on_for_good_starts_again_after_a_stop_frame(tmp_path):
    site = Fleet(tmp_path)
    anchor = site.radios["a3"]
    anchor.switch(True)
    site.wait(0.1)
    site.tag.arm_round(site.now + 0.1, 0.048, [3])
    site.wait(0.2)
    assert not site.bench.is_on("a3")
    anchor.attend()
    assert site.bench.is_on("a3") and anchor.read().on


@pytest.mark.parametrize("junk", [b"STAT\r", b"\r", b"DECA$\r", b"\x21\x03", b"\x2e\x2a\0\x40\1"])
def test_a_jammed_board_is_freed(tmp_path, junk):
    site = Fleet(tmp_path)
    site.link("r0").send(junk)
    site.tag.identify()
    assert site.turn() == [1, 2]


@pytest.mark.parametrize(
    ("keys", "make", "words"),
    [
        (UCI, Sdk1Emulator, "command-line firmware; flash DWM3001CDK-UCI"),
        (UCI, Sdk0Emulator, "command-line firmware; flash DWM3001CDK-UCI"),
        (CDK, UciEmulator, "call it radio: uci, or flash DWM3001CDK-CLI"),
        (UCI, UciEmulator, "UCI 1, as SDK 0.1.1 does; flash DWM3001CDK-UCI"),
    ],
)
def test_the_wrong_firmware_is_named_with_what_to_flash(tmp_path, keys, make, words):
    site = SimulatedSite(tmp_path, {"a": keys})
    site.bench.terminal("a").emulator = make(1)
    site.emulator("a").habits = Habits(uci_version=1)
    for _ in range(2):
        with pytest.raises(RadioError, match=words):
            site.radio("a").identify()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"max_power_dbm": -20}, "--install-levels"), ({"address": 0}, "address of the tags")],
)
def test_what_a_board_cannot_do_is_refused_in_the_site_file(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        SimulatedSite(tmp_path, {"a": {**UCI, **keys}})


def test_each_turn_has_its_own_level_and_writes_no_flash(tmp_path):
    site = Fleet(tmp_path, UCI_LEVELS)
    for level in (-22.3, -14.3, -18.3):
        site.radios["a1"].set_power(level)
        assert site.turn() == [1, 2]
        assert [each.anchor_dbm for each in site.exchanges[:2]] == pytest.approx([level, FACTORY])
    assert site.bench.air("a1").flash_writes == 0


class Cable:
    """Straight to a board, until so many bytes have gone."""

    def __init__(self, emulator, bytes_left=float("inf"), now=0.0):
        self.emulator, self.left, self.time, self._heard = emulator, bytes_left, now, b""
        self.writes = []  # Where each command that writes flash begins and ends.
        self._sent = 0

    def ask(self, request, parse, timeout):
        if request[1:2] == b"\x2a":
            self.writes.append(range(self._sent, self._sent + len(request) + 1))
        self._heard += self.emulator.receive(request[: int(min(self.left, 999))], self.time)
        self._sent, self.left = self._sent + len(request), self.left - len(request)
        if self.left < 0:
            raise ConnectionError
        if (reply := parse(b"")) is None:
            self.time += timeout
            raise NoReplyError
        return reply

    def transcript(self):
        heard, self._heard = self._heard, b""
        return heard

    def now(self):
        return self.time


def test_a_cable_pulled_at_any_byte_leaves_no_stronger_setting():
    whole = Cable(UciEmulator(1))
    levels.install(Board(whole))
    assert levels.installed(Board(whole)) == {FACTORY: 0}
    levels.confirm(Board(whole))
    assert levels.installed(Board(whole)) == {FACTORY: 0, -18.3: 1, -22.3: 2}
    assert [whole.emulator.power_of(n) for n in range(3)] == pytest.approx([FACTORY, -18.3, -22.3])
    writes = whole.emulator.air.flash_writes
    levels.install(Board(whole))
    levels.confirm(Board(whole))
    assert whole.emulator.air.flash_writes == writes + 2  # The mark alone.
    for cut in (cut for write in whole.writes for cut in write):  # A cut read changes nothing.
        board = UciEmulator(1)
        with suppress(ConnectionError):
            levels.install(Board(Cable(board, cut)))
        again = Board(Cable(board, now=1.0))
        again.reset()  # Its first bytes may end the packet that was cut.
        assert max(map(board.power_of, range(4))) <= FACTORY, cut
        if cut % 7 == 0:
            levels.install(again)
            assert levels.installed(again, on_trial=True) == levels.installed(Board(whole))


def test_a_set_that_someone_made_stronger_is_never_used_and_is_mended_safely():
    board = UciEmulator(1)
    board.calibration["ant_set1.tx_ant_path"] = b"\x02"
    assert board.power_of(1) > FACTORY and levels.installed(Board(Cable(board))) == {FACTORY: 0}
    levels.install(Board(Cable(board)))
    assert board.power_of(1) == pytest.approx(-18.3)
    levels.uninstall(Board(Cable(board)))
    assert set(map(board.power_of, range(4))) == {FACTORY}


@pytest.mark.parametrize("fault", ["two paths", "stubborn"])
def test_no_path_is_named_unless_its_index_reads_back(fault):
    board = UciEmulator(1)
    board.habits.antenna_paths, board.air.stubborn = (
        2 + 2 * (fault != "two paths"),
        fault == "stubborn",
    )
    with pytest.raises(RadioError, match=r"no spare antenna paths|reads another value"):
        levels.install(Board(Cable(board)))
    assert set(map(board.power_of, range(4))) == {FACTORY}
