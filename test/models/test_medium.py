import itertools

import numpy as np
import pytest

from ros_locpower._models import pans
from ros_locpower._models.medium import Exchange, Measurement, Medium, Ranging


class LosesEightyDecibels:
    def drowns(self, other, victim):
        return True

    def carries(self, tag, anchor, power_dbm):
        return power_dbm - 80 > -94

    def measure(self, tag, anchor, anchor_dbm):
        return Measurement(5.0, 0.01, anchor_dbm - 80)


@pytest.mark.parametrize("seed", range(5))
def test_exactly_the_exchanges_that_overlap_another_senders_are_lost(seed):
    random, medium = np.random.default_rng(seed), Medium(LosesEightyDecibels())
    exchanges = [
        medium.transmit(Exchange(f"t{random.integers(4)}", "a", start, start + 0.02, 0.0, 0.0))
        for start in random.uniform(0, 2, 60)
    ]
    lost = {
        id(each)
        for pair in itertools.combinations(exchanges, 2)
        if pair[0].sender != pair[1].sender and abs(pair[0].start - pair[1].start) < 0.02
        for each in pair
    }
    assert {id(each) for each in exchanges if medium.outcome(each) is None} == lost
    assert 0 < medium.collisions == len(lost) < 60


@pytest.mark.parametrize(
    ("tag_dbm", "anchor_dbm", "ranges"),
    [(0, 0, True), (-20, 0, False), (0, -20, False), (0, None, False)],
)
def test_a_range_needs_both_directions(tag_dbm, anchor_dbm, ranges):
    medium = Medium(LosesEightyDecibels())
    exchange = medium.transmit(Exchange("t", "a", 0.0, 0.01, tag_dbm, anchor_dbm))
    assert (medium.outcome(exchange) is not None) == ranges


@pytest.mark.parametrize("values", [(0, 0, 1), (-1, 2, 1), (0.1, 0.1, 0), (np.nan, 0.1, 1)])
def test_a_round_that_could_not_be_is_refused(values):
    with pytest.raises(ValueError, match="a round needs"):
        Ranging(*values)


PLACES = {"ne": (1, 1), "ne2": (2, 2), "ne3": (2, 1), "nw": (-5, 5), "sw": (-5, -5), "se": (5, -5)}


def test_a_pans_tag_takes_one_anchor_a_quadrant_and_keeps_them_while_among_them():
    tag = pans.PansTag()
    assert set(tag.anchors(0, (0, 0), PLACES)) == {"ne", "nw", "sw", "se"}
    assert set(tag.anchors(1, (0, -2), PLACES | {"near": (-1, -3)})) == {"ne", "nw", "sw", "se"}
    assert "ne2" in tag.anchors(2, (1.8, 1.8), PLACES)


def test_a_pans_tag_that_hears_nobody_sleeps_for_ten_seconds_and_then_for_longer():
    tag = pans.PansTag()
    assert not any(tag.anchors(now, (0, 0), {}) for now in (0.0, 0.6))
    assert not tag.anchors(10.4, (0, 0), PLACES)
    assert not any(tag.anchors(now, (0, 0), {}) for now in (10.7, 11.3))
    assert not tag.anchors(30, (0, 0), PLACES)
    assert len(tag.anchors(32, (0, 0), PLACES)) == 4
