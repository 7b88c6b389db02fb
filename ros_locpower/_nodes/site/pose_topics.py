"""Finding the agents' pose topics, whatever their type and QoS, and reading the newest of each."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile

from ros_locpower._control.agent_state import AgentState
from ros_locpower._control.controller import Controller
from ros_locpower._estimation.poses import POSE_TYPES, Pose
from ros_locpower._nodes.common.diagnostics import OK, WARN, Finding
from ros_locpower._site.schema import MAX_AGENTS
from ros_locpower._site.site import pattern_match

_TYPES = dict(zip(POSE_TYPES, (PoseWithCovarianceStamped, Odometry), strict=True))
_DEPARTURE_SHOWN = 60.0
_QUIET = 1.0  # Seconds of silence, after which a topic's publishers are looked up again.


class _NeverSpun(ReentrantCallbackGroup):
    """Keeps subscriptions out of the executor.

    Only the newest pose matters. The middleware's one-deep queue drops the rest without Python
    seeing them, where spinning would cost a wait over every topic for every message.
    """

    def can_execute(self, entity: Any) -> bool:
        return False


@dataclass
class _Topic:
    state: AgentState
    name: str
    heard_at: float = -_QUIET
    published_at: float = field(default_factory=time.monotonic)
    subscriptions: dict[tuple[Any, ...], Any] = field(default_factory=dict)


class PoseTopics:
    """An agent found by a pattern leaves after `leave_after` seconds without a publisher."""

    def __init__(self, node: Node, controller: Controller, leave_after: float) -> None:
        self._node = node
        self._controller = controller
        self._leave_after = leave_after
        self._group = _NeverSpun()
        self._topics: dict[str, _Topic] = {}
        self._left_at: dict[str, float] = {}
        self._unmatched = list(controller.site.patterns)
        self._listed = set(controller.tracks)
        for state in controller.tracks.values():
            self._watch(state)

    def discover(self) -> None:
        if self._controller.site.patterns:
            self._admit_newcomers()
        now = time.monotonic()
        for topic in [each for each in self._topics.values() if now - each.heard_at >= _QUIET]:
            if publishers := self._node.get_publishers_info_by_topic(topic.name):
                topic.published_at = now
                self._match(topic, publishers)
            elif now - max(topic.published_at, topic.heard_at) > self._leave_after:
                self._dismiss(topic)

    def newest(self) -> Iterator[tuple[AgentState, Pose, float]]:
        """Each pose that came since the last call, and the wall-clock seconds it has waited."""
        for topic in self._topics.values():
            for subscription in topic.subscriptions.values():
                with subscription.handle:
                    taken = subscription.handle.take_message(subscription.msg_type, False)
                if taken is not None:
                    topic.heard_at = time.monotonic()
                    received = taken[1].get("received_timestamp")
                    waited = max(time.time() - received * 1e-9, 0.0) if received else 0.0
                    yield topic.state, Pose.from_message(taken[0]), waited

    def finding(self) -> Finding:
        """A robot that left may only have lost its network, and a pattern may be misspelt."""
        now, states = time.monotonic(), self._controller.tracks
        self._left_at = {
            name: when
            for name, when in self._left_at.items()
            if now - when < _DEPARTURE_SHOWN and name not in states
        }
        notes = [f"no topic has matched {pattern.topic}" for pattern in self._unmatched]
        if self._left_at:
            notes.append("left, and no longer served: " + ", ".join(self._left_at))
        return Finding("fleet", WARN if notes else OK, "; ".join(notes) or f"{len(states)} agents")

    def _watch(self, state: AgentState) -> None:
        name = self._node.resolve_topic_name(state.agent.topic)
        self._topics[name] = _Topic(state, name)

    def _admit_newcomers(self) -> None:
        site, states = self._controller.site, self._controller.tracks
        for name, types in self._node.get_topic_names_and_types():
            if name in self._topics or not _TYPES.keys() & types or len(states) >= MAX_AGENTS:
                continue
            agent = site.agent_found_on(name, self._node.get_namespace())
            if agent and self._node.count_publishers(name):
                state = self._controller.add_agent(agent)
                self._watch(state)
                self._unmatched = [
                    pattern
                    for pattern in self._unmatched
                    if not pattern_match(pattern, name, self._node.get_namespace())
                ]
                self._node.get_logger().info(f"agent {state.agent.id} joined, on {name}")

    def _dismiss(self, topic: _Topic) -> None:
        name = topic.state.agent.id
        if name not in self._listed:
            self._subscribe(topic, set())
            del self._topics[topic.name], self._controller.tracks[name]
            self._left_at[name] = time.monotonic()

    def _match(self, topic: _Topic, publishers: list[Any]) -> None:
        """Subscribe on each publisher's own terms: no one QoS hears both latched and lossy ones."""
        terms = {
            (each.topic_type, each.qos_profile.reliability, each.qos_profile.durability)
            for each in publishers
        }
        usable = {each for each in terms if each[0] in _TYPES}
        if not usable:
            topic.state.pose_fault = (
                f"{topic.name}: carries {publishers[0].topic_type}, not {' or '.join(POSE_TYPES)}"
            )
        # The middleware allows a node one type on a topic.
        self._subscribe(topic, {each for each in usable if each[0] == min(usable)[0]})

    def _subscribe(self, topic: _Topic, wanted: set[tuple[Any, ...]]) -> None:
        for terms in topic.subscriptions.keys() - wanted:
            self._node.destroy_subscription(topic.subscriptions.pop(terms))
        for terms in wanted - topic.subscriptions.keys():
            kind, reliability, durability = terms
            qos = QoSProfile(depth=1, reliability=reliability, durability=durability)
            try:
                topic.subscriptions[terms] = self._node.create_subscription(
                    _TYPES[kind], topic.name, lambda _: None, qos, callback_group=self._group
                )
            except RuntimeError as error:  # The topic's old type is not forgotten yet.
                topic.state.pose_fault = f"{topic.name}: cannot subscribe: {error}"
