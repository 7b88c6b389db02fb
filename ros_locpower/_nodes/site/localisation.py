"""One robot's localiser on the graph: odometry and ranges in, a pose and map to odom out."""

import cmath
import math
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ros_locpower._estimation.localiser import PARAMS, Estimate, Localiser
from ros_locpower._estimation.odometry import DeadReckoning, Reading, Twist
from ros_locpower._estimation.poses import yaw_of
from ros_locpower._estimation.range_messages import OTHER_CLOCK
from ros_locpower._files.fields import MAX_COORDINATE
from ros_locpower._nodes.common.conversions import stamp
from ros_locpower._nodes.common.diagnostics import ERROR, OK, WARN, Finding
from ros_locpower._nodes.common.lifecycle import steady_timer
from ros_locpower._nodes.common.tf import TF_QOS, TFMessage
from ros_locpower._nodes.site.range_topics import RangeTopics
from ros_locpower._site import Agent, Site
from ros_locpower._site.floor import floor_level
from ros_locpower._site.range_source import RangeSource
from ros_locpower._site.schema import frame_name
from ros_locpower._units import seconds
from ros_locpower.msg import SuspectAnchors

_ANY_PUBLISHER = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)
_PERIOD = 0.1  # Seconds between poses that no odometry prompts.
_JUMP = 1.0  # Seconds backwards. Less is only disorder.
_NO_RANGES = 10.0  # Seconds. A robot that is accurate enough is given none, and lacks none.
_ANY_HEADING = math.pi**2 / 3  # The variance of an even spread.
_RVIZ_VARIANCES = 0.5**2, (math.pi / 12) ** 2  # Of its 2D Pose Estimate: position, and heading.


def with_sources(agent: Agent, odometry: str, ranges: str) -> Agent:
    """The agent with other topics, of Odometry and of our own Ranges. Empty changes nothing."""
    source = RangeSource.model_construct(topic=(ranges,)) if ranges else agent.ranges
    return agent.model_copy(update={"odometry": odometry or agent.odometry, "ranges": source})


