"""An extended Kalman filter over odometry and UWB ranges, whose covariance stays honest.

Positions in the plane are complex numbers here. The state is:

- the position;
- the `turn`, one complex factor from odometry's steps to the map's, which makes an unknown heading
  linear and takes up a wrong wheel radius too;
- the bias of the odometry's turn rate;
- an offset and a scale that all ranges share;
- the `rise` of the tag over the height that its ranges are given for;
- a velocity, for the motion that no odometry tells;
- for each of the last few anchors heard, a constant bias and one that wanders as the robot moves.

Without those biases, repeated ranges would shrink the covariance far below the true error.
A part that is not in use has no variance, and so stays as it is.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dger

from ros_locpower._site import Site
from ros_locpower._units import Array

_POSITION, _TURN, _RATE, _OFFSET, _SCALE, _RISE = slice(0, 2), slice(2, 4), 4, 5, 6, 7
_VELOCITY, _CLIMB, _BIASES = slice(8, 10), 10, 11
_MOST_LEARNT = 400.0  # Times a stated variance.


@dataclass(frozen=True)
class FilterParams:
    """Standard deviations, for any robot and radio. What differs between sites is in their file."""

    heading_drift: float = 0.004  # Radians per root second.
    slip: float = 0.025  # Radians per root radian turned.
    rate_bias: float = 0.005  # Radians a second.
    rate_drift: float = 5e-5  # The same per root second: it changes as a gyroscope warms.
    radius_drift: float = 5e-4  # Of the steps' length per root metre: loads and floors change.
    radius: float = 0.05  # The same, to begin with.
    offset: float = 0.2  # Metres: an antenna delay that nobody has calibrated.
    scale: float = 0.03
    # The same without odometry, for each metre of the ranges' noise. That is next to none, except
    # for a radio far coarser than today's.
    unaided_scale: float = 0.05
    constant_share: float = 0.5  # Of the variance of a link's `bias`. The rest wanders.
    # Metres of travel that renew a wandering bias, for each metre of it. Reflections cause both,
    # and a radio that resolves them less finely has more of both.
    wander_distance: float = 15.0
    gate: float = 2.5  # Past this many deviations, a range pulls less and less.
    # The same for a long one while coasting, when a reflection would pass for a change of course.
    long_gate: float = 1.5
    anchors: int = 12  # Whose biases are kept. This bounds the cost of a range.
    course_lasts: float = 1.5  # Seconds for which a velocity is kept, where no odometry tells it.
    # Seconds, while no odometry tells the height. An antenna's delay changes with the elevation,
    # and an offset that is held too surely would pass its error on to the height.
    offset_lasts: float = 60.0
    bias_learning: float = (
        0.1  # How fast `bias` is raised where ranges show more, for each renewal.
    )
    # Times its stated variance that a handful of links may show by chance. While coasting there
    # is nothing but the ranges to go by, so half of that allowance is made.
    tolerated: float = 2.0


PARAMS = FilterParams()


class Observation(NamedTuple):
    anchor: int
    place: tuple[float, float, float]  # The anchor's, with its height over the tag.
    metres: float  # Less the site's `offset`.
    noise: float  # A variance, as is the next.
    bias: float


def range_to(
    site: Site, index: int, metres: float, origin: complex, height: float, walls: float = 0.0
) -> Observation:
    """Filters work about an `origin` on the site, which keeps UTM's digits out of them.

    `walls` is the bias in metres of what stands in the way.
    """
    anchor = site.anchors[index]
    x, y, z = anchor.position
    place = x - origin.real, y - origin.imag, z - height
    noise, bias = float(anchor.link.noise), float(anchor.link.bias)
    return Observation(index, place, metres - anchor.range_offset, noise**2, bias**2 + walls**2)


class RangeFilter:
    def __init__(
        self, position: complex, covariance: Array, params: FilterParams | None = None
    ) -> None:
        self._params = params = params or PARAMS
        size = _BIASES + 2 * params.anchors
        self._wandering = slice(_BIASES + params.anchors, size)
        self.state, self.covariance = np.zeros(size), np.zeros((size, size))
        self._diagonal = self.covariance.reshape(-1)[:: size + 1]  # A view.
        self._diagonal[_RATE:_SCALE] = params.rate_bias**2, params.offset**2
        self.hold_scale()
        self._slots: dict[int, int] = {}  # By anchor, least recently heard first.
        self._bias_variances = np.zeros(params.anchors)
        self._wander_distances = np.ones(params.anchors)
        self._unwandered = 0.0  # Metres that the biases have yet to be told of.
        self._headroom, self._is_coasting = 0.0, False
        self._renewed = np.zeros(params.anchors)  # Times, since each was last learnt from.
        self.bias_factor = 1.0  # Of its stated variance, as the ranges show it.
        self.place(position, covariance)
        self.set_turn(0j, 0.5, 0.5)

    @property
    def position(self) -> complex:
        return complex(self.state.item(0), self.state.item(1))

    @property
    def variance(self) -> float:
        """The trace of the position's covariance."""
        return float(self.covariance.item(0, 0) + self.covariance.item(1, 1))

    @property
    def rise(self) -> tuple[float, float]:
        """And its variance."""
        return self.state.item(_RISE), self.covariance.item(_RISE, _RISE)

    @property
    def turn(self) -> complex:
        return complex(self.state.item(2), self.state.item(3))

    @property
    def turn_variance(self) -> float:
        """Of its angle. That of an even spread, at most."""
        x, y, entry = self.state.item(2), self.state.item(3), self.covariance.item
        across = y * y * entry(2, 2) - 2 * x * y * entry(2, 3) + x * x * entry(3, 3)
        length, even = math.hypot(x, y), math.pi**2 / 3
        return float(min(across / length**4, even)) if length > 1e-9 else even

    @property
    def turn_is_absurd(self) -> bool:
        """The odometry's steps are surely far longer or shorter than the robot's."""
        spread = self.covariance.item(2, 2) + self.covariance.item(3, 3)
        return bool(abs(abs(self.turn) - 1) > 0.3 + 3 * math.sqrt(spread))

    def place(self, position: complex, covariance: Array) -> None:
        self._reset(_POSITION, (position.real, position.imag), covariance)

    def free_height(self, headroom: float, rise: float = 0.0) -> None:
        """The tag may be anywhere within `headroom` metres of the height given."""
        self._headroom = headroom
        self._reset(slice(_RISE, _RISE + 1), (rise,), headroom**2 / 3)

    def set_turn(self, turn: complex, along: float, across: float) -> None:
        """With variances along it and across it."""
        self._radius_is_free = True
        axes = _matrix(cmath.rect(1.0, cmath.phase(turn)))
        self._reset(_TURN, (turn.real, turn.imag), axes @ np.diag([along, across]) @ axes.T)

    def set_velocity(self, variance: float) -> None:
        """It is unknown, with this variance on each axis. With none, odometry tells the motion."""
        self._is_coasting = variance > 0
        self._reset(_VELOCITY, (0.0, 0.0), variance * np.eye(2))

    def forget(self, anchor: int, spread: float) -> None:
        """Its ranges were wrong, and have led the position and the other biases astray."""
        if anchor in self._slots:
            self.place(self.position, self.covariance[_POSITION, _POSITION] + spread * np.eye(2))
            self._reset(slice(_OFFSET, _OFFSET + 1), (0.0,), self._params.offset**2)
            if self._diagonal[_SCALE]:
                self._reset(slice(_SCALE, _SCALE + 1), (0.0,), self._diagonal[_SCALE])
            self._slots.clear()
            self.bias_factor = 1.0

    def set_climb(self, variance: float) -> None:
        self._reset(slice(_CLIMB, _CLIMB + 1), (0.0,), variance)

    def free_scale(self) -> None:
        """Only odometry tells the ranges' scale from the size of the track."""
        self._set_scale(self._params.scale)

    def hold_scale(self) -> None:
        """At its value, as from the next range. It starts so."""
        self._scale_is_set = False

    def _set_scale(self, deviation: float) -> None:
        self._scale_is_set = True
        self._reset(slice(_SCALE, _SCALE + 1), (self.state.item(_SCALE),), deviation**2)

    def move(self, step: complex, spread: float) -> None:
        """By `step` in the odometry's frame, with `spread` square metres on each axis."""
        mixing, covariance = _matrix(step), self.covariance
        self.state[_POSITION] += mixing @ self.state[_TURN]
        covariance[_POSITION] += mixing @ covariance[_TURN]
        covariance[:, _POSITION] += covariance[:, _TURN] @ mixing.T
        self._diagonal[_POSITION] += spread

    def lift(self, metres: float, spread: float) -> None:
        self.state[_RISE] += metres
        self._diagonal[_RISE] += spread
        self._bound_rise()

    def travel(self, metres: float) -> None:
        self._unwandered += metres

    def drift(self, seconds: float, metres: float, radians: float, factor: float) -> None:
        """Let the odometry's heading stray, over this motion, `factor` times the usual."""
        params, state, covariance = self._params, self.state, self.covariance
        rotation = cmath.rect(1.0, state.item(_RATE) * seconds)
        turn, cosine, sine = self.turn * rotation, rotation.real, rotation.imag
        state[2], state[3] = x, y = turn.real, turn.imag
        jacobian = np.array([[cosine, -sine, -y * seconds], [sine, cosine, x * seconds]])
        covariance[_TURN] = jacobian.dot(covariance[2:5])
        covariance[:, _TURN] = covariance[:, 2:5].dot(jacobian.T)
        stray = factor**2 * (params.heading_drift**2 * seconds + params.slip**2 * radians)
        covariance[2, 2] += stray * y * y + params.radius_drift**2 * metres
        covariance[3, 3] += stray * x * x + params.radius_drift**2 * metres
        covariance[2, 3] = covariance[3, 2] = covariance.item(2, 3) - stray * x * y
        self._diagonal[_RATE] += params.rate_drift**2 * seconds

    def shift(self, offset: complex, spread: float) -> None:
        """By `offset` in the map's frame, with `spread` square metres on each axis."""
        self.state[_POSITION] += offset.real, offset.imag
        self._diagonal[_POSITION] += spread

    def coast(self, seconds: float, variance: float) -> None:
        """Go on by the velocity, which fades and is renewed to this variance on each axis."""
        self.travel(math.hypot(*self.state[_VELOCITY].tolist()) * seconds)
        self._coast(_POSITION, _VELOCITY, seconds, variance)

    def coast_vertically(self, seconds: float, variance: float) -> None:
        self.travel(abs(self.state.item(_CLIMB)) * seconds / 2)
        self._coast(slice(_RISE, _RISE + 1), slice(_CLIMB, _CLIMB + 1), seconds, variance)
        kept = np.exp([-seconds / self._params.offset_lasts])
        self._fade(slice(_OFFSET, _OFFSET + 1), kept, self._params.offset**2)
        self._bound_rise()

    def _coast(self, place: slice, rate: slice, seconds: float, variance: float) -> None:
        """An Ornstein-Uhlenbeck velocity and its integral, exact for a step of any length."""
        lasts, state, covariance = self._params.course_lasts, self.state, self.covariance
        lost = -math.expm1(-seconds / lasts)
        state[place] += lost * lasts * state[rate]
        covariance[place] += lost * lasts * covariance[rate]
        covariance[:, place] += lost * lasts * covariance[:, rate]
        self._fade(rate, np.full(rate.stop - rate.start, 1 - lost), variance)
        swerve = variance * lasts**2 * (2 * seconds / lasts - 2 * lost - lost**2)
        self._diagonal[place] += max(swerve, 0.0) + 1e-6 * seconds
        for one, other in zip(
            range(place.start, place.stop), range(rate.start, rate.stop), strict=True
        ):
            covariance[one, other] += variance * lasts * lost**2
            covariance[other, one] = covariance[one, other]

    def update(
        self, measured: Observation, step: complex = 0j, spread: float = 0.0, lag: float = 0.0
    ) -> tuple[float, float]:
        """Take a range from `step` away by odometry. Return its innovation and that's deviation.

        So a tag off the robot's centre, and a range that comes late, are the same thing. Without
        odometry, one from `lag` seconds ago is placed by the velocity.
        """
        if not self._scale_is_set:
            unaided = self._params.unaided_scale * math.sqrt(measured.noise)
            self._set_scale(min(unaided, self._params.scale))
        slot = self._slot(measured)
        # Plain floats and in-place BLAS: at this size, NumPy's overhead is most of the cost.
        state, covariance, row = self.state, self.covariance, np.zeros(len(self.state))
        east, north, cosine, sine, _, offset, scale, rise, vx, vy, vz = state[:_BIASES].tolist()
        anchor_x, anchor_y, height = measured.place
        sight = complex(east - anchor_x - vx * lag, north - anchor_y - vy * lag)
        sight, above = sight + complex(cosine, sine) * step, rise - vz * lag - height
        distance = max(math.hypot(abs(sight), above), 0.05)
        direction, wandering = sight / distance, slot + self._params.anchors
        x, y, z = direction.real, direction.imag, above / distance
        gain, lever = 1 + scale, direction * step.conjugate()
        row[:_RISE] = gain * x, gain * y, lever.real, lever.imag, 0.0, 1.0, distance
        row[_RISE:_BIASES] = gain * z, -lag * x, -lag * y, -lag * z
        row[slot] = row[wandering] = 1.0
        excess = offset + scale * distance + state.item(slot) + state.item(wandering)
        innovation = float(measured.metres - distance - excess)
        leverage = covariance.dot(row)
        # The range is a sphere and not a plane, which matters while the position is vague.
        entry = covariance.item
        xx, xy, yy = entry(0, 0), entry(0, 1), entry(1, 1)
        bend = xx + yy - x * x * xx - 2 * x * y * xy - y * y * yy
        if self._headroom:
            bend += (1 - z * z) * entry(_RISE, _RISE)
            bend -= 2 * z * (x * entry(0, _RISE) + y * entry(1, _RISE))
        variance = ddot(row, leverage) + measured.noise + spread + (bend / distance) ** 2 / 2
        gate = self._params.long_gate if self._is_coasting and innovation > 0 else self._params.gate
        weight = 1 / max(variance, (innovation / gate) ** 2)
        daxpy(leverage, state, len(state), innovation * weight)
        dger(-weight, leverage, leverage, 1, 1, covariance.T, 1, 1, 1)
        if self._radius_is_free:
            self._fix_radius()
        if self._headroom:
            self._bound_rise()
        self._learn(slot)
        return innovation, math.sqrt(variance)

    def _learn(self, slot: int) -> None:
        """Move the biases' variance towards this one's expected square, as EM would."""
        params, entry, most = self._params, self.covariance.item, self._params.gate**2
        other, link = slot + params.anchors, slot - _BIASES
        if (expected := self._bias_variances.item(link)) and (news := self._renewed.item(link)):
            square = (self.state.item(slot) + self.state.item(other)) ** 2
            square += entry(slot, slot) + 2 * entry(slot, other) + entry(other, other)
            tolerated = (1 + params.tolerated) / 2 if self._is_coasting else params.tolerated
            excess = min(square / expected, most) - tolerated
            step, self._renewed[link] = params.bias_learning * min(news, 1.0) * excess, 0.0
            self.bias_factor = min(max(self.bias_factor * math.exp(step), 1.0), _MOST_LEARNT)

    def _bound_rise(self) -> None:
        """Into its interval, and whatever goes with it too. No spread there can be wider."""
        (rise, variance), most = self.rise, self._headroom
        if (beyond := rise - min(max(rise, -most), most)) and variance > 0:
            self.state -= self.covariance[_RISE] * (beyond / variance)
        if variance > most**2:
            kept = most / math.sqrt(variance)
            self.covariance[_RISE] *= kept
            self.covariance[:, _RISE] *= kept

    def _fix_radius(self) -> None:
        """The turn's length is nearly 1. That is a circle, so it waits for a rough heading."""
        if self.turn_variance < 0.25**2:
            along = self.state[_TURN] / (abs(self.turn) + 1e-9)
            leverage = self.covariance[:, _TURN] @ along
            variance = along @ leverage[_TURN] + self._params.radius**2 + self.turn_variance**2 / 2
            self.state += leverage * (1 - abs(self.turn)) / variance
            self.covariance -= leverage[:, None] * leverage / variance
            self._radius_is_free = False

    def _slot(self, measured: Observation) -> int:
        """The place of its anchor's constant bias. The anchor heard longest ago makes room."""
        params, slot = self._params, self._slots.pop(measured.anchor, None)
        if self._unwandered:
            renewed = self._unwandered / self._wander_distances
            self._renewed += renewed
            wandering = (1 - params.constant_share) * self._bias_variances
            self._fade(self._wandering, np.exp(-renewed), wandering)
            self.covariance[:] = (self.covariance + self.covariance.T) / 2
            self._unwandered = 0.0
        if slot is None:
            full = len(self._slots) == params.anchors
            slot = self._slots.pop(next(iter(self._slots))) if full else len(self._slots)
            both = slice(_BIASES + slot, None, params.anchors)
            self.state[both] = self.covariance[both] = self.covariance[:, both] = 0.0
            self._bias_variances[slot] = self._renewed[slot] = 0.0
        variance, before = measured.bias * self.bias_factor, self._bias_variances.item(slot)
        if abs(variance - before) > 0.05 * before:  # Less is not worth its cost.
            self._resize_bias(slot, before, variance)
            self._wander_distances[slot] = params.wander_distance * math.sqrt(measured.bias) + 0.1
        self._slots[measured.anchor] = slot
        return _BIASES + slot

    def _resize_bias(self, slot: int, before: float, variance: float) -> None:
        """A wall that comes into the way adds an error of its own, and takes it along again."""
        both, share = slice(_BIASES + slot, None, self._params.anchors), self._params.constant_share
        kept = min(variance / before, 1.0) if before else 0.0
        self._fade(both, np.full(2, kept), 0.0)
        self._diagonal[both] += (variance - kept**2 * before) * np.array([share, 1 - share])
        self._bias_variances[slot] = variance

    def _fade(self, part: slice, kept: Array, variances: Array | float) -> None:
        self.state[part] *= kept
        self.covariance[part] *= kept[:, None]
        self.covariance[:, part] *= kept
        self._diagonal[part] += (1 - kept**2) * variances

    def _reset(self, part: slice, values: tuple[float, ...], covariance: Array | float) -> None:
        self.state[part] = values
        self.covariance[part] = self.covariance[:, part] = 0.0
        self.covariance[part, part] = covariance


def _matrix(factor: complex) -> Array:
    """Multiplication by a complex number."""
    return np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
