import numpy as np
import pytest

from ros_locpower._loop import policies
from ros_locpower._loop.anchors import Anchors
from ros_locpower._sim.channel import Channel
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import load_site
from ros_locpower._site.walls import in_the_way
from support.sites import CEILING, agent, anchors, write_site

WALL = {"from": [6, -5], "to": [6, 6], "loss_db": 10, "bias": 0.4}


@pytest.fixture
def site_of(tmp_path):
    return lambda **keys: load_site(write_site(tmp_path, **keys))


def channel_for(site, robots, *arguments):
    return Channel(site, [f"r{n}" for n in range(robots)], *arguments)


def measure(channel, places, powers_dbm):
    channel.move(places)
    return channel.ideal_round(powers_dbm)


def crowd(site, power_dbm, biased=True):
    """One round by 4,000 robots that stand 10 m from the first anchor, at its height."""
    places = np.tile([10.0, 0.0, 2.5], (4000, 1))
    ranging = measure(channel_for(site, len(places), 0, biased), places, np.full(6, power_dbm))
    return [column[:, 0] for column in ranging]


def test_the_channel_has_the_stated_path_loss_shadowing_noise_and_bias(site_of):
    heard, ranges, _, received = crowd(site_of(), CEILING)
    assert (received.mean(), received.std()) == pytest.approx((CEILING - 45 - 20, 4), abs=0.2)
    assert 0.99 < heard.mean() < 1
    low, middle, high = np.percentile(ranges - 10, [15.9, 50, 84.1])
    assert middle == pytest.approx(0.14, abs=0.015)  # The shared offset, and the level's pull.
    assert (high - low) / 2 == pytest.approx(np.sqrt(0.108**2 + 0.06**2 + 0.05**2), abs=0.01)
    assert 0.005 < np.mean(ranges - 10 > middle + 0.45) < 0.02  # Outliers.
    assert crowd(site_of(), CEILING, biased=False)[1].std() == pytest.approx(0.031, abs=0.002)


def test_half_the_ranges_are_lost_at_the_sensitivity_and_all_when_off(site_of):
    site = site_of()
    assert crowd(site, site.anchors[0].link.sensitivity_dbm + 65)[0].mean() == pytest.approx(
        0.5, abs=0.03
    )
    assert not crowd(site, -np.inf)[0].any()


def test_a_wall_weakens_and_lengthens_the_ranges_through_it(site_of):
    clear, blocked = crowd(site_of(), 10.0), crowd(site_of(walls=[WALL]), 20.0)
    assert blocked[3] == pytest.approx(clear[3])
    assert blocked[1] - clear[1] == pytest.approx(0.4)


def test_robots_keep_their_speed_drift_as_stated_and_avoid_walls(site_of):
    site = site_of(walls=[WALL], agents=[agent(f"r{index}") for index in range(3)])
    scenario = Scenario.of(site, 200, seed=1)
    steps = np.diff(scenario.truth[..., :2] @ [1, 1j], axis=0)
    assert np.median(abs(steps)) == pytest.approx(0.05, rel=0.01)
    for index in range(3):
        track = scenario.truth[:, index]
        assert not in_the_way(site.walls[0], track[:-10:10], track[10::10]).diagonal().any()
        x, y, yaw = scenario.odometry[:, index].T
        slips = np.diff(x + 1j * y) - abs(steps[:, index]) * np.exp(1j * yaw[1:])
        straight = np.flatnonzero(abs(np.diff(yaw)) < 0.005)
        strays = np.unwrap(np.angle(steps[straight, index] * np.exp(-1j * yaw[straight])))
        assert np.ptp(strays) > 0.05  # Its heading drifts, as real wheels' does.
        assert (slips.real.std(), slips.imag.std()) == pytest.approx(
            [0.05 * np.sqrt(0.1)] * 2, rel=0.06
        )


def test_a_robot_follows_the_route_that_the_site_gives(site_of):
    route = [[1, 1], [9, 1], [9, 7]]
    track = Scenario.of(site_of(agents=[agent(route=route, speed=2)]), 30, 0).truth[:, 0, :2]
    assert all(np.linalg.norm(track[50:] - point, axis=1).min() < 0.3 for point in route)


def test_a_radio_draws_current_but_is_silent_while_it_wakes_or_restarts(site_of):
    mixed = anchors([(0, 0), (5, 0), (9, 0)])
    mixed[2]["radio"] = "pozyx"
    radios = Anchors(site_of(anchors=mixed))
    radios.obey(np.array([-np.inf, CEILING, -np.inf]), 0.0)
    assert radios.on.tolist() == [False, True, True]
    radios.obey(np.full(3, -20.3), 1.0)
    assert radios.on.all()
    assert np.isfinite(radios.radiated_dbm(1.39)).tolist() == [False, False, True]
    assert np.isfinite(radios.radiated_dbm(1.4)).all()


def test_a_rotation_keeps_its_duty(site_of):
    scenario = Scenario.of(site_of(), 100, 0)
    rotation = policies.round_robin(scenario.site, np.arange(6), duty=0.2, bursts=1)
    assert scenario.run(rotation).on_times == pytest.approx(np.full(6, 0.2))


@pytest.mark.parametrize("rate", [1, 5])
def test_radiated_energy_leaves_out_exactly_the_wake_up_at_any_rate(site_of, rate):
    scenario = Scenario.of(site_of(rate=rate), 20, 0)
    recording = scenario.run(
        lambda report: policies.Orders(np.full(6, CEILING if 4.9 < report.time < 5.9 else -np.inf)),
    )
    assert recording.summary()["radiated_energy"] == pytest.approx(
        6 * 0.6 * 10 ** (CEILING / 10 - 3)
    )
