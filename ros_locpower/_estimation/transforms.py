"""The last seconds of `/tf`, looked up at a pose's stamp as tf2 does, live and in replay."""

import math
from bisect import bisect_left
from collections import ChainMap
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from transforms3d.quaternions import quat2mat

from ros_locpower._site.schema import frame_name
from ros_locpower._units import Array, seconds

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
HISTORY = 10.0  # Seconds, as in tf2.
_MAX_SAMPLES = 2000  # Of one transform.
_SAME_TIME = 1e-6


class NoTransformError(LookupError):
    """The message says which frames, and why."""


@dataclass
class _Edge:
    """From a frame to its parent. A sample is x, y, z and a quaternion's w, x, y, z."""

    child: str
    parent: str
    is_static: bool
    stamps: list[float] = field(default_factory=list)
    samples: list[tuple[float, ...]] = field(default_factory=list)

    def add(self, stamp: float, sample: tuple[float, ...]) -> None:
        if self.is_static or (self.stamps and stamp < self.stamps[-1] - HISTORY):
            self.stamps, self.samples = [], []  # A publisher's clock may have been set back.
        at = bisect_left(self.stamps, stamp)
        end = at + (self.stamps[at : at + 1] == [stamp])
        self.stamps[at:end], self.samples[at:end] = [stamp], [sample]
        old = bisect_left(self.stamps, self.stamps[-1] - HISTORY)
        old = max(old, len(self.stamps) - _MAX_SAMPLES)
        del self.stamps[:old], self.samples[:old]

    def at(self, stamp: float) -> Array:
        first, last = self.stamps[0], self.stamps[-1]
        if self.is_static or stamp == 0 or abs(stamp - last) <= _SAME_TIME:
            return _matrix(np.array(self.samples[-1]))
        name = f"the transform from {self.child!r} to {self.parent!r}"
        if stamp > last:
            raise NoTransformError(
                f"{name} is stale: its newest is {stamp - last:.1f} s older than the pose"
            )
        if stamp < first - _SAME_TIME:
            raise NoTransformError(
                f"{name} is known only from {first - stamp:.1f} s after the pose; check that "
                "both are stamped by one clock"
            )
        after = max(bisect_left(self.stamps, stamp), 1)
        start, end = self.stamps[after - 1 : after + 1]
        before, then = np.array(self.samples[after - 1 : after + 1])
        return _matrix(_interpolate(before, then, (stamp - start) / (end - start)))


class Frames:
    """A robot that publishes on `/robot/tf` has a tree of its own, laid over that of `/tf`."""

    def __init__(self) -> None:
        self._trees: dict[str, dict[str, _Edge]] = {}

    def add(self, topic: str, message: Any) -> None:
        namespace, _, name = topic.rpartition("/")
        tree, is_static = self._trees.setdefault(namespace, {}), name.endswith("static")
        for each in message.transforms:
            turn, shift = each.transform.rotation, each.transform.translation
            norm = math.hypot(turn.w, turn.x, turn.y, turn.z)
            child, parent = frame_name(each.child_frame_id), frame_name(each.header.frame_id)
            if not (abs(norm - 1) < 0.01 and math.isfinite(shift.x + shift.y + shift.z)):
                continue
            edge = tree.get(child)
            if edge is None or (edge.parent, edge.is_static) != (parent, is_static):
                edge = tree[child] = _Edge(child, parent, is_static)
            rotation = turn.w / norm, turn.x / norm, turn.y / norm, turn.z / norm
            edge.add(seconds(each.header.stamp), (shift.x, shift.y, shift.z, *rotation))

    def forget_moving(self) -> None:
        """Static transforms stay, since they are sent only once."""
        for namespace, tree in self._trees.items():
            self._trees[namespace] = {name: edge for name, edge in tree.items() if edge.is_static}

    def between(self, source: str, target: str, topic: str, stamp: float) -> Array:
        """The 4 x 4 transform from `source` to `target` for a pose on `topic`. Stamp 0: newest."""
        tree = ChainMap(*(self._trees.get(each, {}) for each in namespaces_of(topic)))
        up, down = _ancestors(tree, source), _ancestors(tree, target)
        shared = next((frame for frame in up if frame in down), None)
        if shared is None:
            raise NoTransformError(
                f"poses are in frame {source!r} and the site is in {target!r}, and no transform "
                "joins them; use a topic in the site's frame, publish the transform on /tf, or "
                "add a fixed one under `transforms` in the site file"
            )

        def to_shared(frames: list[str]) -> Array:
            matrix = np.eye(4)
            for frame in frames[: frames.index(shared)]:
                matrix = tree[frame].at(stamp) @ matrix
            return matrix

        return np.linalg.solve(to_shared(down), to_shared(up)).astype(float)


def namespaces_of(topic: str) -> list[str]:
    """Those whose `tf` may concern a pose topic, the innermost first. The root is empty."""
    return [topic[:end] for end in reversed(range(len(topic))) if topic[end] == "/"]


def _ancestors(tree: ChainMap[str, _Edge], frame: str) -> list[str]:
    """The frame and each one above it."""
    frames = {frame: None}
    while frame in tree and (frame := tree[frame].parent) not in frames:
        frames[frame] = None
    return list(frames)


def _interpolate(start: Array, end: Array, share: float) -> Array:
    """Along a straight line, and the shorter way round at a steady rate."""
    cosine = float(start[3:] @ end[3:])
    angle = math.acos(min(abs(cosine), 1.0))
    first, second = (part * np.sinc(part * angle / math.pi) for part in (1 - share, share))
    turn = first * start[3:] + math.copysign(1.0, cosine) * second * end[3:]
    return np.concatenate([start[:3] + share * (end[:3] - start[:3]), turn])


def _matrix(sample: Array) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = quat2mat(sample[3:]), sample[:3]
    return matrix
