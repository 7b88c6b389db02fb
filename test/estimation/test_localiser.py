"""The localiser in a world of the test's own, judged by its true error."""

import cmath
import math
import re
from itertools import pairwise

import numpy as np
import pytest
from numpy.random import default_rng

from ros_locpower._estimation.ekf import PARAMS, Observation, RangeFilter
from ros_locpower._estimation.localiser import Localiser
from ros_locpower._estimation.odometry import DeadReckoning, Reading, Twist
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
    assert len(world.localiser._filter.state) == 11 + 2 * PARAMS.anchors


def test_an_update_is_the_textbook_kalman_filters():
    ekf = RangeFilter(1 + 2j, np.array([[4e-4, 1e-4], [1e-4, 9e-4]]))
    ekf.free_scale()
    ekf.update(Observation(0, (41.0, 32.0, 0.0), 50.1, 0.03**2, 0.1**2))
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


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fault", ["stops", "freezes", "spins"])
def test_odometry_that_fails_gives_way_to_the_ranges_until_it_works_again(tmp_path, fault, seed):
    world = World(tmp_path, seed)
    hear = world.localiser.hear_odometry
    world.drive(20, every=2)
    assert not world.localiser.odometry_fault
    frozen = world.wheels, world.yaw
    world.localiser.hear_odometry = {
        "stops": lambda *_: None,
        "freezes": lambda time, *_: hear(time, *frozen),
        "spins": lambda time, *_: hear(time, frozen[0] + cmath.rect(0.4, 4 * time), frozen[1]),
    }[fault]
    world.drive(12, every=2)
    errors, nees = world.drive(20, every=2)
    assert ("has stopped" if fault == "stops" else "denies") in world.localiser.odometry_fault
    assert rms(errors) < 0.25
    assert 0.5 < nees.mean() < 3.5
    assert np.trace(world.estimate.covariance) < 0.4**2

    world.localiser.hear_odometry = hear
    world.drive(15, every=2)
    assert not world.localiser.odometry_fault
    assert rms(world.drive(20)[0]) < 0.2


def test_wheels_that_stop_dead_are_doubted_until_ranges_bear_them_out(tmp_path):
    world = World(tmp_path)
    world.drive(20)

    def stand(ticks, ranging):
        for tick in ticks:
            world.localiser.hear_odometry(
                tick / 10, world.wheels, math.remainder(world.yaw, math.tau)
            )
            world.localiser.hear_ranges(
                (tick / 10, n, world.range_to(n)) for n in range(6 * ranging)
            )
        return math.sqrt(np.trace(world.localiser.estimate(tick / 10).covariance))

    assert stand(range(201, 230), False) > 0.8  # By its last step, it may have gone on.
    assert stand(range(230, 235), True) < 0.15
    assert stand(range(235, 400), False) < 0.2
    assert not world.localiser.odometry_fault


