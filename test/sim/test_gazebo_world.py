import shutil
import subprocess
from xml.etree import ElementTree

import pytest
import yaml

from support.sites import agent, anchors, command, write_site


@pytest.fixture
def folder(tmp_path):
    lamps = anchors()
    lamps[0]["id"], lamps[1]["id"], lamps[2]["id"] = '"><x/>', "a::b", "a b"
    fleet = [agent(route=[[1, 2], [1, 7]]), agent("r1") | {"id": "r0!"}, agent("r2") | {"id": "7"}]
    walls = [{"from": [6, 2], "to": [6, 6]}]
    site = write_site(tmp_path, anchors=lamps, agents=fleet, walls=walls, frame="a<b")
    assert command("world", site, tmp_path / "out").exit_code == 0
    return tmp_path / "out"


def numbers(element):
    return [float(word) for word in element.text.split()]


@pytest.mark.skipif(
    not shutil.which("ign"), reason="needs ign, from ignition-tools and libsdformat-dev"
)
def test_sdformat_accepts_the_world(folder):
    result = subprocess.run(
        ["ign", "sdf", "--check", folder / "world.sdf"], capture_output=True, text=True
    )
    # It can print an error and still exit 0.
    assert (result.returncode, result.stdout.strip()) == (0, "Valid.")
    assert "Error" not in result.stderr
    assert "Warning" not in result.stderr


def test_the_world_has_the_sites_anchors_walls_and_robots(folder):
    models = {m.get("name"): m for m in ElementTree.parse(folder / "world.sdf").iter("model")}
    placed = [
        numbers(m.find("pose"))[:3] for name, m in models.items() if name.startswith("_anchor")
    ]
    assert placed == [each["position"] for each in anchors()]
    assert numbers(models["_hall"].find("link[@name='wall_4']/pose")) == pytest.approx(
        [6, 4, 1, 0, 0, 1.5708], abs=1e-4
    )
    assert numbers(models["r0"].find("pose")) == pytest.approx([1, 2, 0, 0, 0, 1.5708], abs=1e-4)
    assert [name for name in models if not name.startswith("_")] == ["r0", "r0_1", "id_7"]
    assert models["r0"].findtext("plugin/odom_frame") == "a<b"


def test_an_edited_world_is_not_overwritten(folder, tmp_path):
    assert command("world", tmp_path / "site.yaml", folder).exit_code == 0
    (folder / "world.sdf").write_text("edited")
    assert command("world", tmp_path / "site.yaml", folder).exit_code == 2
    assert (folder / "world.sdf").read_text() == "edited"


def test_the_bridge_carries_exactly_the_topics_of_the_worlds_plugins(folder):
    world = ElementTree.parse(folder / "world.sdf")
    bridge = yaml.safe_load((folder / "bridge.yaml").read_text())
    for direction, tag, extra in (
        ("GZ_TO_ROS", "odom_topic", ["/clock"]),
        ("ROS_TO_GZ", "topic", []),
    ):
        bridged = [entry["gz_topic_name"] for entry in bridge if entry["direction"] == direction]
        assert bridged == extra + [element.text for element in world.iter(tag)]
    joints = {joint.get("name") for joint in world.iter("joint")}
    assert {world.findtext(f".//{side}_joint") for side in ("left", "right")} <= joints


def test_wheels_accelerate_gently_and_the_clock_ticks_at_50_hz(folder):
    world = ElementTree.parse(folder / "world.sdf")
    tags = [
        f"{end}_{kind}_acceleration" for kind in ("linear", "angular") for end in ("min", "max")
    ]
    assert [float(world.findtext(f".//{tag}")) for tag in tags] == [-2, 2, -4, 4]
    assert float(world.findtext(".//max_step_size")) == 1 / 50
