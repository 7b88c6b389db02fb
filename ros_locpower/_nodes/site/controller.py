"""The node `locpower_controller`: messages to and from the controller."""

import math
import re
import time
import uuid
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from rclpy.duration import Duration
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from ros_locpower._control.controller import METHODS, Controller
from ros_locpower._control.intake import Intake
from ros_locpower._files.errors import InputError, shown, some_of
from ros_locpower._nodes.common import conversions, lifecycle
from ros_locpower._nodes.common.diagnostics import OK, WARN, Finding, publish_diagnostics
from ros_locpower._nodes.common.inbox import Inbox
from ros_locpower._nodes.common.lifecycle import CONTROL_QOS, steady_timer
from ros_locpower._nodes.common.parameters import declare
from ros_locpower._nodes.site.controller_diagnostics import EpochLog, findings
from ros_locpower._nodes.site.controller_memory import Memory, Orders
from ros_locpower._nodes.site.fleet_ranges import FleetRanges
from ros_locpower._nodes.site.markers import markers
from ros_locpower._nodes.site.overheads import Overheads
from ros_locpower._nodes.site.pose_topics import PoseTopics
from ros_locpower._nodes.site.tf_topics import TfTopics
from ros_locpower._scheduling.schedule import Schedule
from ros_locpower._site.schema import MAX_ACCURACY, MAX_AGENTS, MAX_RATE, MIN_ACCURACY, MIN_RATE
from ros_locpower._units import Array, seconds
from ros_locpower.msg import (
    AccuracyRequest,
    AgentStatus,
    AnchorStatus,
    PowerCommand,
    RangingSchedule,
    SuspectAnchors,
    TagStatus,
    TurnOverhead,
)

