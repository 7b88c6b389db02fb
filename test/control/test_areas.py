import itertools
import math

import pytest

from ros_locpower._loop import policies
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import load_site
from support.sites import HALL, LOOSE, TIGHT, agent, pose, tagged, write_site

DOCK = {"id": "dock", "polygon": [[20, 0], [26, 0], [26, 20], [20, 20]], "accuracy": 0.15}


@pytest.mark.parametrize("has_tag", [True, False])
def test_a_robot_enters_an_area_with_its_accuracy_met_and_saves_outside(tmp_path, has_tag):
    def run(accuracy, areas):
        keys = tagged("uci", 1, HALL, accuracy)
        keys["agents"][0] |= {"route": [[2, 5], [28, 5], [28, 14], [2, 14]], "speed": 1.0}
        keys["agents"][0]["tag"] = keys["agents"][0]["tag"] if has_tag else None
        scenario = Scenario.of(load_site(write_site(tmp_path, **keys, areas=areas)), 100, 0)
        return scenario.run(policies.locpower(scenario.site, scenario.agents))

    ours, everywhere = run(0.5, [DOCK]), run(0.15, [])
    assert ours.areas["dock"].epochs > 60 and ours.summary()["bound_held_in_areas"] >= 0.99
    assert ours.ranges < 0.8 * everywhere.ranges


def test_the_requirement_does_not_flap_at_a_border_and_a_request_still_counts(loop):
    site = loop(agents=[agent(accuracy=0.5, speed=0.1, constant_covariance=True)], areas=[DOCK])
    assert site.run(r0=lambda now: pose(now, TIGHT, x=10)).agents[0].required == 0.5
    site.run(10, r0=lambda now: pose(now, TIGHT, x=19.7 + 0.5 * math.sin(3 * now)))
    assert {each.agents[0].required for each in site.history[-35:]} == {0.15}
    for asked, inside, outside in (0.1, 0.1, 0.1), (2.0, 0.15, 2.0):
        site.controller.require("r0", asked)
        assert site.run(r0=lambda now: pose(now, TIGHT, x=22)).agents[0].required == inside
        assert site.run(r0=lambda now: pose(now, TIGHT, x=10)).agents[0].required == outside


def test_a_requirement_that_is_barely_reachable_gives_a_steady_status(loop):
    site = loop(agents=[agent(accuracy=0.05)])
    site.run(20, r0=lambda now: pose(now, LOOSE if now % 2 < 1 else TIGHT))
    at_risk = [each.agents[0].reason.at_risk for each in site.history]
    assert sum(a != b for a, b in itertools.pairwise(at_risk)) <= 3
    site.controller.require("r0", 0.5)
    assert site.run(6, r0=lambda now: pose(now, TIGHT)).sufficient
