"""One robot's localiser: it starts lost, finds itself, and notices when it is lost again."""

import cmath
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import dropwhile
from typing import NamedTuple

import numpy as np

from ros_locpower._estimation.ekf import Range, RangeFilter, range_to
from ros_locpower._estimation.odometry import Odometer, Reading
from ros_locpower._estimation.trilateration import trilaterate
from ros_locpower._site import Agent, Site
from ros_locpower._site.floor import antenna_height
from ros_locpower._units import Array

UNKNOWN_VARIANCE = 1e7  # Square metres. The controller reads anything over 1e6 as no pose.


@dataclass(frozen=True)
class LocaliserParams:
    remembered: int = 12  # Ranges from which a position is found, or found to be wrong.
    remembered_for: float = 10.0  # Seconds.
    surprising: float = 3.5  # Deviations. Outliers are a few percent, so a run of these is none.
    lost_after: int = 5  # Surprising ranges, among the last `lost_among`.
    lost_among: int = 8
    standing_drift: float = 0.3  # Of the agent's `drift`: wheels that stand do not slip.
    odometry_silence: float = 1.0  # Seconds, after which the robot may be going anywhere.
    course_lasts: float = 3.0  # Seconds for which a robot without odometry keeps its velocity.


PARAMS = LocaliserParams()


class Estimate(NamedTuple):
    time: float
    position: complex
    covariance: Array
    turn: float = 0.0  # Radians from the odometry's frame to the site's.
    heading: float = 0.0
    heading_variance: float = math.pi**2 / 3
    is_found: bool = False


class _Heard(NamedTuple):
    time: float
    measured: Range
    tag: complex  # Where the tag was, in the odometry's frame.
    surprise: float = 0.0  # Metres, if it was more than the filter could explain.


