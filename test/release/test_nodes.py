"""The released executables, with their topics, parameters and remembered state."""

import hashlib
import itertools
import json
import math

import pytest

pytest.importorskip("rclpy")
messages = pytest.importorskip("ros_locpower.msg")
services = pytest.importorskip("rcl_interfaces.srv")
lifecycle = pytest.importorskip("lifecycle_msgs.srv")
geometry = pytest.importorskip("geometry_msgs.msg")
navigation = pytest.importorskip("nav_msgs.msg")

TYPES = {
    "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
    "/r0/pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "agent_status": "ros_locpower/msg/AgentStatus",
    "anchor_status": "ros_locpower/msg/AnchorStatus",
    "emulated_anchors": "ros_locpower/msg/AnchorStatus",
    "markers": "visualization_msgs/msg/MarkerArray",
    "power_command": "ros_locpower/msg/PowerCommand",
    "r0/cmd_vel": "geometry_msgs/msg/Twist",
    "r0/ground_truth": "nav_msgs/msg/Odometry",
    "r0/ranges": "ros_locpower/msg/Ranges",
    "r0/wheel_odom": "nav_msgs/msg/Odometry",
    "required_accuracy": "ros_locpower/msg/AccuracyRequest",
    "/tf": "tf2_msgs/msg/TFMessage",
    "/tug/odom": "nav_msgs/msg/Odometry",
    "/tug/pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "initialpose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "ranging_schedule": "ros_locpower/msg/RangingSchedule",
    "tag_status": "ros_locpower/msg/TagStatus",
    "tug_1/ranges": "ros_locpower/msg/Ranges",
}
# What each node reads, what it writes, and its parameters' defaults.
NODES = {
    "locpower_controller": (
        "/r0/pose required_accuracy anchor_status",
        "power_command agent_status markers /diagnostics",
        {"autostart": True, "force_on": False, "shadow": False, "rate": 0, "method": "adaptive"}
        | {"planning_share": 0.5, "leave_after": 10},
    ),
    "locpower_driver": (
        "power_command",
        "anchor_status /diagnostics",
        {"autostart": True, "driver": "", "watchdog": 2, "zones": [""], "state_dir": ""},
    ),
    "locpower_robots": ("r0/cmd_vel", "r0/wheel_odom r0/ground_truth", {"seed": 0}),
    "locpower_pilot": ("r0/ground_truth", "r0/cmd_vel", {"seed": 0}),
    "locpower_uwb": ("r0/ground_truth", "r0/ranges emulated_anchors", {"seed": 0}),
    "locpower_ekf": ("r0/wheel_odom r0/ranges", "/r0/pose", {"seed": 0, "heading_drift": 0}),
    "locpower_monitor": (
        "/r0/pose r0/ground_truth emulated_anchors agent_status",
        "",
        {"seed": 0, "duration": 60, "report": ""},
    ),
}
TAGGED_NODES = {
    "locpower_controller": (
        "/tug/pose tag_status tug_1/ranges",
        "ranging_schedule",
        {"state_dir": ""},
    ),
    "locpower_tag": (
        "ranging_schedule",
        "tug_1/ranges tag_status /diagnostics",
        {"agent": "tug-1", "autostart": True, "port": "", "port_dir": "", "state_dir": ""},
    ),
    "locpower_localizer": (
        "/tug/odom tug_1/ranges initialpose",
        "/tug/pose /tf /diagnostics",
        {"agent": "tug-1", "autostart": True, "publish_tf": True, "transform_tolerance": 0.5}
        | {"odometry": "", "ranges": "", "initial_pose": "initialpose"},
    ),
}
FIELDS = {1: "bool", 2: "integer", 3: "double", 4: "string", 9: "string_array"}


def wait_for_topics(network, ask, node, names):
    expected = {(name if name[0] == "/" else f"/hall/{name}", TYPES[name]) for name in names}

    def present():
        if (node, "/hall") not in network.node.get_node_names_and_namespaces():
            return False
        return expected <= {(topic, kind) for topic, kinds in ask(node, "/hall") for kind in kinds}

    network.wait_for(present, f"{node} has {sorted(expected)}")


