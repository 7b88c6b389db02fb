from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from ros_locpower._certificate.disc_bound import Discs
from ros_locpower._certificate.worst_case import worst_case
from ros_locpower._models.fisher import squared_error
from ros_locpower._models.link import IdealLink, RealLink
from ros_locpower._units import watts
from support.allocation import CEILING_DBM, LAYOUTS, random_network, sampled_worst_case


def random_powers(rng, count):
    return watts(CEILING_DBM - rng.uniform(0, 15, count)) * (rng.random(count) < 0.6)


def random_link(rng, count):
    if rng.random() < 0.5:
        return IdealLink(10 ** rng.uniform(7, 10), rng.uniform(0.8, 2))
    return RealLink(rng.uniform(38, 48, count), rng.uniform(1.6, 3, count), 0.05, 0.08, -94.0, 4.0)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_sampled_position_exceeds_the_bound(layout):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        network = random_network(rng, 3, 8, accuracy=rng.uniform(0.08, 0.3), layout=layout)
        network = replace(
            network,
            link=random_link(rng, 8),
            loss_db=rng.uniform(0, 6, (3, 8)),
            priors=network.priors * (seed % 3 > 0),
            regions=network.regions * 10 ** rng.uniform(-2, 1.5),
        )
        if isinstance(network.link, RealLink):
            network = replace(network, bias=0.15 * rng.integers(0, 3, (3, 8)))
        powers = random_powers(rng, 8)
        assert (
            sampled_worst_case(network, powers) <= worst_case(network, powers) * (1 + 1e-9)
        ).all()


def test_a_requirement_just_above_the_truth_is_accepted():
    for seed in range(10):
        network, powers = (
            random_network(np.random.default_rng(seed), size=(15, 10)),
            np.full(12, 3e-5),
        )
        network = replace(network, accuracies=1.002 * sampled_worst_case(network, powers, rings=12))
        assert (worst_case(network, powers) <= network.accuracies).all()


def test_a_missed_requirement_is_reported_within_one_percent():
    network = random_network(np.random.default_rng(3), size=(15, 10), accuracy=0.01)
    powers = np.full(12, 3e-5)
    assert worst_case(network, powers) == pytest.approx(
        sampled_worst_case(network, powers), rel=0.011
    )


def test_a_strong_anchor_close_by_does_not_spoil_the_bound():
    network = replace(
        random_network(np.random.default_rng(0), 1, 3),
        anchors=np.array([[1.0, 0, 0], [0, 20, 0], [-14, -14, 0]]),
        agents=np.zeros((1, 3)),
        regions=0.25 * np.eye(2)[None],
        link=IdealLink(2e4),
    )
    powers = np.array([1e3, 1.0, 1.0])
    network = replace(network, accuracies=1.01 * sampled_worst_case(network, powers))
    assert worst_case(network, powers) <= network.accuracies


@pytest.mark.parametrize(("metres", "power"), [(1.0, 0.0), (5e3, 3e-5), (1e9, 3e-5)])
def test_with_no_ranges_somewhere_the_bound_is_the_priors_own_error(metres, power):
    network = random_network(np.random.default_rng(0))
    network = replace(network, regions=network.regions * metres**2)
    own = np.sqrt(np.trace(np.linalg.inv(network.priors), axis1=1, axis2=2))
    assert worst_case(network, np.full(12, power)) == pytest.approx(own, rel=1e-12)


def test_point_regions_are_exact_in_any_number():
    rng = np.random.default_rng(0)
    network, powers = random_network(rng, 300), random_powers(rng, 12)
    network = replace(network, regions=0 * network.regions)
    exact = sampled_worst_case(network, powers, rings=1, spokes=1)
    assert worst_case(network, powers) == pytest.approx(exact, rel=1e-9)


def test_no_agents_is_no_error():
    assert worst_case(random_network(np.random.default_rng(0), 0), np.ones(12)).shape == (0,)


def test_the_disc_bound_equals_a_search_over_every_combination_of_bearings():
    rng = np.random.default_rng(0)
    for _ in range(30):
        bearings, weights = rng.uniform(-np.pi, np.pi, 3), rng.uniform(0.1, 3, 3)
        widths = rng.choice([0, 0.05, 0.3, 0.8, np.pi], 3)
        turned = np.linspace(-1, 1, 61)[:, None] * np.minimum(widths, np.pi / 2)
        a, b, c = (weights * np.exp(2j * (bearings + turned))).T
        longest = np.abs(0.5 - 0.3j + a[:, None, None] + b[:, None] + c).max()
        ones = np.ones((1, 1, 1, 3))
        discs = Discs(bearings[None, None], widths[None, None], ones, ones, IdealLink(1.0))
        worst = discs.worst_information(weights, np.array([[2.0], [0.5], [-0.3]]))
        assert longest - 1e-9 <= worst[1, 0] <= longest * 1.002
        assert np.isfinite(squared_error(worst)).all()


def test_wherever_time_runs_out_the_bound_holds_and_more_time_never_loosens_it():
    rng = np.random.default_rng(3)
    network = random_network(rng, 6, accuracy=0.05)
    network, powers = replace(network, regions=30 * network.regions), random_powers(rng, 12)
    bounds = [
        worst_case(network, powers, running=partial(next, iter([True] * batches), False))
        for batches in (0, 1, 2, 3, 5, 8, 13, 21, 1000)
    ]
    assert (np.diff(bounds, axis=0) <= 0).all() and (bounds[-1] < bounds[0]).any()
    assert (sampled_worst_case(network, powers) <= bounds[-1] * (1 + 1e-9)).all()
