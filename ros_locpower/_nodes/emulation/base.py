"""What the nodes of the emulated site share."""

import math
from typing import Any

from rclpy.node import Node

from ros_locpower._nodes.common.parameters import declare, declare_site
from ros_locpower._sim.fleet import robots_of
from ros_locpower._sim.motion import Pose2D


class EmulationNode(Node):
    """Every such node derives the same robots and routes from the site and the seed."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.site = declare_site(self)()
        self.seed = declare(self, "seed", 0, "Chooses routes and noise.", limits=(0, 2**32))
        self.robots = robots_of(self.site, self.seed)


def read_pose(pose: Any) -> Pose2D:
    """From a `geometry_msgs/Pose` that is level, or nearly."""
    turn = pose.orientation
    return pose.position.x, pose.position.y, 2 * math.atan2(turn.z, turn.w)


def write_pose(pose: Any, x: float, y: float, heading: float) -> None:
    pose.position.x, pose.position.y = x, y
    pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
