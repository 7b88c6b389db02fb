"""The node `locpower_controller`: messages to and from the controller."""

import time
import uuid
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from rclpy.duration import Duration
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from ros_locpower._control.controller import Controller
from ros_locpower._control.ideal_air import METHODS
from ros_locpower._files.errors import InputError, shown
from ros_locpower._nodes.common import conversions, lifecycle
from ros_locpower._nodes.common.diagnostics import OK, Finding, publish_diagnostics
from ros_locpower._nodes.common.lifecycle import CONTROL_QOS, steady_timer
from ros_locpower._nodes.common.parameters import declare
from ros_locpower._nodes.site.controller_diagnostics import EpochLog, findings
from ros_locpower._nodes.site.markers import markers
from ros_locpower._nodes.site.pose_topics import PoseTopics
from ros_locpower._scheduling.schedule import Schedule
from ros_locpower._site.schema import MAX_RATE, MIN_RATE
from ros_locpower._units import Array, seconds
from ros_locpower.msg import (
    AccuracyRequest,
    AgentStatus,
    AnchorStatus,
    PowerCommand,
    RangingSchedule,
    TagStatus,
)

_DISCOVERY_PERIOD = 0.25
_REPEAT_WARNING_AFTER = 30.0


class ControllerNode(lifecycle.SelfStartingNode):
    def __init__(self) -> None:
        super().__init__("locpower_controller")
        self._rate = declare(
            self,
            "rate",
            0.0,
            "Decisions a second. 0: the site's.",
            limits=(MIN_RATE, MAX_RATE),
        )
        self._method = declare(self, "method", METHODS[0], f"One of {', '.join(METHODS)}.")
        if self._method not in METHODS:
            raise InputError(f"parameter method: {shown(self._method)} is not one of {METHODS}")
        self._planning_share = declare(
            self,
            "planning_share",
            0.5,
            "The share of the time between decisions that planning may take.",
            limits=(0, 1),
        )
        self._leave_after = declare(
            self,
            "leave_after",
            10.0,
            "Seconds without a publisher until an agent found by a pattern has left.",
            limits=(0.1, 86400.0),
        )
        declare(self, "force_on", False, "Keep every anchor on at its ceiling.", changeable=True)
        declare(self, "shadow", False, "Publish commands that drivers ignore.", changeable=True)

    def start(self) -> None:
        site = self.site = replace(self.site, rate=self._rate or self.site.rate)
        self._controller = Controller(site, self._method)
        self._anchors = {state.anchor.id: state for state in self._controller.anchors}
        self._poses = PoseTopics(self, self._controller, self._leave_after)
        self._epochs = EpochLog(1 / site.rate)
        self._run = f"{self.get_fully_qualified_name()}:{uuid.uuid4().hex[:8]}"
        self._sequence = 0
        self._in_command = False
        self._warned_at: dict[str, float] = {}
        self._commands = self.create_publisher(PowerCommand, "power_command", CONTROL_QOS)
        self._schedules = self.create_publisher(RangingSchedule, "ranging_schedule", CONTROL_QOS)
        self._statuses = self.create_publisher(AgentStatus, "agent_status", CONTROL_QOS)
        self._markers = self.create_publisher(MarkerArray, "markers", 1)
        # Deep enough for every driver's report to outlast a slow epoch.
        self.create_subscription(AnchorStatus, "anchor_status", self._on_anchors, 100)
        self.create_subscription(TagStatus, "tag_status", self._on_tag, 1000)
        self.create_subscription(AccuracyRequest, "required_accuracy", self._on_accuracy, 100)
        self.create_timer(1 / site.rate, self._on_epoch)
        steady_timer(self, _DISCOVERY_PERIOD, self._poses.discover)
        publish_diagnostics(self, self._findings)
        self.get_logger().info(f"controlling {len(site.anchors)} anchors at {site.rate:g} Hz")

    def stop(self) -> None:
        self._let_go()

    def _on_epoch(self) -> None:
        started_at = time.monotonic()
        poses = list(self._poses.newest())
        now = self._now()
        on_wall_clock = not self.get_parameter("use_sim_time").value
        for state, pose, waited in poses:
            state.observe(pose, now - waited * on_wall_clock)
        self._controller.force_on = self.get_parameter("force_on").value

        decision = self._controller.step(now, started_at + self._planning_share / self.site.rate)

        shadow = self.get_parameter("shadow").value
        if shadow:
            self._let_go()
        header = self._command(decision.powers_dbm, decision.schedule, decision.sufficient, shadow)
        self._statuses.publish(conversions.agent_status(header, decision))
        if self._markers.get_subscription_count():
            dead = [state.is_dead(now) for state in self._controller.anchors]
            self._markers.publish(markers(header, self.site, decision, dead))
        self._epochs.add(decision, started_at)

    def _command(
        self, powers_dbm: Array, schedule: Schedule, sufficient: bool, shadow: bool
    ) -> Header:
        self._sequence += 1
        self._in_command = not shadow
        header = Header(stamp=self.get_clock().now().to_msg(), frame_id=self.site.frame)
        command = PowerCommand(
            header=header,
            controller=self._run,
            sequence=self._sequence,
            sufficient=sufficient,
            shadow=shadow,
            anchors=conversions.anchor_powers(self.site, powers_dbm),
        )
        # First, or a driver would switch timed anchors on until it arrived.
        self._schedules.publish(conversions.schedule_message(command, schedule))
        self._commands.publish(command)
        return header

    def _let_go(self) -> None:
        """Switch everything on now, rather than leave the robots to wait for the watchdog."""
        if self._in_command:
            self._command(self.site.ceilings_dbm, Schedule(), sufficient=False, shadow=False)
            self._commands.wait_for_all_acked(Duration(seconds=0.5))
            self._in_command = False

    def _on_anchors(self, message: Any) -> None:
        now = self._now()
        for report in message.anchors:
            if anchor := self._anchors.get(report.id):
                anchor.report(conversions.health(report), now)

    def _on_tag(self, message: Any) -> None:
        if state := self._controller.tracks.get(message.agent):
            state.report_tag(
                conversions.tag_health(message), seconds(message.header.stamp), self._now()
            )

    def _on_accuracy(self, message: Any) -> None:
        try:
            self._controller.require(message.id, message.accuracy)
        except ValueError as error:
            self.get_logger().warning(f"required_accuracy: {error}")

    def _now(self) -> float:
        now = self.get_clock().now().nanoseconds * 1e-9
        self._controller.notice_time(now)
        return now

    def _findings(self) -> Iterator[Finding]:
        now = time.monotonic()
        self._warned_at = {
            text: when
            for text, when in self._warned_at.items()
            if now - when < _REPEAT_WARNING_AFTER
        }
        shadow = self.get_parameter("shadow").value
        for finding in (self._poses.finding(), *findings(self._controller, self._epochs, shadow)):
            text = f"{finding.name}: {finding.message}"
            if finding.level != OK and text not in self._warned_at:
                self._warned_at[text] = now
                self.get_logger().warning(text)
            yield finding


def main() -> int:
    return lifecycle.run(ControllerNode)
