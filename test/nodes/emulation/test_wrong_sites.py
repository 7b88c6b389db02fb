"""What docs/survey.md has a user do, on the emulated site."""

import math
import re

import numpy as np
from nav_msgs.msg import Odometry

from ros_locpower._nodes.common.diagnostics import ERROR, OK
from ros_locpower._nodes.launch import graphs
from ros_locpower._site import load_site
from ros_locpower.msg import Ranges, SuspectAnchors
from support.bags import STORE, write_bag
from support.fleet import View
from support.sites import RING, command, printed, tagged, write_site

ROUTE = [[2, 2], [10, 8], [10, 2], [2, 8]]


def test_the_drive_for_a_survey_is_recorded_before_any_position_is_known(graph, tmp_path):
    keys = tagged(accuracy=0.3)
    keys["agents"][0] |= {"route": ROUTE, "speed": 2.0, "odometry": "/r0/wheel_odom"}
    true, ports = write_site(tmp_path, "true.yaml", **keys), tmp_path / "ports"
    unplaced = [each | {"position": [0, 0, 2.5]} for each in keys["anchors"]]
    site = write_site(tmp_path, **keys | {"anchors": unplaced})
    records = []
    for kind, name, topic in (
        (Ranges, "ros_locpower/msg/Ranges", "/r0/ranges"),
        (Odometry, "nav_msgs/msg/Odometry", "/r0/wheel_odom"),
    ):

        def record(raw, name=name, topic=topic):
            now = graph.node.get_clock().now().nanoseconds * 1e-9
            records.append((now, topic, STORE.deserialize_cdr(raw, name)))

        graph.node.create_subscription(kind, topic, record, 100, raw=True)
    graph.start("locpower_uwb", site=true, port_dir=ports)
    graph.start("locpower_robots", site=true)
    graph.start("locpower_driver", site=site, port_dir=ports, state_dir=tmp_path)
    graph.start("locpower_tag", site=site, port_dir=ports, state_dir=tmp_path, agent="r0")
    graph.wait_for(lambda: any(topic == "/r0/ranges" for _, topic, _ in records), timeout=90)
    graph.start("locpower_pilot", site=true)

    def driven():
        poses = (message.pose.pose for _, topic, message in records if topic != "/r0/ranges")
        return abs(np.diff([complex(p.position.x, p.position.y) for p in poses][::5])).sum()

    while graph.wait_for(lambda: len(records)) and driven() < 36:
        assert len(records) < 5000
        graph.spin(1.0)

    words = "survey", write_bag(tmp_path / "drive", records), "--plot", tmp_path / "plot.png"
    assert command(*words, "--site", site, "--output", tmp_path / "anchors.csv").exit_code == 0
    listed = [{k: v for k, v in each.items() if k != "position"} for each in keys["anchors"]]
    surveyed = load_site(
        write_site(tmp_path, **keys | {"anchors": listed, "survey": "anchors.csv"})
    )
    found, hung = surveyed.anchor_positions[:, :2] @ [1, 1j], np.array(RING) @ [1, 1j]
    found, hung = found - found.mean(), hung - hung.mean()
    misses = abs(found * np.exp(1j * np.angle(np.vdot(found, hung))) - hung)
    assert np.sqrt(np.mean(misses**2)) < 0.3
    assert printed(*words, "--site", true)["frame"] == "site"


def test_a_rehearsed_swap_is_named_in_diagnostics_and_told_to_localisers(graph, tmp_path):
    keys = tagged(robots=2)
    keys["agents"] = [each | {"speed": 1.0} for each in keys["agents"]]
    site, view = write_site(tmp_path, **keys), View(graph)
    told = graph.record(SuspectAnchors, "/suspect_anchors")
    for node in graphs.demo(site, tmp_path / "ports", 0, ["swapped a1 a3"])[:-1]:
        graph.start(node.executable, {"__node": node.name or node.executable}, **node.parameters)

    row = graph.wait_for(lambda: view.diagnosed("controller: anchor a1 ", "swapped with a3"), 150)
    assert (row.level, row.name.endswith("a1")) == (ERROR, True)
    assert math.dist(map(float, re.search(r"\((.*), (.*)\)", row.message).groups()), RING[3]) < 0.1
    graph.wait_for(lambda: told and list(told[-1].anchor_ids) == ["a1", "a3"])

    def residual():
        row = view.diagnosed("controller: anchor a0 ")
        return row and row.level == OK and re.fullmatch(r"[-+]\d+\.\d\d", row.values[0].value)

    graph.wait_for(residual, 90)
