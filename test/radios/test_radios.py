"""What is particular to each radio."""

import random

import pytest
from pydantic import ValidationError

from ros_locpower._driver.status import State
from ros_locpower._radios import gain
from ros_locpower._radios.dwm1001.anchor import anchor_configuration
from ros_locpower._radios.dwm1001.emulator import Dwm1001Emulator
from ros_locpower._radios.registry import port_conflict, radio_type
from support.radios import CDK, CDK_SDK1, DWM1001, OFF, POZYX, POZYX_REMOTE, UWB650
from support.simulated_bench import SimulatedSite


def options(radio, **values):
    return radio_type(radio).Options.model_validate(values)


def replace_emulator(site, emulator):
    emulator.air = site.bench.air("a")
    site.bench.terminal("a").emulator = emulator
    return emulator


@pytest.mark.parametrize(
    ("radio", "ceiling", "cause"),
    [
        ("uwb650", None, "needs max_power_dbm"),
        ("uwb650", -14.3, "under this radio's lowest level, -5 dBm"),
        ("dwm3001cdk", -40, "under this radio's lowest level"),
        ("dwm1001", -17, "flash_budget"),
    ],
)
def test_an_impossible_ceiling_is_refused_with_its_cause(radio, ceiling, cause):
    with pytest.raises(ValueError, match=cause):
        radio_type(radio).capabilities(options(radio), ceiling)


def test_no_ceiling_lifts_a_relative_gain_over_the_factorys():
    assert radio_type("pozyx").capabilities(options("pozyx"), 20).ceiling_dbm == -14.3


@pytest.mark.parametrize(
    "line",
    ["RESPF\rSAVE", "RESPF 1\nSAVE", "SAVE", "INITF", "RESPFX", "RESPF \b", "RESPF " + "1" * 250],
)
def test_a_session_is_one_respf_command(line):
    with pytest.raises(ValidationError):
        options("dwm3001cdk", session=line)


@pytest.mark.parametrize("value", ["6e2a", "0", "0x10000", "-1", "1.5", True])
def test_a_remote_id_is_one_devices(value):
    with pytest.raises(ValidationError):
        options("pozyx", remote_id=value)


def test_only_distinct_pozyx_anchors_share_a_port():
    def pozyx(**values):
        return "pozyx", options("pozyx", **values)

    assert port_conflict([pozyx(), pozyx(remote_id="0x10"), pozyx(remote_id="10")]) is None
    assert "own remote_id" in port_conflict([pozyx(remote_id="0x10"), pozyx(remote_id="16")])
    assert "baud" in port_conflict([pozyx(), pozyx(remote_id=1, baud_rate=9600)])
    assert "different radios" in port_conflict([pozyx(), ("uwb650", options("uwb650"))])
    assert "of its own" in port_conflict([("uwb650", options("uwb650"))] * 2)


def test_gain_tables_match_the_published_figures():
    assert gain.dw1000_words(0x29496989)[-7] == 0x23436383  # Down 3 dB.
    for channel, span, fine_32 in [(5, 30.4, -3.7), (9, 25.5, -4.3)]:
        table = gain.DW3000_FINE_DB[channel]
        assert (table[63], table[32] - table[63]) == pytest.approx((span, fine_32))


def test_no_byte_of_a_lowered_word_is_stronger_than_the_factorys():
    chance = random.Random(1)
    for _ in range(40):
        factory = bytes(chance.randrange(0xE0) for _ in range(4))
        word = int.from_bytes(factory, "little")
        for words, byte_db in [
            (gain.dw1000_words(word), gain._dw1000_byte_db),
            (gain.dw3000_words(word, 5), lambda byte: gain._dw3000_byte_db(byte, 5)),
        ]:
            assert words[-1] == word
            for lowered in words:
                pairs = zip(lowered.to_bytes(4, "little"), factory, strict=True)
                assert all(byte_db(new) <= byte_db(old) and new < 0xE0 for new, old in pairs)


def test_a_uwb650_may_follow_each_answer_with_ok(rig):
    site = rig(a=UWB650)
    replace_emulator(site, type(site.emulator())(1, ok_after_query=True))
    site.faults().split = True
    site.start().command(a=-2.0)
    site.reaches(State.ON, -2.0)
    assert site.gives(-2.0)


def test_a_cdk_keeps_its_own_factory_word_and_pulse_shape(rig):
    site = rig(a=CDK)
    emulator = replace_emulator(site, type(site.emulator())(1, factory_word=0xA6A6A6A6))
    emulator.tx_config = (0xA6A6A6A6, 0x27, 0x11)
    site.start().command(a=-24.3)
    site.reaches(State.ON, -24.3)
    assert site.gives(-24.3)
    site.stop()
    assert emulator.tx_config == (0xA6A6A6A6, 0x27, 0x11)


def test_a_cdk_build_that_tells_no_id_or_channel_still_works(rig):
    site = rig(a=CDK)
    emulator = site.emulator()
    run = emulator._run_own
    emulator._run_own = lambda name, line: run(name, line) if name in ("DECA$", "TXPOWER") else ""
    site.start().command(a=-20.3)
    assert site.reaches(State.ON, -20.3).identity == ""


