"""One robot's localiser: it starts lost, finds itself, and notices when it is lost again."""

import cmath
import math
from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import dropwhile
from typing import NamedTuple

import numpy as np

from ros_locpower._estimation import ekf
from ros_locpower._estimation.ekf import Observation, RangeFilter, range_to
from ros_locpower._estimation.height_check import HeightCheck
from ros_locpower._estimation.odometry import Motion, Odometer, Reading
from ros_locpower._estimation.odometry_check import Fix, OdometryCheck
from ros_locpower._estimation.trilateration import trilaterate
from ros_locpower._site import Agent, Site
from ros_locpower._site.floor import antenna_height, floor_level
from ros_locpower._units import Array

UNKNOWN_VARIANCE = 1e7  # Square metres. The controller reads anything over 1e6 as no pose.
_LATE = 0.3  # Seconds. Odometry that is older tells of a motion that has been coasted through.
_SAME_WALLS = 0.25  # Metres of travel, after which the walls in the way are found anew.
_MISLED = 0.5  # Metres by which a wrong anchor may have moved the position.


@dataclass(frozen=True)
class LocaliserParams:
    remembered: int = 12  # Ranges from which a position is found, or found to be wrong.
    remembered_for: float = 10.0  # Seconds.
    surprising: float = 3.5  # Deviations. Outliers are a few percent, so a run of these is none.
    lost_after: int = 5  # Surprising ranges, among the last `lost_among`.
    lost_among: int = 8
    standing_drift: float = 0.3  # Of the agent's `drift`: wheels that stand do not slip.
    odometry_silence: float = 1.0  # Seconds, after which the robot may be going anywhere.
    # While it coasts, the share of `bias` by which it may be off on each axis, however many
    # ranges it has. An antenna's delay that is longer on one side looks just like a displacement.
    unseen_share: float = 0.4


PARAMS = LocaliserParams()


class Estimate(NamedTuple):
    time: float
    position: complex
    covariance: Array
    turn: float = 0.0  # Radians from the odometry's frame to the site's.
    heading: float = 0.0
    heading_variance: float = math.pi**2 / 3
    is_found: bool = False
    height: float = 0.0  # Of the antenna.
    height_variance: float = 0.0


class _Remembered(NamedTuple):
    time: float
    measured: Observation
    tag: complex  # Where the tag was, in the odometry's frame.
    surprise: float = 0.0  # Metres, if it was more than the filter could explain.