@pytest.mark.parametrize("given", ["zero", "absent", "frozen midway", "repeated"])
def test_the_twist_stands_in_for_a_pose_that_does_not_move(given):
    reckoning = DeadReckoning()
    for tick in range(501):
        time = tick / 50
        told = {"frozen midway": min(time, 3.0), "repeated": tick // 5 / 10}.get(given, 0.0)
        told = time - 4 if given == "frozen midway" and time > 7 else told
        pose = 2j * (1 - cmath.rect(1, told / 4)) + (math.nan if given == "absent" else 0)
        reading = reckoning.add(Reading(time, pose, told / 4), Twist(0.5 + 0j, 0.25))
    assert reading.position == pytest.approx(2j * (1 - cmath.rect(1, 2.5)), abs=1e-3)
    assert reckoning.is_integrating == (given in ("zero", "absent"))


def test_a_standing_robots_noisy_twist_moves_nothing():
    reckoning = DeadReckoning()
    readings = [reckoning.add(Reading(t, 1j, 1.0), Twist(0.005 + 0j, 0.01)) for t in range(99)]
    assert {each[1:] for each in readings} == {(1j, 1.0, 0.0)}


def flight(folder, height, altitude, odometry, levels=(0.5, 6.0), **keys):
    """A minute round a circle. Returns the localiser, and its errors and variances after 15 s."""
    hung = [a | {"position": [*a["position"][:2], levels[n % 2]]} for n, a in enumerate(anchors())]
    site = load_site(write_site(folder, anchors=hung, agents=[agent(height=height)], **keys))
    localiser, random, rows = Localiser(site, site.agents[0], bool(odometry)), default_rng(0), []
    biases = random.normal(0, 0.07, 6)
    for time in np.arange(0, 60, 0.2).tolist():
        place, z = 6 + 5j + cmath.rect(3, time / 7), altitude(time)
        if odometry:
            localiser.hear_odometry(time, 1j * place, time / 7, z * (odometry == "with z"))
        true = np.linalg.norm(site.anchor_positions - [place.real, place.imag, z], axis=1)
        localiser.hear_ranges(
            (time, *each) for each in enumerate(random.normal(true + biases, 0.04))
        )
        found = localiser.estimate(time)
        variances = found.covariance.trace(), found.height_variance
        rows += [(abs(found.position - place), found.height - z, *variances)] * (time > 15)
    return localiser, *np.transpose(rows)


@pytest.mark.parametrize("levels", [(0.5, 6.0), (6.5, 6.5)])
@pytest.mark.parametrize("odometry", [None, "flat", "with z"])
def test_it_finds_its_height_within_an_interval(tmp_path, odometry, levels):
    localiser, errors, rises, variances, vertical = flight(
        tmp_path, [1, 6], lambda time: 3 + 1.8 * math.sin(time / 8), odometry, levels
    )
    assert rms(errors) < min(0.13, 1.4 * np.sqrt(variances.mean()))
    # Under anchors of one height, a shared offset looks much like a height.
    assert rms(rises) < min(0.6 if levels[0] == levels[1] else 0.2, 1.8 * np.sqrt(vertical.mean()))
    assert np.sqrt(vertical.mean()) < 0.5
    assert not localiser.height_fault


@pytest.mark.parametrize("odometry", [None, "flat"])
@pytest.mark.parametrize(
    ("level", "height", "true"),
    [(8.5, None, 6.3), (6.0, 0.3, 3.3), (6.0, [4, 5], 1.0), (2.5, 0.3, 7.0)],
)
def test_a_height_that_the_ranges_contradict_is_named(tmp_path, level, height, true, odometry):
    localiser, *_ = flight(tmp_path, height, lambda _: true, odometry, (level, level))
    named = re.search(r"about (\S+) m .* `height` is the likely cause", localiser.height_fault)
    assert float(named[1]) == pytest.approx(true, abs=1)
    assert not flight(tmp_path, true, lambda _: true, odometry, (level, level))[0].height_fault


def test_a_wall_counts_as_much_as_the_same_bias_on_the_link(tmp_path):
    corners = [[2, 1], [10, 1], [10, 9], [2, 9]]
    room = [{"from": a, "to": b, "bias": 0.3} for a, b in pairwise([*corners, corners[0]])]
    walled, biased, clear = (
        flight(tmp_path, 1, lambda _: 1, None, **keys)[3][-50:].mean()
        for keys in ({"walls": room}, {"link": {"bias": math.hypot(0.1, 0.3)}}, {})
    )
    assert walled == pytest.approx(biased - 2 * (0.4 * 0.3) ** 2, rel=0.15)
    assert walled > 3 * clear


def test_more_bias_than_the_site_states_widens_the_covariance(tmp_path):
    claims = []
    for bias in 0.0, 0.35:
        world = World(tmp_path)
        world.biases += bias * np.array([1, -1, 1, -1, 1, -1])
        world.drive(60, every=2)
        claims.append(np.trace(world.estimate.covariance))
    assert claims[1] > 1.5 * claims[0]


def test_a_shunned_anchor_is_forgotten_and_no_longer_heard(tmp_path):
    world = World(tmp_path)
    world.biases[0] += 0.8
    world.drive(20)
    world.localiser.shun({0})
    assert np.trace(world.localiser.estimate(20.0).covariance) > 0.5
    world.biases[0] += 0.4
    world.drive(10)
    assert rms(world.drive(30)[0]) < 0.17


@pytest.mark.parametrize("seed", range(12))
def test_whatever_it_is_told_its_covariance_stays_a_covariance(tmp_path, seed):
    random = default_rng(seed)
    keys = {"height": [[0, 5], 0.3, [2.4, 2.6]][seed % 3], "speed": [0, 0.5, 3, 50][seed % 4]}
    site = load_site(write_site(tmp_path, agents=[agent(**keys)], link={"bias": 0.1 * (seed % 5)}))
    localiser = Localiser(site, site.agents[0], has_odometry=seed < 9)
    time, place, wheels = 0.0, np.array([6.0, 5.0, 1.0]), np.zeros(4)
    for _ in range(25):
        drives, hears, wild = random.random(3) < (0.7, 0.8, 0.15)
        velocity = random.normal(0, 0.05, 4) * (random.random() < 0.7)
        time += random.choice([0, 0, 3, 1e5])
        place = np.clip(place + random.normal(0, 2, 3) * (random.random() < 0.2), 0, 10)
        for _ in range(12):
            time, wheels = time + 0.1, wheels + velocity
            if drives:
                localiser.hear_odometry(time, complex(*wheels[:2]), *wheels[2:])
            true = np.linalg.norm(site.anchor_positions - place, axis=1)
            heard = enumerate(true + random.normal(0, 9 if wild else 0.05, 6) if hears else ())
            localiser.hear_ranges((time - random.exponential(0.1), *each) for each in heard)
            found = localiser.estimate(time)
            assert cmath.isfinite(found.position)
            assert np.linalg.eigvalsh(found.covariance).min() > 0 <= found.height_variance
            assert found.height == pytest.approx(site.agents[0].height_near(found.height))
        assert isinstance(localiser.height_fault, str)
