"""`locpower place`, judged by plain matrix inversion on the file that it writes."""

import itertools
import json

import numpy as np
import pytest
import yaml

from ros_locpower._loop import policies
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import load_site
from support.maps import drawn, racked_warehouse, write_map
from support.oracle import true_error
from support.sites import agent, command, printed

ROOM = [[0, 0], [30, 0], [30, 16], [0, 16]]


def draft(folder, radio="uci", accuracy=0.2, **keys):
    defaults = {"anchor": {"radio": radio}, "agent": {"tag": {"radio": radio}}}
    path = folder / "draft.yaml"
    path.write_text(
        yaml.safe_dump(
            {"defaults": defaults, "agents": [agent("r0", accuracy) | {"id": "007"}]} | keys
        )
    )
    return path


def placed(path, *flags):
    output = path.parent / "out" / "site.yaml"
    output.parent.mkdir(exist_ok=True)
    return printed("place", path, "--height", 3, "--output", output, *flags), load_site(output)


def share(places, accuracy, points, sensitivity_dbm=-93.2):
    powers, vague = [-14.3] * len(places), 1e6 * np.eye(2)
    errors = [true_error(places, powers, (x, y, 0.3), vague, sensitivity_dbm) for x, y in points]
    return np.mean(np.less_equal(errors, accuracy))


POINTS = np.random.default_rng(0).uniform((0, 0), (30, 16), (400, 2))


def test_a_warehouse_of_ten_racks_takes_at_most_23_anchors_and_check_agrees(tmp_path):
    result, site = placed(draft(tmp_path, accuracy=0.25, map=racked_warehouse(tmp_path)))
    assert result["added"] == len(site.anchors) <= 23 and result["share"] >= 0.95
    checked = printed("check", site.path)
    assert checked["floor"]["share"] == result["share"] and checked["reached"][0]["share"] >= 0.95
    assert site.map.is_free(site.anchor_positions).all()
    assert (tmp_path / "out" / "site-anchors.png").stat().st_size > 10_000


def test_no_anchor_can_go_and_each_hangs_on_the_outline_outside_a_keep_out(tmp_path):
    result, site = placed(
        draft(
            tmp_path, outline=ROOM, keep_out=[{"polygon": [[-1, 15], [31, 15], [31, 17], [-1, 17]]}]
        )
    )
    places = site.anchor_positions
    assert share(places, 0.2, POINTS) == pytest.approx(result["share"], abs=0.03)
    assert all(
        share(rest, 0.2, POINTS) < 0.95 for rest in itertools.combinations(places, len(places) - 1)
    )
    assert all(min(x, 30 - x, y) < 0.2 and y < 15.5 and z == 3 for x, y, z in places)
    assert site.agents[0].id == "007"


def test_anchors_in_the_file_stay_and_new_ones_take_free_ids_and_addresses(tmp_path):
    own = [{"id": "a1", "position": [15, 8, 2], "address": 1, "port": "/dev/null"}]
    result, site = placed(draft(tmp_path, outline=ROOM, anchors=own))
    first = site.anchors[0]
    assert (first.id, first.position, first.port) == ("a1", (15, 8, 2), "/dev/null")
    assert len({anchor.address for anchor in site.anchors}) == result["added"] + 1
    assert placed(site.path.rename(tmp_path / "again.yaml"))[0]["added"] == 0


def test_with_spares_any_one_anchor_may_fail(tmp_path):
    _, site = placed(draft(tmp_path, outline=ROOM), "--spares")
    others = itertools.combinations(site.anchor_positions, len(site.anchors) - 1)
    assert min(share(rest, 0.2, POINTS) for rest in others) > 0.93


def test_an_area_gets_its_own_share(tmp_path):
    dock = {"id": "dock", "polygon": [[0, 4], [5, 4], [5, 10], [0, 10]], "accuracy": 0.12}
    _, site = placed(draft(tmp_path, accuracy=0.5, outline=ROOM, areas=[dock]))
    assert share(site.anchor_positions, 0.12, POINTS * [5 / 30, 6 / 16] + [0, 4]) > 0.92
    assert printed("check", site.path)["areas"]["dock"]["share"] >= 0.95


