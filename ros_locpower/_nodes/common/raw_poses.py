"""Poses from their messages' bytes. rclpy's own objects take a quarter of a large fleet's CPU."""

import struct

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.serialization import deserialize_message

from ros_locpower._estimation.poses import Pose

_LITTLE_ENDIAN_CDR = b"\0\1"
_START = 4  # Of the fields, which are aligned from here.
_HEADER = struct.Struct("<iII")  # The stamp, and the length of the frame with its closing zero.
_LENGTH = struct.Struct("<I")
_POSE = struct.Struct("<43d")
_VELOCITY = struct.Struct("<2d")


def read_pose(data: bytes, kind: type) -> Pose:
    """`kind` is PoseWithCovarianceStamped or Odometry. Raises ValueError if the bytes are not."""
    try:
        if data[:2] != _LITTLE_ENDIAN_CDR:
            return Pose.from_message(deserialize_message(data, kind))
        return _unpack(data, has_twist=kind is not PoseWithCovarianceStamped)
    except (struct.error, RuntimeError) as error:
        raise ValueError(f"a message is not a whole {kind.__name__}") from error


def _unpack(data: bytes, has_twist: bool) -> Pose:
    sec, nanosec, length = _HEADER.unpack_from(data, _START)
    at = _START + _HEADER.size + length
    frame = data[at - length : at - 1].decode(errors="replace") if length else ""
    if has_twist:  # The child's frame comes first.
        at += (_START - at) % 4
        at += _LENGTH.size + _LENGTH.unpack_from(data, at)[0]
    at += (_START - at) % 8
    velocity = _VELOCITY.unpack_from(data, at + _POSE.size) if has_twist else (0.0, 0.0)
    return Pose.from_fields(sec + nanosec * 1e-9, frame, _POSE.unpack_from(data, at), velocity)
