"""Following `/tf`, `/tf_static` and robots' own, but only those that some pose needs."""

from collections.abc import Iterable

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ros_locpower._estimation.transforms import Frames, namespaces_of
from ros_locpower._nodes.common.inbox import Inbox
from ros_locpower._nodes.common.tf import STATIC_TF_QOS, TFMessage

# Hears publishers of any QoS, and holds an epoch of a fleet's transforms.
_ANY = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
_LATCHED = QoSProfile(depth=2000, durability=STATIC_TF_QOS.durability)
_TOPICS = {"tf": (_ANY,), "tf_static": (_LATCHED, _ANY)}


class TfTopics:
    def __init__(self, node: Node, frames: Frames) -> None:
        self._node, self._frames = node, frames
        self._inboxes: dict[str, list[Inbox]] = {}

    def follow(self, pose_topics: Iterable[str]) -> None:
        """From now on, the published tf topics that may concern these, and no others."""
        namespaces = {each for topic in pose_topics for each in namespaces_of(topic)}
        wanted = {f"{space}/{name}": qos for space in namespaces for name, qos in _TOPICS.items()}
        for topic in self._inboxes.keys() - wanted.keys():
            for inbox in self._inboxes.pop(topic):
                inbox.close()
        for topic in wanted.keys() - self._inboxes.keys():
            publishers = self._node.get_publishers_info_by_topic(topic)
            if any(each.topic_type == "tf2_msgs/msg/TFMessage" for each in publishers):
                self._inboxes[topic] = [
                    Inbox(self._node, TFMessage, topic, qos) for qos in wanted[topic]
                ]

    def read(self) -> None:
        for topic, inboxes in self._inboxes.items():
            for inbox in inboxes:
                for message, _ in inbox.take():
                    self._frames.add(topic, message)
