"""A bag's ranges, odometry and truth, read as the site file says."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ros_locpower._estimation.poses import yaw_of
from ros_locpower._estimation.range_messages import HeardRange, RangeAdapter
from ros_locpower._files.errors import InputError, some_of
from ros_locpower._replay.bag import Bag, Record
from ros_locpower._replay.recording import MAX_ROWS, Journey
from ros_locpower._site import Agent, Site
from ros_locpower._site.site import resolve_topic
from ros_locpower._units import Array, seconds

_POSE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/PoseStamped",
)
_SAME_CLOCK = 5.0  # Seconds by which two topics' delays may differ.

_log = logging.getLogger(__name__)


class BagRanges:
    """The agents that have ranges in a bag, and those ranges."""

    def __init__(self, bag: Bag, site: Site) -> None:
        self._bag = bag
        self._adapters = {
            agent.id: (agent, RangeAdapter(site, agent, self._warn)) for agent in _agents(bag, site)
        }
        self.topics = {
            topic: readers
            for topic in bag.topics
            if (readers := [each for each in self._adapters.values() if each[1].listens_to(topic)])
        }
        if not self.topics:
            wanted = [topic for _, each in self._adapters.values() for topic in each.topics]
            raise InputError(
                f"{bag.path}: has no ranges on {some_of(wanted) or 'the topic of any agent'}, "
                f"only {some_of(sorted(bag.topics))}; give the agent a `ranges` key in {site.path}"
            )
        present = {agent.id: agent for readers in self.topics.values() for agent, _ in readers}
        self.agents = [agent for agent, _ in self._adapters.values() if agent.id in present]

    def __iter__(self) -> Iterator[tuple[Agent, HeardRange]]:
        """In the order recorded."""
        for record in self._bag.records(self.topics):
            yield from self.read(record, record.time * 1e-9)

    def read(self, record: Record, arrival: float) -> Iterator[tuple[Agent, HeardRange]]:
        for agent, adapter in self.topics.get(record.topic, ()):
            for each in adapter.read(record.topic, record.message, arrival):
                yield agent, each

    def nothing_usable(self) -> InputError:
        faults = [fault for _, adapter in self._adapters.values() for fault in adapter.faults]
        cause = faults[0] if faults else f"none on {some_of(list(self.topics))} is valid"
        return InputError(f"{self._bag.path}: holds no usable range: {cause}")

    def _warn(self, fault: str) -> None:
        _log.warning("%s: %s", self._bag.path, fault)


def read_bag(path: Path, site: Site) -> list[Journey]:
    """One for each agent that has ranges in it."""
    bag = Bag(path)
    ranges = BagRanges(bag, site)
    sources = {agent.id: _pose_topics(bag, site, agent) for agent in ranges.agents}
    posed = {topic for topics in sources.values() for topic in topics if topic}
    # Each row starts with when it was recorded, and its stamp.
    heard: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    poses: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    for record in bag.records({*ranges.topics, *posed}):
        recorded = record.time * 1e-9
        for agent, each in ranges.read(record, math.nan):
            _add(heard[agent.id], (recorded, *each[:3]), bag, record)
        if record.topic in posed:
            pose = getattr(record.message.pose, "pose", record.message.pose)
            stamp, point = seconds(record.message.header.stamp) or math.nan, pose.position
            row = recorded, stamp, point.x, point.y, yaw_of(pose.orientation)
            _add(poses[record.topic], row, bag, record)
    if not heard:
        raise ranges.nothing_usable()
    journeys = []
    for agent in (agent for agent in ranges.agents if agent.id in heard):
        odometry, truth = (np.reshape(poses[topic], (-1, 5)) for topic in sources[agent.id])
        odometry, measured, truth = _on_one_clock(odometry, np.array(heard[agent.id]), truth)
        journeys.append(Journey.of(agent, measured, odometry, truth[:, :3]))
    return journeys


def _add(rows: list[tuple[float, ...]], row: tuple[float, ...], bag: Bag, record: Record) -> None:
    if len(rows) >= MAX_ROWS:
        raise InputError(f"{bag.path}: {record.topic}: is past the limit of {MAX_ROWS:,} readings")
    rows.append(row)


def _agents(bag: Bag, site: Site) -> list[Agent]:
    """A bag made before any localiser ran has no poses, so patterns match its ranges too."""
    agents, topics = {agent.id: agent for agent in site.agents}, bag.topics_of(*_POSE_TYPES)
    for pattern in site.patterns:
        for template in pattern.ranges.topic if pattern.ranges else ("*/ranges",):
            shape = re.compile(resolve_topic(template).replace("*", "([^/]+)"))
            parts = (found[1] for t in bag.topics if shape.groups and (found := shape.fullmatch(t)))
            topics += [resolve_topic(pattern.topic.replace("*", part)) for part in parts]
    for topic in sorted(topics):
        if agent := site.agent_found_on(topic):
            agents.setdefault(agent.id, agent)
    return list(agents.values())


def _pose_topics(bag: Bag, site: Site, agent: Agent) -> tuple[str, str]:
    """Of its odometry and of the truth. Each is empty if the bag lacks it."""
    name, present = site.ros_name(agent.id), bag.topics_of(*_POSE_TYPES)
    odometry, truth = resolve_topic(agent.odometry or f"{name}/wheel_odom"), f"/{name}/ground_truth"
    if agent.odometry and odometry not in present:
        others = some_of(present) or "no topic"
        _log.warning("%s: has no odometry on %s; poses are on %s", bag.path, odometry, others)
    return odometry if odometry in present else "", truth if truth in present else ""


def _on_one_clock(*streams: Array) -> list[Array]:
    """Put one time in place of each row's first two, by the first stream whose stamps advance.

    Others may have no stamps, or a radio's own uptime. Those take the time of recording.
    """

    def advances(rows: Array) -> bool:
        stamps = rows[np.isfinite(rows[:, 1]), 1]
        return len(stamps) > 1 and np.ptp(stamps) > 0

    leader = next(filter(advances, streams), np.zeros((1, 2)))
    leader = leader[np.isfinite(leader[:, 1])]
    timed = []
    for rows in streams:
        expected = rows[:, 0] + np.interp(rows[:, 0], leader[:, 0], leader[:, 1] - leader[:, 0])
        trusted = (np.abs(rows[:, 1] - expected) <= _SAME_CLOCK) & advances(rows)
        timed.append(np.column_stack([np.where(trusted, rows[:, 1], expected), rows[:, 2:]]))
    return timed
