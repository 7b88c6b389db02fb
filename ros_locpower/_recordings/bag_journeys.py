"""A bag's ranges, odometry, poses and truth, read as the site file says."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ros_locpower._estimation.poses import site_transforms
from ros_locpower._estimation.range_messages import RangeAdapter
from ros_locpower._estimation.transforms import TF_TYPES, Frames
from ros_locpower._files.errors import InputError, counted, shown, some_of
from ros_locpower._recordings.bag import Bag
from ros_locpower._recordings.bag_poses import TRACK_TYPES, OdometryTopic, PlacedTopic, Row
from ros_locpower._recordings.recording import MAX_ROWS, Choices, Journey, Recording, chosen_tag
from ros_locpower._site import Agent, Site
from ros_locpower._site.range_source import RangeSource
from ros_locpower._site.site import resolve_topic
from ros_locpower._units import Array

_SAME_CLOCK = 5.0  # Seconds by which two topics' delays may differ.
_TAG_FIELDS = "tag_id", "tagId"


class _Robot:
    """What a bag holds of one agent."""

    def __init__(self, bag: Bag, site: Site, agent: Agent, adapter: RangeAdapter) -> None:
        self.agent, self.adapter = agent, adapter
        self.topics = [topic for topic in bag.topics if adapter.listens_to(topic)]
        self.tag_field = ""
        self._bag, self._site = bag, site
        self._heard: dict[str, list[Row]] = {}  # By what the messages call their tag.

    def __len__(self) -> int:
        return sum(map(len, self._heard.values()))

    def follow(self, choices: Choices, frames: Frames, alone: bool, notes: list[str]) -> None:
        """Choose its topics of poses. A robot that is `alone` may have them in no namespace."""
        site, agent, present = self._site, self.agent, self._bag.topics_of(*TRACK_TYPES)
        others = f"poses are on {some_of(present) or 'no topic'}"
        spaces = [f"/{site.ros_name(agent.id)}", self.topics[0].rpartition("/")[0]]
        spaces += [""] * alone

        def first(given: str | None, *names: str) -> str:
            usual = [f"{space}/{name}" for name in names for space in spaces]
            topics = [resolve_topic(given)] if given else usual
            return next(filter(present.__contains__, topics), "")

        guesses = ("odom", "odometry") if choices.strangers else ()
        self.odometry = OdometryTopic(first(agent.odometry, "wheel_odom", *guesses))
        if agent.odometry and not self.odometry.topic:
            notes.append(f"has no odometry on {resolve_topic(agent.odometry)}; {others}")
        truth = first(choices.truth, "ground_truth")
        if choices.truth and not truth:
            raise InputError(f"{self._bag.path}: has no poses on {choices.truth}; {others}")
        own = first(agent.topic) or (first(None, "pose", "amcl_pose") if choices.strangers else "")
        offered = [t for t in present if t not in (self.odometry.topic, *self.topics)]
        if offered and not truth:
            choice = f"poses are on {some_of(offered)}: choose with --truth"
            notes.append(f"has no true poses on {spaces[0]}/ground_truth; {choice}")
        placing = site.frame, site_transforms(site, agent.id), frames
        self.truth = PlacedTopic(truth, *placing)
        self.poses = PlacedTopic(own if choices.with_poses else "", *placing)

    def hear(self, topic: str, message: Any, recorded: float, powers: dict[str, float]) -> None:
        self.tag_field = next((name for name in _TAG_FIELDS if hasattr(message, name)), "")
        anchors, tag = self._site.anchors, str(getattr(message, self.tag_field, ""))
        for each in self.adapter.read(topic, message, math.nan):
            sent = powers[anchors[each.anchor].id] if each.anchor < len(anchors) else math.nan
            self._heard.setdefault(tag, []).append((recorded, *each, sent))

    def journey(self, choices: Choices, notes: list[str]) -> Journey | None:
        if not self._heard:
            return None
        tag = next(iter(self._heard))
        if self.tag_field:
            place = f"{self._bag.path}: {self.topics[0]}: {self.tag_field}"
            wanted = None if choices.tag == self.agent.id else choices.tag
            tag = chosen_tag(list(self._heard), wanted, self.agent.id, place)
            notes += [f"left out the other tags than {shown(tag)}"] * (len(self._heard) > 1)
        elif choices.tag not in (None, self.agent.id):
            return None
        for placed in self.truth, self.poses:
            placed.close()
            if placed is self.truth and choices.truth and placed.fault and not placed.rows:
                raise InputError(f"{self._bag.path}: {placed.topic}: {placed.fault}")
            if placed.unplaced:
                lost = counted(len(placed.unplaced), "pose")
                notes.append(f"{placed.topic}: left out {lost}: {placed.fault}")
        streams = self.odometry.rows, self._heard[tag], self.truth.rows, self.poses.rows
        recorded = [np.reshape(rows, (-1, 6)) for rows in streams]
        odometry, ranges, truth, poses = _on_one_clock(*recorded)
        latest = np.searchsorted(recorded[2][:, 0], recorded[1][:, 0], side="right")
        ranges = np.c_[ranges, ranges[:, 0] - np.r_[np.nan, truth[:, 0]][latest]]
        return Journey.of(self.agent, ranges, self.odometry.reckoned(odometry, notes), truth, poses)


def read_bag(path: Path, site: Site, choices: Choices) -> Recording:
    """A journey for each robot that has ranges in it."""
    bag, frames, notes, strangers = Bag(path), Frames(), list[str](), list[str]()
    robots = _robots(bag, site, choices, notes, strangers if choices.strangers else None)
    for robot in robots:
        robot.follow(choices, frames, len(robots) == 1, notes)
    _read(bag, site, robots, frames)
    journeys = [journey for robot in robots if (journey := robot.journey(choices, notes))]
    if not journeys:
        causes = [fault for robot in robots for fault in robot.adapter.faults]
        if choices.tag:
            ids = some_of([robot.agent.id for robot in robots])
            causes.append(f"its tags are {ids}, and not {shown(choices.tag)}")
        causes.append(f"none on {some_of([t for robot in robots for t in robot.topics])} is valid")
        raise InputError(f"{path}: holds no usable range: {causes[0]}")
    return Recording(
        journeys,
        [*(anchor.id for anchor in site.anchors), *strangers],
        [*bag.files, path / "metadata.yaml"],
        [f"{path}: {note}" for note in dict.fromkeys(notes)],
    )


def _read(bag: Bag, site: Site, robots: list[_Robot], frames: Frames) -> None:
    """Transmit powers come from the drivers' reports."""
    hearers: dict[str, list[_Robot]] = {}
    tracks: dict[str, list[OdometryTopic | PlacedTopic]] = {}
    placed = [each for robot in robots for each in (robot.truth, robot.poses) if each.topic]
    for robot in robots:
        for topic in robot.topics:
            hearers.setdefault(topic, []).append(robot)
        for track in robot.odometry, robot.truth, robot.poses:
            tracks.setdefault(track.topic, []).append(track)
    statuses = bag.topics_of("ros_locpower/msg/AnchorStatus")
    transforms = bag.topics_of(*TF_TYPES) if placed else []
    powers = {anchor.id: anchor.ceiling_dbm for anchor in site.anchors}
    counts = dict.fromkeys({*hearers, *tracks, *statuses, *transforms}, 0)
    for time, topic, message in bag.records(counts):
        if topic in transforms:
            for each in placed:
                each.place(time * 1e-9)
            frames.add(topic, message)
            continue
        if topic in statuses:
            powers |= {a.id: a.power_dbm for a in message.anchors if a.state in (a.ON, a.LOWEST)}
            continue
        counts[topic] += 1
        for track in tracks.get(topic, ()):
            track.add(message, time * 1e-9)
        for robot in hearers.get(topic, ()):
            robot.hear(topic, message, time * 1e-9, powers)
        if counts[topic] > MAX_ROWS or any(len(r) > MAX_ROWS for r in hearers.get(topic, ())):
            raise InputError(f"{bag.path}: {topic}: is past the limit of {MAX_ROWS:,} readings")


