import math

import pytest
from builtin_interfaces.msg import Time
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from ros_locpower._control.decision import Reason
from ros_locpower.msg import AccuracyRequest, AgentAccuracy
from support.fleet import Robot, View
from support.sites import LOOSE, TIGHT, agent, write_site


@pytest.fixture
def start(graph, tmp_path):
    def start(agents=None, namespace="", **parameters):
        site = write_site(tmp_path, agents=agents or [agent()])
        view = View(graph, namespace)
        view.process = graph.start(
            "locpower_controller", {"__ns": namespace or "/"}, site=site, **parameters
        )
        return view

    return start


def test_reasons_have_the_messages_numbers():
    assert all(getattr(AgentAccuracy, reason.name) == reason for reason in Reason)


def test_lossy_and_latched_publishers_of_either_type_are_heard_with_no_setting(graph, start):
    Robot(graph, TIGHT, "/lossy/pose", Odometry, qos_profile_sensor_data)
    amcl = Robot(
        graph,
        TIGHT,
        "/amcl/pose",
        qos=QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL),
    )
    amcl.timer.cancel()
    amcl.publish()
    view = start([agent("lossy"), agent("amcl", 5.0)], rate=5)
    graph.wait_for(lambda: view.reason("lossy") == view.reason("amcl") == Reason.PRIOR_SUFFICIENT)


def test_each_fault_of_a_pose_topic_is_named_in_diagnostics_and_the_log(graph, start):
    names = "frame", "clock", "corrupt"
    frame, clock, corrupt = (Robot(graph, TIGHT, f"/{name}/pose") for name in names)
    frame.frame, clock.stamp, corrupt.place = "odom", Time(sec=1000), (math.nan, 0.0)
    graph.node.create_publisher(String, "/text/pose", 1)
    view = start([agent(name) for name in (*names, "text")])
    for words in (
        ("agent frame", "'odom'", "'map'"),
        ("agent clock", "use_sim_time"),
        ("agent text", "String"),
    ):
        graph.wait_for(
            lambda words=words: view.diagnosed(*words) and words[-1] in graph.log(view.process)
        )
    row = graph.wait_for(lambda: view.diagnosed("agent corrupt", "not finite"))
    assert int({pair.key: pair.value for pair in row.values}["rejected"]) > 0


def test_simulated_time_without_a_clock_is_named(graph, start):
    view = start(use_sim_time=True)
    graph.wait_for(lambda: view.diagnosed("use_sim_time", "/clock"))
    assert not view.commands


def test_robots_join_and_leave_by_a_pattern_and_keep_their_requirement(graph, start):
    Robot(graph, TIGHT, "/tug1/pose")
    patterns = [{"topic": topic, "accuracy": 0.15} for topic in ("/*/pose", "/*/psoe")]
    view = start(patterns, leave_after=0.5)
    requests = graph.node.create_publisher(AccuracyRequest, "/required_accuracy", 10)
    graph.wait_for(lambda: view.lit() == {} and list(view.agents()) == ["tug1"])
    graph.wait_for(lambda: view.diagnosed("no topic has matched /*/psoe"))
    for required in (0.15, 0.2):
        newcomer = Robot(graph, LOOSE, "/tug2/pose")
        graph.wait_for(lambda: view.reason("tug2") == Reason.CERTIFIED and view.lit())
        assert view.agents()["tug2"].required == required
        requests.publish(AccuracyRequest(id="tug2", accuracy=0.2))
        graph.wait_for(lambda: view.agents()["tug2"].required == 0.2)
        newcomer.leave()
        graph.wait_for(lambda: view.lit() == {} and list(view.agents()) == ["tug1"])
    graph.wait_for(lambda: view.diagnosed("no longer served: tug2"))


def test_an_operator_changes_an_accuracy_and_forces_anchors_on_in_a_namespace(graph, start):
    Robot(graph, LOOSE, "/hall/r0/pose")
    view = start([agent(accuracy=1.0) | {"topic": "r0/pose"}], "/hall")
    requests = graph.node.create_publisher(AccuracyRequest, "/hall/required_accuracy", 10)
    graph.wait_for(lambda: view.lit() == {} and requests.get_subscription_count())
    requests.publish(AccuracyRequest(id="r0", accuracy=math.nan))
    requests.publish(AccuracyRequest(id="r0", accuracy=0.15))
    graph.wait_for(
        lambda: view.reason() == Reason.CERTIFIED and view.agents()["r0"].required == 0.15
    )
    requests.publish(AccuracyRequest(id="r0", accuracy=0.0))
    graph.wait_for(lambda: view.lit() == {})
    assert not view.set("force_on", "yes").successful
    assert view.set("force_on", True).successful
    graph.wait_for(lambda: len(view.lit()) == 6)


def test_the_lifecycle_can_be_driven_by_hand_and_parameters_are_described(graph, start):
    Robot(graph, TIGHT)
    view = start(autostart=False)

    def change(transition):
        request = ChangeState.Request(transition=Transition(id=transition))
        assert graph.call(ChangeState, "/locpower_controller/change_state", request).success

    for _ in range(2):
        change(Transition.TRANSITION_CONFIGURE)
        assert view.lit() != {}
        change(Transition.TRANSITION_ACTIVATE)
        graph.wait_for(lambda: view.lit() == {})
        change(Transition.TRANSITION_DEACTIVATE)
        graph.wait_for(lambda: len(view.lit()) == 6)
        change(Transition.TRANSITION_CLEANUP)
    request = DescribeParameters.Request(names=["site", "rate", "method", "force_on", "shadow"])
    described = graph.call(DescribeParameters, "/locpower_controller/describe_parameters", request)
    assert [bool(each.description) for each in described.descriptors] == [True] * 5


@pytest.mark.parametrize("parameters", [{"rate": 500}, {"rate": "fast"}, {"method": "best"}])
def test_a_wrong_parameter_is_refused_by_name(graph, start, parameters):
    process = start(**parameters).process
    assert process.wait(60) == 2
    assert f"parameter {next(iter(parameters))}:" in graph.log(process)


def test_markers_show_powers_regions_and_agents_at_risk(graph, start):
    Robot(graph, LOOSE), Robot(graph, LOOSE, "/r1/pose")
    drawings = graph.record(MarkerArray, "/markers")
    view = start([agent(), agent("r1", 0.01)])
    graph.wait_for(lambda: view.reason("r1") == Reason.UNREACHABLE)
    drawings.clear()
    markers = graph.wait_for(lambda: drawings)[-1].markers
    assert markers[0].action == Marker.DELETEALL
    assert [sum(m.ns == group for m in markers) for group in ("anchors", "regions")] == [6, 2]
    assert [m.text.split(":")[0] for m in markers if m.ns == "at_risk"] == ["r1"]
    assert "a0: -14.3 dBm" in [marker.text for marker in markers]
