"""What holds for every radio, through the driver, pyserial and a pseudo-terminal."""

import math

import pytest

from ros_locpower._driver.status import State
from support.radios import EVERY_RADIO, OFF


@pytest.fixture(params=EVERY_RADIO.values(), ids=EVERY_RADIO)
def site(request, rig):
    site = rig(a=request.param).start()
    site.reaches(State.ON, site.levels()[-1])
    return site


def least(site):
    """Command the least that the radio can do, and wait until it is confirmed."""
    site.command(a=OFF)
    return site.reaches(State.OFF if site.report().can_switch_off else State.LOWEST)


def test_starts_at_its_ceiling_and_tells_who_it_is(site):
    report = site.report()
    assert site.bench.air("a").power_dbm == report.ceiling_dbm
    assert site.bench.is_on("a")
    assert report.identity and report.details["firmware"]


def test_gives_each_level_or_says_that_it_cannot(site):
    for level in site.levels():
        given = level if site.report().can_turn_down else site.levels()[-1]
        site.command(a=level)
        site.reaches(State.ON, given, cause="" if given == level else "only switched")
        assert site.gives(given)
    assert site.report().details["faults"] == 0


def test_off_is_off_or_reported_as_lowest(site):
    report = least(site)
    if report.state is State.OFF:
        assert site.gives(OFF)
    else:
        assert site.bench.air("a").power_dbm == report.power_dbm <= site.levels()[0]
    site.command(a=site.levels()[-1])
    site.reaches(State.ON, site.levels()[-1])
    assert site.gives(site.levels()[-1])


def test_no_command_takes_it_over_its_ceiling(site):
    for power, cause in [(math.nan, "not finite"), (100.0, "over its ceiling")]:
        least(site)
        site.command(a=power)
        site.reaches(State.ON, site.levels()[-1], cause=cause)
    assert site.bench.air("a").highest_commanded_dbm == site.levels()[-1]


def test_exit_leaves_it_on_at_its_ceiling_with_no_unplanned_flash_write(site):
    site.command(a=site.levels()[0])
    site.wait_for(lambda: site.gives(site.levels()[0]) or not site.report().can_turn_down)
    least(site)
    site.stop()
    air = site.bench.air("a")
    assert (air.on, air.power_dbm) == (True, site.levels()[-1])
    assert air.flash_writes == 4 * site.anchors["a"].capabilities.flash_writes_per_change


def test_a_restarted_driver_does_not_take_a_lowered_power_for_the_ceiling(site):
    low = site.levels()[0 if site.report().can_turn_down else -1]
    site.command(a=low)
    site.reaches(State.ON, low)
    site.kill()
    assert site.gives(low)
    site.start().reaches(State.ON, site.levels()[-1])
    assert site.bench.air("a").power_dbm == site.levels()[-1]


def test_split_and_unasked_output_is_no_fault(site):
    site.faults().split = site.faults().chatty = True
    least(site)
    site.command(a=site.levels()[-1])
    assert site.reaches(State.ON, site.levels()[-1]).details["faults"] == 0


def test_saying_ok_and_changing_nothing_is_found_out_and_recovered_from(site):
    site.bench.air("a").stubborn = True
    site.command(a=OFF)
    site.reaches(State.DEAD, cause="the radio accepted")
    site.bench.air("a").stubborn = False
    site.command(a=site.levels()[-1])
    site.reaches(State.ON, site.levels()[-1])
    assert site.gives(site.levels()[-1])


def test_an_unplugged_radio_is_dead_until_it_is_back(site):
    site.bench.unplug("a")
    site.command(a=OFF)
    site.reaches(State.DEAD, cause="is absent")
    site.bench.plug("a")
    site.wait_for(lambda: site.report().state in (State.OFF, State.LOWEST))
    assert not site.gives(site.levels()[-1])
