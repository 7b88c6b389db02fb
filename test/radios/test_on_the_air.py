"""What is particular to each radio on the air: sessions, wake-up, addresses and sleep."""

import math
from contextlib import closing

import pypozyx
import pytest

from ros_locpower._files.errors import InputError
from ros_locpower._radios.base import RadioError, Setting
from ros_locpower._radios.dwm3001cdk.emulator import Sdk0Emulator, Sdk1Emulator
from ros_locpower._radios.emulation.addresses import emulated_addresses
from ros_locpower._radios.serial import SerialTransport
from ros_locpower._radios.uwb650.anchor import Uwb650
from support.port_server import served_with_chip_select
from support.radios import CDK, DWM1001, EVERY_RADIO, POZYX, POZYX_REMOTE, UWB650, wait_for
from support.simulated_bench import Factory, SimulatedSite, bring_up

POSITIONAL = "RESPF 4 2400 200 25 2 42 01:02:03:04:05:06:07:08 1 0 0 3"
NAMED = "RESPF -MULTI -ADDR=3 -PADDR=0"


@pytest.fixture
def simulated(tmp_path):
    return lambda tag=None, **anchors: SimulatedSite(tmp_path, anchors, tag and {"r0": tag})


def cdk(address=None, **options):
    return {**CDK, "address": address, "options": options}


def install(site, name, make):
    """Put a board with other firmware on the port."""
    board = site.bench.terminal(name).emulator = make(1)
    site.bench.air(name).on_ranged, board.air = board.air.on_ranged, site.bench.air(name)
    return board


@pytest.mark.parametrize(
    ("anchor", "tag", "levels", "wake_time"),
    [
        (cdk(), None, 10, 0.4),
        (cdk(session=POSITIONAL), None, 10, 1.3),
        (cdk(3, sdk=0), CDK, 10, 1.3),
        (cdk(session=NAMED), None, 1, 0.4),
        (cdk(sdk=1), None, 1, 0.4),
        (cdk(3), None, 1, 0.4),
        (cdk(), CDK, 1, 0.1),  # The tag's own pause covers the search for its block.
    ],
)
def test_a_cdk_is_planned_for_by_what_the_site_tells(simulated, anchor, tag, levels, wake_time):
    planned = simulated(tag, a=anchor).anchors["a"].capabilities
    assert (len(planned.levels_dbm), planned.wake_time) == (levels, wake_time)
    assert planned.min_interval > planned.wake_time


@pytest.mark.parametrize("keys", EVERY_RADIO.values(), ids=EVERY_RADIO)
def test_every_radio_takes_a_wake_time(simulated, keys):
    site = simulated(a={**keys, "options": {**keys.get("options", {}), "wake_time": 0.77}})
    assert site.anchors["a"].capabilities.wake_time == 0.77
    assert site.radio("a").identify().wake_time is None


@pytest.mark.parametrize(
    ("make", "line", "wake_time"), [(Sdk0Emulator, POSITIONAL, 1.3), (Sdk1Emulator, NAMED, 0.4)]
)
def test_the_session_line_is_built_for_the_sdk_that_is_found(simulated, make, line, wake_time):
    site = simulated(a=cdk(3))
    board = install(site, "a", make)
    assert site.radio("a").identify().wake_time == wake_time
    site.start("a")
    assert (board.session, board.air.address) == (line, 3)


@pytest.mark.parametrize(
    ("make", "line", "meant"), [(Sdk0Emulator, NAMED, "1.x"), (Sdk1Emulator, POSITIONAL, "0.1.1")]
)
def test_a_line_for_the_other_sdk_would_run_defaults_and_is_named(simulated, make, line, meant):
    site = simulated(a=cdk(session=line))
    board = install(site, "a", make)
    with pytest.raises(RadioError, match=f"one for SDK {meant}"):
        site.start("a")
    assert board.receive(f"{line}\r".encode(), site.now).endswith(b"ok\r\n")
    assert board.air.address == 1


