"""From what a pose topic carries to an estimate that can be trusted, or the reason it cannot."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from transforms3d.affines import compose
from transforms3d.euler import euler2mat

from ros_locpower._files.fields import MAX_COORDINATE
from ros_locpower._site import Site
from ros_locpower._site.schema import frame_name
from ros_locpower._units import Array, seconds

POSE_TYPES = ("geometry_msgs/msg/PoseWithCovarianceStamped", "nav_msgs/msg/Odometry")

# Square metres. No localiser knows a position to a tenth of a millimetre, and one that reports
# a kilometre is saying that it does not know.
_SMALLEST_VARIANCE, _LARGEST_VARIANCE = 1e-8, 1e6
_TRUSTED_HEIGHT_VARIANCE = 1.0
_LEVEL = math.cos(math.radians(10))
_FASTEST = 100.0  # Metres a second.


class BadPoseError(ValueError):
    """The message is corrupt or misplaced. The last good pose still stands."""


class LostPoseError(BadPoseError):
    """The robot does not know where it is, so the last good pose no longer stands."""


@dataclass(frozen=True)
class Pose:
    stamp: float
    frame: str
    position: tuple[float, float, float]
    covariance: tuple[float, float, float, float]  # xx, xy, yx, yy
    has_orientation: bool = True
    speed: float = 0.0
    yaw: float = 0.0

    @classmethod
    def from_message(cls, message: Any) -> "Pose":
        """Read either of `POSE_TYPES`, as rclpy or a bag reader gives it."""
        point, turn = message.pose.pose.position, message.pose.pose.orientation
        covariance = message.pose.covariance.tolist()
        knows_height = abs(point.z) <= MAX_COORDINATE and covariance[14] <= _TRUSTED_HEIGHT_VARIANCE
        velocity = message.twist.twist.linear if hasattr(message, "twist") else None
        speed = math.hypot(velocity.x, velocity.y) if velocity else 0.0
        return cls(
            stamp=seconds(message.header.stamp),
            frame=frame_name(message.header.frame_id),
            position=(point.x, point.y, point.z if knows_height else 0.0),
            covariance=(covariance[0], covariance[1], covariance[6], covariance[7]),
            has_orientation=any((turn.x, turn.y, turn.z, turn.w)),
            speed=speed if speed <= _FASTEST else 0.0,
            yaw=yaw_of(turn),
        )

    def vet(self) -> None:
        """Raise `BadPoseError` unless the numbers describe a position and its uncertainty."""
        xx, xy, yx, yy = self.covariance
        if not all(abs(coordinate) <= MAX_COORDINATE for coordinate in self.position):
            raise BadPoseError("the position is not finite, or is out of all range")
        if not self.has_orientation and not any(self.position[:2]):
            raise LostPoseError("tracking is lost (a zero pose with an all-zero quaternion)")
        if not all(map(math.isfinite, self.covariance)):
            raise BadPoseError("the position covariance is not finite")
        rounding = 1e-6 * max(abs(xx), abs(yy)) + 1e-12
        if min(xx, yy) < 0 or abs(xy) > math.sqrt(xx) * math.sqrt(yy) + rounding:
            raise BadPoseError("the position covariance has a negative eigenvalue")
        if abs(xy - yx) > rounding:
            raise BadPoseError("the position covariance is not symmetric")
        if min(xx, yy) < _SMALLEST_VARIANCE:
            raise LostPoseError(
                "the position covariance is zero or a placeholder, which means unknown; "
                "use a localiser's topic that fills it in"
            )
        if max(xx, yy) > _LARGEST_VARIANCE:
            raise LostPoseError("the position covariance is so large that it means unknown")

    def moved(self, transform: Array, frame: str) -> "Pose":
        """The same pose in `frame`, given the 4 x 4 transform from its own frame to that."""
        if not abs(transform[2, 2]) >= _LEVEL:
            raise BadPoseError(f"frame {self.frame!r} is tilted against {frame!r}")
        x, y, z, _ = transform @ (*self.position, 1.0)
        if not np.all(np.abs((x, y, z)) <= MAX_COORDINATE):
            raise BadPoseError(f"the transform from {self.frame!r} to {frame!r} is out of range")
        turn = transform[:2, :2]
        xx, xy, yx, yy = (turn @ np.reshape(self.covariance, (2, 2)) @ turn.T).ravel()
        yaw = self.yaw + math.atan2(turn[1, 0], turn[0, 0])
        return replace(self, frame=frame, position=(x, y, z), covariance=(xx, xy, yx, yy), yaw=yaw)


def yaw_of(turn: Any) -> float:
    """Of a quaternion. Zero if that is not finite."""
    x, y, z, w = turn.x, turn.y, turn.z, turn.w
    yaw = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return yaw if math.isfinite(yaw) else 0.0


def site_transforms(site: Site, agent: str) -> dict[str, Array]:
    """The site file's transforms for one agent, by frame. Its own come before the fleet's."""
    return {
        transform.frame: compose(transform.position, euler2mat(0, 0, transform.yaw), np.ones(3))
        for owner in (None, agent)
        for transform in site.transforms
        if transform.agent == owner
    }
