"""`locpower probe`."""

import json

import pytest
from click.testing import CliRunner

from ros_locpower._cli.probe import probe
from ros_locpower._driver.status import State
from ros_locpower._files.errors import InputError
from support.radios import CDK, EVERY_RADIO, OFF, UWB650


def run(site, *arguments):
    arguments = [str(site.site_path), "--state-dir", str(site.state), *arguments]
    return CliRunner().invoke(probe, arguments, catch_exceptions=False)


def outcomes(anchor):
    return {step["name"]: step["outcome"] for step in anchor["steps"]}


def test_tries_every_radio_and_leaves_each_as_found(rig):
    site = rig(
        **{**EVERY_RADIO, "uwb650": {**UWB650, "max_power_dbm": 27.7}}, shy={"radio": "dwm1001"}
    )
    airs = [site.bench.air(name) for name in site.anchors]
    before = [(air.on, air.power_dbm) for air in airs]
    result = run(site, "--json")
    anchors = json.loads(result.output)["anchors"]
    assert result.exit_code == 0
    assert [(air.on, air.power_dbm) for air in airs] == before
    assert site.emulator("dwm3001cdk").tx_config[0] == 0x8A8A8A8A
    skipped = {
        name: [step for step, outcome in outcomes(anchor).items() if outcome != "ok"]
        for name, anchor in anchors.items()
    }
    assert skipped == {
        "uci": ["turn down"],
        "uci-levels": [],
        "dwm3001cdk": [],
        "dwm3001cdk-sdk1": ["turn down"],
        "uwb650": [],
        "pozyx": ["off"],
        "pozyx-remote": ["off"],
        "dwm1001": [],
        "shy": ["turn down", "off", "on"],
    }
    assert site.bench.air("shy").flash_writes == 0
    assert all(each["identity"] and each["steps"][0]["seconds"] > 0 for each in anchors.values())


def test_restores_a_running_lowered_radio_and_prints_no_session_key(rig):
    session = "RESPF 4 2400 200 25 2 42 0A:0B:0C:0D:05:06:07:08 1 0 0 1"
    site = rig(a={**CDK, "options": {"session": session}}).start()
    site.command(a=-22.3)
    site.reaches(State.ON, -22.3)
    site.kill()
    found = site.bench.air("a").power_dbm
    result = run(site)
    assert f"found on at {found} dBm" in result.output and "SDK 0.1.1" in result.output
    assert "0A:0B" not in result.output
    assert site.gives(-22.3) and site.bench.air("a").power_dbm == found
    assert site.emulator().session == session
    site.start().reaches(State.ON, -14.3)
    assert site.gives(-14.3)


def test_does_not_restore_a_power_over_the_ceiling(rig):
    site = rig(a=UWB650)
    assert "found over its ceiling" in run(site).output
    assert site.gives(7.5)


def test_names_each_failure_and_exits_with_one(rig):
    site = rig(gone=CDK, stubborn={**UWB650, "max_power_dbm": 27.7}, fine=CDK)
    site.bench.unplug("gone")
    site.bench.air("stubborn").stubborn = True
    result = run(site)
    assert result.exit_code == 1
    assert "is absent" in result.output and "the radio accepted" in result.output
    assert "1 of 3 anchors passed" in result.output


def test_leaves_a_running_drivers_ports_alone(rig):
    site = rig(a=UWB650).start()
    site.command(a=OFF)
    site.reaches(State.OFF)
    assert "is busy" in run(site).output
    assert site.gives(OFF) and site.report().details["faults"] == 0


def test_sends_nothing_to_a_port_that_was_not_named(rig):
    site = rig(a=CDK, b=CDK, c={**CDK, "port": None})
    with pytest.raises(InputError, match="no anchor 'c' has a port"):
        run(site, "--anchor", "c")
    assert run(site, "--anchor", "a").exit_code == 0
    assert [site.bench.terminal(name).bytes_received for name in "bc"] == [0, 0]


def test_suggests_why_a_radio_may_be_silent(rig):
    site = rig(a=UWB650)
    site.faults().mute = True
    output = run(site).output
    assert all(
        words in output for words in ("no reply", "key radio", "115200 baud", "other program")
    )
