"""The node `locpower_monitor`: measures the emulated site against the truth, and reports."""

import json
import math
import time
from collections import deque
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray
from tqdm import tqdm

from ros_locpower._estimation.poses import Pose
from ros_locpower._files.errors import InputError
from ros_locpower._files.output import print_any_text
from ros_locpower._loop.metrics import Metrics, Sample
from ros_locpower._nodes.common import lifecycle
from ros_locpower._nodes.common.conversions import read_schedule
from ros_locpower._nodes.common.parameters import declare
from ros_locpower._nodes.emulation.base import EmulationNode
from ros_locpower._nodes.emulation.uwb import METERS
from ros_locpower._report.figures_text import describe
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._sim.fleet import Robot
from ros_locpower._sim.scenario import start_up
from ros_locpower._units import seconds
from ros_locpower.msg import AgentStatus, AnchorStatus, Ranges, RangingSchedule, TagStatus

_WARMING_UP = 3.0  # Seconds that are never counted.
_PATIENCE = 90.0  # Seconds for the other nodes to appear.
_LONGEST_SETTLING = 20.0  # Seconds more of start-up, for localisers to find themselves.
_KNOWN_HEADING = 0.15  # Radians of deviation.


class MonitorNode(EmulationNode):
    def __init__(self) -> None:
        super().__init__("locpower_monitor")
        self._duration = declare(
            self, "duration", 60.0, "Seconds to measure, after start-up.", limits=(1.0, 1e7)
        )
        self._report = declare(self, "report", "", "Path of the HTML report. Empty: none.")
        self._json = declare(self, "json", False, "Print the figures as one JSON object.")
        self._metrics = Metrics(self.site)
        self._latest: dict[str, Any] = {}
        self._truths: dict[str, deque[Any]] = {
            robot.name: deque(maxlen=20) for robot in self.robots
        }
        self._awaited = {
            METERS: Float64MultiArray,
            "emulated_anchors": AnchorStatus,
            "anchor_status": AnchorStatus,
            "agent_status": AgentStatus,
        }
        for robot in self.robots:
            self._awaited[robot.agent.topic] = PoseWithCovarianceStamped
            self.create_subscription(Odometry, robot.truth, partial(self._on_truth, robot), 10)
            self.create_subscription(Ranges, robot.ranges, self._on_ranges, 10)
        self._turns: set[Turn] = set()  # Announced, and not yet counted.
        self._counted_until = self._started_at = math.inf
        self._first_meters = np.zeros(0)
        self._counted = np.zeros((2, len(self.site.anchors)))  # Epochs on, and awake.
        self._tags_awaited = {robot.agent.id for robot in self.robots if robot.agent.tag}
        self.create_subscription(TagStatus, "tag_status", self._on_tag, 100)
        self.create_subscription(RangingSchedule, "ranging_schedule", self._on_schedule, 10)
        for topic, kind in self._awaited.items():
            self.create_subscription(kind, topic, partial(self._on_message, topic), 1)
        self._give_up_at = time.monotonic() + _PATIENCE
        self._start_up_epochs = round(start_up(self.site) * self.site.rate)
        self._unsettled = list(self.robots)
        self._epochs_seen, self._is_settled = 0, False
        self._last_epoch = max(round(self._duration * self.site.rate), 1)
        self._progress = tqdm(
            total=self._last_epoch,
            bar_format="{percentage:3.0f}%|{bar:20}| {desc}",
            desc="starting the nodes",
            mininterval=0.2,
        )
        self.create_timer(1 / self.site.rate, self._on_epoch)

    def destroy_node(self) -> None:
        self._progress.close()
        if self._metrics.epochs:
            self._conclude()
        super().destroy_node()

    def _on_truth(self, robot: Robot, message: Any) -> None:
        self._truths[robot.name].append(message)

    def _on_message(self, topic: str, message: Any) -> None:
        self._latest[topic] = message

    def _on_tag(self, status: Any) -> None:
        if status.working:
            self._tags_awaited.discard(status.agent)

    def _on_ranges(self, message: Any) -> None:
        self._metrics.ranges += len(message.ranges) * bool(self._metrics.epochs)

    def _on_schedule(self, message: Any) -> None:
        self._turns |= {t for t in read_schedule(message).turns if t.start > self._counted_until}

    def _on_epoch(self) -> None:
        silent = sorted(self._awaited.keys() - self._latest.keys())
        silent += [robot.truth for robot in self.robots if not self._truths[robot.name]]
        silent += [f"tag_status from a working tag of {name}" for name in self._tags_awaited]
        if silent and time.monotonic() > self._give_up_at:
            raise InputError(f"nothing came on {', '.join(silent)}; does DDS work on loopback?")
        if silent:
            return
        now = self.get_clock().now().nanoseconds * 1e-9
        meters = np.array(self._latest[METERS].data)
        begun = sorted((turn for turn in self._turns if turn.start <= now), key=lambda t: t.start)
        self._turns, self._counted_until = self._turns.difference(begun), now
        self._start_up_epochs -= 1
        self._epochs_seen += 1
        just_settled = not self._is_settled and not self._is_starting_up()
        # One that is stopped before its robots have settled still tells what it saw.
        if just_settled or self._epochs_seen <= _WARMING_UP * self.site.rate:
            self._is_settled |= just_settled
            self._metrics, self._started_at, self._first_meters = Metrics(self.site), now, meters
            self._counted[:] = 0
            return
        metrics = self._metrics
        for turn in begun:
            metrics.add_turn(replace(turn, start=turn.start - self._started_at))
        # Readings come at their own pace, so each epoch takes what brings the total up to date.
        since = meters - self._first_meters
        totals = since[1:].reshape(3, -1)[:2] / max(since[0], 1e-3) * (metrics.epochs + 1)
        on, awake = shares = np.where(totals > self._counted + 0.05, totals - self._counted, 0.0)
        self._counted += shares
        powers_dbm = np.where(awake > 0, meters[1:].reshape(3, -1)[2], -np.inf)
        metrics.add(powers_dbm, on, map(self._sample, self.robots), awake)
        anchors = self._latest["emulated_anchors"].anchors
        lamps = "".join("." if each.state == each.OFF else "#" for each in anchors[:40])
        figures = f"on {metrics.on_time:5.1%}  accurate {metrics.bound_held:6.1%}"
        state = figures if self._is_settled else "the robots are finding themselves"
        self._progress.desc = f"anchors {lamps}  {state}"
        self._progress.update(int(self._is_settled))
        if self._is_settled and metrics.epochs >= self._last_epoch:
            raise lifecycle.FinishedError

    def _is_starting_up(self) -> bool:
        """A site that cannot localise a robot is measured too, in the end."""
        self._unsettled = [robot for robot in self._unsettled if not self._has_settled(robot)]
        grace = _LONGEST_SETTLING * self.site.rate if self._unsettled else 0
        return self._start_up_epochs > -grace

    def _sample(self, robot: Robot) -> Sample:
        pose = Pose.from_message(self._latest[robot.agent.topic])
        truth = min(
            self._truths[robot.name], key=lambda t: abs(seconds(t.header.stamp) - pose.stamp)
        )
        true = complex(truth.pose.pose.position.x, truth.pose.pose.position.y)
        required = {agent.id: agent.required for agent in self._latest["agent_status"].agents}
        position, covariance = complex(*pose.position[:2]), np.reshape(pose.covariance, (2, 2))
        sample = Sample.of(self.site, robot.agent, position, covariance, true)
        return sample._replace(required=required.get(sample.id, sample.required))

    def _has_settled(self, robot: Robot) -> bool:
        """Its localiser knows where it is and, unless it never moves, which way it faces."""
        covariance = self._latest[robot.agent.topic].pose.covariance
        moves = robot.agent.speed > 0 and len(robot.route) > 1
        is_found = covariance[0] + covariance[7] <= (2 * robot.agent.accuracy) ** 2
        return bool(is_found and (covariance[35] <= _KNOWN_HEADING**2 or not moves))

    def _conclude(self) -> None:
        metrics = self._metrics
        figures = {"epochs": metrics.epochs, "radiated_power": metrics.radiated_power}
        print(
            json.dumps(figures | metrics.summary()) if self._json else describe(metrics),
            flush=True,
        )
        if self._report:
            from ros_locpower._report.page import DEMO, write_report  # Plotting is slow to load.

            write_report(Path(self._report), DEMO, metrics)
            if not self._json:
                print(f"Report: {self._report}", flush=True)


def main() -> int:
    print_any_text()
    return lifecycle.run(MonitorNode)
