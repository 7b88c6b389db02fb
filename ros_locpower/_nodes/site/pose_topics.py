"""Finding the agents' pose topics, whatever their type and QoS, and reading the newest of each."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile

from ros_locpower._control.agent_state import AgentState
from ros_locpower._control.controller import Controller
from ros_locpower._control.intake import Intake
from ros_locpower._estimation.poses import POSE_TYPES, Pose
from ros_locpower._files.errors import some_of
from ros_locpower._nodes.common.diagnostics import OK, WARN, Finding
from ros_locpower._nodes.common.inbox import Inbox
from ros_locpower._nodes.common.raw_poses import read_pose
from ros_locpower._site import Agent
from ros_locpower._site.schema import MAX_AGENTS
from ros_locpower._site.site import pattern_match, resolve_topic

_TYPES = dict(zip(POSE_TYPES, (PoseWithCovarianceStamped, Odometry), strict=True))
_DEPARTURE_SHOWN = 60.0
_QUIET = 1.0  # Seconds of silence, after which a topic's publishers are looked up again.
# A publisher that is closed goes at once. One whose network or process has failed stays in the
# graph until its lease runs out, which takes 10 s or more. So silence tells the two apart.
_CLOSED_WITHIN = 5.0


@dataclass
class _Topic:
    """Its times are by `time.monotonic`."""

    state: AgentState
    name: str  # Before remapping.
    heard_at: float = -math.inf
    gone_at: float | None = None  # When it was first found to have no publisher.
    needs_tf: bool = False
    inboxes: dict[tuple[Any, ...], Inbox] = field(default_factory=dict)

    @property
    def is_lost(self) -> bool:
        return self.gone_at is not None and _CLOSED_WITHIN < self.gone_at - self.heard_at < math.inf


class PoseTopics:
    """An agent found by a pattern leaves `leave_after` seconds after it closes its publisher."""

    def __init__(
        self, node: Node, controller: Controller, intake: Intake, leave_after: float
    ) -> None:
        self._node = node
        self._controller = controller
        self._intake = intake
        self._leave_after = leave_after
        self._topics: dict[str, _Topic] = {}
        self._left_at: dict[str, float] = {}
        self._unmatched = list(controller.site.patterns)
        self._turned_away: list[str] = []
        self._listed = set(controller.tracks)
        for state in controller.tracks.values():
            self._watch(state)
        self._listed_topics = set(map(node.resolve_topic_name, self._topics))
        for warning in controller.site.name_warnings():
            node.get_logger().warning(warning)

    def discover(self) -> None:
        if self._controller.site.patterns:
            self._admit_newcomers()
        now = time.monotonic()
        for topic in [each for each in self._topics.values() if now - each.heard_at >= _QUIET]:
            if publishers := self._node.get_publishers_info_by_topic(topic.name):
                topic.gone_at = None
                self._match(topic, publishers)
            elif topic.gone_at is None:
                topic.gone_at = now
            elif now - topic.gone_at > self._leave_after and self._has_left(topic, now):
                self._dismiss(topic)
                self._left_at[topic.state.agent.id] = now
        # One that gave way to a robot that has left is found again, under its own name.
        for topic in [each for each in self._topics.values() if each.state.namesake]:
            if topic.state.namesake and not self._is_watched(topic.state.namesake):
                self._dismiss(topic)

    def newest(self) -> Iterator[tuple[AgentState, str, Pose, float]]:
        """Each pose that came since the last call, its topic, and the system time of arrival."""
        for topic in self._topics.values():
            for inbox in topic.inboxes.values():
                for message, received in inbox.take(as_bytes=True):
                    try:
                        pose = read_pose(message, inbox.kind)
                    except ValueError as error:
                        topic.state.lose(str(error))
                        continue
                    topic.heard_at = time.monotonic() - max(time.time() - received, 0.0)
                    topic.gone_at = None
                    topic.needs_tf |= topic.state.needs_transform(pose)
                    yield topic.state, topic.name, pose, received

    def needing_tf(self) -> list[str]:
        return [topic.name for topic in self._topics.values() if topic.needs_tf]

    def finding(self) -> Finding:
        now, states = time.monotonic(), self._controller.tracks
        self._left_at = {
            name: when
            for name, when in self._left_at.items()
            if now - when < _DEPARTURE_SHOWN and name not in states
        }
        lost = [topic.state.agent.id for topic in self._topics.values() if topic.is_lost]
        notes = [f"no topic has matched {pattern.topic}" for pattern in self._unmatched]
        notes += [state.name_fault for state in states.values() if state.namesake][:3]
        for note, names in (
            ("left, and no longer served", list(self._left_at)),
            ("off the network, and served until they return or `parked_after` passes", lost),
            (f"not served, since {MAX_AGENTS} agents are the most", self._turned_away),
        ):
            if names:
                notes.append(f"{note}: {some_of(names)}")
        return Finding("fleet", WARN if notes else OK, "; ".join(notes) or f"{len(states)} agents")

    def _watch(self, state: AgentState) -> None:
        name = resolve_topic(state.agent.topic, self._node.get_namespace())
        self._topics[name] = _Topic(state, name)

    def _is_watched(self, agent: Agent) -> bool:
        return resolve_topic(agent.topic, self._node.get_namespace()) in self._topics

    def _admit_newcomers(self) -> None:
        site, namespace = self._controller.site, self._node.get_namespace()
        self._turned_away = []
        for name, types in self._node.get_topic_names_and_types():
            if name in self._topics or name in self._listed_topics:
                continue
            patterns = [each for each in site.patterns if pattern_match(each, name, namespace)]
            # Whatever `/*/pose` finds is a robot's, but `/*` finds /rosout too.
            is_named = any("*" not in each.topic.rpartition("/")[2] for each in patterns)
            is_pose = any(kind in _TYPES or "/Pose" in kind for kind in types)
            agent = patterns and (is_named or is_pose) and site.agent_found_on(name, namespace)
            if not agent or not self._node.count_publishers(name):
                continue
            if len(self._controller.tracks) >= MAX_AGENTS:
                self._turned_away.append(name)
                continue
            state = self._controller.add_agent(agent)
            self._watch(state)
            self._unmatched = [each for each in self._unmatched if each not in patterns]
            self._node.get_logger().info(f"agent {state.agent.id} joined, on {name}")

    def _has_left(self, topic: _Topic, now: float) -> bool:
        agent = topic.state.agent
        # A remapped topic that nobody publishes would be found again at once.
        if agent.id in self._listed or self._node.count_publishers(topic.name):
            return False
        return not topic.is_lost or now - topic.heard_at > (agent.parked_after or math.inf)

    def _dismiss(self, topic: _Topic) -> None:
        self._subscribe(topic, set())
        self._intake.drop(topic.state)
        del self._topics[topic.name], self._controller.tracks[topic.state.agent.id]

    def _match(self, topic: _Topic, publishers: list[Any]) -> None:
        """Subscribe on each publisher's own terms: no one QoS hears both latched and lossy ones."""
        terms = {
            (each.topic_type, each.qos_profile.reliability, each.qos_profile.durability)
            for each in publishers
        }
        usable = {each for each in terms if each[0] in _TYPES}
        if not usable:
            topic.state.lose(f"carries {publishers[0].topic_type}, not {' or '.join(POSE_TYPES)}")
        # The middleware allows a node one type on a topic.
        self._subscribe(topic, {each for each in usable if each[0] == min(usable)[0]})

    def _subscribe(self, topic: _Topic, wanted: set[tuple[Any, ...]]) -> None:
        for terms in topic.inboxes.keys() - wanted:
            topic.inboxes.pop(terms).close()
        for terms in wanted - topic.inboxes.keys():
            kind, reliability, durability = terms
            qos = QoSProfile(depth=1, reliability=reliability, durability=durability)
            try:
                topic.inboxes[terms] = Inbox(self._node, _TYPES[kind], topic.name, qos)
            except RuntimeError as error:  # The topic's old type is not forgotten yet.
                topic.state.lose(f"cannot subscribe: {error}")
