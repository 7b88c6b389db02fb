"""The node `locpower_pilot`: drives simulated robots along their routes, by their true poses."""

from functools import partial
from typing import Any

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry

from ros_locpower._nodes.common import lifecycle
from ros_locpower._nodes.emulation.base import EmulationNode, read_pose
from ros_locpower._sim.fleet import ODOMETRY_RATE, Robot
from ros_locpower._sim.motion import Pilot

_CLIMB_GAIN = 3.0  # A second.


class PilotNode(EmulationNode):
    def __init__(self) -> None:
        super().__init__("locpower_pilot")
        self._wheels = [self.create_publisher(Twist, robot.cmd_vel, 1) for robot in self.robots]
        for robot, wheels in zip(self.robots, self._wheels, strict=True):
            self.create_subscription(
                Odometry, robot.truth, partial(_steer, robot, Pilot(robot), wheels), 1
            )

    def destroy_node(self) -> None:
        for wheels in self._wheels:  # Gazebo's DiffDrive obeys its last command for ever.
            wheels.publish(Twist())
        super().destroy_node()


def _steer(robot: Robot, pilot: Pilot, wheels: Any, truth: Any) -> None:
    velocity = Twist()
    velocity.linear.x, velocity.angular.z = pilot.steer(read_pose(truth.pose.pose))
    if robot.heights:
        pilot.climb(read_pose(truth.pose.pose), 1 / ODOMETRY_RATE)
        climb = _CLIMB_GAIN * (pilot.height - truth.pose.pose.position.z)
        velocity.linear.z = min(max(climb, -robot.agent.speed), robot.agent.speed)
    wheels.publish(velocity)


def main() -> int:
    return lifecycle.run(PilotNode)
