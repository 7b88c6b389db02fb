"""The node `locpower_driver`: messages to and from the driver."""

from collections.abc import Iterator
from functools import partial

from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_topic_name import validate_topic_name

from ros_locpower._driver.anchors.arbiter import Command
from ros_locpower._driver.anchors.driver import WATCHDOG, Driver
from ros_locpower._driver.ownership import owned_anchors
from ros_locpower._driver.status import RadioReport, State
from ros_locpower._files.errors import InputError, shown
from ros_locpower._nodes.common import lifecycle
from ros_locpower._nodes.common.diagnostics import ERROR, OK, WARN, Finding, publish_diagnostics
from ros_locpower._nodes.common.lifecycle import CONTROL_QOS, steady_timer
from ros_locpower._nodes.common.parameters import declare
from ros_locpower._nodes.site.serial_node import SerialNode
from ros_locpower._units import seconds
from ros_locpower.msg import AnchorState, AnchorStatus, PowerCommand, RangingSchedule, TurnOverhead

_STATUS_PERIOD = 0.4
_CHANGE_PERIOD = 0.02  # Changes this close together share one message.


class DriverNode(SerialNode):
    def __init__(self) -> None:
        super().__init__("locpower_driver")
        self._name = declare(
            self, "driver", "", "Own the anchors whose `driver` is this. Empty: all with a port."
        )
        self._watchdog = declare(
            self,
            "watchdog",
            WATCHDOG,
            "Seconds without a fresh command until anchors go to their ceiling.",
            limits=(0.1, 600.0),
        )
        zones = declare(
            self, "zones", [""], "Namespaces to take commands from and report to. Empty: its own."
        )
        self._zones = list(
            {self._topic(zone, "power_command"): zone for zone in zones or [""]}.values()
        )
        # This outlives each activation, since a stuck port's thread may still trigger it.
        self._changed = self.create_guard_condition(self._on_change)
        self._driver: Driver | None = None

    def start(self) -> None:
        anchors = owned_anchors(self.site, self._name, self.port_folder)
        self._deaths: dict[str, str] = {}
        self._status_publishers = [
            self.create_publisher(AnchorStatus, self._topic(zone, "anchor_status"), CONTROL_QOS)
            for zone in self._zones
        ]
        self._overhead_publishers = [
            self.create_publisher(TurnOverhead, self._topic(zone, "turn_overhead"), CONTROL_QOS)
            for zone in self._zones
            if any(anchor.capabilities.can_be_armed for anchor in anchors)
        ]
        for zone in self._zones:
            for kind, name, hear in (
                (RangingSchedule, "ranging_schedule", self._on_schedule),
                (PowerCommand, "power_command", self._on_command),
            ):
                topic = self._topic(zone, name)
                self.create_subscription(kind, topic, partial(hear, zone), CONTROL_QOS)
        steady_timer(self, _STATUS_PERIOD, self._publish_status)
        self._soon = steady_timer(self, _CHANGE_PERIOD, self._publish_status)
        publish_diagnostics(self, self._findings)
        self._driver = Driver(
            anchors,
            self.state_folder,
            zones=self._zones,
            watchdog=self._watchdog,
            on_change=self._changed.trigger,
            clock=self.now,
            site=self.site,
        )
        self.get_logger().info(f"driving {len(anchors)} of {len(self.site.anchors)} anchors")

    def stop(self) -> None:
        if self._driver is not None:
            for anchor_id in self._driver.close():
                self.get_logger().error(
                    f"anchor {anchor_id} may not be restored: its port is stuck"
                )
            self._publish_status()
        self._driver = None

    def _topic(self, zone: object, name: str) -> str:
        topic = f"{zone}".rstrip("/") + f"/{name}" if zone else name
        try:
            validate_topic_name(topic)
        except InvalidTopicNameException:
            raise InputError(f"parameter zones: {shown(zone)} is not a namespace") from None
        return self.resolve_topic_name(topic, only_expand=True)

    def _on_command(self, zone: str, message: PowerCommand) -> None:
        if message.shadow or self._driver is None:
            return
        stamp = seconds(message.header.stamp)
        command = Command(
            [(each.id, each.power_dbm if each.on else None) for each in message.anchors],
            message.controller,
            message.sequence,
            stamp,
            age=self.now() - stamp,
        )
        self._driver.hear(command, zone)

    def _on_schedule(self, zone: str, message: RangingSchedule) -> None:
        if self._driver is not None and not message.shadow:
            self._driver.hear_schedule(self.announcement(message), zone)

    def _on_change(self) -> None:
        if self._driver is not None and self._soon.is_canceled():
            self._soon.reset()

    def _publish_status(self) -> None:
        if self._driver is None:
            return
        self._soon.cancel()
        status = self._driver.status()
        message = AnchorStatus(driver=self._name, watchdog_active=status.watchdog_active)
        message.header.stamp = self.get_clock().now().to_msg()
        message.header.frame_id = self.site.frame
        message.anchors = [_to_message(report) for report in status.anchors]
        for publisher in self._status_publishers:
            publisher.publish(message)
        if slow := {
            each.id: each.fallback.overhead for each in status.anchors if each.fallback.overhead
        }:
            overhead = TurnOverhead(header=message.header, anchor_ids=list(slow))
            overhead.overhead = max(slow.values())
            for publisher in self._overhead_publishers:
                publisher.publish(overhead)
        self._log_deaths(status.anchors)

    def _log_deaths(self, reports: list[RadioReport]) -> None:
        deaths = {each.id: each.cause for each in reports if each.state is State.DEAD}
        for anchor_id in deaths.keys() - self._deaths.keys():
            self.get_logger().error(f"anchor {anchor_id}: {deaths[anchor_id]}")
        for anchor_id in self._deaths.keys() - deaths.keys():
            self.get_logger().info(f"anchor {anchor_id} is back")
        self._deaths = deaths

    def _findings(self) -> Iterator[Finding]:
        if self._driver is None:
            return
        status = self._driver.status()
        level, message = OK, "following commands"
        if status.watchdog_active:
            level, message = WARN, "anchors without a fresh command are at their ceiling"
        elif status.clock_fault:
            level, message = WARN, f"anchors stay on between their turns: {status.clock_fault}"
        elif max(status.controllers.values()) > 1:
            level, message = WARN, "several controllers command one zone; the higher command wins"
        values = {
            "controllers": sum(status.controllers.values()),
            "refused commands": status.refused_commands,
            "last refusal": status.last_refusal,
        }
        yield Finding("commands", level, message, values)
        yield from map(_to_finding, status.anchors)


def _to_message(report: RadioReport) -> AnchorState:
    return AnchorState(
        id=report.id,
        state=int(report.state),
        power_dbm=float(report.power_dbm),
        ceiling_dbm=float(report.ceiling_dbm),
        can_turn_down=report.can_turn_down,
        can_switch_off=report.can_switch_off,
        cause=report.cause,
    )


def _to_finding(report: RadioReport) -> Finding:
    doubtful = report.cause or report.state is State.UNKNOWN
    level = ERROR if report.state is State.DEAD else WARN if doubtful else OK
    state = "on around its turns" if report.timed else report.state.name.lower()
    message = ": ".join(filter(None, [state, report.cause]))
    return Finding(f"anchor {report.id}", level, message, report.details, report.identity)


def main() -> int:
    return lifecycle.run(DriverNode)
