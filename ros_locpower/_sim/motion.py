"""Wheeled robots that may also climb: steering along a route, moving, and odometry that drifts."""

import math

import numpy as np

from ros_locpower._sim.fleet import Robot

_ARRIVED = 0.25  # Metres.
_TURN_GAIN = 3.0
_FASTEST_TURN = 2.0  # Radians a second.
# Wheels as in public recordings of real robots. Each robot draws its own constant errors.
_RADIUS_ERROR, _TURN_ERROR = 0.01, 0.01  # Shares of the distance and of the angle.
_RATE_BIAS = 0.003  # Radians a second.
_HEADING_DRIFT, _SLIP = 0.003, 0.02  # Radians per root second, and per root radian turned.

Pose2D = tuple[float, float, float]  # x, y and heading.


class Pilot:
    def __init__(self, robot: Robot) -> None:
        self._route = robot.route.tolist()
        self._speed = robot.agent.speed
        self._next = 1 % len(self._route)
        self._heights = robot.heights or (robot.height,) * len(self._route)
        self.height = robot.height  # That it should have now.

    def steer(self, pose: Pose2D) -> tuple[float, float]:
        """The speed and the rate of turn that lead on from `pose`."""
        x, y, heading = pose
        for _ in self._route:
            goal_x, goal_y = self._route[self._next]
            distance = math.hypot(goal_x - x, goal_y - y)
            rise = self._heights[self._next] - self.height
            if distance > _ARRIVED:
                error = math.remainder(math.atan2(goal_y - y, goal_x - x) - heading, math.tau)
                turn = max(-_FASTEST_TURN, min(_FASTEST_TURN, _TURN_GAIN * error))
                # A fast robot slows as it arrives, or it would circle its goal.
                speed = self._speed * (distance / math.hypot(distance, rise))
                return min(speed, 2 * distance) * max(math.cos(error), 0.0), turn
            if rise:
                break
            self._next = (self._next + 1) % len(self._route)
        return 0.0, 0.0

    def climb(self, pose: Pose2D, duration: float) -> None:
        """Move its `height` on, along the straight line to the next waypoint."""
        if rise := self._heights[self._next] - self.height:
            distance = math.dist(self._route[self._next], pose[:2])
            share = self._speed * duration / math.hypot(max(distance - _ARRIVED, 0.0), rise)
            self.height = self.height + share * rise if share < 1 else self._heights[self._next]


class Body:
    """`truth` is in the site's frame. `odometry` starts from zero, as a real robot's does."""

    def __init__(self, robot: Robot, random: np.random.Generator) -> None:
        self.truth: Pose2D = robot.start
        self.odometry: Pose2D = (0.0, 0.0, 0.0)
        self.height, self.odometry_z = robot.height, 0.0
        self._drift = robot.agent.drift
        self._random = random
        self._errors = random.normal(0.0, (_RADIUS_ERROR, _TURN_ERROR, _RATE_BIAS)).tolist()

    def lift(self, metres: float, duration: float) -> None:
        if metres:
            self.height += metres
            self.odometry_z += metres + self._random.normal(0.0, self._drift * math.sqrt(duration))

    def move(self, speed: float, turn: float, duration: float) -> None:
        if not (speed or turn):
            return
        distance, angle = speed * duration, turn * duration
        self.truth = _advance(self.truth, distance, angle)
        radius_error, turn_error, rate_bias = self._errors
        slip_x, slip_y, stray = self._random.standard_normal(3).tolist()
        stray *= math.sqrt(_HEADING_DRIFT**2 * duration + _SLIP**2 * abs(angle))
        angle = angle * (1 + turn_error) + rate_bias * duration + stray
        x, y, heading = _advance(self.odometry, distance * (1 + radius_error), angle)
        drift = self._drift * math.sqrt(duration)
        self.odometry = x + drift * slip_x, y + drift * slip_y, heading


def _advance(pose: Pose2D, distance: float, angle: float) -> Pose2D:
    x, y, heading = pose
    course = heading + angle / 2
    return x + distance * math.cos(course), y + distance * math.sin(course), heading + angle
