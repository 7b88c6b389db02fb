"""The node `locpower_tag`: messages to and from one robot's tag."""

import time
from collections.abc import Iterator

from ros_locpower._driver.ownership import anchor_addresses, tagged_agent
from ros_locpower._driver.status import State
from ros_locpower._driver.tags.driver import MeasuredRound, TagDriver
from ros_locpower._files.errors import InputError
from ros_locpower._nodes.common import lifecycle
from ros_locpower._nodes.common.conversions import stamp
from ros_locpower._nodes.common.diagnostics import ERROR, OK, WARN, Finding, publish_diagnostics
from ros_locpower._nodes.common.lifecycle import CONTROL_QOS, steady_timer
from ros_locpower._nodes.common.parameters import declare
from ros_locpower._nodes.site.serial_node import SerialNode
from ros_locpower.msg import AnchorRange, Ranges, RangingSchedule, TagStatus, TurnOverhead

_STATUS_PERIOD, _CHANGE_PERIOD = 1.0, 0.2


class TagNode(SerialNode):
    def __init__(self) -> None:
        super().__init__("locpower_tag")
        self._agent_id = declare(self, "agent", "", "Id of the agent whose tag this is.")
        self._port = declare(self, "port", "", "The tag's port. Empty: that in the site file.")
        self._driver: TagDriver | None = None

    def start(self) -> None:
        if not self._agent_id:
            raise InputError("parameter agent: is missing; start with --ros-args -p agent:=ID")
        agent = tagged_agent(self.site, self._agent_id, self._port, self.port_folder)
        assert agent.tag is not None
        addresses = anchor_addresses(self.site, agent.tag, emulated=self.port_folder is not None)
        self._name = self.site.ros_name(agent.id)
        self._told: tuple[bool, bool, str] | None = None
        self._told_at = time.monotonic()
        self._ranges = self.create_publisher(Ranges, f"{self._name}/ranges", 10)
        self._statuses = self.create_publisher(TagStatus, "tag_status", CONTROL_QOS)
        self._overheads = None
        if agent.tag.capabilities.can_be_armed:
            self._overheads = self.create_publisher(TurnOverhead, "turn_overhead", CONTROL_QOS)
        self.create_subscription(
            RangingSchedule, "ranging_schedule", self._on_schedule, CONTROL_QOS
        )
        steady_timer(self, _CHANGE_PERIOD, self._publish_status)
        publish_diagnostics(self, self._findings)
        self._driver = TagDriver(
            self.site, agent, addresses, self.state_folder, self._publish_round, clock=self.now
        )
        self.get_logger().info(f"driving the {agent.tag.radio} of {agent.id} on {agent.tag.port}")

    def stop(self) -> None:
        if self._driver is not None:
            if not self._driver.close():
                self.get_logger().error("the tag may not be restored: its port is stuck")
            self._tell(False, False, "its node has stopped", self._driver.ceiling_dbm)
        self._driver = None

    def _on_schedule(self, message: RangingSchedule) -> None:
        if self._driver is not None and not message.shadow:
            self._driver.hear(self.announcement(message))

    def _publish_round(self, measured: MeasuredRound) -> None:
        """Called from the port's thread."""
        message = Ranges(ranges=[AnchorRange(**each._asdict()) for each in measured.ranges])
        message.header.stamp = stamp(max(measured.time, 0.0))
        message.header.frame_id = f"{self._name}/uwb"
        self._ranges.publish(message)

    def _publish_status(self) -> None:
        if self._driver is None:
            return
        status = self._driver.status()
        news = (status.working, status.following, status.cause)
        if news != self._told and status.report.state is not State.UNKNOWN:
            log = self.get_logger()
            if status.working:
                log.info(": ".join(filter(None, [self._mode(status.following), status.cause])))
            elif self._told is None or self._told[2] != status.cause:
                log.error(status.cause)
        overdue = time.monotonic() > self._told_at + _STATUS_PERIOD - _CHANGE_PERIOD / 2
        if news != self._told or overdue:
            self._told, self._told_at = news, time.monotonic()
            if self._overheads is not None and (overhead := status.report.fallback.overhead):
                message = TurnOverhead(agent=self._agent_id, overhead=overhead)
                message.header.stamp = self.get_clock().now().to_msg()
                self._overheads.publish(message)
            self._tell(*news, self._driver.ceiling_dbm, status.clock_fault, status.lateness)

    def _tell(
        self,
        working: bool,
        following: bool,
        cause: str,
        ceiling_dbm: float,
        clock_fault: bool = False,
        lateness: float = 0.0,
    ) -> None:
        message = TagStatus(agent=self._agent_id, working=working, following=following, cause=cause)
        message.ceiling_dbm, message.clock_fault = float(ceiling_dbm), clock_fault
        message.lateness = lateness
        message.header.stamp = self.get_clock().now().to_msg()
        self._statuses.publish(message)

    def _mode(self, following: bool) -> str:
        return "following the schedule" if following else "ranging by itself"

    def _findings(self) -> Iterator[Finding]:
        if self._driver is None:
            return
        status = self._driver.status()
        dead = not status.working and status.report.state is not State.UNKNOWN
        unled = self._driver.takes_turns and not status.following
        level = ERROR if dead else WARN if status.cause or unled else OK
        mode = self._mode(status.following) if status.working else "not ranging"
        message = ": ".join(filter(None, [mode, status.cause]))
        values = {**status.counts, **status.report.details}
        yield Finding(f"tag {self._agent_id}", level, message, values, status.report.identity)


def main() -> int:
    return lifecycle.run(TagNode)