@pytest.mark.parametrize("sdk", [0, 1])
def test_a_session_that_the_dump_contradicts_is_stopped(simulated, sdk):
    site = simulated(a=cdk(3, sdk=sdk))
    scan = site.emulator("a")._scan
    site.emulator("a")._scan = lambda command, line: scan(command, f"{command} -MULTI -PADDR=0")
    with pytest.raises(RadioError, match="responder 1 in place of 3"):
        site.start("a")
    assert not site.bench.is_on("a")


@pytest.mark.parametrize("sdk", [0, 1])
def test_a_silent_reboot_into_a_saved_session_is_noticed(simulated, sdk):
    site = simulated(a=cdk(3, sdk=sdk))
    board, radio = site.emulator("a"), site.start("a")
    board.saved_session, board.starts_saved_session = "RESPF", True
    for _ in range(4):
        site.wait(1)
        assert radio.read().on
    site.bench.reboot("a")
    site.wait(2)
    assert site.bench.air("a").address == 1
    assert not radio.read().on
    radio.switch(True)
    site.wait(2)
    assert radio.read().on and site.bench.air("a").address == 3


def test_a_positional_line_may_list_the_other_responders_after_its_own(simulated):
    site = simulated(a=cdk(session=f"{POSITIONAL} 4 5"))
    assert site.start("a").read().on and site.bench.air("a").address == 3


def test_cdk_tags_run_the_session_of_released_lines(simulated):
    line = "RESPF -MULTI -ADDR={} -PADDR=11 -ID=101 -BLOCK=100 -CHAN=5"
    site = simulated(CDK, a=cdk(session=line.format(1)), b=cdk(session=line.format(2)))
    assert site.anchors["a"].capabilities.ranging_period == 0.1
    assert site.tags["r0"].ranging.round_time == 0.49
    *_, tag = map(site.start, ["a", "b", "r0"])
    site.wait(1)
    assert [each.address for each in tag.range([1, 2])] == [1, 2]


@pytest.mark.parametrize(("session", "block"), [("RESPF", 0.05), (NAMED, 0.2)])
def test_a_cdk_anchor_answers_no_new_session_until_its_lock_has_lapsed(simulated, session, block):
    site = simulated(CDK, a=cdk(3, session=session), b=cdk(4))
    planned = site.anchors["a"].capabilities
    assert planned.ranging_period == site.anchors["b"].capabilities.ranging_period == block
    *_, tag = map(site.start, ["a", "b", "r0"])
    site.wait(1)
    for _ in range(5):
        assert len(tag.range([3])) == 1
        site.wait(planned.hold_time)
    tag.range([3])
    site.wait(0.003)
    start = site.now
    while not tag.range([4]):  # It too has locked on, though it was not asked.
        site.wait(0.003)
    assert site.now - start > 4 * block


@pytest.mark.parametrize("line", ["RESPF -HOP -MULTI -ADDR=3 -PADDR=0", "RESPF -ADDR=3 -MULTI"])
def test_no_line_ends_with_a_flag_that_sdk_1_would_refuse(simulated, line):
    site = simulated(CDK, a=cdk(session=line))
    assert site.emulator("a").receive(b"RESPF -ADDR=3 -HOP\r", 0).endswith(b"KO\r\n")
    _, tag = map(site.start, ["a", "r0"])
    site.wait(1)
    assert len(tag.range([3])) == 1
    assert ("-HOP" in site.emulator("r0").session) == ("-HOP" in line)


def test_a_slow_pozyx_starts_no_exchange_that_would_outlast_its_turn(simulated):
    site = simulated(POZYX, **{f"a{n}": {**POZYX, "address": n} for n in range(1, 5)})
    site.emulator("r0").range_time = 0.055
    tag = site.start("r0")
    assert len(tag.range([1, 2, 3, 4])) == 4
    tag.turn_ends = site.now + 0.125
    assert len(tag.range([1, 2, 3, 4])) == 2 and site.now < tag.turn_ends


