import json
import signal
import subprocess

import psutil
import pytest
import yaml

from ros_locpower._nodes.launch import graphs
from ros_locpower._sim.gazebo import write_world
from ros_locpower._site import load_site
from ros_locpower.msg import AnchorState, AnchorStatus, Ranges
from support.sites import agent, command_line, write_site


def start_demo(folder, *arguments):
    return psutil.Popen(
        [*command_line(), "demo", *arguments],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )


def children_of(graph, demo):
    return graph.wait_for(lambda: len(demo.children()) == 14 and demo.children())


@pytest.mark.realtime
def test_the_demo_holds_the_bound_with_tags_that_take_turns(graph, tmp_path):
    demo = start_demo(tmp_path, "--json")
    nodes = children_of(graph, demo)
    figures = json.loads(demo.communicate(timeout=240)[0])
    assert demo.returncode == 0
    assert not any(node.is_running() for node in nodes)
    assert figures["epochs"] == 300
    assert figures["bound_held"] >= 0.99
    assert 0 < figures["on_time"] <= 0.1
    assert 0.5 < figures["ranges_per_second"] < 5
    assert figures["rms_error"] <= 0.15
    assert 0.3 < figures["nees"] < 5
    assert "Turns on the channel" in (tmp_path / "locpower-demo.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process(graph, tmp_path, ending):
    demo = start_demo(tmp_path)
    nodes = children_of(graph, demo)
    demo.send_signal(ending)
    demo.communicate(timeout=60)

    def is_gone(node):
        try:
            return node.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert graph.wait_for(lambda: all(map(is_gone, nodes)))


def test_gazebos_graph_runs_on_exactly_the_bridges_topics(graph, tmp_path):
    # At 15 cm these six anchors' bias leaves too little room to switch off.
    fleet = [agent(name, 0.2) for name in ("r0", "r1")]
    site = write_site(tmp_path, agents=fleet, walls=[{"from": [6, 3], "to": [6, 7]}])
    write_world(load_site(site), 0, tmp_path)
    states, ranges = (
        graph.record(AnchorStatus, "/emulated_anchors"),
        graph.record(Ranges, "/r0/ranges"),
    )
    graph.start("locpower_robots", site=site, use_sim_time=True)
    nodes = graphs.emulated_site(site, tmp_path / "ports", 0, gazebo=True)
    for node in nodes:
        graph.start(node.executable, {"__node": node.name or node.executable}, **node.parameters)
    monitor = graph.start("locpower_monitor", site=site, use_sim_time=True, duration=30, json=True)

    bridge = yaml.safe_load((tmp_path / "bridge.yaml").read_text())
    graph.wait_for(
        lambda: states and ranges and "locpower_robots" in graph.node.get_node_names(), timeout=90
    )
    for direction, topics_of in (
        ("GZ_TO_ROS", graph.node.get_publisher_names_and_types_by_node),
        ("ROS_TO_GZ", graph.node.get_subscriber_names_and_types_by_node),
    ):
        bridged = {
            "/" + e["ros_topic_name"].lstrip("/"): [e["ros_type_name"]]
            for e in bridge
            if e["direction"] == direction
        }
        own = {"/rosout", "/parameter_events", "/clock"} - bridged.keys()

        def built_in(topics_of=topics_of, own=own):
            return {
                name: kinds for name, kinds in topics_of("locpower_robots", "/") if name not in own
            }

        graph.wait_for(lambda bridged=bridged: len(built_in()) >= len(bridged))
        assert built_in() == bridged

    graph.wait_for(lambda: monitor.poll() is not None, timeout=120)
    figures = json.loads(graph.log(monitor).splitlines()[-1])
    assert figures["bound_held"] > 0.9
    assert figures["on_time"] < 0.5
    assert states[-1].header.stamp.sec < 1000
    seen = {(anchor.state, anchor.power_dbm) for status in states for anchor in status.anchors}
    assert {state for state, _ in seen} == {AnchorState.OFF, AnchorState.WAKING, AnchorState.ON}
    assert len({power for state, power in seen if state == AnchorState.ON}) > 1
