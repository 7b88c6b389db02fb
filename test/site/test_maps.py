import xml.etree.ElementTree as ET

import numpy as np
import pytest
import yaml
from PIL import Image

from ros_locpower import InputError
from ros_locpower._files.shipped import shipped_file
from ros_locpower._sim.fleet import robots_of
from ros_locpower._sim.gazebo import MAX_BOXES, write_world
from ros_locpower._sim.motion import Body, Pilot
from ros_locpower._site import load_site
from ros_locpower._site.nav2_map import read_map
from ros_locpower._site.walls import in_the_way
from support.maps import BLACK, GREY, WHITE, drawn, write_map
from support.sites import agent, anchors, command, printed, write_site

ROOM = (16, 14)


@pytest.fixture
def mapped(tmp_path):
    def build(shades, places=((0, 5),), map_keys=(), **keys):
        name = write_map(tmp_path, shades, **dict(map_keys))
        return load_site(write_site(tmp_path, **{"map": name, "anchors": anchors(places)} | keys))

    return build


def crossings(site, *points, spread=0.0):
    loss, bias = site.obstacles.effects(np.array(points, dtype=float), spread)
    assert bias == pytest.approx(loss / 8 * 0.15)
    return (loss / 8).round().astype(int).squeeze().tolist()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, "###???.."),
        ({"mode": "Scale"}, "###???.."),
        ({"free_thresh": 0.25}, "###??..."),
        ({"negate": True}, ".???####"),
        ({"mode": "raw", "negate": 1}, ".?##????"),
    ],
)
def test_shades_mean_what_they_do_to_map_server(tmp_path, keys, expected):
    shades = np.array([[0, 50, 89, 100, 180, 205, 206, 255]], np.uint8)
    grid, _ = read_map(tmp_path / write_map(tmp_path, shades, **keys))
    assert "".join(".?#"[state] for state in grid.cells[0]) == expected


@pytest.mark.parametrize("kind", ["L.bmp", "RGB.png", "RGBA.png", "LA.png", "P.png", "I;16.png"])
def test_every_kind_of_image_reads_alike(tmp_path, kind):
    mode, suffix = kind.split(".")
    shades = np.array([[BLACK, GREY], [WHITE, WHITE]], np.uint8)
    wide = Image.fromarray(shades.astype(np.uint16) * 257)
    image = wide if mode == "I;16" else Image.fromarray(shades).convert(mode)
    if mode.endswith("A"):
        image.putpixel((1, 0), (0,) * (len(mode) - 1) + (254,))  # Black, but not quite opaque.
    grid, _ = read_map(tmp_path / write_map(tmp_path, image, f"floor.{suffix}"))
    assert grid.cells.tolist() == [[0, 0], [2, 1]]


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (b"P5 9000 9000 255\n", {}, "past the limit of 64,000,000 cells"),
        (b"P5 90000 90000 255\n", {}, "past the limit"),
        (b"P5 90 90 255\n\xfe\xfe", {}, "cut short"),
        (b"version https://git-lfs", {}, "is not a PGM"),
        (b"P5 1 1 255\n\0", {}, "no free cell"),
        (None, {"origin": [0, 0]}, r"floor.yaml:\d+: origin: expected \[x, y, yaw\]"),
        (None, {"resolution": 0}, "resolution"),
        (None, {"mode": "binary"}, "trinary"),
        (None, {"free_thresh": 0.9}, "above occupied_thresh"),
    ],
)
def test_a_faulty_map_is_refused_with_its_cause(tmp_path, content, keys, words):
    name = write_map(tmp_path, drawn((1, 1)), **keys)
    if content:
        (tmp_path / "floor.pgm").write_bytes(content)
    with pytest.raises(InputError, match=words):
        load_site(write_site(tmp_path, map=name))


@pytest.mark.parametrize(
    ("boxes", "expected"),
    [
        ([(4, 0, 4.05, 10)], 1),
        ([(4, 0, 6, 10)], 1),
        ([(4, 0, 6, 10), (4.05, 0.05, 5.95, 9.95, WHITE)], 1),
        ([(4, 0, 6, 10), (4.05, -1, 5.95, 9.95, GREY)], 1),
        ([(4, 0, 4.05, 10), (4.2, 0, 4.25, 10)], 1),
        ([(3, 0, 4, 10), (6, 0, 7, 10)], 2),
        ([(2, 0, 8, 10), (2.1, 0.1, 7.9, 9.9, WHITE)], 2),
        ([(x, 4.95, x + 0.1, 5.05) for x in range(1, 9)], 0),
        ([(4, 0, 6, 10, GREY)], 0),
    ],
    ids=["thin", "solid", "outline", "unseen", "ragged", "two", "room", "speckle", "unknown"],
)
def test_an_obstacle_counts_once_however_it_is_drawn(mapped, boxes, expected):
    site = mapped(drawn(ROOM, *boxes))
    assert crossings(site, (1.5, 5), (10, 5), (10, 7), (500, 5)) == [0, *[expected] * 3]
    assert site.obstacles.least_loss_db(np.array([[0.0, 5]]), np.array([[10.0, 5]])) <= 8 * expected


