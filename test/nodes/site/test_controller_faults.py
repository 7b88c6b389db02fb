"""The controller node under overload, restarts, a stepping clock and robots that vanish."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import String

import support
from ros_locpower._control.decision import Reason
from ros_locpower._nodes.common.conversions import stamp
from ros_locpower._nodes.common.diagnostics import WARN
from ros_locpower._nodes.launch.processes import stop_node
from ros_locpower._nodes.site.controller_memory import RESPAWN_WITHIN, Memory, Orders
from ros_locpower._units import seconds
from ros_locpower.msg import AccuracyRequest, AnchorState, AnchorStatus, PowerCommand, TagStatus
from support.fleet import Robot, View
from support.sites import CEILING, LOOSE, TIGHT, agent, anchors, tagged, write_site

PATTERN = {"topic": "/*/pose", "accuracy": 0.15}


def report(state):
    return AnchorStatus(
        anchors=[AnchorState(id=each["id"], state=state, ceiling_dbm=CEILING) for each in anchors()]
    )


def test_a_slow_epoch_sees_the_newest_of_many_reports(graph, tmp_path):
    Robot(graph, LOOSE)
    view, drivers = View(graph), graph.node.create_publisher(AnchorStatus, "/anchor_status", 500)
    site = write_site(tmp_path, agents=[agent(drift=0.001, speed=0.01)])
    graph.start("locpower_controller", site=site, rate=1)
    graph.wait_for(lambda: view.reason() == Reason.CERTIFIED and drivers.get_subscription_count())
    for _ in range(300):
        drivers.publish(report(AnchorState.ON))
    # Reports keep coming, so it is not their silence that tells.
    graph.node.create_timer(0.2, lambda: drivers.publish(report(AnchorState.DEAD)))
    graph.wait_for(lambda: not view.commands[-1].sufficient)


def test_a_report_is_dated_by_its_arrival_and_not_by_the_epoch_that_reads_it(graph, tmp_path):
    Robot(graph, TIGHT)
    view, tags = View(graph), graph.node.create_publisher(TagStatus, "/tag_status", 10)

    def answer(command):
        """With a stamp that lies after its arrival, and before the next epoch."""
        status = TagStatus(agent="r0", working=True, following=True)
        status.header.stamp = stamp(seconds(command.header.stamp) + 0.5)
        tags.publish(status)

    graph.node.create_subscription(PowerCommand, "/power_command", answer, 1)
    graph.start("locpower_controller", site=write_site(tmp_path, **tagged()), rate=1)
    graph.wait_for(lambda: view.diagnosed("agent r0", "or more ahead"))


def test_no_report_of_a_thousand_tags_hides_another(graph, tmp_path):
    Robot(graph, TIGHT)
    view, tags = View(graph), graph.node.create_publisher(TagStatus, "/tag_status", 2000)
    graph.start("locpower_controller", site=write_site(tmp_path, **tagged()), rate=1)
    row = graph.wait_for(lambda: view.diagnosed("agent r0", "no tag node has reported"))
    assert row.level == WARN
    assert {"drift", "delay"} <= {pair.key for pair in row.values}
    graph.wait_for(tags.get_subscription_count)
    for index in range(1500):
        tags.publish(TagStatus(agent=f"r{index}", working=False, cause="unplugged"))
    graph.wait_for(lambda: view.diagnosed("agent r0", "unplugged") or view.diagnosed("fallen"))


def test_a_matching_topic_of_another_type_is_named_and_means_on(graph, tmp_path):
    Robot(graph, TIGHT)
    graph.node.create_publisher(String, "/chatter", 1)
    patterns, view = [PATTERN, PATTERN | {"topic": "/*"}], View(graph)
    graph.start("locpower_controller", site=write_site(tmp_path, agents=patterns), leave_after=0.5)
    graph.wait_for(lambda: view.lit() == {} and list(view.agents()) == ["r0"])
    wrong = graph.node.create_publisher(PoseStamped, "/r1/pose", 1)
    graph.wait_for(lambda: view.diagnosed("agent r1", "PoseStamped") and len(view.lit()) == 6)
    assert not view.commands[-1].sufficient
    graph.node.destroy_publisher(wrong)
    graph.wait_for(lambda: view.lit() == {})


def test_a_remapped_match_joins_once(graph, tmp_path):
    Robot(graph, LOOSE), Robot(graph, TIGHT, "/r0/filtered")
    view, site = View(graph), write_site(tmp_path, agents=[PATTERN])
    process = graph.start("locpower_controller", {"/r0/pose": "/r0/filtered"}, site=site)
    graph.wait_for(lambda: view.lit() == {} and len(view.commands) > 15)
    assert (list(view.agents()), graph.log(process).count("joined")) == (["r0"], 1)
    assert graph.node.count_subscribers("/r0/filtered") == 1


def test_a_robot_that_falls_silent_and_then_vanishes_is_still_served(graph, tmp_path):
    """That is how DDS shows a lost network: the publisher goes when its lease runs out."""
    patterns = [PATTERN | {"drift": 0.2}, {"topic": "/*/amcl", "accuracy": 1, "parked_after": 8}]
    robots, view = [Robot(graph, TIGHT), Robot(graph, TIGHT, "/r1/amcl")], View(graph)
    graph.start("locpower_controller", site=write_site(tmp_path, agents=patterns), leave_after=0.1)
    graph.wait_for(lambda: all(view.reason(name) for name in ("r0", "r1")))
    for robot in robots:
        robot.timer.cancel()
    graph.wait_for(lambda: view.diagnosed("agent r0", "has been silent for", "`parked_after`"))
    graph.spin(4)
    for robot in robots:
        robot.leave()
    graph.wait_for(lambda: view.diagnosed("no longer served: r1", "off the network", ": r0"))
    graph.wait_for(lambda: list(view.agents()) == ["r0"])
    graph.wait_for(lambda: view.reason() == Reason.UNREACHABLE and view.lit())
    assert "silent" in view.agents()["r0"].detail
    Robot(graph, TIGHT)
    graph.wait_for(lambda: "silent" not in view.agents()["r0"].detail)


def test_epochs_go_on_when_the_wall_clock_steps_back(graph, tmp_path):
    library, step = tmp_path / "clock_step.so", tmp_path / "step"
    source = Path(support.__file__).with_name("clock_step.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    view = View(graph)
    graph.environment |= {"LD_PRELOAD": str(library), "CLOCK_STEP": str(step)}
    graph.start("locpower_controller", site=write_site(tmp_path))
    before = seconds(graph.wait_for(lambda: view.commands)[-1].header.stamp)
    step.touch()
    graph.wait_for(lambda: sum(seconds(c.header.stamp) < before - 1 for c in view.commands) > 5)


def test_a_respawn_resumes_and_a_deliberate_start_is_fresh(graph, tmp_path):
    graph.environment["ROS_HOME"] = str(tmp_path)
    Robot(graph, TIGHT)
    view, site = View(graph), write_site(tmp_path, agents=[PATTERN])
    requests = graph.node.create_publisher(AccuracyRequest, "/required_accuracy", 10)

    def start():
        graph.spin(0.5)
        view.statuses.clear()
        process = graph.start("locpower_controller", site=site)
        graph.wait_for(view.reason)
        return process

    process = start()
    assert view.set("force_on", True).successful
    requests.publish(AccuracyRequest(id="r0", accuracy=0.3))
    graph.wait_for(lambda: view.agents()["r0"].required == 0.3)
    process.send_signal(signal.SIGKILL)
    process = start()
    assert (view.agents()["r0"].required, len(view.lit())) == (0.3, 6)
    assert "resuming as before the restart: force_on, r0 at 0.3 m" in graph.log(process)
    stop_node(process)
    start()
    assert view.agents()["r0"].required == 0.15
    graph.wait_for(lambda: view.lit() == {})


@pytest.mark.parametrize("is_given", [False, True])
def test_orders_outlast_a_minute_only_in_a_folder_that_was_given(tmp_path, monkeypatch, is_given):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    orders, folder = Orders(accuracies={"r0": 0.3}), str(tmp_path) * is_given

    def memory(node="/controller"):
        return Memory(folder, node, tmp_path / "site.yaml")

    memory().keep(orders)
    assert (memory().recall(), memory("/north/controller").recall()) == (orders, Orders())
    (file,) = tmp_path.rglob("*.json")
    os.utime(file, (time.time() - 2 * RESPAWN_WITHIN,) * 2)
    assert memory().recall() == (orders if is_given else Orders())
    file.write_text("{")
    damaged = memory()
    assert (damaged.recall(), str(file) in damaged.fault) == (Orders(), True)


def test_a_node_under_nohup_outlives_its_terminal(graph, tmp_path):
    view, usual = View(graph), signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        process = graph.start("locpower_controller", site=write_site(tmp_path))
    finally:
        signal.signal(signal.SIGHUP, usual)
    graph.wait_for(lambda: view.commands)
    process.send_signal(signal.SIGHUP)
    view.commands.clear()
    graph.wait_for(lambda: len(view.commands) > 8)
