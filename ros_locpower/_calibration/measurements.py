"""Measured ranges with their true distances, from a table or from a bag."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ros_locpower._estimation.poses import POSE_TYPES, Pose
from ros_locpower._files.errors import InputError
from ros_locpower._files.table import read_table
from ros_locpower._files.text import MEGABYTE
from ros_locpower._replay.bag import Bag
from ros_locpower._site import Site
from ros_locpower._units import Array, seconds

MAX_RANGES = 2_000_000

_COLUMNS = {
    "true": ("true", "truth", "true_distance", "true_range", "ground_truth"),
    "range": ("range", "measured", "measured_range"),
    "rssi": ("rssi", "received", "rx_power"),
    "power": ("power", "tx_power"),
    "id": ("anchor_id", "anchor", "link", "id"),
    "tx_count": ("tx_count",),
    "rx_count": ("rx_count",),
}
_SAME_MOMENT = 0.1  # Seconds between a range and the true pose that goes with it.


@dataclass(frozen=True)
class Measurements:
    """One row for each range, in the order taken. What was not measured is NaN."""

    source: str
    radios: NDArray[np.intp]  # Which pair of radios took it.
    true: Array
    ranges: Array
    received_dbm: Array
    power_dbm: Array
    sent: Array  # Running counts of packets.
    heard: Array


def from_table(path: Path) -> Measurements:
    table = read_table(
        path, _COLUMNS, required=("true", "range"), max_bytes=128 * MEGABYTE, max_rows=MAX_RANGES
    )

    def optional(name: str) -> Array:
        absent = [math.nan] * len(table.rows)
        return np.array(
            table.numbers(name, gaps=True, large=name.endswith("_count"))
            if name in table.indices
            else absent
        )

    true = np.array(table.metres("true"))
    if len(wrong := np.flatnonzero(true <= 0)):
        raise table.error(table.rows[wrong[0]][0], "true", "a true distance must be above zero")
    ids = table.texts("id") if "id" in table.indices else [""] * len(true)
    radios = np.unique([name or "" for name in ids], return_inverse=True)[1]
    others = map(optional, ("rssi", "power", "tx_count", "rx_count"))
    return Measurements(
        str(path), radios, true, np.array(table.metres("range", gaps=True)), *others
    )


def from_bag(path: Path, site: Site, height: float) -> Measurements:
    """Each `Ranges` topic is paired with the `ground_truth` poses in its namespace.

    `height` is the antenna's above those poses. Powers come from the drivers' reports, if any.
    """
    bag = Bag(path)
    truth_of = {
        topic: truth
        for topic in bag.topics_of("ros_locpower/msg/Ranges")
        if (truth := f"{topic.rpartition('/')[0]}/ground_truth") in bag.topics_of(*POSE_TYPES)
    }
    if not truth_of:
        raise InputError(
            f"{path}: needs a topic of ros_locpower/msg/Ranges, with the true poses on "
            "`ground_truth` in the same namespace"
        )
    statuses = bag.topics_of("ros_locpower/msg/AnchorStatus")
    anchors = {anchor.id: anchor for anchor in site.anchors}
    poses: dict[str, Pose] = {}
    powers: dict[str, float] = {}
    radios: dict[tuple[str, str], int] = {}
    rows = []
    for _, topic, message in bag.records({*truth_of, *truth_of.values(), *statuses}):
        if topic in statuses:
            powers |= {a.id: a.power_dbm for a in message.anchors if a.state in (a.ON, a.LOWEST)}
        elif topic not in truth_of:
            poses[topic] = Pose.from_message(message)
        elif pose := _pose_at(
            poses.get(truth_of[topic]), seconds(message.header.stamp), site, path
        ):
            antenna = np.add(pose.position, (0.0, 0.0, height))
            for each in (each for each in message.ranges if each.anchor_id in anchors):
                pair = radios.setdefault((topic, each.anchor_id), len(radios))
                true = math.dist(antenna, anchors[each.anchor_id].position)
                power = powers.get(each.anchor_id, anchors[each.anchor_id].ceiling_dbm)
                rows.append((pair, true, each.range, each.received_dbm, power, math.nan, math.nan))
        if len(rows) > MAX_RANGES:
            raise InputError(f"{path}: has more ranges than the limit of {MAX_RANGES:,}")
    if not rows:
        raise InputError(f"{path}: no range is from an anchor of {site.path} and near a true pose")
    pairs, *columns = np.array(rows).T
    return Measurements(str(path), pairs.astype(np.intp), *columns)


def _pose_at(pose: Pose | None, time: float, site: Site, path: Path) -> Pose | None:
    if pose is not None and pose.frame != site.frame:
        raise InputError(f"{path}: true poses are in {pose.frame!r}, the site in {site.frame!r}")
    return pose if pose is not None and abs(pose.stamp - time) <= _SAME_MOMENT else None