def test_no_ray_slips_through_a_diagonal_wall(mapped):
    shades = np.where(np.eye(140, dtype=bool), BLACK, WHITE).astype(np.uint8)
    for slanted, places in (shades, [(0, 8)]), (shades[::-1], [(1, 1)]):
        site = mapped(slanted, places, {"resolution": 0.1})
        beyond = np.random.default_rng(0).uniform((8, 4), (11, 7), (300, 2))
        assert set(crossings(site, *beyond)) == {1}


def test_an_anchor_is_not_behind_what_it_hangs_on(mapped):
    wall, rack = (4, -2, 4.5, 12), (8, 4, 9, 10)
    site = mapped(drawn(ROOM, wall, rack), [(4.02, 5), (3.95, 5), (8.5, 7)])
    assert crossings(site, (0, 5), (3.5, 11), (6, 5)) == [[0, 0, 1], [0, 0, 1], [1, 1, 0]]


def test_the_origin_turns_the_map_and_the_site_sets_its_loss(mapped):
    keys = {"origin": [5e5, 5.3e6, np.pi / 2]}
    entry = {"file": "floor.yaml", "loss_db": 3, "bias": 0.4}
    site = mapped(drawn(ROOM, (4, -2, 5, 12)), [(5e5 - 7, 5.3e6 + 1)], keys, map=entry)
    loss, bias = site.obstacles.effects(np.array([[5e5 - 7, 5.3e6 + y] for y in (5.8, 7.2)]))
    assert (loss.tolist(), bias.tolist()) == ([[0], [3]], [[0], [0.4]])


def test_more_obstacles_than_are_counted_block_the_link(mapped):
    site = mapped(drawn(ROOM, *[(x, -2, x + 0.1, 12) for x in range(1, 12)]))
    assert site.obstacles.effects(np.array([[7.5, 5], [12, 5]]))[0].tolist() == [[56], [200]]


@pytest.mark.parametrize("seed", range(3))
def test_a_spread_bounds_every_place_within_it_from_both_sides(mapped, seed):
    random = np.random.default_rng(seed)
    racks = np.array([(x, y, x + 1, y + 5) for x in (2, 7, 12, 17) for y in (1, 9)])
    places = np.c_[random.choice([0, 5, 10, 15, 20], 6), random.uniform(0, 15, 6)]
    wall = {"from": [3, 7.5], "to": [16, 7.5]}
    site = mapped(drawn((24, 19), *racks), places, walls=[wall])

    def truth(points):
        """By clipping each line of sight to each rack."""
        sight = (places - points[:, None])[:, :, None]
        ends = [(racks[:, part] - points[:, None, None]) / sight for part in (np.s_[:2], np.s_[2:])]
        enters, leaves = np.minimum(*ends).max(axis=-1), np.maximum(*ends).min(axis=-1)
        share = (7.5 - points[:, None, 1]) / sight[:, :, 0, 1]
        x = points[:, None, 0] + share * sight[:, :, 0, 0]
        walled = (share > 0) & (share < 1) & (x > 3) & (x < 16)
        return (np.maximum(enters, 0) < np.minimum(leaves, 1)).sum(axis=-1) + walled

    centres = random.uniform(0, 20, (200, 2)) * (1, 0.75)
    centres = centres[site.map.is_free(centres)]
    assert np.mean(crossings(site, *centres) == truth(centres)) > 0.97
    for centre in centres[:60]:
        spread = random.uniform(0.3, 2)
        around = centre + (spread - 0.1) * random.uniform(-0.7, 0.7, (100, 2))
        counts = truth(around[site.map.is_free(around)])
        assert (counts.max(axis=0) <= crossings(site, centre, spread=spread)).all()
    least = site.obstacles.least_loss_db(centres[:, None], places, 0.3) / 8
    assert (least <= truth(centres)).all()
    assert least.sum() > 0.6 * truth(centres).sum()


def test_check_counts_free_floor_alone_and_draws_the_map(tmp_path):
    room = anchors([(0, 0), (12, 0), (12, 10), (0, 10), (0, 5), (5, 0), (5, 10)])
    name = write_map(tmp_path, drawn(ROOM, (6, -2, 14, 12), (6.2, -2, 14, 12, GREY)))
    keys = {"map": {"file": name, "loss_db": 60}, "anchors": room, "agents": [agent(accuracy=0.2)]}
    site = write_site(tmp_path, **keys)
    found = printed("check", site, "--plot", tmp_path / "map.png")
    assert found["map"] == {"free_area": pytest.approx(8 * 14)}
    assert found["reached"][0]["share"] > 0.97
    assert "#" in command("check", site).stdout.split("):\n")[1]
    assert (np.asarray(Image.open(tmp_path / "map.png"))[..., :3] == 68).all(axis=-1).sum() > 1000