def test_a_cdk_that_is_someones_initiator_is_not_stopped(rig):
    site = rig(a=CDK)
    with site.bench.lock:
        site.emulator().receive(b"INITF\r", 0.0)
    site.start().reaches(State.DEAD, cause="INITF")
    assert site.bench.is_on("a")


def test_sdk_1_is_kept_off_under_a_ceiling_that_it_cannot_meet(rig):
    site = rig(a={**CDK_SDK1, "max_power_dbm": -18}).start()
    site.reaches(State.DEAD, cause="cannot be turned down to its ceiling: SDK 1.x")
    site.stop()
    assert site.gives(OFF) and site.bench.air("a").flash_writes == 0


def test_pozyx_anchors_on_one_port_live_and_die_apart(rig):
    other = {"radio": "pozyx", "via": "a", "options": {"remote_id": 7}}
    site = rig(a=POZYX, b={**POZYX_REMOTE, "via": "a"}, c=other)
    site.emulator().remotes[7].powered = False
    site.start().command(a=-16.3, b=OFF, c=-18.3)
    site.reaches(State.DEAD, name="c", cause="over the air from remote anchor 0x0007")
    site.reaches(State.LOWEST, name="b")
    assert site.gives(-16.3, "a") and site.emulator().remotes[0x6E2A].gain == 0
    site.emulator().remotes[7].powered = True
    site.reaches(State.ON, -18.3, "c")


def test_a_remote_pozyx_is_not_left_too_quiet_to_be_heard(rig):
    site = rig(a=POZYX_REMOTE).start()
    remote = site.emulator().remotes[0x6E2A]
    remote.audible_from_gain = 9
    site.command(a=OFF)
    site.reaches(State.LOWEST)
    assert 9 <= remote.gain < 23
    site.kill()
    remote.audible_from_gain = 20
    site.start().reaches(State.ON, -14.3)
    assert remote.gain == 23


def test_dwm1001_flags_are_written_in_the_layout_for_writing():
    assert anchor_configuration(b"\x1e\x20", on=False) == b"\x1c\x00"
    assert anchor_configuration(b"\xfc\xbf", on=True) == b"\xfe\x02"


def test_a_dwm1001_left_in_its_shell_is_brought_back(rig):
    site = rig(a=DWM1001)
    site.emulator().in_shell = True
    site.start().reaches(State.ON)
    assert not site.emulator().in_shell


@pytest.mark.parametrize(
    ("change", "cause"), [({"runs_leaps": True}, "LEAPS"), ({"is_anchor": False}, "as a tag")]
)
def test_a_dwm1001_that_is_no_pans_anchor_is_named_and_not_written_to(rig, change, cause):
    site = rig(a=DWM1001)
    vars(site.emulator()).update(change)
    site.start().command(a=OFF)
    site.reaches(State.DEAD, cause=cause)
    assert site.bench.air("a").flash_writes == 0


def test_an_initiator_is_never_switched_off_or_weakened(rig):
    site = rig(a=DWM1001, b=DWM1001, c={**DWM1001, "max_power_dbm": -18})
    for name in "abc":
        site.emulator(name).configuration = b"\x9e\x00"
    site.start().command(a=OFF, b=-20.3)
    for name, state in [("a", State.ON), ("b", State.ON), ("c", State.DEAD)]:
        report = site.reaches(state, name=name, cause="initiator")
        assert not report.can_switch_off and not report.can_turn_down
        assert site.gives(-14.3, name) and site.bench.air(name).flash_writes == 0


@pytest.mark.parametrize("quirk", [{"power_needs_reset": True}, {"power_is_kept": False}], ids=str)
def test_a_dwm1001_gets_its_power_however_the_firmware_applies_it(rig, quirk):
    site = rig(a=DWM1001)
    emulator = replace_emulator(site, Dwm1001Emulator(1, **quirk))
    site.start().command(a=OFF)
    site.reaches(State.OFF)
    site.command(a=-18.3)
    assert site.reaches(State.ON, -18.3).details["faults"] == 0
    assert site.gives(-18.3)
    site.stop()
    assert emulator.stored_power == emulator.power == bytes.fromhex("c3 85 65 45 25")


def test_a_late_reply_does_not_make_two_requests_to_a_uwb650_run_together(tmp_path):
    site = SimulatedSite(tmp_path, {"a": {"radio": "uwb650", "max_power_dbm": 2.14}})
    radio, terminal, times = site.radio("a"), site.bench.terminal("a"), []
    take = terminal.take

    def answer_an_earlier_request_at_once(request, now):
        times.append(now)
        terminal._write(b"\r\nOK\r\n")
        take(request, now)

    terminal.take = answer_an_earlier_request_at_once
    radio.switch(False)
    radio.switch(True)
    assert times[1] - times[0] > 0.007  # The bytes' own time, and the 5 ms that end a request.
