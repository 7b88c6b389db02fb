import math

from geometry_msgs.msg import TransformStamped
from visualization_msgs.msg import MarkerArray

from ros_locpower._control.decision import Reason
from ros_locpower._nodes.common.tf import STATIC_TF_QOS, TF_QOS, TFMessage
from support.fleet import Robot, View
from support.sites import TIGHT, agent, write_site


def transform(graph, parent, child, x, yaw=0.0):
    each = TransformStamped(child_frame_id=child)
    each.header.frame_id, each.header.stamp = parent, graph.node.get_clock().now().to_msg()
    each.transform.translation.x = x
    each.transform.rotation.z, each.transform.rotation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return TFMessage(transforms=[each])


def test_poses_follow_latched_shared_and_own_transforms_and_a_stale_one_means_on(graph, tmp_path):
    static = graph.node.create_publisher(TFMessage, "/tf_static", STATIC_TF_QOS)
    static.publish(transform(graph, "map", "floor", 1.0))
    timers = []
    for name, topic, x, yaw in (("r0", "/tf", 2.0, 0.0), ("r1", "/r1/tf", 8.0, math.pi / 2)):
        Robot(graph, TIGHT, f"/{name}/pose").frame = "odom"
        publisher = graph.node.create_publisher(TFMessage, topic, TF_QOS)

        def broadcast(publisher=publisher, x=x, yaw=yaw):
            publisher.publish(transform(graph, "floor", "odom", x, yaw))

        timers.append(graph.node.create_timer(0.07, broadcast))
    view, drawings = View(graph), graph.record(MarkerArray, "/markers")
    graph.start("locpower_controller", site=write_site(tmp_path, agents=[agent(), agent("r1")]))

    def centres():
        regions = [m for m in drawings[-1].markers if m.ns == "regions"] if drawings else []
        return [round(value, 3) for m in regions for value in centre(m)]

    graph.wait_for(lambda: view.lit() == {} and centres() == [8, 4, 5, 5])
    timers[1].cancel()
    graph.wait_for(lambda: view.diagnosed("agent r1", "'odom' to 'floor' is stale"))
    graph.wait_for(lambda: len(view.lit()) == 6 and view.reason("r1") == Reason.NO_POSE)
    timers[1].reset()
    graph.wait_for(lambda: view.lit() == {})


def centre(marker):
    return marker.pose.position.x, marker.pose.position.y


def test_tf_is_not_even_subscribed_to_until_a_pose_needs_it(graph, tmp_path):
    publisher = graph.node.create_publisher(TFMessage, "/tf", TF_QOS)
    robot, view = Robot(graph, TIGHT), View(graph)
    graph.start("locpower_controller", site=write_site(tmp_path))
    graph.wait_for(lambda: view.lit() == {} and len(view.commands) > 10)
    assert publisher.get_subscription_count() == 0
    robot.frame = "odom"
    graph.wait_for(publisher.get_subscription_count)
    graph.wait_for(lambda: view.diagnosed("'odom'", "no transform") and len(view.lit()) == 6)