def test_a_pozyx_ranges_with_more_anchors_than_its_list_holds(simulated):
    site = simulated(POZYX, **{f"a{n}": {**POZYX, "address": n} for n in range(1, 25)})
    site.bench.medium.propagation.carries = lambda *_: True
    tag = site.start("r0")
    for first in [*range(1, 25, 4)] * 2:
        assert len(tag.range(range(first, first + 4))) == 4


def test_a_cdk_tag_refuses_what_would_overrun_its_list_or_its_turn(simulated):
    site = simulated(CDK, a=cdk(3))
    with pytest.raises(RadioError, match="29 characters"):
        site.start("r0").range(range(100, 108))
    install(site, "r0", Sdk0Emulator)
    with pytest.raises(RadioError, match="sdk: 0"):
        site.start("r0").range([3])
    assert site.bench.medium.exchanges == 0


@pytest.mark.parametrize(
    ("tag", "anchors", "cause"),
    [
        (None, [{**UWB650, "address": 26}, {**UWB650, "address": "0x1A"}], "is also"),
        (None, [cdk(3), cdk(session=NAMED)], "is also"),
        (CDK, [cdk(session=POSITIONAL), cdk(session=NAMED)], "is also"),
        (None, [cdk(4, session=NAMED)], "options make it 3"),
        (None, [{**POZYX_REMOTE, "address": 4}], "options make it"),
        (None, [cdk(0)], "address of the tags"),
        (None, [cdk(sdk=0, session=NAMED)], "one for SDK 1.x"),
        (CDK, [cdk(1), cdk(session=f"{NAMED} -ID=7")], "one session"),
    ],
)
def test_addresses_that_clash_are_refused(simulated, tag, anchors, cause):
    with pytest.raises(InputError, match=cause):
        simulated(tag, **dict(zip("ab", anchors, strict=False)))


def test_addresses_come_from_the_entry_the_options_or_the_place(simulated):
    site = simulated(a=POZYX, b=POZYX_REMOTE, c=cdk(session=NAMED), d={**POZYX, "address": 1})
    assert [each.address for each in site.anchors.values()] == [None, 0x6E2A, 3, 1]
    assert emulated_addresses([*site.anchors.values()]) == {"a": 2, "b": 0x6E2A, "c": 3, "d": 1}


def test_a_dwm1001s_compensated_pair_is_neither_compared_nor_written_back(simulated):
    site = simulated(a=DWM1001)
    board = site.emulator("a")
    board.compensation = 1
    for power in (-16.3, -18.3, -14.3):
        radio = site.radio("a")
        radio.factory.values[radio.identify().identity] = 0x25456585
        radio.identify()
        assert radio.set_power(power) == radio.read().power_dbm == power
        assert site.bench.radiated_dbm("a") == power  # It was not reset.
    assert board.stored_power == bytes.fromhex("c3 85 65 45 25")


def test_pans_anchors_rejoin_one_at_a_time_and_a_tag_that_heard_none_sleeps(simulated):
    site = simulated({"radio": "dwm1001"}, a=DWM1001, b=DWM1001, c=DWM1001)
    *anchors, tag = map(site.start, ["a", "b", "c", "r0"])
    for radio in anchors:
        radio.switch(False)
    site.wait(3)
    tag.range([])
    for radio in anchors:
        radio.switch(True)
    awake = [site.bench.air(name).ranging_from for name in "abc"]
    assert [awake[1] - awake[0], awake[2] - awake[1]] == pytest.approx([1, 1])
    site.wait(awake[2] - site.now + 1)
    assert tag.range([]) == []
    site.wait(10)
    assert len(tag.range([])) == 3
    assert tag.range([]) == []  # The same round is not given twice.


def test_being_ranged_does_not_end_the_wait_for_a_remote_pozyx(simulated):
    site = simulated(a=POZYX, b={**POZYX_REMOTE, "via": "a"})
    master, radio = site.emulator("a"), site.start("b")
    occupy = master._occupy

    def slowly(now, seconds, then):
        master._being_ranged(None, now)
        occupy(now, 0.02, then)

    master._occupy = slowly
    for gain, power in [(19, -16.3), (15, -18.3)]:
        master.remotes[0x6E2A].gain = gain
        assert radio.read() == Setting(True, power)


