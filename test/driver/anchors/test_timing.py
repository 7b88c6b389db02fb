"""What is sent when. Only lower bounds on time are asserted."""

import time
from dataclasses import replace

import pytest

from ros_locpower._driver.status import State
from support.radios import CDK, DWM1001, OFF


def with_capabilities(site, **changes):
    anchor = site.anchors["a"]
    site.anchors["a"] = replace(anchor, capabilities=replace(anchor.capabilities, **changes))
    return site


def test_a_repeated_command_changes_nothing_on_the_radio(rig):
    site = rig(a=CDK).start()
    site.command(a=-20.3)
    site.reaches(State.ON, -20.3)
    ranging_from, received = (
        site.bench.air("a").ranging_from,
        site.bench.terminal("a").bytes_received,
    )
    site.wait_for(lambda: site.bench.terminal("a").bytes_received > received)  # The next check.
    assert site.bench.air("a").ranging_from == ranging_from


def test_an_early_lowering_is_deferred_and_not_lost(rig):
    started = time.monotonic()
    site = rig(a=CDK, hurried=False).start()
    site.reaches(State.ON)
    site.command(a=OFF)
    site.reaches(State.OFF)
    assert time.monotonic() - started >= 1.0


@pytest.mark.parametrize(
    "rise",
    [lambda site: site.command(a=-14.3), lambda site: site.command(), lambda site: site.stop()],
    ids=["command", "watchdog", "exit"],
)
def test_switching_on_does_not_wait_for_the_interval(rig, rise):
    site = with_capabilities(rig(a=DWM1001), min_interval=3600.0).start(watchdog=1.0)
    site.command(a=OFF)
    site.reaches(State.OFF)
    rise(site)
    assert site.wait_for(lambda: site.gives(-14.3))


def test_an_anchor_is_waking_until_its_wake_time_is_over(rig):
    site = with_capabilities(rig(a=CDK), wake_time=1.5)
    started = time.monotonic()
    site.start().reaches(State.WAKING, -14.3)
    site.reaches(State.ON)
    assert time.monotonic() - started >= 1.5
    assert site.bench.radiated_dbm("a") == -14.3
