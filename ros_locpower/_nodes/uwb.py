"""The node `locpower_uwb`: emulated radios, and the ranges that their real state allows."""

import math
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ros_locpower._control.anchors import RANGING_PERIOD
from ros_locpower._files.errors import InputError
from ros_locpower._nodes import runtime
from ros_locpower._nodes.emulation import EmulationNode
from ros_locpower._radios.emulation.bench import EmulatedBench
from ros_locpower._sim.channel import Channel, Round
from ros_locpower._site import Site
from ros_locpower.msg import AnchorRange, AnchorState, AnchorStatus, Ranges

_ANY_PUBLISHER = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def bench_for(site: Site, folder: Path) -> EmulatedBench:
    return EmulatedBench(site.anchors, [agent.tag for agent in site.agents if agent.tag], folder)


class UwbNode(EmulationNode):
    def __init__(self) -> None:
        super().__init__("locpower_uwb")
        folder = runtime.declare(self, "port_dir", "", "Folder in which the radios' ports appear.")
        if not folder:
            raise InputError("parameter port_dir: is missing; give the driver the same folder")
        self._exit = ExitStack()
        self._bench = self._exit.enter_context(bench_for(self.site, Path(folder).expanduser()))
        self._channel = Channel(self.site, len(self.robots), self.seed)
        self._positions = np.array([(*robot.start[:2], robot.height) for robot in self.robots])
        self._stamps: dict[int, Any] = {}  # Of the true poses that have not been ranged from yet.
        self._ranges = [self.create_publisher(Ranges, robot.ranges, 10) for robot in self.robots]
        self._states = self.create_publisher(AnchorStatus, "emulated_anchors", 10)
        for index, robot in enumerate(self.robots):
            on_truth = partial(self._on_truth, index)
            self.create_subscription(Odometry, robot.truth, on_truth, _ANY_PUBLISHER)
        self.create_timer(RANGING_PERIOD, self._range)

    def destroy_node(self) -> None:
        self._exit.close()
        super().destroy_node()

    def _on_truth(self, index: int, truth: Any) -> None:
        point = truth.pose.pose.position
        if math.isfinite(point.x + point.y):
            self._positions[index, :2] = point.x, point.y
            self._stamps[index] = truth.header.stamp

    def _range(self) -> None:
        status = AnchorStatus(anchors=[self._state_of(anchor.id) for anchor in self.site.anchors])
        status.header.stamp = self.get_clock().now().to_msg()
        self._states.publish(status)
        ranging = self._channel.measure(self._positions.copy(), radiated_dbm(status))
        for index, stamp in self._stamps.items():
            if ranging.heard[index].any():
                self._ranges[index].publish(self._message(ranging, index, stamp))
        self._stamps.clear()

    def _state_of(self, anchor: str) -> AnchorState:
        power_dbm = self._bench.radiated_dbm(anchor)
        if power_dbm is not None:
            return AnchorState(id=anchor, state=AnchorState.ON, power_dbm=float(power_dbm))
        waking = self._bench.is_on(anchor)
        return AnchorState(id=anchor, state=AnchorState.WAKING if waking else AnchorState.OFF)

    def _message(self, ranging: Round, robot: int, stamp: Any) -> Ranges:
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


def radiated_dbm(status: Any) -> np.ndarray:
    """From `emulated_anchors`: each anchor's power, or minus infinity while it is silent."""
    return np.array([a.power_dbm if a.state == AnchorState.ON else -np.inf for a in status.anchors])


def main() -> int:
    return runtime.run(UwbNode)
