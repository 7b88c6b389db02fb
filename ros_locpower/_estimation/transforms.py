"""The newest transforms that a bag has recorded."""

import math
from collections import ChainMap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from transforms3d.affines import compose
from transforms3d.quaternions import quat2mat

from ros_locpower._site.schema import frame_name
from ros_locpower._units import Array

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")

_Tree = Mapping[str, tuple[str, Any]]  # From a frame to its parent, and the transform to it.


class Frames:
    """A robot that publishes on `/robot/tf` has a tree of its own, laid over that of `/tf`."""

    def __init__(self) -> None:
        self._trees: dict[str, dict[str, tuple[str, Any]]] = {}

    def add(self, topic: str, message: Any) -> None:
        tree = self._trees.setdefault(topic.rpartition("/")[0], {})
        for each in message.transforms:
            turn, shift = each.transform.rotation, each.transform.translation
            is_rotation = abs(math.hypot(turn.w, turn.x, turn.y, turn.z) - 1) < 0.01
            if is_rotation and math.isfinite(shift.x + shift.y + shift.z):
                parent = frame_name(each.header.frame_id)
                tree[frame_name(each.child_frame_id)] = parent, each.transform

    def between(self, source: str, target: str, topic: str) -> Array | None:
        """The 4 x 4 transform from `source` to `target`, for poses on `topic`."""
        spaces = sorted(
            (each for each in self._trees if topic.startswith(f"{each}/")), reverse=True
        )
        tree = ChainMap(*(self._trees[space] for space in spaces))
        from_target = dict(_ancestors(tree, target))
        for frame, from_source in _ancestors(tree, source):
            if frame in from_target:
                return np.linalg.solve(from_target[frame], from_source).astype(float)
        return None


def _ancestors(tree: _Tree, frame: str) -> Iterator[tuple[str, Array]]:
    """The frame and each one above it, with the transform from the frame to that one."""
    matrix, seen = np.eye(4), set()
    while frame not in seen:
        seen.add(frame)
        yield frame, matrix
        if frame in tree:
            frame, transform = tree[frame]
            turn, shift = transform.rotation, transform.translation
            rotation = quat2mat((turn.w, turn.x, turn.y, turn.z))
            matrix = compose((shift.x, shift.y, shift.z), rotation, np.ones(3)) @ matrix
