"""Agents whose `height` is an interval, and covariances that grow faster than linearly."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ros_locpower import InputError
from ros_locpower._certificate.worst_case import worst_case
from ros_locpower._control.agent_state import AgentState, predict
from ros_locpower._loop import policies
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import load_site
from ros_locpower._units import watts
from support.sites import HALL, LOOSE, agent, anchors, pose, printed, tagged, write_site


def network_for(site, z, variance):
    state = AgentState(site.agents[0], site, 2.0)
    state.observe(pose(0.0, LOOSE)._replace(position=(5, 4, z), height_variance=variance), 0.0)
    return predict(site, [state], np.ones(1), 0.0).network()


@pytest.mark.parametrize("seed", range(8))
def test_the_check_holds_at_every_height_that_the_agent_may_have(tmp_path, seed):
    random = np.random.default_rng(seed)
    hung = [a | {"position": [*a["position"][:2], random.uniform(0, 12)]} for a in anchors()]
    site = load_site(write_site(tmp_path, anchors=hung, agents=[agent(height=[1, 14])]))
    network = network_for(site, random.uniform(0, 15), random.choice([0, 0.01, 0.5]))
    powers = watts(site.ceilings_dbm - random.uniform(0, 12, 6))
    bound, (middle, headroom) = (
        worst_case(network, powers),
        (network.agents[0, 2], network.headroom[0]),
    )
    for z in middle + headroom * np.linspace(-1, 1, 15):
        point = replace(
            network, agents=np.array([[5, 4, z]]), headroom=None, regions=0 * network.regions
        )
        assert worst_case(point, powers) <= bound * (1 + 1e-9)


@pytest.mark.parametrize(
    ("z", "variance", "heights"),
    [(0, 0, (1, 6)), (3, 0.01, (2.2424, 3.7576)), (5.9, 0.01, (5.1424, 6)), (9, 1e-9, (5.5, 6))],
)
def test_a_pose_narrows_the_interval_only_if_it_knows_its_height(tmp_path, z, variance, heights):
    site = load_site(write_site(tmp_path, agents=[agent(height=[1, 6])]))
    network = network_for(site, z, variance)
    assert network.agents[0, 2] + network.headroom * [-1, 1] == pytest.approx(heights, abs=1e-3)


def test_check_maps_the_floor_that_is_reached_at_all_heights(tmp_path):
    def share(height):
        site = write_site(tmp_path, agents=[agent(accuracy=0.102, height=height)])
        return printed("check", site)["reached"][0]["share"]

    assert share([2, 8]) <= share(8) < share(5) < share(2)


@pytest.mark.parametrize("height", [[6, 1], [1, 2, 3], [1, "high"], [0, 1e9], {"min": 1}])
def test_a_height_that_is_no_interval_is_refused(tmp_path, height):
    with pytest.raises(InputError, match=r"agents\[0\]\.height"):
        load_site(write_site(tmp_path, agents=[agent(height=height)]))


@pytest.mark.parametrize("tags", [False, True])
def test_a_simulated_drone_flies_its_routes_heights_and_keeps_its_accuracy(tmp_path, tags):
    keys = tagged(places=HALL) if tags else {"anchors": anchors(HALL), "agents": [agent()]}
    for anchor in keys["anchors"][::2]:
        anchor["position"][2] = 7.0
    route = [[8, 8, 1], [14, 8, 4], [14, 8, 9], [8, 12, 3]]
    keys["agents"][0] |= {"height": [1, 6], "accuracy": 0.25, "route": route, "speed": 0.6}
    scenario = Scenario.of(load_site(write_site(tmp_path, **keys)), 60, 0)
    track = scenario.truth[:, 0]
    for x, y, z in route:
        assert np.linalg.norm(track - [x, y, min(z, 6)], axis=1).min() < 0.3
    assert np.linalg.norm(np.diff(track, axis=0), axis=1).max() < 0.08
    ours = scenario.run(policies.locpower(scenario.site, scenario.agents))
    assert (ours.bound_held > 0.98, ours.rms_error < 0.25, ours.on_time < 0.1) == (True,) * 3


def test_anchors_wake_in_time_for_a_covariance_that_grows_ever_faster(loop):
    site, unaided, lit_for, held = loop(agents=[agent(accuracy=0.3)]), 0.0, 0, []

    def make(now):
        nonlocal unaided, lit_for
        lit_for = lit_for + 1 if site.history and site.lit else 0
        unaided = 0.0 if lit_for >= 4 else unaided + 0.2
        variance = 0.005 + 1e-9 * math.sin(now) + 0.01 * unaided + 0.012 * unaided**3
        held.append(2 * variance <= 0.3**2)
        return pose(now, variance)

    site.run(120, r0=make)
    assert np.mean(held[50:]) > 0.98
