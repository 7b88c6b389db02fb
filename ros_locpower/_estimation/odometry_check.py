"""Odometry is evidence: whether the ranges bear it out, and when they do so again."""

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

_DEVIATIONS = 3.0  # Between two positions that are not the same place.
_REPEATED = 0.3  # Seconds for which a driver may repeat a pose.
_CONFIRMED_AFTER = 2.0  # Seconds of standing, after which ranges can tell that it is true.
_LOST_AGAIN = 60.0  # Seconds. To be lost once is to be carried, and twice so soon is a fault.
_COMPARED, _SPACING = 6.0, 0.25  # Seconds of the two tracks, and between their points.
_AGREES = 0.3  # The most that the tracks may differ by, as a share of their extent.
_PARDON = 30.0  # Seconds of standing after which a robot that was carried once is believed.


class Fix(NamedTuple):
    time: float
    position: complex
    variance: float
    wheels: complex  # The tag's place by odometry.

    def is_apart_from(self, other: "Fix", deviations: float = _DEVIATIONS) -> bool:
        spread = self.variance + other.variance
        return abs(self.position - other.position) ** 2 > deviations**2 * spread


class OdometryCheck:
    def __init__(self, speed: float) -> None:
        """Odometry that has never moved may hide any of the robot's `speed`."""
        self.is_denied = False
        self._denials = 0
        self._lost_at = -math.inf
        self._last_speed = speed / 2
        self._rest: Fix | None = None  # Where the odometry has said that it stands.
        self.rest_is_confirmed = False
        self._track: deque[Fix] = deque(maxlen=round(_COMPARED / _SPACING))

    def moves(self, speed: float) -> None:
        self._last_speed, self._rest, self.rest_is_confirmed = speed, None, False

    def resume(self) -> None:
        self._rest, self._last_speed, self._lost_at = None, 0.0, -math.inf

    def stands(self, here: Fix, seconds: float) -> float:
        """Square metres on each axis to add, since wheels that stop dead may only have frozen."""
        self._rest = self._rest or here
        if self.rest_is_confirmed or not self._last_speed:
            return 0.0
        stood = here.time - self._rest.time
        return self._last_speed**2 * stood * seconds * (stood > _REPEATED)

    def lost(self, time: float) -> None:
        if time - self._lost_at < _LOST_AGAIN:
            self.deny()
        self._lost_at = time

    def test(self, fix: Fix, accuracy: float) -> None:
        """Take the position just after some ranges, while the odometry is believed."""
        if self._rest is None:
            return
        if fix.is_apart_from(self._rest):
            self.deny()
        elif fix.time - self._rest.time > _CONFIRMED_AFTER and fix.variance < 4 * accuracy**2:
            # A shift that proves nothing yet is watched, as a speed, until it does or is gone.
            self.rest_is_confirmed = not fix.is_apart_from(self._rest, deviations=1.0)
            self._last_speed = abs(fix.position - self._rest.position) / (
                fix.time - self._rest.time
            )

    def retest(self, fix: Fix) -> tuple[complex, float] | None:
        """The same while it is denied. When that ends, return the turn and its variance."""
        if self._track and fix.time - self._track[-1].time < _SPACING:
            return None
        self._track.append(fix)
        if self._rest is None or fix.is_apart_from(self._rest):
            self._rest = fix
        if self._denials == 1 and fix.time - self._rest.time > _PARDON:
            self.is_denied, self.rest_is_confirmed = False, True
            return 0j, 0.5
        _, places, variances, wheels = np.array(self._track).T
        places, wheels = places - places.mean(), wheels - wheels.mean()
        turn = cmath.rect(1.0, cmath.phase(np.vdot(wheels, places)))
        extent, miss = np.mean(abs(wheels) ** 2), np.mean(abs(places - turn * wheels) ** 2)
        is_full = len(self._track) == self._track.maxlen
        if not (is_full and extent > 4 * variances.real.mean() and miss < _AGREES**2 * extent):
            return None
        self.is_denied = False
        return turn, _AGREES**2

    def deny(self) -> None:
        self._denials += not self.is_denied
        self.is_denied, self._rest = True, None
        self._track.clear()