def _robots(
    bag: Bag, site: Site, choices: Choices, notes: list[str], strangers: list[str] | None
) -> list[_Robot]:
    def robot(agent: Agent) -> _Robot:
        return _Robot(bag, site, agent, RangeAdapter(site, agent, notes.append, "/", strangers))

    known = [robot(agent) for agent in _agents(bag, site)]
    robots = [each for each in known if each.topics]
    read = {topic for each in robots for topic in each.topics}
    for topic in (t for t in bag.topics_of("ros_locpower/msg/Ranges") if t not in read):
        if choices.strangers:
            robots.append(robot(_stranger(RangeSource.model_construct(topic=(topic,)))))
        else:
            notes.append(f"{topic} was not read, since it is no agent's")
    if choices.strangers and not robots and (plain := bag.topics_of("sensor_msgs/msg/Range")):
        layout: dict[str, Any] = {"range": "range", "anchor": "header.frame_id"}
        robots.append(robot(_stranger(RangeSource.model_construct(topic=tuple(plain), **layout))))
    if not robots:
        wanted = some_of([topic for each in known for topic in each.adapter.topics])
        raise InputError(
            f"{bag.path}: has no ranges on {wanted or 'the topic of any agent'}, only "
            f"{some_of(sorted(bag.topics))}; give the agent a `ranges` key in "
            f"{site.path if site.files else 'a site file'}"
        )
    ids = [each.agent.id for each in robots]
    if chosen := choices.agent or (choices.tag if choices.tag in ids else None):
        if chosen not in ids:
            only = f"only of {some_of(ids)}"
            raise InputError(f"{bag.path}: has no ranges of agent {shown(chosen)}, {only}")
        robots = [robots[ids.index(chosen)]]
    if choices.truth and len(robots) > 1:
        raise InputError(
            f"{bag.path}: --truth is one robot's, and there are ranges of {some_of(ids)}; "
            "choose with --tag"
        )
    return robots


def _stranger(source: RangeSource) -> Agent:
    space = source.topic[0].rpartition("/")[0]
    name = space.strip("/") or "robot"
    return Agent.model_construct(id=name, topic=f"{space}/pose", accuracy=1.0, ranges=source)


def _agents(bag: Bag, site: Site) -> list[Agent]:
    """A bag made before any localiser ran has no poses, so patterns match its ranges too."""
    agents, topics = {agent.id: agent for agent in site.agents}, bag.topics_of(*TRACK_TYPES)
    for pattern in site.patterns:
        for template in pattern.ranges.topic if pattern.ranges else ("*/ranges",):
            shape = re.compile(resolve_topic(template).replace("*", "([^/]+)"))
            parts = (found[1] for t in bag.topics if shape.groups and (found := shape.fullmatch(t)))
            topics += [resolve_topic(pattern.topic.replace("*", part)) for part in parts]
    for topic in sorted(topics):
        if agent := site.agent_found_on(topic):
            agents.setdefault(agent.id, agent)
    return list(agents.values())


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
