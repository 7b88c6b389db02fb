"""The example in docs/adding-a-radio.md, found through a real entry point."""

import re
import sys
from pathlib import Path

import pytest

from ros_locpower._driver.status import State
from ros_locpower._radios.emulation import bench
from ros_locpower._radios.emulation.emulator import Emulator
from ros_locpower._radios.registry import radio_names, radio_type
from ros_locpower.radios import RadioError, RadioOptions, Range
from support.radios import OFF
from support.simulated_bench import SimulatedSite

PAGE = Path(__file__).parents[2] / "docs" / "adding-a-radio.md"


class AcmeEmulator(Emulator):
    def __init__(self, serial):
        super().__init__()
        self.values = {"ID": str(serial), "PWR": "2", "RX": "1"}

    def _answer(self, data, now):
        name, _, value = data.decode().strip("?\r").partition("=")
        if name == "RNG":
            return b"=1460\r\n" if value == "7" else b"=0\r\n"
        self.values[name] = value or self.values[name]
        return f"={self.values[name]}\r\n".encode()

    def _boot(self, now):
        raise NotImplementedError


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    metadata = tmp_path / "packages" / "acme_radio-1.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: acme_radio\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(
        "[ros_locpower.radios]\nacme = acme_radio:Acme\n"
        "broken = acme_radio:Missing\nwrong = acme_radio:parse\n"
    )
    code = "\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL))
    (metadata.parent / "acme_radio.py").write_text(code)
    monkeypatch.syspath_prepend(metadata.parent)
    monkeypatch.setitem(bench._EMULATORS, "acme", AcmeEmulator)
    yield
    sys.modules.pop("acme_radio", None)


def test_the_documented_radio_is_driven_like_any_other(rig):
    assert "acme" in radio_names()
    site = rig(a={"radio": "acme", "max_power_dbm": -19}).start()
    site.command(a=-26.0)
    site.reaches(State.ON, -26.0)
    site.command(a=OFF)
    site.reaches(State.OFF)
    site.stop()
    assert (site.emulator().values["RX"], site.emulator().values["PWR"]) == ("1", "1")


def test_the_documented_tag_ranges_within_its_ceiling(tmp_path):
    acme = {"radio": "acme", "max_power_dbm": -19}
    site = SimulatedSite(tmp_path, {"a": {**acme, "address": 7}}, {"r0": acme})
    assert site.tags["r0"].ranging.duration(2) == pytest.approx(0.016)
    with pytest.raises(RadioError, match="over its ceiling"):
        site.radio("r0").range([7])
    assert site.start("r0").range([7, 8]) == [Range(7, 1.46)]


def test_it_takes_a_wake_time_unless_it_has_an_option_of_that_name(tmp_path, monkeypatch):
    class Own(RadioOptions):
        wake_time: int = 100  # Milliseconds.
        address: str = ""

    def anchor(**options):
        keys = {"radio": "acme", "address": 7, "options": options}
        return SimulatedSite(tmp_path, {"a": keys}).anchors["a"]

    assert anchor(wake_time=0.5).capabilities.wake_time == 0.5
    monkeypatch.setattr(radio_type("acme"), "Options", Own)
    own = anchor(wake_time=500, address="bus 3")
    assert (own.capabilities.wake_time, own.options.address, own.address) == (0.1, "bus 3", 7)


def test_a_bug_in_an_added_radio_is_a_fault_and_no_crash(rig, monkeypatch):
    site = rig(a={"radio": "acme"})
    with monkeypatch.context() as patch:
        patch.setattr(radio_type("acme"), "read", lambda self: 1 / 0)
        site.start().reaches(State.DEAD, cause="ZeroDivisionError")
    assert site.reaches(State.ON).power_dbm == -14.5


@pytest.mark.parametrize(("name", "cause"), [("broken", "cannot be loaded"), ("wrong", "is not a")])
def test_a_broken_entry_point_is_named(name, cause):
    with pytest.raises(ValueError, match=cause):
        radio_type(name)