def test_each_remote_pozyx_request_waits_for_a_turn_and_takes_the_channel(simulated):
    site = simulated(a=POZYX_REMOTE)
    site.start("a").set_power(-18.3)
    turns, exchanges = site.link("a").turns, site.bench.medium._recent
    assert len(turns) == len(exchanges) > 3
    for (start, seconds), exchange in zip(turns, exchanges, strict=True):
        assert start <= exchange.start < exchange.end <= start + seconds


def test_the_vendors_client_ranges_through_the_emulated_pozyx(rig):
    site = rig(a={**POZYX, "address": 0x6E2A}, tags={"r0": POZYX})
    site.bench.medium.propagation.tags["r0"] = (3, 4, 0)
    client = pypozyx.PozyxSerial(site.bench.port("r0"), timeout=10, suppress_warnings=True)
    found = pypozyx.DeviceRange()
    with client.ser:
        wait_for(lambda: client.doRanging(0x6E2A, found) == pypozyx.POZYX_SUCCESS)
        assert (found.distance, found.RSS) == (round(1000 * math.hypot(3, 4, 2.5)), -78)
        wait_for(lambda: client.doRanging(0x1234, found) == pypozyx.POZYX_FAILURE)


def test_a_uwb650_tag_names_a_reboot_before_it_ranges(simulated):
    site = simulated(UWB650, a=UWB650)
    tag = site.start("r0")
    site.bench.reboot("r0")
    site.wait(1)
    for _ in range(2):
        with pytest.raises(RadioError, match="rebooted"):
            tag.range([1])
    assert tag.read().power_dbm == 27.7
    with pytest.raises(RadioError, match="over its ceiling"):
        tag.range([1])
    assert site.bench.medium.exchanges == 0


def test_a_uwb650_is_awake_with_its_reply_and_its_time_on_is_exact(simulated):
    site = simulated(UWB650, a=UWB650)
    anchor, tag = site.start("a"), site.start("r0")
    anchor.switch(False)
    before, start = site.bench.on_seconds("a"), site.now
    anchor.switch(True)
    assert len(tag.range([1])) == 1
    end = site.now
    anchor.switch(False)
    site.wait(1)
    assert site.bench.on_seconds("a") - before == pytest.approx(end - start)
    assert end - start == pytest.approx(0.013 + 0.017, abs=0.001)


@pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")
@pytest.mark.parametrize("line", ["rts", "dtr"])
def test_a_uwb650_sleeps_by_its_pin(rig, line):
    site = rig(a={**UWB650, "options": {"sleep_line": line}})
    anchor, module = site.anchors["a"], site.emulator()
    assert anchor.capabilities.off_current == 0.0023
    with (
        served_with_chip_select(site.bench, "a", line) as url,
        closing(SerialTransport(115200)) as link,
    ):
        link.open(url)
        assert module.asleep  # Opening asserts the lines.
        radio = Uwb650(link, anchor.options, anchor.ceiling_dbm, Factory())
        bring_up(radio)
        assert radio.read() == Setting(True, 7.5)
        radio.switch(False)
        assert module.asleep and not site.bench.is_on("a") and not radio.read().on
        radio.set_power(-2.0)
        radio.switch(True)
        assert radio.read() == Setting(True, -2.0) and site.gives(-2.0)


def test_without_modem_lines_a_uwb650_only_idles_and_says_so(rig):
    site = rig(a={**UWB650, "options": {"sleep_line": "rts"}})
    with closing(SerialTransport(115200)) as link:
        link.open(site.bench.port("a"))
        radio = Uwb650(link, site.anchors["a"].options, 7.5, Factory())
        assert "no modem lines" in radio.identify().remark
        radio.switch(False)
    assert not site.bench.is_on("a") and not site.emulator().asleep
