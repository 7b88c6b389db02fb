import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message

from ros_locpower._estimation.poses import Pose
from ros_locpower._nodes.common.raw_poses import read_pose
from support.bags import STORE, pose_message


def random_message(kind, rng):
    message = kind()
    header, pose = message.header, message.pose.pose
    header.stamp.sec, header.stamp.nanosec = map(int, rng.integers([-9, 0], [2**31, 10**9]))
    header.frame_id = "/hallé/map/odom"[: rng.integers(16)]
    for part, names in (pose.position, "xyz"), (pose.orientation, "xyzw"):
        for name in names:
            setattr(part, name, rng.normal())
    message.pose.covariance = rng.uniform(0, 2, 36)
    if kind is Odometry:
        message.child_frame_id = "b" * rng.integers(16)
        message.twist.twist.linear.x, message.twist.twist.linear.y = rng.normal(size=2).tolist()
    return message


@pytest.mark.parametrize("kind", [PoseWithCovarianceStamped, Odometry])
def test_bytes_give_the_pose_that_rclpys_message_does(kind):
    rng = np.random.default_rng(0)
    for message in (random_message(kind, rng) for _ in range(300)):
        assert read_pose(serialize_message(message), kind) == Pose.from_message(message)


def test_a_big_endian_host_is_understood():
    message = pose_message(12.5, 0.04, x=3.0)
    data = STORE.serialize_cdr(message, message.__msgtype__, little_endian=False)
    pose = read_pose(bytes(data), PoseWithCovarianceStamped)
    assert (pose.stamp, pose.frame, pose.position[0]) == (12.5, "map", 3.0)
    assert math.isclose(pose.covariance[3], 0.04)


@pytest.mark.parametrize("length", [0, 3, 10, 100])
def test_a_message_that_is_cut_short_is_refused(length):
    with pytest.raises(ValueError, match="not a whole Odometry"):
        read_pose(serialize_message(Odometry())[:length], Odometry)
