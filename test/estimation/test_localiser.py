"""The localiser in a world of the test's own, judged by its true error."""

import cmath
import math

import numpy as np
import pytest

from ros_locpower._estimation.ekf import PARAMS, Range, RangeFilter
from ros_locpower._estimation.localiser import Localiser
from ros_locpower._site import load_site
from support.sites import HALL, RING, agent, anchors, write_site


class World:
    """A robot that drives figures of eight, and ranges with two anchors twice a second."""

    def __init__(self, folder, seed=0, places=RING, antenna=0j, has_odometry=True, **faults):
        keys = agent(antenna=[antenna.real, antenna.imag], height=0.3)
        self.site = load_site(write_site(folder, anchors=anchors(places), agents=[keys]))
        self.localiser = Localiser(self.site, self.site.agents[0], has_odometry)
        self.random, self.antenna, self.has_odometry = (
            np.random.default_rng(seed),
            antenna,
            has_odometry,
        )
        self.faults = {"rate": 0, "offset": 0, "scale": 0, "outliers": 0, "late": 0} | faults
        self.biases = self.random.normal(0, 0.07, len(places))
        self.place, self.heading = complex(*np.mean(places, axis=0)), self.random.uniform(-3, 3)
        self.wheels, self.yaw, self.tick, self.in_flight = 50 - 20j, 1.0, 0, []

    def drive(self, seconds, every=5):
        """Return each tick's error and NEES."""
        rows = []
        for _ in range(round(10 * seconds)):
            self.tick += 1
            now, turn = self.tick / 10, 0.025 * (-1) ** (self.tick // 251)
            self.heading, self.yaw = self.heading + turn, self.yaw + turn + self.faults["rate"] / 10
            self.place += cmath.rect(0.05, self.heading)
            self.wheels += cmath.rect(0.05, self.yaw) + complex(*self.random.normal(0, 0.0158, 2))
            if self.has_odometry:
                self.localiser.hear_odometry(now, self.wheels, math.remainder(self.yaw, math.tau))
            for index in (
                self.random.choice(len(self.biases), 2, False) if self.tick % every == 0 else ()
            ):
                arrival = now + self.faults["late"] * self.random.random()
                self.in_flight.append((arrival, (now, int(index), self.range_to(index))))
            self.localiser.hear_ranges([heard for at, heard in self.in_flight if at <= now])
            self.in_flight = [each for each in self.in_flight if each[0] > now]
            self.estimate = self.localiser.estimate(now)
            miss = self.estimate.position - self.place
            error = np.array([miss.real, miss.imag])
            rows.append((abs(miss), error @ np.linalg.solve(self.estimate.covariance, error)))
        return np.transpose(rows)

    def range_to(self, index):
        tag = self.place + self.antenna * cmath.rect(1, self.heading)
        true = math.dist((tag.real, tag.imag, 0.3), self.site.anchors[index].position)
        outlier = self.random.uniform(0.5, 5) * (self.random.random() < self.faults["outliers"])
        error = self.biases[index] + self.faults["offset"] + self.random.normal(0, 0.06) + outlier
        return true * (1 + self.faults["scale"]) + error


@pytest.mark.parametrize(
    "trouble",
    [
        {},
        {"rate": 0.01},
        {"offset": 0.3, "scale": 0.03},
        {"outliers": 0.05},
        {"late": 1.5},
        {"antenna": 0.6 - 0.3j},
        {"places": [(x + 5e5, y + 4e6) for x, y in RING]},
    ],
    ids=str,
)
def test_from_an_unknown_start_it_is_accurate_and_honest(tmp_path, trouble):
    runs = []
    for seed in range(3):
        world = World(tmp_path, seed, **trouble)
        world.drive(20)
        runs.append(world.drive(50))
        assert abs(math.remainder(world.estimate.heading - world.heading, math.tau)) < 0.15
    errors, nees = np.hstack(runs)
    assert np.sqrt(np.mean(errors**2)) < 0.17
    assert 0.8 < nees.mean() < 3


def test_until_it_is_found_its_covariance_says_so(tmp_path):
    world = World(tmp_path)
    assert np.trace(world.localiser.estimate(0.0).covariance) > 1e6
    for seed in range(10):
        _, nees = World(tmp_path, seed).drive(6)
        assert np.mean(nees > 14) < 0.05


def test_anchors_in_a_line_leave_it_unfound_until_it_is_given_a_pose(tmp_path):
    world = World(tmp_path, places=[(0, 0), (6, 0), (12, 0), (18, 0)])
    world.place += 8j
    errors, _ = world.drive(5)
    assert not world.estimate.is_found
    assert np.trace(world.estimate.covariance) > 0.5 * errors[-1] ** 2 > 10
    world.localiser.place(world.place + 0.3, world.heading, 0.25 * np.eye(2), 0.07)
    assert world.drive(15)[0][-50:].mean() < 0.3


@pytest.mark.parametrize("seed", range(4))
def test_it_notices_that_it_was_carried_and_recovers(tmp_path, seed):
    world = World(tmp_path, seed)
    world.drive(20)
    world.place, world.heading = world.place + 2 - 2j, world.heading + 2
    world.drive(1.1)
    assert np.trace(world.estimate.covariance) > 1
    world.drive(15)
    assert world.drive(10)[0].mean() < 0.2
    assert world.localiser.times_lost >= 1


def test_one_anchor_that_has_been_moved_does_not_lose_it(tmp_path):
    world = World(tmp_path)
    world.drive(20)
    world.biases[0] += 3
    assert world.drive(40)[0].mean() < 0.2


def test_odometry_that_restarts_or_stops_does_not_move_it_or_make_it_sure(tmp_path):
    world = World(tmp_path)
    world.drive(20)
    world.wheels, world.yaw = 0j, 0.0
    assert world.drive(20)[0].max() < 0.8
    assert np.trace(world.localiser.estimate(world.tick / 10 + 4).covariance) > 2**2


def test_without_odometry_it_follows_the_ranges(tmp_path):
    world = World(tmp_path, has_odometry=False)
    world.drive(5, every=2)
    errors, nees = world.drive(40, every=2)
    assert np.sqrt(np.mean(errors**2)) < 0.2
    assert 0.5 < nees.mean() < 3


def test_nonsense_is_passed_over(tmp_path):
    world = World(tmp_path)
    world.drive(10)
    bad = math.nan, math.inf, -1.0, 0.0, 1e30
    world.localiser.hear_ranges(
        [(10.0, 0, each) for each in bad] + [(math.nan, 0, 5), (-1e9, 0, 5)]
    )
    world.localiser.hear_odometry(10.05, complex(math.nan, 0), 0.0)
    assert world.drive(10)[0].mean() < 0.2


def test_its_state_does_not_grow_with_the_anchors(tmp_path):
    world = World(tmp_path, places=[(x + dx, y + dx) for x, y in HALL for dx in range(4)])
    world.drive(20)
    assert world.drive(20)[0].mean() < 0.15
    assert len(world.localiser._filter.state) == 7 + 2 * PARAMS.anchors


def test_an_update_is_the_textbook_kalman_filters():
    ekf = RangeFilter(1 + 2j, np.array([[4e-4, 1e-4], [1e-4, 9e-4]]))
    ekf.update(Range(0, (41.0, 32.0, 0.0), 50.1, 0.03**2, 0.1**2))
    direction = np.array([-0.8, -0.6])
    prior = np.array([[4e-4, 1e-4], [1e-4, 9e-4]])
    spread = direction @ prior @ direction + 0.03**2 + 0.1**2 + PARAMS.offset**2
    gain = prior @ direction / (spread + (50 * PARAMS.scale) ** 2)
    assert ekf.state[:2] - (1, 2) == pytest.approx(0.1 * gain, rel=1e-6)


def test_a_robot_that_has_not_moved_does_not_claim_to_know_its_heading(tmp_path):
    world = World(tmp_path)
    for tick in range(20):
        world.localiser.hear_odometry(tick / 10, 0j, 0.0)
        world.localiser.hear_ranges((tick / 10, n, world.range_to(n)) for n in range(6))
    estimate = world.localiser.estimate(2.0)
    assert estimate.is_found
    assert estimate.heading_variance == pytest.approx(math.pi**2 / 3)


@pytest.mark.parametrize(("outage", "wheels"), [(2.0, 3 + 0j), (0.1, 0.3 + 0j)])
def test_odometry_that_restarts_near_its_origin_is_no_motion(tmp_path, outage, wheels):
    world = World(tmp_path)
    world.localiser.hear_odometry(0.0, wheels, 2.0)
    world.localiser.place(5 + 4j, 0.0, 0.01 * np.eye(2), 0.001)
    world.localiser.hear_odometry(outage, 0j, 0.0)
    estimate = world.localiser.estimate(outage)
    assert estimate.position == pytest.approx(5 + 4j)
    assert estimate.heading_variance > 1
