"""The emulators against the vendors' own bytes and client, with none of our codecs."""

import pypozyx
import pytest

from ros_locpower._radios.dwm1001.emulator import Dwm1001Emulator
from ros_locpower._radios.dwm3001cdk.emulator import Sdk0Emulator
from ros_locpower._radios.uwb650.emulator import Uwb650Emulator
from support.radios import POZYX, POZYX_REMOTE, wait_for


def test_the_uwb650_answers_as_its_manual_shows():
    radio = Uwb650Emulator(0x12345678)
    for request, reply in [
        ("", "OK"),
        ("+POWER?", "+POWER=10"),
        ("+POWER=3", "OK"),
        ("+POWER=11", "ERROR"),
        ("+POWER?", "+POWER=3"),
        ("+DEVICEID?", "+DEVICEID=1234,5678"),
        ("+RESET", "OK"),
    ]:
        assert radio.receive(f"UWBRFAT{request}\r\n".encode(), 0) == f"\r\n{reply}\r\n".encode()
    assert (radio.tick(1), radio.air.radiated_dbm(1)) == (b"Finished Startup\r\n", 27.7)
    assert (radio.receive(b"UWBRF", 1), radio.bytes_sent_over_the_air) == (b"", 5)


def test_the_cdk_takes_a_power_only_when_idle_and_ranges_only_once_awake():
    radio = Sdk0Emulator(1)
    assert radio.receive(b"txpower 0x52525252 0x34 0x0\r", 0) == (
        b'txpower 0x52525252 0x34 0x0\rJS0053{"TX POWER":{\r\n"PWR":"0x52525252",\r\n'
        b'"PGDLY":"0x00000034",\r\n"PGCOUNT":"0x00000000"}}\r\nok\r\n'
    )
    radio.receive(b"RESPF\r", 0)
    assert (radio.air.radiated_dbm(1.29), radio.air.radiated_dbm(1.3)) == (None, -18.4)
    assert radio.tick(1.6) == b'{"Block":0, "results":[{"Addr":"0x0000","Status":"Err"}]}\r\n'
    assert radio.receive(b"STOP\r", 1.6) == b"\r\nok\r\n"
    assert radio.receive(b"TXPOWER\r", 1.6).endswith(b"error  incompatible mode\r\n")
    assert radio.receive(b"TXPOWER 0x1\r", 2).endswith(b"error  function\r\n")
    assert radio.receive(b"HELLO\r", 2) == b"HELLO\r"


def test_the_dwm1001_answers_as_its_guide_shows_and_switches_at_a_reset():
    radio = Dwm1001Emulator(1)
    for request, reply in [
        ("15 00", "40 01 00 50 04 01 00 03 01 51 04 00 07 01 00 52 04 2A 00 CA DE"),
        ("08 00", "40 01 00 46 02 1E 20"),
        ("17 05 C3 85 65 45 25", "40 01 00"),
        (b"text\r".hex(), "40 01 01"),
        ("07 02 1C 00", "40 01 00"),
    ]:
        assert radio.receive(bytes.fromhex(request), 0) == bytes.fromhex(reply)
    assert radio.air.on
    radio.receive(b"\x14\x00", 0)
    assert not radio.air.on
    radio.receive(b"\r", 1)
    assert radio.receive(b"\r", 1.5).endswith(b"dwm> ")


@pytest.mark.parametrize(("name", "remote_id"), [("a", None), ("b", 0x6E2A)])
def test_the_vendors_client_sets_and_reads_the_emulated_pozyxs_gain(rig, name, remote_id):
    site = rig(a=POZYX, b={**POZYX_REMOTE, "via": "a"})
    client = pypozyx.PozyxSerial(site.bench.port("a"), timeout=10, suppress_warnings=True)
    settings = pypozyx.UWBSettings()

    def gain_db():
        succeeded = client.getUWBSettings(settings, remote_id) == pypozyx.POZYX_SUCCESS
        return settings.gain_db if succeeded else None

    with client.ser:
        wait_for(lambda: gain_db() == 11.5)
        wait_for(lambda: client.setUWBGain(8.5, remote_id) == pypozyx.POZYX_SUCCESS)
        wait_for(lambda: gain_db() == 8.5)
    assert settings.channel == 5
    assert {each: site.bench.air(each).power_dbm for each in "ab"} == {
        "a": -14.3,
        "b": -14.3,
        name: -17.3,
    }
