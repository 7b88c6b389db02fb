"""A robot's last few seconds by odometry, to match ranges with where they were measured."""

import cmath
import math
from bisect import bisect
from collections import deque
from typing import NamedTuple

_KEPT = 12.0  # Seconds.
_MOST_READINGS = 3000
_COAST = 0.3  # Seconds past the newest reading for which the robot is taken to go on as it did.
_JUMP = 1.0  # Metres more than three times its top speed explains.
_FASTEST_TURN, _TWIST = 8.0, 0.5  # Radians a second, and radians more than that explains.
_OUTAGE, _ORIGIN = 1.0, 0.1  # A driver that is silent so long, then so near zero, has restarted.


class Reading(NamedTuple):
    time: float
    position: complex
    yaw: float


class Motion(NamedTuple):
    seconds: float
    step: complex | None  # None if the odometry jumped, as it does when its driver restarts.
    turned: float


class Odometer:
    def __init__(self, antenna: complex, speed: float) -> None:
        """`antenna` is the tag's place on the robot: forward, and left."""
        self.time, self.position, self.yaw = -math.inf, 0j, 0.0
        self._antenna, self._speed = antenna, speed
        self._times: deque[float] = deque(maxlen=_MOST_READINGS)
        self._tags: deque[complex] = deque(maxlen=_MOST_READINGS)

    def add(self, reading: Reading) -> Motion | None:
        """The motion since the last reading. None for the first, a late one, or one with NaN."""
        time, position, yaw = reading
        if not (time > self.time and abs(position) < 1e9 and math.isfinite(time + yaw)):
            return None
        motion = None
        if self._times:
            seconds, step = time - self.time, position - self.position
            turned = math.remainder(yaw - self.yaw, math.tau)
            jumped = (
                abs(step) > _JUMP + 3 * self._speed * seconds
                or (abs(position) < _ORIGIN and abs(turned) > _TWIST + _FASTEST_TURN * seconds)
                or (seconds > _OUTAGE and abs(position) < _ORIGIN < abs(step) + abs(turned))
            )
            motion = Motion(seconds, None if jumped else step, turned)
            while self._times and (jumped or self._times[0] < time - _KEPT):
                self._times.popleft()
                self._tags.popleft()
        self.time, self.position, self.yaw = reading
        self._times.append(time)
        self._tags.append(position + self._antenna * cmath.rect(1.0, yaw))
        return motion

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
