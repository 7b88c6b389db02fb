"""The node `locpower_ekf`: one filter for each simulated robot, publishing on its pose topic."""

import cmath
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from ros_locpower._nodes.common import lifecycle
from ros_locpower._nodes.common.parameters import declare
from ros_locpower._nodes.emulation.base import EmulationNode, read_pose, write_pose
from ros_locpower._sim.channel import Round
from ros_locpower._sim.ekf import RangeFilter
from ros_locpower._sim.fleet import Robot
from ros_locpower._units import seconds
from ros_locpower.msg import Ranges

_X_Y_YAW = np.ix_((0, 1, 5), (0, 1, 5))
_STALE = 1.0  # Seconds between a range and the odometry, past which they cannot be matched.


class _Localiser:
    def __init__(self, node: EmulationNode, robot: Robot, heading_drift: float) -> None:
        self._site, self._robot, self._heading_drift = node.site, robot, heading_drift
        self._columns = {anchor.id: index for index, anchor in enumerate(node.site.anchors)}
        self._poses = node.create_publisher(PoseWithCovarianceStamped, robot.agent.topic, 10)
        node.create_subscription(Odometry, robot.odom, self._on_odometry, 10)
        node.create_subscription(Ranges, robot.ranges, self._on_ranges, 10)
        self._restart()

    def _restart(self) -> None:
        self._filter = RangeFilter(self._site, [self._robot], self._heading_drift)
        self._odometry = Odometry()  # Zero, where the robot starts.

    def _on_odometry(self, odometry: Any) -> None:
        duration = seconds(odometry.header.stamp) - seconds(self._odometry.header.stamp)
        if duration < 0:  # The world was reset.
            self._restart()
        if seconds(self._odometry.header.stamp) == 0:
            duration = 0.0
        step = np.subtract(read_pose(odometry.pose.pose), read_pose(self._odometry.pose.pose))
        travelled = abs(odometry.twist.twist.linear.x) * duration
        self._filter.predict(step[None, :2], np.array([travelled]), duration)
        self._odometry = odometry
        self._publish()

    def _on_ranges(self, message: Any) -> None:
        lag = seconds(message.header.stamp) - seconds(self._odometry.header.stamp)
        if abs(lag) > _STALE:
            return
        ranging = Round(
            np.zeros((1, len(self._columns)), bool), *np.ones((3, 1, len(self._columns)))
        )
        for each in message.ranges:
            if each.anchor_id in self._columns and np.isfinite(each.range + each.variance):
                place = 0, self._columns[each.anchor_id]
                ranging.heard[place] = True
                ranging.ranges[place], ranging.variances[place] = each.range, each.variance
        # Step to where the robot was when it ranged, and back again.
        heading = read_pose(self._odometry.pose.pose)[2]
        shift = cmath.rect(self._odometry.twist.twist.linear.x * lag, heading)
        self._filter.predict(np.array([[shift.real, shift.imag]]), np.zeros(1), 0.0)
        self._filter.update(ranging)
        self._filter.predict(-np.array([[shift.real, shift.imag]]), np.zeros(1), 0.0)
        self._publish()

    def _publish(self) -> None:
        message = PoseWithCovarianceStamped()
        message.header.stamp, message.header.frame_id = (
            self._odometry.header.stamp,
            self._site.frame,
        )
        x, y, message.pose.pose.position.z = self._filter.positions[0].tolist()
        heading = read_pose(self._odometry.pose.pose)[2] + self._filter.angles[0]
        write_pose(message.pose.pose, x, y, heading)
        message.pose.covariance.reshape(6, 6)[_X_Y_YAW] = self._filter.covariances[0]
        self._poses.publish(message)


class EkfNode(EmulationNode):
    def __init__(self) -> None:
        super().__init__("locpower_ekf")
        drift = declare(
            self,
            "heading_drift",
            0.0,
            "Of the odometry, in radians per root second.",
            limits=(0, 1),
        )
        self._localisers = [_Localiser(self, robot, drift) for robot in self.robots]


def main() -> int:
    return lifecycle.run(EkfNode)