def test_a_floor_that_no_wall_is_near_enough_to_is_named_and_the_ceiling_serves_it(tmp_path):
    path = draft(tmp_path, accuracy=0.3, outline=[[0, 0], [80, 0], [80, 80], [0, 80]])
    words = "place", path, "--height", 3, "--output", tmp_path / "o.yaml", "--json"
    result = command(*words)
    assert result.exit_code == 1 and "try --ceiling" in json.loads(result.stdout)["warnings"][0]
    assert command(*words, "--ceiling").exit_code == 0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"radio": "pozyx", "accuracy": 0.09, "outline": ROOM}, "a turn holds 4 anchors"),
        ({"outline": (1000 * np.array(ROOM)).tolist()}, "check that the floor is in metres"),
        ({}, "needs a `map` or an `outline`"),
        ({"outline": ROOM, "agents": []}, "agents: needs at least one"),
        ({"outline": ROOM, "defaults": None}, "name the new anchors' radio"),
        ({"outline": ROOM, "keep_out": [{"polygon": ROOM}]}, "leaves no place"),
    ],
)
def test_a_draft_that_cannot_be_planned_is_refused(tmp_path, keys, cause):
    result = command(
        "place", draft(tmp_path, **keys), "--height", 3, "--output", tmp_path / "o.yaml"
    )
    assert result.exit_code == 2 and cause in result.output and not (tmp_path / "o.yaml").exists()


def test_check_counts_the_floor_beyond_the_anchors_and_says_what_it_leaves_out(tmp_path):
    name = write_map(tmp_path, drawn((84, 14), (75, -2, 75.3, 12)))
    corners = [{"id": f"a{n}", "position": [8 * (n % 2), 8 * (n // 2), 3]} for n in range(4)]
    found = printed("check", draft(tmp_path, map=name, anchors=corners))
    assert found["reached"][0]["share"] > 0.95 > 0.4 > found["floor"]["share"]
    assert found["floor"]["left_out"] == pytest.approx(6.7 * 14, rel=0.03)


DOCK = {"id": "dock", "polygon": [[0, 4], [5, 4], [5, 10], [0, 10]], "accuracy": 0.12}


def test_a_robot_that_drives_into_a_planned_dock_has_its_accuracy_there(tmp_path):
    robot = agent("r0", 0.25) | {"route": [[12, 7], [2, 7]]}
    _, site = placed(draft(tmp_path, outline=ROOM, areas=[DOCK], agents=[robot]))
    scenario = Scenario.of(site, 40, 0)
    ran = scenario.run(policies.locpower(site, scenario.agents))
    assert ran.areas["dock"].held / ran.areas["dock"].epochs >= 0.99


def test_check_warns_of_an_area_that_is_out_of_reach_or_only_just_reached(tmp_path):
    corners = [{"id": f"a{n}", "position": [9 * (n % 2), 14 * (n // 2), 3]} for n in range(4)]
    for accuracy, words in (0.05, "on only 0%"), (0.135, "only just reached"):
        path = draft(tmp_path, anchors=corners, areas=[DOCK | {"accuracy": accuracy}])
        assert any(words in each for each in printed("check", path)["warnings"])


def test_a_robot_with_a_weaker_tag_is_planned_for_too(tmp_path):
    tags = [{"radio": "uwb650", "max_power_dbm": each} for each in (2.14, -5)]
    robots = [agent(f"r{n}", 0.25) | {"tag": tag} for n, tag in enumerate(tags)]
    defaults = {"anchor": tags[0]}
    floor = [[0, 0], [200, 0], [200, 30], [0, 30]]
    both, weak = (
        placed(draft(tmp_path, outline=floor, defaults=defaults, agents=each))[0]["added"]
        for each in (robots, robots[1:])
    )
    assert both >= weak - 1 > 3


def test_a_room_behind_a_shut_door_is_the_floor_if_the_outline_says_so(tmp_path):
    name = write_map(tmp_path, drawn((40, 14), (27, -2, 27.3, 12)))
    room = [[28, -1], [37, -1], [37, 11], [28, 11]]
    result, site = placed(draft(tmp_path, map=name, outline=room))
    assert result["share"] >= 0.95 and site.anchor_positions[:, 0].min() > 27
