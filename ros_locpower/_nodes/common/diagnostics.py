"""What a node says of itself on `/diagnostics`."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ros_locpower._nodes.common.lifecycle import steady_timer

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_KEPT_PAIRS = 4096  # Most stay the same, and a large fleet has thousands.


class Finding(NamedTuple):
    """One row of `/diagnostics`."""

    name: str
    level: bytes
    message: str
    values: Mapping[str, object] = {}
    hardware_id: str = ""


def publish_diagnostics(node: Node, findings: Callable[[], Iterable[Finding]]) -> None:
    """From now on, once a second."""
    publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
    prefix = node.get_fully_qualified_name().lstrip("/")

    @lru_cache(maxsize=_KEPT_PAIRS)
    def pair(key: str, value: str) -> KeyValue:
        return KeyValue(key=key, value=value)

    def row(finding: Finding) -> DiagnosticStatus:
        return DiagnosticStatus(
            name=f"{prefix}: {finding.name}",
            level=finding.level,
            message=finding.message,
            hardware_id=finding.hardware_id,
            values=[pair(key, str(value)) for key, value in finding.values.items()],
        )

    def publish() -> None:
        message = DiagnosticArray(status=list(map(row, findings())))
        message.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(message)

    steady_timer(node, 1.0, publish)