class Localiser:
    """Times are seconds on the robot's clock. Ranges may come late, and in any order."""

    def __init__(self, site: Site, agent: Agent, has_odometry: bool = True) -> None:
        self.times_lost = 0
        self._site, self._agent, self._has_odometry = site, agent, has_odometry
        self._height = antenna_height(site, agent)
        self._origin = complex(*site.anchor_positions[:, :2].mean(axis=0))  # Keeps UTM digits out.
        self._odometer = Odometer(complex(*agent.antenna[:2]), agent.speed)
        # Wheels that slip err in heading as well, and the less so the larger and faster the robot.
        self._waywardness = min(max(agent.drift / max(agent.speed, 0.1) / 0.1, 0.3), 2.0)
        self._filter: RangeFilter | None = None
        self._heard: deque[_Heard] = deque(maxlen=PARAMS.remembered)
        self._vague: tuple[float, complex, Array] | None = None  # While lost: when, where, how far.
        self._time = -math.inf

    def hear_odometry(self, time: float, position: complex, yaw: float, z: float = 0.0) -> None:
        """The robot's pose in its odometry's own frame."""
        motion = self._odometer.add(Reading(time, position, yaw, z))
        if motion is None or self._filter is None:
            self._time = max(self._time, time)
            return
        seconds, step, turned = motion
        self._time = max(self._time, time)
        if step is None:  # The odometry started afresh, in a frame of its own.
            self._filter.move(0j, (self._agent.speed * seconds) ** 2)
            self._filter.set_turn(0j, 0.5, 0.5)
            self._heard.clear()
            return
        moving = bool(step or turned)
        drift = self._agent.drift * (1.0 if moving else PARAMS.standing_drift)
        self._filter.move(step, drift**2 * seconds)
        self._filter.travel(abs(step))
        if moving:
            self._filter.drift(seconds, abs(step), abs(turned), self._waywardness)

    def hear_ranges(self, ranges: Iterable[tuple[float, int, float]]) -> None:
        """Each is its time, its anchor's index in the site, and metres."""
        count = 0
        for time, anchor, metres in ranges:
            if 0 < metres < 1e4 and self._time - PARAMS.remembered_for < time < math.inf:
                self._coast(time)
                measured = range_to(self._site, anchor, metres, self._origin, self._height)
                self._take(_Heard(time, measured, self._odometer.tag_at(time)))
                count += 1
        if count and (self._filter is None or self.is_lost()):
            self._search()

    def _take(self, heard: _Heard) -> None:
        if self._filter is not None:
            innovation, deviation = self._fuse(self._filter, heard)
            if abs(innovation) > PARAMS.surprising * deviation:
                heard = heard._replace(surprise=innovation)
        self._heard.append(heard)

    def place(self, position: complex, heading: float, covariance: Array, variance: float) -> None:
        """Take a pose from outside, with its position's covariance and its heading's variance."""
        self._filter = self._new_filter(position - self._origin, covariance)
        self._heard.clear()
        if self._has_odometry:
            # The mean of a unit vector whose angle is normal, and its spread about that.
            kept, turn = math.exp(-variance / 2), heading - self._odometer.yaw
            along, across = (1 + kept**4) / 2 - kept**2 + 0.03**2, (1 - kept**4) / 2
            self._filter.set_turn(cmath.rect(kept, turn), along, across)

    def estimate(self, now: float) -> Estimate:
        """As of the newest odometry or, if there is none or it has stopped, as of `now`."""
        self._coast(now)
        silence = now - self._odometer.time if self._has_odometry else 0.0
        stopped = silence > PARAMS.odometry_silence
        time = now if stopped or not self._has_odometry else self._odometer.time
        if self._filter is None:
            if self._vague is None or now - self._vague[0] > PARAMS.remembered_for:
                return Estimate(time, self._origin, UNKNOWN_VARIANCE * np.eye(2))
            moved = self._agent.speed * (now - self._vague[0])
            return Estimate(
                time, self._origin + self._vague[1], self._vague[2] + moved**2 * np.eye(2)
            )
        covariance = self._filter.covariance[:2, :2].copy()
        if doubt := self._doubt() + (
            min(self._agent.speed * silence, 1e4) ** 2 if stopped else 0.0
        ):
            covariance += doubt * np.eye(2)
        turn = cmath.phase(self._filter.turn)
        heading = math.remainder(turn + self._odometer.yaw, math.tau)
        position = self._origin + self._filter.position
        return Estimate(
            time,
            position,
            covariance,
            turn,
            heading,
            self._filter.turn_variance,
            not (doubt and self.is_lost()),
        )

    def _coast(self, now: float) -> None:
        """Without odometry the robot "steps" one unit a second, so its `turn` is its velocity."""
        if self._has_odometry or now <= self._time:
            return
        seconds, self._time = min(now - self._time, 1e4), now
        if self._filter is not None:
            kept, variance = math.exp(-seconds / PARAMS.course_lasts), self._agent.speed**2 / 2
            swerve = variance * (1 - kept**2) * seconds**2 / 3
            self._filter.move(complex((1 - kept) * PARAMS.course_lasts), swerve + 1e-6 * seconds)
            self._filter.travel(abs(self._filter.turn) * seconds)
            self._filter.forget_turn(kept, variance)

    def _fuse(self, into: RangeFilter, heard: _Heard) -> tuple[float, float]:
        if not self._has_odometry:
            lag = self._time - heard.time
            swerve = self._agent.speed**2 * lag**3 / PARAMS.course_lasts / 3
            return into.update(heard.measured, complex(-lag), swerve)
        lag = abs(heard.time - self._odometer.time) if math.isfinite(self._odometer.time) else 0.0
        spread = self._agent.drift**2 * lag + self._odometer.doubt_at(heard.time) ** 2
        return into.update(heard.measured, heard.tag - self._odometer.position, spread)

    def is_lost(self) -> bool:
        """One anchor that is moved or blocked surprises again and again, and proves nothing."""
        last = [each for each in list(self._heard)[-PARAMS.lost_among :] if each.surprise]
        return len(last) >= PARAMS.lost_after and len({each.measured.anchor for each in last}) > 1

    def _doubt(self) -> float:
        """Square metres to add while the newest ranges say that the robot is somewhere else."""
        if not any(each.surprise for each in self._heard):
            return 0.0
        among = PARAMS.lost_among if self.is_lost() else 3
        last = [each for each in list(self._heard)[-among:] if each.surprise]
        if len({each.measured.anchor for each in last}) < 2:
            return 0.0
        return max(each.surprise**2 for each in last)

    def _search(self) -> None:
        """A filter that seems lost is kept until the ranges agree on another place."""
        newest = max(each.time for each in self._heard)
        recent = [each for each in self._heard if newest - each.time < PARAMS.remembered_for]
        if self._filter is not None:
            recent = list(dropwhile(lambda each: not each.surprise, recent)) or recent
        if self._has_odometry and math.isfinite(self._odometer.time):
            here = self._odometer.position
            moved = [abs(each.tag - here) + self._odometer.doubt_at(each.time) for each in recent]
        else:
            moved = [self._agent.speed * (newest - each.time) for each in recent]
        fix = trilaterate([each.measured for each in recent], np.square(moved) / 2)
        self._vague = newest, fix.position, fix.covariance
        if fix.is_unique and (math.isfinite(self._odometer.time) or not self._has_odometry):
            # The fix only says where to linearise. The same ranges then go through the filter.
            self.times_lost += self._filter is not None
            self._filter = self._new_filter(fix.position, 4 * fix.covariance)
            for each in reversed(recent):
                self._fuse(self._filter, each)
            self._heard.clear()

    def _new_filter(self, position: complex, covariance: Array) -> RangeFilter:
        self._vague, fresh = None, RangeFilter(position, covariance)
        if not self._has_odometry:
            fresh.forget_turn(0.0, self._agent.speed**2 / 2)
        return fresh
