"""The node `locpower_ekf`: one filter for each simulated robot, publishing on its pose topic."""

from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from ros_locpower._estimation.localiser import Localiser
from ros_locpower._nodes.common import lifecycle
from ros_locpower._nodes.common.parameters import declare
from ros_locpower._nodes.emulation.base import EmulationNode, read_pose, write_pose
from ros_locpower._sim.fleet import Robot
from ros_locpower._units import seconds
from ros_locpower.msg import Ranges


class _Localiser:
    def __init__(self, node: EmulationNode, robot: Robot) -> None:
        self._site, self._robot = node.site, robot
        self._localiser = Localiser(node.site, robot.agent)
        self._poses = node.create_publisher(PoseWithCovarianceStamped, robot.agent.topic, 10)
        node.create_subscription(Odometry, robot.odom, self._on_odometry, 10)
        node.create_subscription(Ranges, robot.ranges, self._on_ranges, 10)

    def _on_odometry(self, odometry: Any) -> None:
        now, (x, y, yaw) = seconds(odometry.header.stamp), read_pose(odometry.pose.pose)
        self._localiser.hear_odometry(now, complex(x, y), yaw)
        estimate, message = self._localiser.estimate(now), PoseWithCovarianceStamped()
        message.header.stamp, message.header.frame_id = odometry.header.stamp, self._site.frame
        message.pose.pose.position.z = self._robot.height
        write_pose(
            message.pose.pose, estimate.position.real, estimate.position.imag, estimate.heading
        )
        message.pose.covariance.reshape(6, 6)[:2, :2] = estimate.covariance
        self._poses.publish(message)

    def _on_ranges(self, message: Any) -> None:
        time = seconds(message.header.stamp)
        known = ((self._site.anchor_index(each.anchor_id), each.range) for each in message.ranges)
        self._localiser.hear_ranges((time, i, metres) for i, metres in known if i is not None)


class EkfNode(EmulationNode):
    def __init__(self) -> None:
        super().__init__("locpower_ekf")
        declare(
            self,
            "heading_drift",
            0.0,
            "Of the odometry, in radians per root second.",
            limits=(0, 1),
        )
        self._localisers = [_Localiser(self, robot) for robot in self.robots]


def main() -> int:
    return lifecycle.run(EkfNode)
