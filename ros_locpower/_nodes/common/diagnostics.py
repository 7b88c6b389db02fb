"""What a node says of itself on `/diagnostics`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Any:
    """A timer that keeps running when simulated time stands still."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


class Finding(NamedTuple):
    """One row of `/diagnostics`."""

    name: str
    level: bytes
    message: str
    values: Mapping[str, object] = {}
    hardware_id: str = ""


class Diagnostics:
    """Publishes `findings()` on `/diagnostics` once a second, until closed."""

    def __init__(self, node: Node, findings: Callable[[], Iterable[Finding]]) -> None:
        self._node = node
        self._findings = findings
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._timer = steady_timer(node, 1.0, self._publish)

    def close(self) -> None:
        self._node.destroy_timer(self._timer)
        self._node.destroy_publisher(self._publisher)

    def _publish(self) -> None:
        prefix = self._node.get_fully_qualified_name().lstrip("/")
        message = DiagnosticArray()
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.status = [
            DiagnosticStatus(
                name=f"{prefix}: {finding.name}",
                level=finding.level,
                message=finding.message,
                hardware_id=finding.hardware_id,
                values=[
                    KeyValue(key=key, value=str(value)) for key, value in finding.values.items()
                ],
            )
            for finding in self._findings()
        ]
        self._publisher.publish(message)
