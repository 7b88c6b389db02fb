"""Ports and radios that misbehave, each on a pseudo-terminal."""

import fcntl
import random
import socket
import termios
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest
import serial
from serial import rfc2217

from ros_locpower._driver.discovery import Discovery
from ros_locpower._driver.persistence import Records
from ros_locpower._driver.status import State
from ros_locpower._radios.uwb650.emulator import Uwb650Emulator
from support.bench import LineFaults
from support.radios import CDK, CDK_SDK1, DWM1001, EVERY_RADIO, OFF, POZYX, UWB650


def all_give(site, **powers):
    site.command(**powers)
    site.wait_for(lambda: all(site.gives(power, name) for name, power in powers.items()))


def all_on(site):
    return [site.reaches(State.ON, name=name) for name in site.anchors]


def test_a_port_absent_at_start_is_taken_when_it_appears(rig):
    site = rig(a=CDK)
    site.bench.unplug("a")
    site.start().reaches(State.DEAD, cause="is absent")
    site.bench.plug("a")
    site.reaches(State.ON, cause="recovered from: port")
    assert site.gives(-14.3)


def test_a_busy_port_is_left_alone_until_it_is_free(rig):
    site = rig(a=CDK)
    with serial.Serial(site.bench.port("a"), exclusive=True):
        site.start().reaches(State.DEAD, cause="is busy")
        assert site.bench.terminal("a").bytes_received == 0
    site.reaches(State.ON)


def test_an_open_port_keeps_later_programs_out_and_a_killed_driver_does_not(rig):
    def is_exclusive():  # Root may open it all the same, so ask the kernel.
        return any(fcntl.ioctl(site.bench.terminal("a")._slave, 0x80045440, bytes(4)))

    site = rig(a=UWB650)
    all_on(site.start())
    time.sleep(0.6)
    assert is_exclusive()
    site.stop()
    assert not is_exclusive()
    fcntl.ioctl(site.bench.terminal("a")._slave, termios.TIOCEXCL)
    site.wait_for(lambda: not is_exclusive())


@pytest.mark.parametrize("radio", [UWB650, POZYX, DWM1001], ids=lambda keys: keys["radio"])
def test_an_address_that_differs_from_the_site_files_is_an_error(rig, radio):
    site = rig(a={**radio, "address": 5})
    site.anchors["a"] = replace(
        site.anchors["a"],
        options=type(site.anchors["a"].options)(**radio.get("options", {})).with_address(6),
    )
    site.start().reaches(State.DEAD, cause="its address is 0x0005, and the site file says 0x0006")


def test_a_port_back_under_another_name_is_found_by_its_stable_name(rig):
    site = rig(a=CDK)
    terminal, stable = site.bench.terminal("a"), site.folder / "by-id" / "usb-Qorvo-if00"
    stable.parent.mkdir()
    stable.symlink_to(terminal.names[0])
    all_on(site.start())
    site.bench.unplug("a")
    terminal.names = [site.folder / "ttyACM7", stable]
    site.bench.plug("a")
    site.reaches(State.ON, cause="usb-Qorvo-if00, not on")
    all_give(site, a=OFF)


@pytest.mark.parametrize("radio", [CDK, UWB650, POZYX, DWM1001], ids=lambda keys: keys["radio"])
def test_swapped_radios_each_keep_their_own_commands(rig, radio):
    site = rig(a=radio, b=radio).start()
    identities = [report.identity for report in all_on(site)]
    site.bench.swap("a", "b")
    all_give(site, a=site.levels()[0], b=site.levels()[1])
    for name, identity in zip("ab", identities, strict=True):
        assert site.reaches(State.ON, name=name, cause="renamed or swapped").identity == identity


def test_ports_renumbered_while_no_driver_ran_are_sorted_out(rig):
    site = rig(a=UWB650, b=UWB650, c=UWB650)
    all_on(site.start())
    site.stop()
    site.bench.swap("a", "b")
    site.bench.swap("b", "c")
    all_give(site.start(), a=OFF, b=-5.0, c=2.14)


def test_a_new_radio_on_an_anchors_port_replaces_the_old_one(rig):
    site = rig(a=UWB650)
    all_on(site.start())
    site.emulator().serial = 0x12345678
    site.wait_for(lambda: site.report().identity == "1234-5678")
    all_give(site, a=OFF)


