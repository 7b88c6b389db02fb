"""The node `locpower_localizer` as a real process, with this one as its robot."""

import cmath
import math
import random

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Range
from std_msgs.msg import UInt32MultiArray

from ros_locpower._estimation.poses import yaw_of
from ros_locpower._nodes.common.conversions import stamp
from ros_locpower._nodes.common.tf import TFMessage
from ros_locpower._nodes.emulation.base import write_pose
from ros_locpower._nodes.site.range_topics import RangeTopics
from ros_locpower._site import load_site
from ros_locpower._units import seconds
from ros_locpower.msg import AnchorRange, Ranges
from support.sites import RING, agent, write_site

HEIGHT, ODOM_ORIGIN, ODOM_YAW = 0.4, 9 - 2j, 2.0
MILLIMETRES = {"topic": "uwb", "range": "data[]", "unit": "mm", "anchor": "index"}


def distances(place):
    return [math.dist((*anchor, 2.5), (place.real, place.imag, HEIGHT)) for anchor in RING]


def place_of(point):
    return complex(point.x, point.y)


class Robot:
    """Drives a circle, in simulated time that waits for the node's answer to each step."""

    def __init__(self, graph, tmp_path, keys, **parameters):
        self.graph, node, self._noise = graph, graph.node, random.Random(0)
        self.time, self.centre = 100.0, 6 + 5j
        self.poses = graph.record(PoseWithCovarianceStamped, "/r0/pose")
        self.transforms = graph.record(TFMessage, "/tf")
        self._diagnostics = graph.record(DiagnosticArray, "/diagnostics")
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._wheels = node.create_publisher(Odometry, "/odom", qos_profile_sensor_data)
        self._ours = node.create_publisher(Ranges, "/r0/ranges", 10)
        self._foreign = node.create_publisher(UInt32MultiArray, "/uwb", qos_profile_sensor_data)
        self._initial = node.create_publisher(PoseWithCovarianceStamped, "/initialpose", 1)
        site = write_site(tmp_path, agents=[agent(**{"height": HEIGHT} | keys)])
        self.process = graph.start(
            "locpower_localizer", site=site, agent="r0", use_sim_time=True, **parameters
        )

    def truth(self, time):
        return self.centre + cmath.rect(2, time / 5), time / 5 + math.pi / 2

    def odometry(self, time):
        turned = (6 + 5j + cmath.rect(2, time / 5) - ODOM_ORIGIN) * cmath.rect(1, -ODOM_YAW)
        return turned, self.truth(time)[1] - ODOM_YAW

    def step(self, wheels=True, ranges=True):
        self.time += 0.1
        self._clock.publish(Clock(clock=stamp(self.time)))
        if ranges:
            metres = [d + self._noise.gauss(0, 0.03) for d in distances(self.truth(self.time)[0])]
            message = Ranges(
                ranges=[AnchorRange(anchor_id=f"a{n}", range=d) for n, d in enumerate(metres)]
            )
            message.header.stamp = stamp(self.time)
            self._ours.publish(message)
            self._foreign.publish(UInt32MultiArray(data=[round(1000 * d) for d in metres]))
        if wheels:
            (place, yaw), message = self.odometry(self.time), Odometry(child_frame_id="base_link")
            message.header.stamp, message.header.frame_id = stamp(self.time), "odom"
            if wheels == "twist":
                message.twist.twist.linear.x, message.twist.twist.angular.z = 0.4, 0.2
            else:
                write_pose(message.pose.pose, place.real, place.imag, yaw)
            self._wheels.publish(message)
        for _ in range(30):
            self.graph.spin(0.01)
            if self.poses and abs(seconds(self.poses[-1].header.stamp) - self.time) < 0.01:
                break

    def drive_until(self, condition, **what):
        return self.graph.wait_for(lambda: self.step(**what) or condition(), timeout=60)

    def error(self):
        if not self.poses:
            return math.inf
        true, _ = self.truth(seconds(self.poses[-1].header.stamp))
        return abs(place_of(self.poses[-1].pose.pose.position) - true)

    def variance(self, entry=0):
        return self.poses[-1].pose.covariance[entry] if self.poses else math.nan

    def says(self):
        return self._diagnostics[-1].status[0].message if self._diagnostics else ""

    def place(self, frame, x, y, yaw, variance=0.0):
        message = PoseWithCovarianceStamped()
        message.header.frame_id, message.pose.covariance[0] = frame, variance
        write_pose(message.pose.pose, x, y, yaw)
        self.graph.wait_for(self._initial.get_subscription_count)
        self._initial.publish(message)


def test_finds_itself_broadcasts_map_to_odom_and_recovers(graph, tmp_path):
    robot = Robot(graph, tmp_path, {"odometry": "odom"}, transform_tolerance=0.7)
    robot.drive_until(
        lambda: robot.says().startswith("lost; no ranges on /r0/ranges"), ranges=False
    )
    assert robot.variance() > 1e6 and not robot.transforms

    robot.drive_until(lambda: 0 < robot.variance(35) < 0.05**2 and robot.says() == "found")
    pose, time = robot.poses[-1], seconds(robot.poses[-1].header.stamp)
    assert robot.error() < 0.2 and robot.variance() < 0.15**2
    assert (pose.header.frame_id, pose.pose.pose.position.z) == ("map", HEIGHT)
    heading = yaw_of(pose.pose.pose.orientation)
    assert abs(math.remainder(heading - robot.truth(time)[1], math.tau)) < 0.2
    (link,) = graph.wait_for(
        lambda: [
            each
            for message in robot.transforms
            for each in message.transforms
            if abs(seconds(each.header.stamp) - time - 0.7) < 1e-6
        ]
    )
    assert (link.header.frame_id, link.child_frame_id) == ("map", "odom")
    turn, (place, yaw) = yaw_of(link.transform.rotation), robot.odometry(time)
    chained = place_of(link.transform.translation) + cmath.rect(1, turn) * place
    assert chained == pytest.approx(place_of(pose.pose.pose.position), abs=1e-5)
    assert math.remainder(turn + yaw - heading, math.tau) == pytest.approx(0, abs=1e-5)

    robot.centre += 3  # Carried.
    robot.drive_until(lambda: robot.error() < 0.2)
    robot.drive_until(
        lambda: "no odometry on /odom" in robot.says() and robot.variance() > 0.5,
        wheels=False,
        ranges=False,
    )
    robot.time = 10.0
    robot.drive_until(lambda: robot.variance() > 1e6, ranges=False)
    robot.drive_until(lambda: robot.error() < 0.2 and robot.variance() < 0.1)
    assert "jumped back" in graph.log(robot.process)


