"""Commands in, one setpoint per anchor out."""

import math
import random

import pytest

from ros_locpower._driver.anchors.arbiter import Arbiter, Command
from ros_locpower._radios.options import RadioOptions
from ros_locpower._radios.uwb650.anchor import Uwb650
from support.radios import OFF

RADIO = Uwb650.capabilities(RadioOptions(), 7.5)  # -5, -2, 2.14 and 7.5 dBm.


def arbiter(*zones):
    return Arbiter({"a": RADIO, "b": RADIO}, zones or [""], watchdog=2.0)


def level(heard, now, anchor="a"):
    return heard.setpoint(anchor, now).level_dbm


@pytest.mark.parametrize(
    ("power", "expected", "cause"),
    [
        (OFF, OFF, ""),
        (-2.0, -2.0, ""),
        (2.140000104904175, 2.14, ""),
        (0.0, 2.14, ""),
        (-500.0, -5.0, "under its lowest level"),
        (27.7, 7.5, "over its ceiling"),
        (math.nan, 7.5, "not finite"),
        (-math.inf, 7.5, "not finite"),
    ],
)
def test_a_power_becomes_the_next_level_up_within_the_ceiling(power, expected, cause):
    heard = arbiter()
    heard.hear("", Command([("a", power)]), 0)
    demand = heard.setpoint("a", 0)
    assert demand.level_dbm == expected
    assert cause in demand.cause and bool(cause) == bool(demand.cause)


def test_an_anchor_is_at_its_ceiling_unless_a_fresh_command_names_it():
    heard = arbiter()
    assert level(heard, 0) == 7.5
    heard.hear("", Command([("a", OFF)]), 10)
    assert (level(heard, 11.9), level(heard, 11.9, "b"), level(heard, 12)) == (OFF, 7.5, 7.5)
    heard.hear("", Command([("a", OFF)]), 20)
    heard.hear("", Command([("b", OFF)]), 20.1)
    assert level(heard, 20.2) == 7.5


def test_an_anchor_named_twice_gets_the_higher_power():
    heard = arbiter()
    heard.hear("", Command([("a", -2.0), ("a", OFF)]), 0)
    assert level(heard, 0) == -2.0


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"sequence": 5, "stamp": 101}, "repeated"),
        ({"sequence": 4, "stamp": 101}, "out of order"),
        ({"sequence": 0, "stamp": 100}, "repeated"),
        ({"sequence": 6, "stamp": 101, "age": 2.5}, "old stamps"),
        ({"sequence": 6, "stamp": 101, "age": -1e9}, "future stamps"),
    ],
)
def test_a_stale_command_neither_counts_nor_feeds_the_watchdog(second, words):
    heard = arbiter()
    heard.hear("", Command([("a", -2.0)], "c", 5, 100), 0)
    for now, expected in [(1.5, -2.0), (3.0, 7.5)]:
        assert words in heard.hear("", Command([("a", OFF)], "c", **second), now)
        assert level(heard, now) == expected
    assert words in heard.setpoint("a", 3.0).cause


def test_a_nameless_sender_may_count_from_one_again_after_a_silence():
    heard = arbiter()
    heard.hear("", Command([("a", -2.0)], sequence=90), 0)
    assert heard.hear("", Command([("a", OFF)], sequence=1), 1)
    assert not heard.hear("", Command([("a", OFF)], sequence=2), 2.5)


def test_a_counting_controller_is_followed_when_the_clock_jumps_back():
    heard = arbiter()
    heard.hear("", Command([("a", -2.0)], "c", 1, stamp=500), 0)
    heard.hear("", Command([("a", OFF)], "c", 2, stamp=1), 0.2)
    assert level(heard, 0.2) is OFF


def test_of_two_controllers_the_higher_wins_until_it_falls_silent():
    heard = arbiter()
    heard.hear("", Command([("a", 2.14), ("b", OFF)], "old", 700), 0)
    heard.hear("", Command([("a", OFF), ("b", -5.0)], "new", 1), 1)
    assert (level(heard, 1), level(heard, 1, "b"), heard.controllers(1)) == (2.14, -5.0, {"": 2})
    assert heard.setpoint("a", 1).expires == 2
    assert level(heard, 2) is OFF


def test_a_silent_zone_puts_on_only_its_anchors_and_an_unheard_one_all():
    heard = arbiter("north", "south")
    heard.hear("south", Command([("a", OFF), ("b", OFF)]), 0)
    assert (level(heard, 0), level(heard, 0, "b")) == (7.5, 7.5)
    heard.hear("north", Command([("a", OFF)]), 0)
    assert (level(heard, 0), level(heard, 0, "b")) == (OFF, OFF)
    heard.hear("south", Command([("a", OFF), ("b", OFF)]), 3)
    assert (level(heard, 3), level(heard, 3, "b")) == (7.5, OFF)


def test_no_crowd_of_controllers_gets_less_than_any_fresh_one_asked():
    chance, heard, asked = random.Random(1), arbiter(), []
    for step in range(1500):
        now, power = step * 0.02, chance.choices([OFF, -5.0, 2.14], [300, 2, 1])[0]
        heard.hear("", Command([("a", power)], f"run {step}", 1), now)
        asked.append((now, -math.inf if power is OFF else power))
        assert heard.setpoint("a", now).rank == max(p for at, p in asked[-200:] if at + 2.0 > now)
    assert len(heard._zones[""].controllers) <= 101
