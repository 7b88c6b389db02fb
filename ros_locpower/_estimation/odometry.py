"""A robot's last few seconds by odometry, to match ranges with where they were measured."""

import cmath
import math
from bisect import bisect
from collections import deque
from typing import Any, NamedTuple

_KEPT = 12.0  # Seconds.
_MOST_READINGS = 3000
_COAST = 0.3  # Seconds past the newest reading for which the robot is taken to go on as it did.
_JUMP = 1.0  # Metres more than three times its top speed explains.
_FASTEST_TURN, _TWIST = 8.0, 0.5  # Radians a second, and radians more than that explains.
_OUTAGE, _ORIGIN = 1.0, 0.1  # A driver that is silent so long, then so near zero, has restarted.
_CREEP, _CREEP_RATE = 0.02, 0.05  # Metres and radians a second that a standing robot may report.
_FROZEN = 0.15  # Seconds. A driver may repeat its pose for less, between two of its updates.


class Reading(NamedTuple):
    time: float
    position: complex
    yaw: float
    z: float = 0.0


class Twist(NamedTuple):
    """In the robot's own frame."""

    velocity: complex  # Forward, and left.
    turn_rate: float
    climb: float = 0.0

    @classmethod
    def from_message(cls, message: Any) -> "Twist":
        linear, angular = message.twist.twist.linear, message.twist.twist.angular
        return cls(complex(linear.x, linear.y), angular.z, linear.z)


class Motion(NamedTuple):
    seconds: float
    step: complex | None  # None if the odometry jumped, as it does when its driver restarts.
    turned: float
    climbed: float


class DeadReckoning:
    """Odometry's pose or, while that is absent or stands still against its twist, the twist's sum.

    Some base drivers leave the sum to robot_localization, and publish a pose that stays zero.
    """

    def __init__(self) -> None:
        self.is_integrating = False
        self._given: Reading | None = None
        self._summed = Reading(-math.inf, 0j, 0.0)
        self._denied = 0.0  # Seconds for which the twist has moved and the pose has not.
        self._shift = Reading(0.0, 0j, 0.0)  # From the pose's frame to that of the result.

    def add(self, given: Reading, twist: Twist) -> Reading:
        """Readings come in order of time. The twist is the mean since the one before."""
        if not all(map(math.isfinite, (abs(twist.velocity), twist.turn_rate, twist.climb))):
            twist = Twist(0j, 0.0)
        given = given if math.isfinite(given.z) else given._replace(z=0.0)
        before, self._given = self._given, given
        is_absent = not math.isfinite(abs(given.position) + given.yaw)
        if before is None:
            self._summed = Reading(given.time, 0j, 0.0) if is_absent else given
            return self._summed
        seconds = given.time - before.time
        if is_absent or given[1:] == before[1:]:
            speed = math.hypot(abs(twist.velocity), twist.climb)
            moves = speed > _CREEP or abs(twist.turn_rate) > _CREEP_RATE
            self._denied += seconds * moves
            self.is_integrating |= is_absent or self._denied > _FROZEN
            if not (moves or self.is_integrating):
                twist = Twist(0j, 0.0)
            self._summed = _advanced(self._summed, twist, given.time)
            return self._summed if self.is_integrating else self._shifted(given)
        if self.is_integrating:  # The pose goes on from where the twist has led.
            _, position, yaw, z = _advanced(self._summed, twist, given.time)
            turn = yaw - given.yaw
            origin = position - cmath.rect(1.0, turn) * given.position
            self._shift = Reading(0.0, origin, turn, z - given.z)
        self.is_integrating, self._denied, self._summed = False, 0.0, self._shifted(given)
        return self._summed

    def _shifted(self, given: Reading) -> Reading:
        _, origin, turn, rise = self._shift
        position = origin + cmath.rect(1.0, turn) * given.position
        return Reading(given.time, position, given.yaw + turn, given.z + rise)


def _advanced(pose: Reading, twist: Twist, time: float) -> Reading:
    seconds = time - pose.time
    turned = twist.turn_rate * seconds
    step = twist.velocity * seconds * cmath.rect(1.0, pose.yaw + turned / 2)
    return Reading(time, pose.position + step, pose.yaw + turned, pose.z + twist.climb * seconds)


class Odometer:
    def __init__(self, antenna: complex, speed: float) -> None:
        """`antenna` is the tag's place on the robot: forward, and left."""
        self.time, self.position, self.yaw, self._z = -math.inf, 0j, 0.0, 0.0
        self._antenna, self._speed = antenna, speed
        self._times: deque[float] = deque(maxlen=_MOST_READINGS)
        self._tags: deque[complex] = deque(maxlen=_MOST_READINGS)

    def add(self, reading: Reading) -> Motion | None:
        """The motion since the last reading. None for the first, a late one, or one with NaN."""
        time, position, yaw, z = reading
        z = z if abs(z) < 1e9 else self._z
        if not (time > self.time and abs(position) < 1e9 and math.isfinite(time + yaw)):
            return None
        motion = None
        if self._times:
            seconds, step = time - self.time, position - self.position
            turned = math.remainder(yaw - self.yaw, math.tau)
            jumped = (
                abs(step) > (leap := _JUMP + 3 * self._speed * seconds)
                or (abs(position) < _ORIGIN and abs(turned) > _TWIST + _FASTEST_TURN * seconds)
                or (seconds > _OUTAGE and abs(position) < _ORIGIN < abs(step) + abs(turned))
            )
            climbed = z - self._z if abs(z - self._z) < leap else 0.0
            motion = Motion(seconds, None if jumped else step, turned, climbed)
            while self._times and (jumped or self._times[0] < time - _KEPT):
                self._times.popleft()
                self._tags.popleft()
        self.time, self.position, self.yaw, self._z = time, position, yaw, z
        self._times.append(time)
        self._tags.append(position + self._antenna * cmath.rect(1.0, yaw))
        return motion

    @property
    def interval(self) -> float:
        """Seconds between the last two readings."""
        return self._times[-1] - self._times[-2] if len(self._times) > 1 else 0.0

    def tag_at(self, time: float) -> complex:
        """Where the tag was, in the odometry's frame."""
        times, tags = self._times, self._tags
        if len(times) < 2:
            return tags[0] if tags else 0j
        time = min(max(time, times[0]), times[-1] + min(_COAST, 2 * (times[-1] - times[-2])))
        after = min(bisect(times, time), len(times) - 1)
        share = (time - times[after - 1]) / (times[after] - times[after - 1])
        return tags[after - 1] + share * (tags[after] - tags[after - 1])

    def doubt_at(self, time: float) -> float:
        """Metres by which `tag_at` may be wrong, for a time that no reading covers."""
        if not self._times:
            return 0.0
        return self._speed * max(self._times[0] - time, time - self.time - _COAST, 0.0)
