import math

import numpy as np
import pytest

from ros_locpower._commissioning.coverage import Coverage
from ros_locpower._site import Wall, load_site
from ros_locpower._site.walls import in_the_way
from support.oracle import true_error
from support.sites import CEILING, agent, anchors, command, printed, write_site


def test_the_map_agrees_with_matrix_inversion(tmp_path):
    site = load_site(write_site(tmp_path))
    coverage = Coverage.of(site, 0.3)
    sensitivity = site.anchors[0].link.sensitivity_dbm
    for row, column in np.argwhere(np.isfinite(coverage.errors))[::200]:
        place = coverage.xs[column], coverage.ys[row], 0.3
        expected = true_error(
            site.anchor_positions, [CEILING] * 6, place, np.eye(2) * 1e12, sensitivity
        )
        assert coverage.errors[row, column] == pytest.approx(expected, rel=1e-3)


def test_an_accuracy_that_bias_puts_out_of_reach_is_warned_of(tmp_path):
    site = write_site(tmp_path, agents=[agent(accuracy=0.05), agent("r1", 0.3)])
    report = printed("check", site, "--plot", tmp_path / "map.png")
    assert [(each["accuracy"], each["share"]) for each in report["reached"]] == [
        (0.05, 0),
        (0.3, 1),
    ]
    assert report["warnings"][0].startswith("link bias puts 0.05 m")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("places", [[(0, 0)], [(0, 0), (10, 0), (20, 0)], [(0, 0), (1e5, 1e5)]])
def test_a_site_with_no_usable_geometry_is_mapped_and_warned_of(tmp_path, places):
    result = command("check", write_site(tmp_path, anchors=anchors(places)))
    assert result.exit_code == 0
    assert "even without bias" in result.stdout


def test_boards_that_would_answer_to_one_address_are_warned_of(tmp_path):
    lamps = [each | {"port": f"/dev/{each['id']}"} for each in anchors()]
    for address, lamp in enumerate(lamps[2:]):
        lamp["options"] = {"session": f"RESPF -ADDR={address}"}
    (warning,) = printed("check", write_site(tmp_path, anchors=lamps))["warnings"]
    assert warning.endswith("one address: a0, a1")


def test_a_wall_counts_if_any_place_within_the_spread_is_behind_it():
    random = np.random.default_rng(0)
    circle = np.array([(math.cos(angle), math.sin(angle)) for angle in np.arange(0, 6.3, 0.1)])
    seen = set()
    for _ in range(100):
        start, end, point, *targets = random.uniform(0, 10, (8, 2))
        wall, targets = Wall(**{"from": start, "to": end}), np.array(targets)
        along = np.linalg.solve(
            np.stack([targets - point, np.tile(start - end, (5, 1))], axis=2),
            np.tile(start - point, (5, 1))[..., None],
        )
        crosses = ((along >= 0) & (along <= 1)).all(axis=(1, 2))
        assert in_the_way(wall, point[None], targets)[0].tolist() == crosses.tolist()
        somewhere = in_the_way(wall, point + 0.999 * circle, targets).any(axis=0)
        assert in_the_way(wall, point[None], targets, 1.0)[0][somewhere].all()
        seen |= set(crosses.tolist())
    assert seen == {True, False}


def test_a_site_in_millimetres_is_told_so_and_nothing_else(tmp_path):
    places = [[0, 0, 2500], [12000, 0, 2500], [12000, 9000, 2500], [0, 9000, 2500]]
    room = [{"id": f"a{n}", "position": p, "radio": "pozyx"} for n, p in enumerate(places)]
    (warning,) = printed("check", write_site(tmp_path, anchors=room))["warnings"]
    assert "9 kilometres apart, so the positions look like millimetres" in warning