@pytest.mark.parametrize("while_running", [False, True])
@pytest.mark.parametrize("radio", ["uwb650", "dwm3001cdk"])
def test_a_board_replaced_while_ports_renumber_goes_to_the_anchor_that_lost_its_own(
    rig, radio, while_running
):
    site = rig(a=EVERY_RADIO[radio], b=EVERY_RADIO[radio])
    all_on(site.start())
    if not while_running:
        site.stop()
    with site.bench.lock:
        site.emulator("b").serial = 0x12345678
        site.bench.swap("a", "b")
    if not while_running:
        site.start()
    all_give(site, a=site.levels()[-1], b=OFF)
    all_give(site, a=OFF, b=site.levels()[-1])


def test_radios_that_share_one_identity_stay_on_their_own_ports(rig):
    site = rig(a=UWB650, b=UWB650)
    site.emulator("a").serial = site.emulator("b").serial = 0
    all_on(site.start())
    site.kill()
    all_give(site.start(), a=OFF, b=-5.0)


def test_a_radio_with_another_identity_than_the_sites_is_not_commanded(rig):
    site = rig(a={**UWB650, "options": {"identity": "ABCD-0001"}}).start()
    site.command(a=OFF)
    site.reaches(State.DEAD, cause="the site expects ABCD-0001")
    assert site.bench.is_on("a")
    site.emulator().serial = 0xABCD0001
    site.reaches(State.OFF)


@pytest.mark.parametrize("name", [name for name in EVERY_RADIO if name != "dwm1001"])
def test_a_silent_reboot_is_found_and_undone(rig, name):
    site = rig(a=EVERY_RADIO[name]).start()
    level = site.levels()[0 if all_on(site)[0].can_turn_down else -1]
    site.command(a=level)
    site.reaches(State.ON, level)
    site.bench.reboot("a")
    assert not site.gives(level)
    site.reaches(State.ON, level, cause="recovered from")
    assert site.gives(level)


def test_a_radio_that_rebooted_while_off_does_not_wake_over_its_ceiling(rig):
    site = rig(a={**CDK, "max_power_dbm": -20}).start()
    all_on(site)
    site.command(a=OFF)
    site.reaches(State.OFF)
    with site.bench.lock:
        site.emulator().tx_config = (0x8A8A8A8A, 0x34, 0)
    all_give(site, a=-22.3)
    assert site.bench.air("a").highest_commanded_dbm <= -20.3


@pytest.mark.parametrize("radio", [CDK, CDK_SDK1], ids=["sdk0", "sdk1"])
def test_a_session_that_the_tag_ended_is_started_again(rig, radio):
    site = rig(a=radio).start()
    all_on(site)
    with site.bench.lock:
        site.emulator().end_session()
    site.reaches(State.ON, cause="the end of its session")
    assert site.gives(-14.3)


def test_a_radio_stuck_over_its_ceiling_is_switched_off(rig):
    site = rig(a=UWB650)
    emulator = site.emulator()
    answer = emulator._answer
    emulator._answer = lambda data, now: b"\r\nOK\r\n" if b"POWER=" in data else answer(data, now)
    site.start().reaches(State.DEAD, cause="accepted on at 7.5 dBm")
    assert site.gives(OFF)


def test_a_radio_that_refuses_a_lower_power_is_still_switched_on(rig):
    site = rig(a=UWB650).start()
    all_on(site)
    all_give(site, a=OFF)
    emulator = site.emulator()
    answer = emulator._answer
    emulator._answer = lambda data, now: answer(data.replace(b"POWER=0", b"POWER=11"), now)
    site.command(a=-5.0)
    site.reaches(State.DEAD, cause="refused POWER=0")
    assert site.gives(7.5)


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        (LineFaults(mute=True), "no reply"),
        (LineFaults(delay=2.0), "no reply"),
        (LineFaults(garbled=1.0), ""),
        (LineFaults(flood=True), "endless output"),
    ],
    ids=["mute", "late", "garbled", "flood"],
)
def test_a_bad_line_is_named_and_recovered_from(rig, faults, cause):
    site = rig(uwb650=UWB650, pozyx=POZYX).start()
    all_on(site)
    for name in site.anchors:
        site.bench.terminal(name).faults = faults
    site.command(uwb650=-2.0, pozyx=-20.3)
    for name in site.anchors:
        assert site.reaches(State.DEAD, name=name, cause=cause).cause
        site.bench.terminal(name).faults = LineFaults()
    site.reaches(State.ON, -2.0, "uwb650")
    site.reaches(State.ON, -20.3, "pozyx")
    assert site.gives(-2.0, "uwb650") and site.gives(-20.3, "pozyx")
    assert site.emulator("uwb650").bytes_sent_over_the_air == 0