def test_a_route_through_an_obstacle_is_refused(tmp_path):
    name = write_map(tmp_path, drawn(ROOM, (4, 3, 5, 6)))
    fleet = [agent(route=[[1, 4], [4.5, 8], [8, 4]])]
    for verb in ("check", "simulate"):
        result = command(verb, write_site(tmp_path, map=name, agents=fleet))
        assert result.exit_code == 2
        assert "route[2] to route[0], which closes the loop, goes through" in result.stderr
    walled = write_site(tmp_path, walls=[{"from": [4, 3], "to": [4, 6]}], agents=fleet)
    assert "through walls[0]" in command("simulate", walled).stderr
    assert "through walls[0]" in command("check", walled).stdout


def test_robots_find_their_way_round_racks_and_touch_none(mapped):
    racks = [(2, -2, 3, 8), (5.5, 2, 6.5, 12), (9, -2, 10, 8)]
    fleet = [agent(f"r{index}", speed=speed) for index, speed in enumerate((0.8, 1.5, 2.5))]
    site = mapped(drawn(ROOM, *racks), [(0, 0), (12, 0), (12, 10), (0, 10)], agents=fleet)
    for robot in robots_of(site, 1):
        pilot, body, track = Pilot(robot), Body(robot, np.random.default_rng(0)), []
        for _ in range(3000):
            body.move(*pilot.steer(body.truth), 0.1)
            track.append(body.truth[:2])
        x, y = np.transpose(track)
        assert np.ptp(x) > 7
        for x0, y0, x1, y1 in racks:
            assert np.hypot(x - np.clip(x, x0, x1), y - np.clip(y, y0, y1)).min() > 0.25


def test_the_gazebo_world_has_a_box_for_a_rack_and_never_too_many(mapped, tmp_path):
    def boxes(shades, folder):
        write_world(mapped(shades, agents=[agent(route=[[-1, -1]])]), 0, tmp_path / folder)
        links = ET.parse(tmp_path / folder / "world.sdf").findall(".//model[@name='_hall']/link")
        texts = [f"{each.findtext('pose')} {each.findtext('.//size')}" for each in links[5:]]
        return np.array([text.split() for text in texts], dtype=float)[:, [0, 1, 6, 7]]

    assert boxes(drawn(ROOM, (4, 0, 6, 7), (4.1, 0.1, 5.9, 6.9, GREY)), "a") == pytest.approx(
        np.array([[5, 3.5, 2, 7]])
    )
    pillars = [(x, y, x + 0.4, y + 0.4) for x in range(40) for y in range(40)]
    assert len(boxes(drawn((44, 44), *pillars), "b")) == MAX_BOXES


def test_the_shipped_warehouse_has_a_map_and_can_be_served():
    found = printed("check", shipped_file("config/warehouse.yaml"))
    assert found["map"]["free_area"] == pytest.approx(60.2 * 36.2 - 16 * 7)
    assert min(each["share"] for each in found["reached"]) > 0.97


@pytest.mark.parametrize("on_a_grid", [False, True])
def test_many_walls_at_once_block_what_each_blocks_alone(tmp_path, on_a_grid):
    random = np.random.default_rng(0)
    ends, places, points = (
        random.uniform(0, 12, shape).round(0 if on_a_grid else 9)
        for shape in ((80, 2, 2), (30, 2), (40, 3))
    )
    walls = [{"from": a, "to": b} for a, b in ends.tolist() if a != b]
    site = load_site(write_site(tmp_path, anchors=anchors(places), walls=walls))
    counts = sum(in_the_way(wall, points, site.anchor_positions) for wall in site.walls)
    np.testing.assert_allclose(site.obstacles.effects(points), [8 * counts, 0.15 * counts])


def test_a_threshold_that_makes_unexplored_space_floor_is_named(mapped, caplog):
    shades = np.pad(np.full((40, 40), WHITE, np.uint8), 10, constant_values=GREY)
    areas = []
    for threshold in 0.196, 0.25:
        assert "free_thresh" not in caplog.text
        areas.append(mapped(shades, map_keys={"free_thresh": threshold}).map.grid.free_area)
    assert areas[1] == pytest.approx(areas[0] * 2.25)
    assert "set free_thresh to 0.196" in caplog.text


@pytest.mark.parametrize("folder", ["/home/robot/maps/", "C:\\maps\\"])
def test_an_image_that_was_copied_along_with_its_map_is_found(tmp_path, caplog, folder):
    path = tmp_path / write_map(tmp_path, np.full((40, 40), WHITE, np.uint8))
    image, keys = read_map(path)[1], yaml.safe_load(path.read_text())
    path.write_text(yaml.safe_dump(keys | {"image": folder + image.name}))
    assert read_map(path)[1] == image
    assert f"there is no {folder}" in caplog.text
