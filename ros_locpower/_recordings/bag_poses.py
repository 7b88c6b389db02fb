"""A bag's topics of poses, as rows of when each was recorded, its stamp, x, y, yaw and z."""

import math
from collections import deque
from typing import Any

import numpy as np

from ros_locpower._estimation.odometry import DeadReckoning, Reading, Twist
from ros_locpower._estimation.poses import POSE_TYPES, yaw_of
from ros_locpower._estimation.transforms import Frames, NoTransformError
from ros_locpower._recordings.pose_table import moved
from ros_locpower._site.schema import frame_name
from ros_locpower._units import Array, seconds

TRACK_TYPES = (
    *POSE_TYPES,
    *(f"geometry_msgs/msg/{kind}Stamped" for kind in ("Pose", "Transform", "Point")),
)
_PATIENCE = 1.5  # Seconds for which a pose waits for its transform.

Row = tuple[float, ...]


def _row(message: Any, recorded: float) -> Row:
    if hasattr(message, "point"):
        point, yaw = message.point, math.nan
    elif hasattr(message, "transform"):
        point, yaw = message.transform.translation, yaw_of(message.transform.rotation)
    else:
        pose = getattr(message.pose, "pose", message.pose)
        point, yaw = pose.position, yaw_of(pose.orientation)
    return recorded, seconds(message.header.stamp) or math.nan, point.x, point.y, yaw, point.z


class OdometryTopic:
    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.rows: list[Row] = []
        self._twists: list[Twist] = []

    def add(self, message: Any, recorded: float) -> None:
        self.rows.append(_row(message, recorded))
        has_twist = hasattr(message, "twist")
        self._twists.append(Twist.from_message(message) if has_twist else Twist(0j, 0.0))

    def reckoned(self, track: Array, notes: list[str]) -> Array:
        """`track` is its rows, each with one time."""
        reckoning, rows, summed = DeadReckoning(), [], 0
        for index in np.argsort(track[:, 0], kind="stable").tolist():
            time, x, y, yaw, z = track[index].tolist()
            pose = reckoning.add(Reading(time, complex(x, y), yaw, z), self._twists[index])
            rows.append((time, pose.position.real, pose.position.imag, pose.yaw, pose.z))
            summed += reckoning.is_integrating
        if summed:
            share = f"{summed:,} of {len(rows):,} messages"
            notes.append(f"{self.topic}: its pose stands still in {share}, so its twist is used")
        return np.reshape(rows, (-1, 5))


class PlacedTopic:
    """Its poses are brought into the site's frame by the site's transforms, or else by tf."""

    def __init__(self, topic: str, frame: str, fixed: dict[str, Array], frames: Frames) -> None:
        self.topic, self.fault = topic, ""
        self.rows: list[Row] = []
        self.unplaced: list[tuple[str, Row]] = []
        self._frame, self._fixed, self._frames = frame, fixed, frames
        self._waiting: deque[tuple[str, Row]] = deque()

    def add(self, message: Any, recorded: float) -> None:
        self._waiting.append((frame_name(message.header.frame_id), _row(message, recorded)))

    def place(self, until: float) -> None:
        while self._waiting and self._waiting[0][1][0] < until - _PATIENCE:
            self._place(*self._waiting.popleft())

    def close(self) -> None:
        """A static transform may have been recorded last of all."""
        self._waiting.extendleft(reversed(self.unplaced))
        self.unplaced = []
        self.place(math.inf)
        self.rows.sort(key=lambda row: row[0])

    def _place(self, frame: str, row: Row) -> None:
        transform = self._fixed.get(frame)
        if transform is None and frame in ("", self._frame):
            self.rows.append(row)
            return
        try:
            if transform is None:
                stamp = row[1] if math.isfinite(row[1]) else 0.0
                transform = self._frames.between(frame, self._frame, self.topic, stamp)
            self.rows.append((row[0], *moved(np.array([row[1:]]), transform)[0]))
        except NoTransformError as error:
            self.unplaced.append((frame, row))
            self.fault = str(error)