class Localisation:
    """Its times are on the odometry's clock, which the transform must share."""

    _placing: tuple[complex, float, Any, float] | None  # An initial pose that waits its turn.

    def __init__(self, node: Node, site: Site, agent: Agent, stated_share: float = 1.0) -> None:
        """A `stated_share` of the covariance under 1 rehearses a localiser that is too sure."""
        self._node, self._site, self._agent = node, site, agent
        self._stated_share = stated_share
        site.obstacles.prepare()
        self._poses = node.create_publisher(PoseWithCovarianceStamped, agent.topic, 10)
        self._transforms: Any = None
        self._tolerance = 0.0
        self._ranges = RangeTopics(node, site)
        self._adapter = self._ranges.watch(agent)
        self._restart()
        if agent.odometry:
            node.create_subscription(Odometry, agent.odometry, self._on_odometry, _ANY_PUBLISHER)
        node.create_subscription(SuspectAnchors, "suspect_anchors", self._on_suspects, 1)
        steady_timer(node, 2 * _PERIOD if agent.odometry else _PERIOD, self._on_tick)
        steady_timer(node, 1.0, self._ranges.discover)

    def broadcast(self, tolerance: float) -> None:
        """From now on, publish map to odom, dated this many seconds ahead."""
        self._transforms = self._node.create_publisher(TFMessage, "/tf", TF_QOS)
        self._tolerance = tolerance

    def place(self, message: Any) -> None:
        """Take an `initialpose`."""
        log, frame = self._node.get_logger(), frame_name(message.header.frame_id)
        point, matrix = message.pose.pose.position, message.pose.covariance.reshape(6, 6)
        covariance, variance = matrix[:2, :2], float(matrix[5, 5]) or _RVIZ_VARIANCES[1]
        if not covariance.any():
            covariance = _RVIZ_VARIANCES[0] * np.eye(2)
        if frame != self._site.frame:
            log.warning(f"ignoring an initial pose in frame {frame!r}, not {self._site.frame!r}")
        elif not (
            math.hypot(point.x, point.y) <= MAX_COORDINATE
            and 0 < variance < math.inf
            and (np.abs(covariance) <= MAX_COORDINATE).all()
            and np.linalg.eigvalsh(covariance := (covariance + covariance.T) / 2)[0] >= 0
        ):
            log.warning("ignoring an initial pose whose position or covariance is not valid")
        else:
            heading = yaw_of(message.pose.pose.orientation)
            self._placing = complex(point.x, point.y), heading, covariance, variance
            log.info(f"placed at {point.x:.2f}, {point.y:.2f}, heading {heading:.2f}")

    def finding(self) -> Finding:
        agent, now = self._agent, self._now()
        estimate = self._localiser.estimate(now)
        error = math.sqrt(estimate.covariance.trace())
        notes = [*self._adapter.faults[:3], self._range_clock_fault, self._frame_fault()]
        if self._skew:
            notes.append(f"odometry is stamped {self._skew:+.0f} s off; check use_sim_time")
        if self._lacks_odometry(now):
            notes.append(f"no odometry on {self._node.resolve_topic_name(agent.odometry)}")
        if self._reckoning.is_integrating:
            topic = self._node.resolve_topic_name(agent.odometry)
            notes.append(f"the pose on {topic} stands still, so its twist is integrated")
        notes += [self._localiser.odometry_fault, self._localiser.height_fault]
        if now - self._ranged_at > _NO_RANGES and (not estimate.is_found or error > agent.accuracy):
            notes.append(f"no ranges on {', '.join(self._adapter.topics[:3])}")
        if estimate.is_found and error > 2 * agent.accuracy:
            notes.append(f"may be {error:.2f} m off")
        level = ERROR if not estimate.is_found else WARN if any(notes) else OK
        values = {
            "rms error": f"{error:.3f}",
            "heading deviation": f"{math.sqrt(self._heading(estimate)[1]):.3f}",
            "ranges": self._range_count,
            "times lost": self._localiser.times_lost,
        }
        message = "; ".join(filter(None, ["found" if estimate.is_found else "lost", *notes]))
        return Finding(f"localiser {agent.id}", level, message, values)

    def _restart(self) -> None:
        self._localiser = Localiser(self._site, self._agent, bool(self._agent.odometry))
        self._odometry, self._odometry_frame = Reading(-math.inf, 0j, 0.0), ""
        self._reckoning, self._placing = DeadReckoning(), None
        self._skew, self._range_clock_fault, self._range_count = 0.0, "", 0
        self._clock_read = self._ranged_at = self._published_at = -math.inf

    def _now(self) -> float:
        reading = float(self._node.get_clock().now().nanoseconds * 1e-9)
        if reading < self._clock_read - _JUMP:
            self._start_afresh("the clock")
        self._clock_read = reading
        return reading + self._skew

    def _start_afresh(self, clock: str) -> None:
        self._node.get_logger().warning(f"{clock} jumped back, so {self._agent.id} starts afresh")
        self._restart()
        for _ in self._ranges.take(0.0):  # They were measured before the jump.
            pass

    def _lacks_odometry(self, now: float) -> bool:
        return bool(self._agent.odometry) and now - self._odometry.time > PARAMS.odometry_silence

    def _on_odometry(self, message: Any) -> None:
        self._now()
        clock, pose = self._clock_read, message.pose.pose
        time = seconds(message.header.stamp) or clock
        position = complex(pose.position.x, pose.position.y)
        if time < self._odometry.time - _JUMP:
            self._start_afresh("the odometry's stamp")
        twist = Twist.from_message(message)
        is_told = abs(position) <= MAX_COORDINATE or (cmath.isnan(position) and any(twist))
        if time <= self._odometry.time or not is_told:
            return
        self._skew = time - clock if abs(time - clock) > OTHER_CLOCK else 0.0
        self._odometry = Reading(time, position, yaw_of(pose.orientation), pose.position.z)
        self._odometry_frame = frame_name(message.header.frame_id)
        self._localiser.hear_odometry(*self._reckoning.add(self._odometry, twist))
        self._hear(clock + self._skew)
        estimate = self._localiser.estimate(time)
        self._publish_pose(estimate)
        if self._transforms is not None and estimate.is_found and not self._frame_fault():
            self._publish_transform(estimate)

    def _on_suspects(self, message: Any) -> None:
        indices = map(self._site.anchor_index, message.anchor_ids)
        self._localiser.shun({index for index in indices if index is not None})

    def _on_tick(self) -> None:
        now = self._now()
        if not self._agent.odometry or self._lacks_odometry(now):
            self._hear(now)
            if now > max(self._published_at, 0.0):  # Simulated time may stand still.
                self._publish_pose(self._localiser.estimate(now))

    def _hear(self, now: float) -> None:
        # A heading means nothing to the filter until it has the odometry's to go with it.
        if self._placing and (math.isfinite(self._odometry.time) or not self._agent.odometry):
            self._localiser.estimate(now)  # Brings a motion model up to date.
            self._localiser.place(*self._placing)
            self._placing = None
        for _, ranges, arrival in self._ranges.take(now):
            time, self._range_clock_fault = ranges[0].time, ""
            if abs(time - arrival) > OTHER_CLOCK:
                self._range_clock_fault = (
                    f"ranges are stamped {time - arrival:+.0f} s off, so their arrival is used"
                )
                time = arrival
            self._localiser.hear_ranges((time, each.anchor, each.metres) for each in ranges)
            self._ranged_at, self._range_count = now, self._range_count + len(ranges)

    def _heading(self, estimate: Estimate) -> tuple[float, float]:
        """And its variance. Ranges alone tell which way a robot goes, not which way it faces."""
        if self._agent.odometry:
            return estimate.heading, estimate.heading_variance
        return 0.0, _ANY_HEADING

    def _frame_fault(self) -> str:
        frame, has_come = self._odometry_frame, math.isfinite(self._odometry.time)
        if self._transforms is not None and has_come and frame in ("", self._site.frame):
            return f"no transform: the odometry needs a frame of its own, not {frame!r}"
        return ""

    def _publish_pose(self, estimate: Estimate) -> None:
        message, (heading, variance) = PoseWithCovarianceStamped(), self._heading(estimate)
        message.header.stamp, message.header.frame_id = stamp(estimate.time), self._site.frame
        pose, matrix = message.pose.pose, message.pose.covariance.reshape(6, 6)
        _write(pose.position, pose.orientation, estimate.position, estimate.height, heading)
        matrix[:2, :2], matrix[5, 5] = estimate.covariance * self._stated_share, variance
        matrix[2, 2] = estimate.height_variance
        self._published_at = estimate.time
        self._poses.publish(message)

    def _publish_transform(self, estimate: Estimate) -> None:
        message = TransformStamped(child_frame_id=self._odometry_frame)
        message.header.stamp = stamp(estimate.time + self._tolerance)
        message.header.frame_id = self._site.frame
        # By the pose as it came, which is what the robot's own odom to base_link has.
        angle = estimate.heading - self._odometry.yaw
        origin = estimate.position - cmath.rect(1.0, angle) * self._odometry.position
        if cmath.isnan(origin):
            return
        level = floor_level(self._site)
        if self._agent.headroom and math.isfinite(self._odometry.z):
            level = estimate.height - self._agent.antenna[2] - self._odometry.z
        shift, turn = message.transform.translation, message.transform.rotation
        _write(shift, turn, origin, level, math.remainder(angle, math.tau))
        self._transforms.publish(TFMessage(transforms=[message]))


def _write(point: Any, quaternion: Any, position: complex, height: float, yaw: float) -> None:
    point.x, point.y, point.z = float(position.real), float(position.imag), float(height)
    quaternion.z, quaternion.w = math.sin(yaw / 2), math.cos(yaw / 2)
