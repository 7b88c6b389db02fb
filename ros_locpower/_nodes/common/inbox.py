"""Subscriptions that are read when their owner is ready, and not by the executor.

The executor hands over one message of a topic each time round, after a wait over every topic. So a
busy node falls behind, and takes old news for new. Here the middleware's queue drops what is too
old without Python seeing it, and each message keeps the time at which it arrived.
"""

import math
from collections.abc import Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile


class NeverSpun(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class Inbox:
    def __init__(self, node: Node, kind: type, topic: str, qos: QoSProfile) -> None:
        self._node, self.kind, self._depth = node, kind, qos.depth
        self._subscription = node.create_subscription(
            kind, topic, lambda _: None, qos, callback_group=NeverSpun()
        )

    def take(self, as_bytes: bool = False) -> Iterator[tuple[Any, float]]:
        """What has come, oldest first, with the system time of its arrival: infinity if unknown."""
        handle = self._subscription.handle
        for _ in range(self._depth):  # A flood must not keep us here.
            with handle:
                taken = handle.take_message(self.kind, as_bytes)
            if taken is None:
                return
            yield taken[0], taken[1].get("received_timestamp", 0) * 1e-9 or math.inf

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)