def parameters_of(network, node, names):
    reply = network.call(services.GetParameters, f"/hall/{node}/get_parameters", names=list(names))
    values = [getattr(each, f"{FIELDS[each.type]}_value") for each in reply.values]
    return dict(zip(names, values, strict=False))


def assert_interface(network, node, reads, writes, parameters):
    graph = network.node
    assert parameters_of(network, node, parameters) == parameters
    wait_for_topics(network, graph.get_subscriber_names_and_types_by_node, node, reads.split())
    wait_for_topics(network, graph.get_publisher_names_and_types_by_node, node, writes.split())


def test_every_node_keeps_its_topics_and_parameters(network):
    given = {node: {"site": "sites/room.yaml"} for node in NODES}
    for node in ("locpower_uwb", "locpower_driver"):
        given[node]["port_dir"] = str(network.host.folder / "ports")
    given["locpower_monitor"]["json"] = True
    processes = {node: network.start(node, "/hall", **given[node]) for node in NODES}
    graph = network.node
    for node, (reads, writes, defaults) in reversed(NODES.items()):  # The monitor ends by itself.
        assert_interface(network, node, reads, writes, defaults | given[node])

    for node in ("locpower_controller", "locpower_driver"):
        state = network.call(lifecycle.GetState, f"/hall/{node}/get_state").current_state
        assert state.label == "active"
    # A subscriber with ROS's default QoS hears them, and the two modes can be changed.
    commands = network.listen(messages.PowerCommand, "/hall/power_command")
    statuses = network.listen(messages.AgentStatus, "/hall/agent_status")
    modes = [network.parameter(name, True) for name in ("force_on", "shadow")]
    setter = "/hall/locpower_controller/set_parameters"
    results = network.call(services.SetParameters, setter, parameters=modes).results
    assert [each.successful for each in results] == [True, True]
    network.wait_for(
        lambda: any(c.shadow and all(a.on for a in c.anchors) for c in commands), "modes change"
    )
    requests = graph.create_publisher(messages.AccuracyRequest, "/hall/required_accuracy", 10)
    network.repeat(lambda: requests.publish(messages.AccuracyRequest(id="r0", accuracy=0.25)))
    network.wait_for(
        lambda: any(a.required == 0.25 for s in statuses for a in s.agents), "a request is taken"
    )

    # What the monitor prints is what `locpower demo --json` does. It counts after 15 epochs.
    monitor, enough = processes.pop("locpower_monitor"), len(statuses) + 25
    network.wait_for(lambda: len(statuses) > enough, "the monitor has counted epochs")
    assert network.stop(monitor) == 0
    assert network.host.parsed(network.printed("locpower_monitor"), like="demo")["epochs"] > 0
    assert [network.stop(process) for process in processes.values()] == [0] * 6


def test_a_robot_with_an_added_tag_is_given_turns_and_localised(network, ports):
    ports.acme("tag.tty", "T0")
    site = "sites/added_tag.yaml"
    network.start("locpower_controller", "/hall", site=site)
    network.start("locpower_tag", "/hall", site=site, agent="tug-1")
    odometry = network.node.create_publisher(navigation.Odometry, "/tug/odom", 10)

    def stand_still():
        message = navigation.Odometry()
        message.header.stamp = network.node.get_clock().now().to_msg()
        message.header.frame_id = "odom"
        odometry.publish(message)

    network.repeat(stand_still, 0.1)
    poses = network.listen(geometry.PoseWithCovarianceStamped, "/tug/pose")
    rounds = network.listen(messages.Ranges, "/hall/tug_1/ranges")
    schedules = network.listen(messages.RangingSchedule, "/hall/ranging_schedule")
    statuses = network.listen(messages.TagStatus, "/hall/tag_status")

    network.wait_for(lambda: any(t.agent == "tug-1" for s in schedules for t in s.turns), "a turn")
    network.wait_for(lambda: any(s.agent == "tug-1" and s.working for s in statuses), "it works")
    heard = network.wait_for(lambda: [each for r in rounds for each in r.ranges], "it ranges")[0]
    assert heard.range == {"a0": 5.385, "a1": 7, "a2": 8.062, "a3": 6.708}[heard.anchor_id]
    assert rounds[0].header.frame_id == "tug_1/uwb"

    def is_found():
        places = (each.pose.pose.position for each in poses if each.header.frame_id == "map")
        return any(math.dist((place.x, place.y), (4, 3)) < 0.3 for place in places)

    # Only now, since a robot that knows its place and stands still needs no more turns.
    network.start("locpower_localizer", "/hall", site=site, agent="tug-1")
    network.wait_for(is_found, "the localiser has found it")
    for node, interface in TAGGED_NODES.items():
        assert_interface(network, node, *interface)