def test_it_integrates_a_twist_finds_its_height_and_coasts_when_odometry_stops(graph, tmp_path):
    robot = Robot(graph, tmp_path, {"odometry": "odom", "height": [0, 2]})
    robot.drive_until(lambda: robot.variance(35) < 0.02, wheels="twist")
    robot.drive_until(lambda: "/odom stands still, so its twist" in robot.says(), wheels="twist")
    assert robot.error() < 0.15 and "motion model" not in robot.says()
    assert robot.poses[-1].pose.pose.position.z == pytest.approx(HEIGHT, abs=0.4)
    assert 0 < robot.variance(14) < 0.5**2
    # Its odom to base_link stays zero, so the transform carries the whole pose.
    shift = robot.transforms[-1].transforms[0].transform.translation
    assert abs(place_of(shift) - robot.truth(robot.time)[0]) < 0.3

    robot.drive_until(lambda: "has stopped, so the motion model" in robot.says(), wheels=False)
    robot.drive_until(lambda: robot.variance() < 0.02 and robot.error() < 0.15, wheels=False)


def test_takes_only_a_sound_initial_pose_in_the_sites_frame(graph, tmp_path):
    robot = Robot(graph, tmp_path, {}, odometry="/odom", publish_tf=False)
    robot.drive_until(lambda: robot.variance() > 1e6, ranges=False)
    for pose, words in (
        (("odom", 1.0, 1.0, 0.0), "in frame 'odom', not 'map'"),
        (("map", 1.0, 1.0, 0.0, -1.0), "covariance is not valid"),
    ):
        robot.place(*pose)
        robot.drive_until(lambda words=words: words in graph.log(robot.process), ranges=False)
    assert robot.variance() > 1e6
    true, heading = robot.truth(robot.time)
    robot.place("/map", true.real, true.imag, heading)
    robot.drive_until(lambda: robot.variance() < 1, ranges=False)
    assert robot.error() < 0.3 and robot.variance() == pytest.approx(0.25, abs=0.05)
    assert not graph.node.count_publishers("/tf")

    request = ChangeState.Request(transition=Transition(id=Transition.TRANSITION_DEACTIVATE))
    assert graph.call(ChangeState, "/locpower_localizer/change_state", request).success
    graph.wait_for(lambda: not graph.node.count_publishers("/r0/pose"))


def test_without_odometry_it_follows_another_drivers_unstamped_millimetres(graph, tmp_path):
    robot = Robot(graph, tmp_path, {"ranges": MILLIMETRES})
    robot.drive_until(lambda: robot.says() == "found")
    begun = robot.time
    robot.drive_until(lambda: robot.time > begun + 2 and robot.error() < 0.2)
    assert robot.variance() < 0.1 and robot.variance(35) == pytest.approx(math.pi**2 / 3)
    assert not robot.transforms


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"agent": "r0", "odometry": "/r0/pose"}, "its odometry is its topic"),
        ({"agent": "r0", "ranges": "a b"}, "parameter ranges: 'a b' is not a ROS topic name"),
    ],
)
def test_a_wrong_parameter_ends_it_with_the_cause(graph, tmp_path, parameters, words):
    process = graph.start("locpower_localizer", site=write_site(tmp_path), **parameters)
    assert process.wait(60) == 2 and words in graph.log(process)


def test_range_topics_serve_a_fleet_whose_topics_appear_later(graph, tmp_path):
    keys = {"topic": "/*/uwb/*", "range": "range", "anchor": "topic"}
    site = load_site(
        write_site(tmp_path, agents=[{"topic": "/*/pose", "accuracy": 1, "ranges": keys}])
    )
    topics, heard = RangeTopics(graph.node, site), set()
    adapters = {name: topics.watch(site.agent_called(name)) for name in ("ann", "bob")}
    publishers = [
        graph.node.create_publisher(Range, "/ann/uwb/a1", 1),
        graph.node.create_publisher(Range, "/bob/uwb/a2", qos_profile_sensor_data),
        graph.node.create_publisher(Range, "/bob/uwb/a9", 1),
    ]

    def listen():
        topics.discover()
        for publisher in publishers:
            publisher.publish(Range(range=2.5))
        for name, (each,), arrival in topics.take(1000.0):
            assert 900 < each.time == arrival <= 1000
            heard.add((name, each.anchor, each.metres))
        return len(heard) == 2 and adapters["bob"].faults

    graph.wait_for(listen)
    assert heard == {("ann", 1, 2.5), ("bob", 2, 2.5)}
    assert "no anchor 'a9'" in adapters["bob"].faults[0]
    topics.forget("bob")
    graph.wait_for(lambda: not publishers[1].get_subscription_count())
    assert publishers[0].get_subscription_count() == 1
