"""The node `locpower_robots`: built-in robots, on exactly the topics that Gazebo's bridge has."""

import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from ros_locpower._nodes.common import lifecycle
from ros_locpower._nodes.emulation.base import EmulationNode, write_pose
from ros_locpower._sim.fleet import ODOMETRY_RATE, Robot
from ros_locpower._sim.motion import Body


class _Vehicle:
    def __init__(self, node: EmulationNode, robot: Robot, random: np.random.Generator) -> None:
        self._body = Body(robot, random)
        self._velocity, self._flies = Twist(), bool(robot.heights)
        self._outputs = []
        for topic, frame in (robot.odom, f"{robot.name}/odom"), (robot.truth, node.site.frame):
            message = Odometry(child_frame_id=f"{robot.name}/base_link")
            message.header.frame_id = frame
            self._outputs.append((node.create_publisher(Odometry, topic, 10), message))
        node.create_subscription(Twist, robot.cmd_vel, self._on_velocity, 1)

    def _on_velocity(self, velocity: Any) -> None:
        self._velocity = velocity

    def advance(self, duration: float, stamp: Any) -> None:
        body = self._body
        body.move(self._velocity.linear.x, self._velocity.angular.z, duration)
        body.lift(self._velocity.linear.z * duration * self._flies, duration)
        poses = (body.odometry, body.odometry_z), (body.truth, body.height * self._flies)
        for (publisher, message), (pose, z) in zip(self._outputs, poses, strict=True):
            message.header.stamp, message.twist.twist = stamp, self._velocity
            write_pose(message.pose.pose, *pose)
            message.pose.pose.position.z = z
            publisher.publish(message)


class RobotsNode(EmulationNode):
    """With `use_sim_time` it is the source of `/clock`, as Gazebo would be."""

    def __init__(self) -> None:
        super().__init__("locpower_robots")
        self._vehicles = [
            _Vehicle(self, robot, np.random.default_rng([self.seed, index, 1]))
            for index, robot in enumerate(self.robots)
        ]
        self._started_at = self._ticked_at = time.monotonic()
        self._ticks = None
        if self.get_parameter("use_sim_time").value:
            self._ticks = self.create_publisher(Clock, "/clock", 1)
        lifecycle.steady_timer(self, 1 / ODOMETRY_RATE, self._tick)

    def _tick(self) -> None:
        now = time.monotonic()
        stamp = self.get_clock().now().to_msg()
        if self._ticks is not None:
            stamp = Time(seconds=now - self._started_at).to_msg()
            self._ticks.publish(Clock(clock=stamp))
        for vehicle in self._vehicles:
            vehicle.advance(now - self._ticked_at, stamp)
        self._ticked_at = now


def main() -> int:
    return lifecycle.run(RobotsNode)