_DISCOVERY_PERIOD = 0.25
_REPEAT_WARNING_AFTER = 30.0
# Holds the newest report of every robot and driver, however slow an epoch is.
_REPORTS = QoSProfile(depth=MAX_AGENTS)
_FIGURES = re.compile(r"[\d.]+ (m|s|ms|times)\b")  # A warning is no news for a change in these.
_SWITCHES = ("force_on", "shadow")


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
            "Seconds from closing its publisher until an agent found by a pattern has left.",
            limits=(0.1, 86400.0),
        )
        declare(self, "force_on", False, "Keep every anchor on at its ceiling.", changeable=True)
        declare(self, "shadow", False, "Publish commands that drivers ignore.", changeable=True)
        self._state_dir = declare(
            self,
            "state_dir",
            "",
            "Folder in which changed requirements and switches outlast any restart. Empty: they "
            "outlast only a crash.",
        )
        self._set_at_start = {name for name in _SWITCHES if self.get_parameter(name).value}

    def start(self) -> None:
        site = self.site = replace(self.site, rate=self._rate or self.site.rate)
        self._controller = Controller(site, self._method)
        self._anchors = {state.anchor.id: state for state in self._controller.anchors}
        self._intake = Intake(site.frame)
        self._poses = PoseTopics(self, self._controller, self._intake, self._leave_after)
        self._tf = TfTopics(self, self._intake.frames)
        self._ranges = FleetRanges(self, self._controller)
        self._memory = Memory(self._state_dir, self.get_fully_qualified_name(), site.path)
        self._resume(self._memory.recall())
        self._epochs = EpochLog(1 / site.rate)
        self._run = f"{self.get_fully_qualified_name()}:{uuid.uuid4().hex[:8]}"
        self._sequence = 0
        self._in_command = False
        self._warned_at: dict[str, float] = {}
        self._commands = self.create_publisher(PowerCommand, "power_command", CONTROL_QOS)
        self._schedules = self.create_publisher(RangingSchedule, "ranging_schedule", CONTROL_QOS)
        self._statuses = self.create_publisher(AgentStatus, "agent_status", CONTROL_QOS)
        self._suspects = self.create_publisher(SuspectAnchors, "suspect_anchors", 1)
        self._shunned: frozenset[int] = frozenset()
        self._markers = self.create_publisher(MarkerArray, "markers", 1)
        self._inboxes = (
            Inbox(self, AnchorStatus, "anchor_status", _REPORTS),
            Inbox(self, TagStatus, "tag_status", _REPORTS),
            Inbox(self, AccuracyRequest, "required_accuracy", _REPORTS),
            Inbox(self, TurnOverhead, "turn_overhead", _REPORTS),
        )
        self._overheads = Overheads(site)
        # A timer on the wall clock would wait out a step back.
        steady_timer(self, 1 / site.rate, lambda: self._on_tick(simulated=False))
        self.create_timer(1 / site.rate, lambda: self._on_tick(simulated=True))
        steady_timer(self, _DISCOVERY_PERIOD, self._discover)
        steady_timer(self, 1.0, self._ranges.discover)
        publish_diagnostics(self, self._findings)
        self.get_logger().info(f"controlling {len(site.anchors)} anchors at {site.rate:g} Hz")

    def stop(self) -> None:
        self._let_go()
        self._memory.close()

    def _resume(self, orders: Orders) -> None:
        for name, accuracy in orders.accuracies.items():
            if MIN_ACCURACY <= accuracy <= MAX_ACCURACY:
                self._controller.requested[name] = accuracy
                if name in self._controller.tracks:
                    self._controller.require(name, accuracy)
        self.set_parameters([Parameter(n, value=True) for n in _SWITCHES if n in orders.switches])
        if kept := [*orders.switches, *(f"{n} at {m:g} m" for n, m in orders.accuracies.items())]:
            self.get_logger().warning(f"resuming as before the restart: {some_of(kept)}")

    def _orders(self) -> Orders:
        """A switch is kept only while it holds the anchors on."""
        return Orders(
            accuracies={name: each for name, each in self._controller.requested.items() if each},
            switches=[
                name
                for name in _SWITCHES
                if self.get_parameter(name).value and name not in self._set_at_start
            ],
        )

    def _discover(self) -> None:
        self._poses.discover()
        self._tf.follow(self._poses.needing_tf())
        self._memory.keep(self._orders())
        self._memory.show_life()

    def _on_tick(self, simulated: bool) -> None:
        if simulated == self.get_clock().ros_time_is_active:
            self._on_epoch()

    def _read_messages(self) -> float:
        """Give the controller all that has come, dated by its arrival, and return the time."""
        anchors, tags, requests, overheads = (list(inbox.take()) for inbox in self._inboxes)
        poses = list(self._poses.newest())
        now = self.get_clock().now().nanoseconds * 1e-9
        self._controller.notice_time(now)
        self._intake.notice_time(now)
        simulated = self.get_clock().ros_time_is_active

        def dated(received: float) -> float:
            return now if simulated else min(received, now)

        for message, received in anchors:
            self._on_anchors(message, dated(received))
        for message, received in overheads:
            self._overheads.hear(message, dated(received))
        for message, received in tags:
            # One from before the clock was set back would show the robot's as running fast.
            if simulated or not now + 1 < received < math.inf:
                self._on_tag(message, dated(received))
        for message, _ in requests:
            self._on_accuracy(message)
        self._ranges.hear(now)
        self._tf.read()
        for state, topic, pose, received in poses:
            self._intake.add(state, topic, pose, dated(received))
        self._intake.deliver(now)
        return now

    def _on_epoch(self) -> None:
        started_at = time.monotonic()
        now = self._read_messages()
        shadow = self.get_parameter("shadow").value
        self._controller.force_on = self.get_parameter("force_on").value
        self._controller.is_obeyed = not shadow

        decision = self._controller.step(now, started_at + self._planning_share / self.site.rate)

        if shadow:
            self._let_go()
        header = self._command(decision.powers_dbm, decision.schedule, decision.sufficient, shadow)
        self._memory.keep(self._orders())  # Before a status shows that they were heard.
        self._statuses.publish(conversions.agent_status(header, decision))
        self._tell_localisers(header, shadow)
        if self._markers.get_subscription_count():
            dead = [state.is_dead(now) for state in self._controller.anchors]
            self._markers.publish(markers(header, self.site, decision, dead))
        self._epochs.add(decision, started_at)

    def _tell_localisers(self, header: Header, shadow: bool) -> None:
        """A shadow run changes nothing on the robots."""
        shunned = frozenset() if shadow else self._controller.suspicion.shunned
        if shunned != self._shunned or self._sequence % math.ceil(self.site.rate) == 0:
            ids = [self.site.anchors[index].id for index in sorted(shunned)]
            self._suspects.publish(SuspectAnchors(header=header, anchor_ids=ids))
        self._shunned = shunned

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

    def _on_anchors(self, message: Any, arrival: float) -> None:
        for report in message.anchors:
            if anchor := self._anchors.get(report.id):
                anchor.report(conversions.health(report), arrival)

    def _on_tag(self, message: Any, arrival: float) -> None:
        if state := self._controller.tracks.get(message.agent):
            health = conversions.tag_health(message, self._overheads.of(state.agent, arrival))
            state.report_tag(health, seconds(message.header.stamp), arrival)

    def _on_accuracy(self, message: Any) -> None:
        try:
            self._controller.require(message.id, message.accuracy)
        except ValueError as error:
            self.get_logger().warning(f"required_accuracy: {error}")

    def _findings(self) -> Iterator[Finding]:
        now = time.monotonic()
        self._warned_at = {
            text: when
            for text, when in self._warned_at.items()
            if now - when < _REPEAT_WARNING_AFTER
        }
        shadow = self.get_parameter("shadow").value
        rows = [self._poses.finding(), *findings(self._controller, self._epochs, shadow)]
        if self._memory.fault:
            rows.append(Finding("memory", WARN, self._memory.fault))
        for finding in rows:
            text = f"{finding.name}: {finding.message}"
            if finding.level != OK and (gist := _FIGURES.sub("", text)) not in self._warned_at:
                self._warned_at[gist] = now
                self.get_logger().warning(text)
            yield finding


def main() -> int:
    return lifecycle.run(ControllerNode)
