"""From what a pose topic carries to an estimate that can be trusted, or the reason it cannot."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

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


class Pose(NamedTuple):
    stamp: float
    frame: str
    position: tuple[float, float, float]
    covariance: tuple[float, float, float, float]  # xx, xy, yx, yy
    has_orientation: bool = True
    speed: float = 0.0
    yaw: float = 0.0
    height_variance: float = 0.0  # Zero if z is not known, as from a localiser in the plane.
    yaw_variance: float = 0.0  # The same.

    @classmethod
    def from_message(cls, message: Any) -> "Pose":
        """Read either of `POSE_TYPES`, as rclpy or a bag reader gives it."""
        point, turn = message.pose.pose.position, message.pose.pose.orientation
        numbers = [point.x, point.y, point.z, turn.x, turn.y, turn.z, turn.w]
        linear = message.twist.twist.linear if hasattr(message, "twist") else None
        return cls.from_fields(
            seconds(message.header.stamp),
            message.header.frame_id,
            numbers + message.pose.covariance.tolist(),
            (linear.x, linear.y) if linear else (0.0, 0.0),
        )

    @classmethod
    def from_fields(
        cls, stamp: float, frame: str, numbers: Sequence[float], velocity: Sequence[float]
    ) -> "Pose":
        """`numbers` are the 43 of a PoseWithCovariance, in its order."""
        x, y, z = numbers[:3]
        turn, speed = numbers[3:7], math.hypot(*velocity)
        knows_height = abs(z) <= MAX_COORDINATE and numbers[21] <= _TRUSTED_HEIGHT_VARIANCE
        return cls(
            stamp,
            frame_name(frame),
            (x, y, z if knows_height else 0.0),
            (numbers[7], numbers[8], numbers[13], numbers[14]),
            any(turn),
            speed if speed <= _FASTEST else 0.0,
            _yaw(*turn),
            max(numbers[21], 0.0) if knows_height else 0.0,
            numbers[42],
        )

    @property
    def has_heading(self) -> bool:
        return 0 < self.yaw_variance < 1

    def vet(self) -> None:
        """Raise `BadPoseError` unless the numbers describe a position and its uncertainty."""
        (xx, xy, yx, yy), (x, y, z) = self.covariance, self.position
        if not (abs(x) <= MAX_COORDINATE and abs(y) <= MAX_COORDINATE and abs(z) <= MAX_COORDINATE):
            raise BadPoseError("the position is not finite, or is out of all range")
        if not (self.has_orientation or x or y):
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
        return self._replace(frame=frame, position=(x, y, z), covariance=(xx, xy, yx, yy), yaw=yaw)


def yaw_of(turn: Any) -> float:
    """Of a quaternion. Zero if that is not finite."""
    return _yaw(turn.x, turn.y, turn.z, turn.w)


def _yaw(x: float, y: float, z: float, w: float) -> float:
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
