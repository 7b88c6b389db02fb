"""Measurements from a bag: any driver's ranges, beside true poses."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ros_locpower._commissioning.calibration.measurements import MAX_RANGES, Measurements
from ros_locpower._estimation.poses import POSE_TYPES, yaw_of
from ros_locpower._estimation.range_messages import RangeAdapter
from ros_locpower._files.errors import InputError, counted, some_of
from ros_locpower._replay.bag import Bag
from ros_locpower._replay.bag_recording import BagRanges
from ros_locpower._site import Agent, Site
from ros_locpower._site.range_source import RangeSource
from ros_locpower._site.schema import frame_name
from ros_locpower._site.site import resolve_topic
from ros_locpower._units import Array, seconds

_SAME_MOMENT = 0.1  # Seconds between a range and the true pose recorded before it.
_LONGEST_GAP = 0.5  # Between two true poses that are interpolated.
_SAME_CLOCK = 5.0


class _Tag(NamedTuple):
    agent: Agent
    adapter: RangeAdapter
    topics: list[str]
    truth: str


def from_bag(path: Path, site: Site, height: float, truth: str | None) -> Measurements:
    """`height` is the antenna's above the true poses. Powers come from the drivers' reports."""
    bag, notes = Bag(path), list[str]()
    tags = _tags(bag, site, truth and resolve_topic(truth), notes)
    statuses = bag.topics_of("ros_locpower/msg/AnchorStatus")
    poses: dict[str, list[tuple[float, ...]]] = {tag.truth: [] for tag in tags}
    readers = defaultdict(list)
    for number, tag in enumerate(tags):
        for topic in tag.topics:
            readers[topic].append((number, tag.adapter))
    powers = {anchor.id: anchor.ceiling_dbm for anchor in site.anchors}
    rows: list[tuple[float, ...]] = []
    for time, topic, message in bag.records({*readers, *poses, *statuses}):
        if topic in statuses:
            powers |= {a.id: a.power_dbm for a in message.anchors if a.state in (a.ON, a.LOWEST)}
        elif topic in poses:
            poses[topic].append(_true_pose(message, time * 1e-9, site, path))
        for number, adapter in readers.get(topic, ()):
            for each in adapter.read(topic, message, math.nan):
                rows.append((number, time * 1e-9, *each, powers[site.anchors[each.anchor].id]))
        if len(rows) > MAX_RANGES:
            raise InputError(f"{path}: has more ranges than the limit of {MAX_RANGES:,}")
    owner, recorded, stamps, anchor, *measured = np.reshape(rows, (-1, 7)).T
    antennas = np.full((len(rows), 3), np.nan)
    for number, tag in enumerate(tags):
        if poses[tag.truth] and (own := owner == number).any():
            track = np.array(poses[tag.truth])
            antennas[own] = _antennas(track, recorded[own], stamps[own], tag.agent, height)
    true = np.linalg.norm(antennas - site.anchor_positions[anchor.astype(int)], axis=1)
    if not (known := true > 0).any():
        cause = f"no range is from an anchor of {site.path} and near a true pose"
        raise InputError(f"{path}: {'; '.join([cause, *notes[:1]])}")
    if not known.all():
        notes.append(f"left out {counted(int(np.sum(~known)), 'range')} with no true pose near")
    radios = (owner * len(site.anchors) + anchor).astype(np.intp)[known]
    ranges, levels, sent_dbm = (column[known] for column in measured)
    uncounted = np.full(len(radios), np.nan)
    return Measurements(
        str(path), radios, true[known], ranges, levels, sent_dbm, uncounted, uncounted, notes
    )


def _tags(bag: Bag, site: Site, truth: str | None, notes: list[str]) -> list[_Tag]:
    """The site's agents, and any other topic of our own `Ranges`, that have true poses."""
    try:
        agents = BagRanges(bag, site).agents
    except InputError:
        agents = []
    adapters = [RangeAdapter(site, agent, notes.append) for agent in agents]
    for topic in bag.topics_of("ros_locpower/msg/Ranges"):
        if not any(adapter.listens_to(topic) for adapter in adapters):
            source = RangeSource.model_construct(topic=(topic,))
            agents.append(Agent.model_construct(id=topic, topic=topic, accuracy=1, ranges=source))
            adapters.append(RangeAdapter(site, agents[-1], notes.append))
    if not agents:
        raise InputError(
            f"{bag.path}: needs a topic of ros_locpower/msg/Ranges, or an agent of {site.path} "
            f"whose `ranges` key describes one of {some_of(sorted(bag.topics))}"
        )
    if truth and len(agents) > 1:
        ids = some_of([agent.id for agent in agents])
        raise InputError(f"{bag.path}: --truth is one robot's, and there are ranges of {ids}")
    posed, tags = bag.topics_of(*POSE_TYPES, "geometry_msgs/msg/PoseStamped"), []
    for agent, adapter in zip(agents, adapters, strict=True):
        topics = [topic for topic in bag.topics if adapter.listens_to(topic)]
        spaces = f"/{site.ros_name(agent.id)}", topics[0].rpartition("/")[0]
        usual = [truth] if truth else [f"{space}/ground_truth" for space in spaces]
        if found := [topic for topic in usual if topic in posed]:
            tags.append(_Tag(agent, adapter, topics, found[0]))
        else:
            notes.append(f"{topics[0]} was not read, for want of true poses on {usual[-1]}")
    if not tags:
        others = some_of(posed) or "no topic"
        raise InputError(f"{bag.path}: {notes[-1]}; poses are on {others}: choose with --truth")
    return tags


def _true_pose(message: Any, recorded: float, site: Site, path: Path) -> tuple[float, ...]:
    if (frame := frame_name(message.header.frame_id)) != site.frame:
        raise InputError(f"{path}: true poses are in {frame!r}, the site in {site.frame!r}")
    pose = getattr(message.pose, "pose", message.pose)
    stamp, point = seconds(message.header.stamp) or recorded, pose.position
    return recorded, stamp, point.x, point.y, point.z, yaw_of(pose.orientation)


def _antennas(track: Array, recorded: Array, stamps: Array, agent: Agent, height: float) -> Array:
    """Where the tag was for each range, or NaN. A stamp on another clock gives way to arrival."""
    expected = recorded + np.interp(recorded, track[:, 0], track[:, 1] - track[:, 0])
    times = np.where(np.abs(stamps - expected) <= _SAME_CLOCK, stamps, expected)
    latest = np.searchsorted(track[:, 0], recorded, side="right") - 1
    is_near = (latest >= 0) & (np.abs(track[latest, 1] - times) <= _SAME_MOMENT)
    _, at, x, y, z, yaw = track.T
    arm = complex(*agent.antenna[:2]) * np.exp(1j * np.nan_to_num(yaw))
    places = np.c_[x + arm.real, y + arm.imag, z + height]
    # The tag has moved since that pose, or had yet to reach it.
    other = np.clip(latest + np.where(times > at[latest], 1, -1), 0, len(at) - 1)
    gap = at[other] - at[latest]
    usable = (gap != 0) & (np.abs(gap) <= _LONGEST_GAP)
    share = np.divide(times - at[latest], gap, out=np.zeros(len(gap)), where=usable)
    found = places[latest] + share[:, None] * (places[other] - places[latest])
    return np.where(is_near[:, None], found, np.nan)