def test_a_tag_carries_on_from_the_state_of_a_killed_one(network, ports):
    """Its radio is still turned down. Its topic is that of the second id with no Latin letter."""
    radio = ports.pozyx("tag.tty", 0x6E30, 18)
    site = "sites/remembered_tag.yaml"
    network.start("locpower_tag", site=site, agent="乙", port="tag.tty", state_dir="tag_state")
    network.wait_for(lambda: radio.gain == 30, "the factory gain is back")
    network.wait_for(lambda: network.node.count_publishers("/id_2/ranges"), "it has its topic")


def test_a_controller_resumes_the_orders_of_the_last_one(network):
    """Their file is named after the domain, the node and the site file, so it is named here."""
    folder, site = network.host.folder, "sites/remembered_tag.yaml"
    domain = network.host.environment["ROS_DOMAIN_ID"]
    owner = json.dumps([domain, "/locpower_controller", str((folder / site).resolve())])
    name = hashlib.sha256(owner.encode()).hexdigest()[:16]
    path = folder / f"state/controller/{name}.json"
    path.parent.mkdir()
    record = json.loads((folder / "controller_state.json").read_text())
    path.write_text(json.dumps(record | {"of": name}))
    commands = network.listen(messages.PowerCommand, "power_command")
    statuses = network.listen(messages.AgentStatus, "agent_status")
    network.start("locpower_controller", site=site, state_dir="state")

    network.wait_for(lambda: commands and statuses, "it has decided")
    required = {agent.id: agent.required for agent in statuses[-1].agents}
    assert (required, commands[-1].shadow) == ({"r0": 0.35, "甲": 0.2, "乙": 0.2}, True)


@pytest.mark.parametrize(
    "node", ["locpower_controller", "locpower_driver", "locpower_tag", "locpower_localizer"]
)
def test_a_wrong_site_ends_a_node_with_2(network, node):
    process = network.start(node, site="absent.yaml")
    network.wait_for(lambda: process.poll() is not None, "it ends")
    assert process.returncode == 2


def test_a_driver_carries_on_from_the_state_of_a_killed_one(network, ports):
    """The radios are still turned down, and the two Pozyx have changed ports since."""
    first, second = ports.pozyx("p1.tty", 0x6E2A, 11), ports.pozyx("p0.tty", 0x6E2B, 22)
    flashing = ports.acme("f0.tty", "F0")
    flashing.values["PWR"] = "0"
    reports = network.listen(messages.AnchorStatus, "anchor_status")
    network.start("locpower_driver", site="sites/remembered.yaml", state_dir="state")

    network.wait_for(lambda: (first.gain, second.gain) == (23, 30), "the factory gains are back")

    def restored():
        states = (anchor for report in reports for anchor in report.anchors if anchor.id == "f0")
        return [each for each in states if each.state == each.ON and each.power_dbm == -14.5]

    # Without the two writes on record, its budget would allow one more change.
    assert not network.wait_for(restored, "f0 is at its ceiling")[0].can_switch_off

    commands = network.node.create_publisher(messages.PowerCommand, "power_command", 10)
    sequence = itertools.count(1)

    def turn_down_p0():
        command = messages.PowerCommand(controller="user", sequence=next(sequence))
        command.header.stamp = network.node.get_clock().now().to_msg()
        command.anchors = [messages.AnchorPower(id="p0", on=True, power_dbm=-18.3)]
        commands.publish(command)

    network.repeat(turn_down_p0)
    network.wait_for(lambda: (first.gain, second.gain) == (15, 30), "p0 has its own radio")