def test_a_port_stuck_in_a_read_holds_up_no_other(rig):
    site = rig(slow=UWB650, a=UWB650)
    stuck, release = threading.Event(), threading.Event()
    site.start()
    all_on(site)
    link = site.driver._ports[0]._transport
    read = link._read
    link._read = lambda port: stuck.set() or (release.wait() and read(port))
    try:
        site.command(slow=OFF, a=-2.0)
        assert stuck.wait(30)
        all_give(site, a=-5.0)
    finally:
        release.set()


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_a_port_can_be_a_url(rig, scheme):
    emulator = Uwb650Emulator(1)

    def serve():
        with server.accept()[0] as client, serial.serial_for_url("loop://") as settings:
            writer = SimpleNamespace(write=client.sendall)
            telnet = rfc2217.PortManager(settings, writer) if scheme == "rfc2217" else None
            while data := client.recv(256):
                if request := b"".join(telnet.filter(data)) if telnet else data:
                    client.sendall(emulator.receive(request, time.monotonic()))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        site = rig(a={**UWB650, "port": f"{scheme}://127.0.0.1:{server.getsockname()[1]}"}).start()
        site.command(a=-2.0)
        site.reaches(State.ON, -2.0)
        site.stop()
    assert emulator.air.power_dbm == 7.5


@pytest.mark.parametrize("kind", ["file", "folder", "scheme"])
def test_a_port_that_is_no_serial_port_is_named_and_not_written_to(rig, tmp_path, kind):
    (tmp_path / "notes").write_text("keep")
    port = {"file": tmp_path / "notes", "folder": tmp_path, "scheme": "nonsense://x"}[kind]
    site = rig(a=UWB650)
    site.anchors["a"] = replace(site.anchors["a"], port=str(port))
    site.start().reaches(State.DEAD, cause="cannot be opened")
    assert (tmp_path / "notes").read_text() == "keep"


def test_a_radio_that_stops_telling_its_identity_is_doubted_and_then_taken_as_new(rig):
    site = rig(a=UWB650).start()
    all_on(site)
    emulator = site.emulator()
    answer = emulator._answer
    emulator._answer = lambda data, now: answer(data.replace(b"DEVICEID", b"NOTHING"), now)
    site.reaches(State.DEAD, cause="does not tell its identity")
    assert site.reaches(State.ON).identity == ""


def test_an_anchor_whose_port_another_took_first_searches_for_its_radio(rig):
    site = rig(a=UWB650, b=UWB650, c=UWB650)
    a, b, c = anchors = list(site.anchors.values())
    discovery = Discovery(anchors, Records(site.state), site.folder / "by-id")
    for anchor in anchors:
        discovery.admit(anchor, anchor.id, anchor.port)
    assert discovery.leads(a) == [a.port]
    discovery.admit(b, "b", a.port)  # So a will find its own port busy, and no stranger on it.
    assert b.port in discovery.leads(a)
    assert discovery.leads(c) == [c.port]


def test_any_run_of_swaps_is_sorted_out(rig):
    site, chance = rig(**dict.fromkeys("abcd", UWB650)).start(), random.Random(1)
    all_on(site)
    for _ in range(3):
        for _ in range(3):
            site.bench.swap(*chance.sample("abcd", 2))
        all_give(site, **dict(zip("abcd", chance.sample(site.levels(), 4), strict=True)))


def test_a_radio_that_resets_after_every_start_is_dead_until_it_has_stayed_up(rig):
    site = rig(a=CDK).start()
    all_on(site)
    for _ in range(4):
        site.wait_for(lambda: site.bench.is_on("a"))
        time.sleep(0.3)
        with site.bench.lock:
            site.emulator().end_session()
    site.reaches(State.DEAD, cause="keeps resetting")
    site.wait_for(lambda: site.bench.is_on("a"))
    since = time.monotonic()
    site.reaches(State.ON)
    assert time.monotonic() - since > 2