class Localiser:
    """Times are seconds on the robot's clock. Ranges may come late, and in any order.

    It moves by odometry while there is one that the ranges bear out, and coasts otherwise.
    """

    def __init__(self, site: Site, agent: Agent, has_odometry: bool = True) -> None:
        self.times_lost = 0
        self._shunned: frozenset[int] = frozenset()
        self._site, self._agent, self._has_odometry = site, agent, has_odometry
        self._height, self._headroom = antenna_height(site, agent), agent.headroom
        self._origin = complex(*site.anchor_positions[:, :2].mean(axis=0))  # Keeps UTM digits out.
        self._antenna = complex(*agent.antenna[:2])
        self._odometer = Odometer(self._antenna, agent.speed)
        self._odometry_check, self._height_check = (
            OdometryCheck(agent.speed),
            self._new_height_check(),
        )
        # Wheels that slip err in heading as well, and the less so the larger and faster the robot.
        self._waywardness = min(max(agent.drift / max(agent.speed, 0.1) / 0.1, 0.3), 2.0)
        self._velocity_variance = agent.speed**2 / 2
        self._climb_variance = self._velocity_variance / 4  # Climbing is slower than travel.
        # With no heading, the tag may also be on any side of the robot.
        unseen = PARAMS.unseen_share * float(np.mean(site.link.bias))
        self._coasting_spread = unseen**2 + abs(self._antenna) ** 2 / 2
        self._is_coasting = not has_odometry
        self._climbs_by_odometry = False
        self._filter: RangeFilter | None = None
        self._heard: deque[_Remembered] = deque(maxlen=PARAMS.remembered)
        self._vague: tuple[float, complex, Array] | None = None  # While lost: when, where, how far.
        self._walls: tuple[complex, list[float]] | None = None  # From where, and to each anchor.
        self._time = -math.inf

    @property
    def odometry_fault(self) -> str:
        """Why it has gone over to the motion model, if it has."""
        if not (self._has_odometry and self._is_coasting):
            return ""
        cause = (
            "denies the motion that the ranges show"
            if self._odometry_check.is_denied
            else "has stopped"
        )
        return f"the odometry {cause}, so the motion model is in use"

    @property
    def height_fault(self) -> str:
        if math.isnan(rise := self._height_check.rise):
            return ""
        stated = f"{self._height - self._headroom:g}"
        stated += f" to {self._height + self._headroom:g}" * bool(self._headroom)
        return (
            f"its ranges fit a height of about {self._height + rise:.1f} m and not {stated} m, so "
            "its `height` is the likely cause; mend it, or give an interval [lowest, highest]"
        )

    def hear_odometry(self, time: float, position: complex, yaw: float, z: float = 0.0) -> None:
        """The robot's pose in its odometry's own frame."""
        motion = self._odometer.add(Reading(time, position, yaw, z))
        if motion is None:
            return
        is_back = not self._odometry_check.is_denied and time > self._time - _LATE
        if self._filter is not None and not self._is_coasting:
            self._drive(self._filter, time, motion)
        self._advance(time)
        if self._is_coasting and self._has_odometry and is_back:
            is_known = self._filter and motion.step is not None and self._filter.turn_variance < 0.1
            self._steer(*((self._filter.turn, 0.1) if self._filter and is_known else (0j, 0.5)))

    def shun(self, anchors: Collection[int]) -> None:
        """Use no range of these anchors, until the next call."""
        for anchor in set(anchors) - self._shunned:
            others = (each for each in self._heard if each.measured.anchor != anchor)
            self._heard = deque(others, PARAMS.remembered)
            self._height_check = self._new_height_check()
            if self._filter is not None:
                self._filter.forget(anchor, _MISLED**2)
        self._shunned = frozenset(anchors)

    def _drive(self, into: RangeFilter, time: float, motion: Motion) -> None:
        seconds, step, turned, climbed = motion
        if step is None:  # The odometry started afresh, in a frame of its own.
            into.move(0j, (self._agent.speed * seconds) ** 2)
            into.set_turn(0j, 0.5, 0.5)
            self._odometry_check.moves(0.0)
            self._heard.clear()
            return
        spread, check = self._agent.drift**2 * seconds, self._odometry_check
        if self._headroom and climbed and not self._climbs_by_odometry:
            self._climbs_by_odometry = True
            into.set_climb(0.0)
        if self._climbs_by_odometry:
            into.lift(climbed, spread)
        if step or turned or (climbed and self._headroom):
            check.moves(min(abs(step) / seconds, self._agent.speed))
            into.move(step, spread)
            into.travel(math.hypot(abs(step), climbed * self._climbs_by_odometry))
            into.drift(seconds, abs(step), abs(turned), self._waywardness)
        else:
            spread *= PARAMS.standing_drift**2 if check.rest_is_confirmed else 1.0
            into.shift(0j, spread + check.stands(self._fix(into, time), seconds))

    def hear_ranges(self, ranges: Iterable[tuple[float, int, float]]) -> None:
        """Each is its time, its anchor's index in the site, and metres."""
        count = 0
        for time, anchor, metres in ranges:
            is_recent = self._time - PARAMS.remembered_for < time < math.inf
            if 0 < metres < 1e4 and is_recent and anchor not in self._shunned:
                self._catch_up(time)
                walls = self._bias_of_walls(anchor)
                measured = range_to(self._site, anchor, metres, self._origin, self._height, walls)
                self._take(_Remembered(time, measured, self._odometer.tag_at(time)))
                count += 1
        if count and (self._filter is None or self.is_lost()):
            self._search()
        if count and self._filter is not None and self._has_odometry and not self._doubt():
            self._check_odometry(self._filter)

    def _catch_up(self, time: float) -> None:
        """To a range that no odometry covers."""
        if self._time == -math.inf:
            self._time = time
        patience = PARAMS.odometry_silence + min(2 * self._odometer.interval, 4.0)
        if not self._is_coasting and time - self._time > patience:
            self._coast_from_now()
        if self._is_coasting:
            self._advance(time)

    def _take(self, heard: _Remembered) -> None:
        if self._filter is not None:
            innovation, deviation = self._fuse(self._filter, heard)
            if abs(innovation) > PARAMS.surprising * deviation:
                heard = heard._replace(surprise=innovation)
            self._height_check.add(heard.time, heard.measured, self._filter.position)
        elif self._vague is not None:
            self._height_check.add(heard.time, heard.measured, self._vague[1])
        self._heard.append(heard)

    def _bias_of_walls(self, anchor: int) -> float:
        if not self._site.obstacles or (self._filter is None and self._vague is None):
            return 0.0
        here = self._filter.position if self._filter else self._vague[1] if self._vague else 0j
        if self._walls is None or abs(here - self._walls[0]) > _SAME_WALLS:
            place = self._origin + here
            points = np.array([[place.real, place.imag, self._height]])
            _, biases = self._site.obstacles.effects(points)
            self._walls = here, biases[0].tolist()
        return self._walls[1][anchor]

    def _fix(self, of: RangeFilter, time: float) -> Fix:
        return Fix(time, of.position, of.variance, self._odometer.position)

    def _check_odometry(self, into: RangeFilter) -> None:
        check, fix = self._odometry_check, self._fix(into, self._time)
        if not self._is_coasting:
            check.test(fix, self._agent.accuracy)
            if into.turn_is_absurd:
                check.deny()
            if check.is_denied:
                self._coast_from_now()
        elif check.is_denied and (found := check.retest(fix)):
            self._steer(*found)

    def _coast_from_now(self) -> None:
        self._is_coasting, self._climbs_by_odometry = True, False
        if self._filter is not None:
            self._filter.set_velocity(self._velocity_variance)
            self._filter.set_climb(self._climb_variance * bool(self._headroom))
            self._filter.hold_scale()

    def _steer(self, turn: complex, variance: float) -> None:
        """Go by odometry again."""
        self._is_coasting = False
        self._heard.clear()
        self._odometry_check.resume()
        if (into := self._filter) is not None:
            into.set_velocity(0.0)
            into.free_scale()
            into.set_turn(turn, variance, variance)
            into.shift(0j, abs(self._antenna) ** 2 / 2)

    def place(self, position: complex, heading: float, covariance: Array, variance: float) -> None:
        """Take a pose from outside, with its position's covariance and its heading's variance."""
        self._filter = self._new_filter(position - self._origin, covariance)
        self._heard.clear()
        self._odometry_check.moves(0.0)
        if self._has_odometry:
            # The mean of a unit vector whose angle is normal, and its spread about that.
            kept, turn = math.exp(-variance / 2), heading - self._odometer.yaw
            along, across = (1 + kept**4) / 2 - kept**2 + 0.03**2, (1 - kept**4) / 2
            self._filter.set_turn(cmath.rect(kept, turn), along, across)

    def estimate(self, now: float) -> Estimate:
        """As of the newest odometry or, if there is none or it has stopped, as of `now`."""
        if self._is_coasting:
            self._advance(now)
        silence = 0.0 if self._is_coasting else now - self._odometer.time
        stopped = silence > PARAMS.odometry_silence
        time = now if stopped or self._is_coasting else self._odometer.time
        if self._filter is None:
            place, covariance = 0j, UNKNOWN_VARIANCE * np.eye(2)
            if self._vague is not None and now - self._vague[0] <= PARAMS.remembered_for:
                moved = self._agent.speed * (now - self._vague[0])
                place, covariance = self._vague[1], self._vague[2] + moved**2 * np.eye(2)
            lost = Estimate(time, self._origin + place, covariance, height=self._height)
            return lost._replace(height_variance=self._headroom**2 / 3)
        covariance, doubt = self._filter.covariance[:2, :2].copy(), self._doubt()
        is_found = not (doubt and self.is_lost())
        doubt += min(self._agent.speed * silence, 1e4) ** 2 if stopped else 0.0
        doubt += self._is_coasting * self._coasting_spread
        if doubt:
            covariance += doubt * np.eye(2)
        turn, (rise, rise_variance) = cmath.phase(self._filter.turn), self._filter.rise
        return Estimate(
            time,
            self._origin + self._filter.position,
            covariance,
            turn,
            math.remainder(turn + self._odometer.yaw, math.tau),
            math.pi**2 / 3 if self._is_coasting else self._filter.turn_variance,
            is_found,
            self._height + rise,
            rise_variance,
        )

    def _advance(self, now: float) -> None:
        """Let the motion that no odometry tells go on."""
        if not now > self._time:
            return
        seconds, self._time = min(now - self._time, 1e4), now
        if self._filter is not None and self._is_coasting:
            self._filter.coast(seconds, self._velocity_variance)
        if self._filter is not None and self._headroom and not self._climbs_by_odometry:
            self._filter.coast_vertically(seconds, self._climb_variance)

    def _step_to(self, heard: _Remembered) -> complex:
        return 0j if self._is_coasting else heard.tag - self._odometer.position

    def _fuse(self, into: RangeFilter, heard: _Remembered) -> tuple[float, float]:
        if self._is_coasting:
            lag = self._time - heard.time
            swerve = 2 * self._velocity_variance * lag**3 / ekf.PARAMS.course_lasts / 3
            return into.update(heard.measured, 0j, swerve, lag)
        lag = abs(heard.time - self._odometer.time) if math.isfinite(self._odometer.time) else 0.0
        spread = self._agent.drift**2 * lag + self._odometer.doubt_at(heard.time) ** 2
        return into.update(heard.measured, self._step_to(heard), spread)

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
        if not self._is_coasting and math.isfinite(self._odometer.time):
            here = self._odometer.position
            moved = [abs(each.tag - here) + self._odometer.doubt_at(each.time) for each in recent]
        else:
            moved = [self._agent.speed * (newest - each.time) for each in recent]
        fix = trilaterate([each.measured for each in recent], np.square(moved) / 2, self._headroom)
        self._vague = newest, fix.position, fix.covariance
        if fix.is_unique and (math.isfinite(self._odometer.time) or self._is_coasting):
            # The fix only says where to linearise. The same ranges then go through the filter.
            if self._filter is not None:
                self.times_lost += 1
                if not self._is_coasting:
                    self._odometry_check.lost(newest)
                    self._is_coasting = self._odometry_check.is_denied
            self._filter = self._new_filter(fix.position, 4 * fix.covariance, fix.rise)
            for each in reversed(recent):
                self._fuse(self._filter, each)
            self._heard.clear()

    def _new_height_check(self) -> HeightCheck:
        return HeightCheck(self._headroom, floor_level(self._site) - self._height)

    def _new_filter(self, position: complex, covariance: Array, rise: float = 0.0) -> RangeFilter:
        old, self._vague, self._climbs_by_odometry = self._filter, None, False
        self._filter = fresh = RangeFilter(position, covariance)
        if old is not None:
            fresh.bias_factor = old.bias_factor
        if self._headroom:
            fresh.free_height(self._headroom, rise)
            fresh.set_climb(self._climb_variance)
        if self._is_coasting:
            self._coast_from_now()
        else:
            fresh.free_scale()
        return fresh
