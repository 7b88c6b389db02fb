"""What holds for every tag, against the emulated anchors on one air."""

import math
from contextlib import closing, suppress

import pytest

from ros_locpower._radios.base import RadioError
from ros_locpower._radios.registry import radio_type
from ros_locpower._radios.serial import SerialTransport
from support.radios import wait_for
from support.simulated_bench import Factory, SimulatedSite, bring_up

MAKES = {
    "dwm1001": {"radio": "dwm1001"},
    "dwm3001cdk": {"radio": "dwm3001cdk"},
    "dwm3001cdk-sdk0": {"radio": "dwm3001cdk", "max_power_dbm": -18.3, "options": {"sdk": 0}},
    "pozyx": {"radio": "pozyx", "max_power_dbm": -18.3},
    "uci": {"radio": "uci"},
    "uci-levels": {"radio": "uci", "max_power_dbm": -18.3, "options": {"levels": True}},
    "uwb650": {"radio": "uwb650", "max_power_dbm": 2.14},
}
PLACES = {0x1A: (0, 0, 2.5), 7: (6, 0, 2.5), 12: (6, 5, 2.5), 3: (0, 5, 2.5)}
TAG = (1.0, 2.0, 0.3)
TRUE = {address: math.dist(place, TAG) for address, place in PLACES.items()}
every_make = pytest.mark.parametrize("make", MAKES)
taking_turns = pytest.mark.parametrize("make", [make for make in MAKES if make != "dwm1001"])


def anchors_of(make):
    return {f"a{n}": {**MAKES[make], "address": n, "position": at} for n, at in PLACES.items()}


@pytest.fixture
def site(tmp_path, make):
    site = SimulatedSite(tmp_path, anchors_of(make), {"r0": MAKES[make], "r1": MAKES[make]})
    site.bench.medium.propagation.tags.update(r0=TAG, r1=TAG)
    site.radios = {name: site.start(name) for name in site.anchors | site.tags}
    site.wait(2)
    return site


def one_round(site, name="r0", addresses=tuple(PLACES)):
    if not site.tags[name].ranging.takes_turns:
        site.wait(0.2)
        addresses = ()
    site.wait(site.tags[name].ranging.alone.lock_time)
    return {each.address: each.metres for each in site.radios[name].range(addresses)}


def true(*without):
    return pytest.approx({k: v for k, v in TRUE.items() if k not in without}, abs=0.011)


@every_make
def test_tags_that_take_turns_each_get_every_true_distance(site):
    for name in ["r0", "r1", "r0", "r0"]:
        assert one_round(site, name) == true()
    assert site.bench.medium.collisions == 0
    assert site.bench.air("r0").flash_writes == 0


@every_make
def test_an_anchor_that_is_off_is_left_out_and_spoils_no_other(site):
    one_round(site)
    site.bench.air("a7").on = False
    assert one_round(site) == true(7)


@every_make
@pytest.mark.parametrize(("weak", "left"), [("a7", true(7)), ("r0", {})], ids=["anchor", "tag"])
def test_a_range_needs_both_directions(site, make, weak, left):
    one_round(site)
    if "cdk" in make and weak == "r0":
        site.emulator(weak)._power_dbm = lambda: -60.0  # Each session sets the power anew.
    if "uci" in make:
        site.emulator(weak).power_of = lambda antenna_set: -60.0
    site.bench.air(weak).power_dbm = -60.0
    assert one_round(site) == left


@taking_turns
@pytest.mark.parametrize("addresses", [[7], [99], [3, 99, 7], [*PLACES, 99]], ids=str)
def test_a_round_ends_within_its_time_and_leaves_the_channel_free(site, addresses):
    start = site.now
    ranges = site.radios["r0"].range(addresses)
    assert site.now - start <= site.tags["r0"].ranging.alone.duration(len(addresses)) + 1e-6
    assert [each.address for each in ranges] == [each for each in addresses if each != 99]
    exchanges = site.bench.medium.exchanges
    site.wait(2)
    assert site.bench.medium.exchanges == exchanges


@taking_turns
def test_a_range_tells_when_it_was_measured(site):
    ended = {}
    for name, anchor in site.anchors.items():
        site.bench.air(name).on_ranged = lambda _, now, a=anchor.address: ended.setdefault(a, now)
    measured = {each.address: site.now - each.age for each in site.radios["r0"].range([*PLACES])}
    assert measured == pytest.approx(ended, abs=0.006)


@taking_turns
def test_exchanges_that_overlap_are_lost(site):
    site.bench.air("r1").transmit(site.now, site.now + 5)
    assert one_round(site) == {}
    assert site.bench.medium.collisions > 0


@every_make
@pytest.mark.parametrize("delay", [0.0, 0.29, 0.31, 3.0])
def test_no_range_is_made_over_the_ceiling_even_after_a_silent_reboot(site, delay):
    one_round(site)
    site.bench.reboot("r0")
    site.wait(delay)
    for _ in range(2):
        with suppress(RadioError):
            one_round(site)
    site.wait(2)
    bring_up(site.radios["r0"])
    assert one_round(site) == true()
    assert -30 < site.bench.air("r0").highest_ranged_dbm <= site.tags["r0"].ceiling_dbm + 1e-3


@every_make
def test_split_and_unasked_output_changes_no_range(site):
    faults = site.bench.terminal("r0").faults
    faults.split = faults.chatty = True
    assert one_round(site) == one_round(site) == true()


@every_make
def test_a_mute_tag_is_a_fault(site):
    site.bench.terminal("r0").faults.mute = True
    with pytest.raises(RadioError):
        one_round(site)


@every_make
def test_it_ranges_through_pyserial_and_a_pseudo_terminal(rig, make):
    site = rig(tags={"r0": MAKES[make]}, **anchors_of(make)).start()
    site.bench.medium.propagation.tags["r0"] = TAG
    tag = site.tags["r0"]
    with closing(SerialTransport(115200)) as link:
        link.open(tag.port)
        radio = radio_type(tag.radio).as_tag(link, tag.options, tag.ceiling_dbm, Factory())
        bring_up(radio)
        asked = [*PLACES] * tag.ranging.takes_turns
        wait_for(lambda: {each.address: each.metres for each in radio.range(asked)} == true())
