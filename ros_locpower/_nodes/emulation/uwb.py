"""The node `locpower_uwb`: emulated radios, and the ranges that their real state allows."""

import cmath
import math
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray

from ros_locpower._files.errors import InputError
from ros_locpower._models.medium import Measurement
from ros_locpower._nodes.common import lifecycle
from ros_locpower._nodes.common.parameters import declare
from ros_locpower._nodes.emulation.base import EmulationNode, read_pose
from ros_locpower._radios.emulation.bench import EmulatedBench
from ros_locpower._scheduling.timing import Timing
from ros_locpower._sim.channel import Channel, IdealRound
from ros_locpower._sim.faults import HELP, Faults
from ros_locpower._site import Site
from ros_locpower._units import seconds
from ros_locpower.msg import AnchorRange, AnchorState, AnchorStatus, Ranges

# For the monitor: the real time, and then all anchors' seconds on, seconds awake, and dBm.
METERS = "_emulated_meters"
_ANY_PUBLISHER = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_LONGEST_COAST = 0.3  # Seconds for which a robot is taken to go on as its last true pose said.


class _MovingChannel(Channel):
    """Tags range between two true poses, so each range follows the robot to that instant."""

    def __init__(self, node: EmulationNode, world: Site) -> None:
        super().__init__(world, [robot.agent.id for robot in node.robots], node.seed)
        self.truths: dict[str, Any] = {}
        self.antennas = {each.agent.id: complex(*each.agent.antenna[:2]) for each in node.robots}
        self._clock = node.get_clock()
        self._anchors = {anchor.id: anchor.position for anchor in world.anchors}

    def measure(self, tag: str, anchor: str, anchor_dbm: float) -> Measurement:
        measured, then = super().measure(tag, anchor, anchor_dbm), self.position(tag)
        if (truth := self.truths.get(tag)) is None:
            return measured
        x, y, heading = read_pose(truth.pose.pose)
        elapsed = self._clock.now().nanoseconds * 1e-9 - seconds(truth.header.stamp)
        ahead = truth.twist.twist.linear.x * min(max(elapsed, 0.0), _LONGEST_COAST)
        place = complex(x, y) + (self.antennas[tag] + ahead) * cmath.rect(1.0, heading)
        now = place.real, place.imag, then[2]
        moved = math.dist(now, self._anchors[anchor]) - math.dist(then, self._anchors[anchor])
        return measured._replace(range=measured.range + moved) if math.isfinite(moved) else measured


class UwbNode(EmulationNode):
    """Robots with a tag get their ranges from its port. For the others it publishes them."""

    def __init__(self) -> None:
        super().__init__("locpower_uwb")
        folder = declare(self, "port_dir", "", "Folder in which the radios' ports appear.")
        if not folder:
            raise InputError("parameter port_dir: is missing; give the driver the same folder")
        faults = declare(self, "faults", [""], f"To rehearse: {HELP}.")
        self._channel = _MovingChannel(self, Faults.parse(faults, self.site).world)
        self._positions = np.array([(*robot.start[:2], robot.height) for robot in self.robots])
        self._channel.move(self._positions.copy())
        tags = [robot.agent.tag for robot in self.robots if robot.agent.tag]
        lifecycle.favour_threads()
        self._exit = ExitStack()
        self._bench = self._exit.enter_context(
            EmulatedBench(self.site.anchors, tags, Path(folder).expanduser(), self._channel)
        )
        self._stamps: dict[int, Any] = {}  # Of the true poses that have not been ranged from yet.
        self._ranges = {
            index: self.create_publisher(Ranges, robot.ranges, 10)
            for index, robot in enumerate(self.robots)
            if robot.agent.tag is None
        }
        self._states = self.create_publisher(AnchorStatus, "emulated_anchors", 10)
        self._meters = self.create_publisher(Float64MultiArray, METERS, 10)
        self._readings = np.zeros((3, len(self.site.anchors)))
        for index, robot in enumerate(self.robots):
            on_truth = partial(self._on_truth, index)
            self.create_subscription(Odometry, robot.truth, on_truth, _ANY_PUBLISHER)
        self.create_timer(Timing.of(self.site).ranging_period, self._range)

    def destroy_node(self) -> None:
        self._exit.close()
        super().destroy_node()

    def _on_truth(self, index: int, truth: Any) -> None:
        x, y, heading = read_pose(truth.pose.pose)
        antenna = self._channel.antennas[self.robots[index].agent.id]
        if math.isfinite(x + y + heading):
            tag = complex(x, y) + antenna * cmath.rect(1.0, heading)
            self._positions[index, :2] = tag.real, tag.imag
            if (robot := self.robots[index]).heights:
                self._positions[index, 2] = robot.agent.height_near(truth.pose.pose.position.z)
            self._stamps[index] = truth.header.stamp
            self._channel.truths[self.robots[index].agent.id] = truth

    def _range(self) -> None:
        status = AnchorStatus(anchors=[self._state_of(anchor.id) for anchor in self.site.anchors])
        status.header.stamp = self.get_clock().now().to_msg()
        self._states.publish(status)
        self._read_meters(status)
        with self._bench.lock:
            self._channel.move(self._positions.copy())
        radiated = [a.power_dbm if a.state == AnchorState.ON else -np.inf for a in status.anchors]
        ranging = self._channel.ideal_round(np.array(radiated))
        for index, stamp in self._stamps.items():
            if index in self._ranges and ranging.heard[index].any():
                self._ranges[index].publish(self._message(ranging, index, stamp))
        self._stamps.clear()

    def _read_meters(self, status: Any) -> None:
        """Anchors are on for too short a time to be sampled. The radios keep real time."""
        on = np.array([self._bench.on_seconds(anchor.id) for anchor in self.site.anchors])
        waking = np.array([anchor.state == AnchorState.WAKING for anchor in status.anchors])
        powers_dbm = [self._bench.air(anchor.id).power_dbm for anchor in self.site.anchors]
        awake = self._readings[1] + (on - self._readings[0]) * ~waking
        self._readings = np.array([on, awake, powers_dbm])
        self._meters.publish(Float64MultiArray(data=[time.monotonic(), *self._readings.ravel()]))

    def _state_of(self, anchor: str) -> AnchorState:
        power_dbm = self._bench.radiated_dbm(anchor)
        if power_dbm is not None:
            return AnchorState(id=anchor, state=AnchorState.ON, power_dbm=float(power_dbm))
        waking = self._bench.is_on(anchor)
        return AnchorState(id=anchor, state=AnchorState.WAKING if waking else AnchorState.OFF)

    def _message(self, ranging: IdealRound, robot: int, stamp: Any) -> Ranges:
        message = Ranges()
        message.header.stamp, message.header.frame_id = stamp, f"{self.robots[robot].name}/uwb"
        message.ranges = [
            AnchorRange(
                anchor_id=self.site.anchors[anchor].id,
                range=float(ranging.ranges[robot, anchor]),
                variance=float(ranging.variances[robot, anchor]),
                received_dbm=float(ranging.received_dbm[robot, anchor]),
            )
            for anchor in np.flatnonzero(ranging.heard[robot])
        ]
        return message


def main() -> int:
    return lifecycle.run(UwbNode)
