"""Finding agents' range topics, whatever their type and QoS, and reading all that has come."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from ros_locpower._estimation.range_messages import HeardRange, RangeAdapter
from ros_locpower._nodes.common.inbox import NeverSpun
from ros_locpower._site import Agent, Site

_OUR_TYPE = "ros_locpower/msg/Ranges"
_DEPTH = 100  # Some drivers send a message for each range.
_MOST_KILOBYTES = 64
_QUIET = 1.0  # Seconds of silence, after which a topic's publishers are looked up again.


@dataclass
class _Topic:
    name: str  # As the site file has it, before any remapping.
    readers: dict[str, RangeAdapter] = field(default_factory=dict)  # By agent.
    terms: tuple[str, bool] | None = None  # The type, and whether it is heard reliably.
    subscription: Any = None
    heard_at: float = -_QUIET


class RangeTopics:
    """Call `discover` about once a second. Messages wait in the middleware until `take`."""

    def __init__(self, node: Node, site: Site) -> None:
        self._node, self._site = node, site
        self._group = NeverSpun()
        self._adapters: dict[str, RangeAdapter] = {}
        self._topics: dict[str, _Topic] = {}

    def watch(self, agent: Agent) -> RangeAdapter:
        """The adapter tells the agent's `topics`, and its `faults`, which are logged once."""
        log = self._node.get_logger()
        adapter = RangeAdapter(
            self._site, agent, lambda fault: log.warning(fault), self._node.get_namespace()
        )
        self._adapters[agent.id] = adapter
        for name in (each for each in adapter.topics if "*" not in each):
            topic = self._add(name, agent.id)
            if adapter.reads_our_messages and topic.terms is None:
                self._subscribe(topic, (_OUR_TYPE, True))
        return adapter

    def faults(self, agent_id: str) -> list[str]:
        return self._adapters[agent_id].faults

    def forget(self, agent_id: str) -> None:
        self._adapters.pop(agent_id, None)
        for topic in list(self._topics.values()):
            if topic.readers.pop(agent_id, None) and not topic.readers:
                self._unsubscribe(self._topics.pop(topic.name))

    def discover(self) -> None:
        searching = {id_: a for id_, a in self._adapters.items() if "*" in "".join(a.topics)}
        for name, _ in self._node.get_topic_names_and_types() if searching else ():
            for agent_id, adapter in searching.items():
                if adapter.listens_to(name):
                    self._add(name, agent_id)
        now = time.monotonic()
        for topic in (each for each in self._topics.values() if now - each.heard_at >= _QUIET):
            name = self._node.resolve_topic_name(topic.name)
            if publishers := self._node.get_publishers_info_by_topic(name):
                # Best effort hears every publisher, and two subscriptions would hear some twice.
                policies = {each.qos_profile.reliability for each in publishers}
                kind = min(each.topic_type for each in publishers)
                self._subscribe(topic, (kind, policies == {ReliabilityPolicy.RELIABLE}))

    def take(self, now: float) -> Iterator[tuple[str, list[HeardRange], float]]:
        """For each message since the last call: its agent's id, its ranges, and when it came.

        That time is on the clock that reads `now`.
        """
        simulated = self._node.get_clock().ros_time_is_active  # It may run at any pace.
        for topic in self._topics.values():
            for _ in range(_DEPTH if (subscription := topic.subscription) else 0):
                with subscription.handle:
                    taken = subscription.handle.take_message(subscription.msg_type, True)
                if taken is None:
                    break
                topic.heard_at, received = time.monotonic(), taken[1].get("received_timestamp")
                waited = time.time() - received * 1e-9 if received and not simulated else 0.0
                arrival = now - max(waited, 0.0)
                for agent_id, ranges in self._read(topic, taken[0], arrival):
                    yield agent_id, ranges, arrival

    def _read(
        self, topic: _Topic, data: bytes, arrival: float
    ) -> Iterator[tuple[str, list[HeardRange]]]:
        """Merely to decode a huge message would stall the node."""
        if len(data) > _MOST_KILOBYTES * 1024:
            fault = f"a message over the limit of {_MOST_KILOBYTES} kB is not read"
            for adapter in topic.readers.values():
                adapter.note(f"{topic.name}: {fault}")
            return
        message = deserialize_message(data, topic.subscription.msg_type)
        for agent_id, adapter in topic.readers.items():
            if ranges := adapter.read(topic.name, message, arrival):
                yield agent_id, ranges

    def _add(self, name: str, agent_id: str) -> _Topic:
        topic = self._topics.setdefault(name, _Topic(name))
        topic.readers[agent_id] = self._adapters[agent_id]
        return topic

    def _subscribe(self, topic: _Topic, terms: tuple[str, bool]) -> None:
        if terms == topic.terms:
            return
        self._unsubscribe(topic)
        kind, is_reliable = terms
        policy = ReliabilityPolicy.RELIABLE if is_reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=_DEPTH, reliability=policy)
        module, _, name = kind.replace("/", ".").rpartition(".")
        try:
            topic.subscription = self._node.create_subscription(
                getattr(import_module(module), name),
                topic.name,
                lambda _: None,
                qos,
                callback_group=self._group,
            )
            topic.terms = terms
            return
        except (ImportError, AttributeError, ValueError):
            fault = f"carries {kind}; source the workspace that has it, and start this node again"
        except Exception as error:  # Its old type is not forgotten yet, or a library is missing.
            fault = f"cannot subscribe to {kind}: {error}"
        for adapter in topic.readers.values():
            adapter.note(f"{topic.name}: {fault}")

    def _unsubscribe(self, topic: _Topic) -> None:
        if topic.subscription is not None:
            self._node.destroy_subscription(topic.subscription)
        topic.subscription = topic.terms = None
