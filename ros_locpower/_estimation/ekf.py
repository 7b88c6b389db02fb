"""An extended Kalman filter over odometry and UWB ranges, whose covariance stays honest.

Positions in the plane are complex numbers here. The state is:

- the position;
- the `turn`, one complex factor from odometry's steps to the map's, which makes an unknown heading
  linear and takes up a wrong wheel radius too;
- the bias of the odometry's turn rate;
- an offset and a scale that all ranges share;
- for each of the last few anchors heard, a constant bias and one that wanders as the robot moves.

Without those biases, repeated ranges would shrink the covariance far below the true error.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dger

from ros_locpower._site import Site
from ros_locpower._units import Array

_POSITION, _TURN, _RATE, _OFFSET, _SCALE, _BIASES = slice(0, 2), slice(2, 4), 4, 5, 6, 7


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
    constant_share: float = 0.5  # Of the variance of a link's `bias`. The rest wanders.
    # Metres of travel that renew a wandering bias, for each metre of it. Reflections cause both,
    # and a radio that resolves them less finely has more of both.
    wander_distance: float = 15.0
    gate: float = 2.5  # Past this many deviations, a range pulls less and less.
    anchors: int = 12  # Whose biases are kept. This bounds the cost of a range.


PARAMS = FilterParams()


class Range(NamedTuple):
    anchor: int
    place: tuple[float, float, float]  # The anchor's, with its height over the tag.
    metres: float  # Less the site's `offset`.
    noise: float  # A variance, as is the next.
    bias: float


def range_to(site: Site, index: int, metres: float, origin: complex, height: float) -> Range:
    """Filters work about an `origin` on the site, which keeps UTM's digits out of them."""
    anchor = site.anchors[index]
    x, y, z = anchor.position
    place = x - origin.real, y - origin.imag, z - height
    noise, bias = float(anchor.link.noise), float(anchor.link.bias)
    return Range(index, place, metres - anchor.range_offset, noise**2, bias**2)


class RangeFilter:
    def __init__(self, position: complex, covariance: Array, params: FilterParams = PARAMS) -> None:
        self._params = params
        size = _BIASES + 2 * params.anchors
        self._wandering = slice(_BIASES + params.anchors, size)
        self.state, self.covariance = np.zeros(size), np.zeros((size, size))
        self._diagonal = self.covariance.reshape(-1)[:: size + 1]  # A view.
        self._diagonal[_RATE:_BIASES] = params.rate_bias**2, params.offset**2, params.scale**2
        self._slots: dict[int, int] = {}  # By anchor, least recently heard first.
        self._wander_variances = np.zeros(params.anchors)
        self._wander_distances = np.ones(params.anchors)
        self._unwandered = 0.0  # Metres that the biases have yet to be told of.
        self.place(position, covariance)
        self.set_turn(0j, 0.5, 0.5)

    @property
    def position(self) -> complex:
        return complex(self.state.item(0), self.state.item(1))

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

    def place(self, position: complex, covariance: Array) -> None:
        self._reset(_POSITION, (position.real, position.imag), covariance)

    def set_turn(self, turn: complex, along: float, across: float) -> None:
        """With variances along it and across it."""
        self._radius_is_free = True
        axes = _matrix(cmath.rect(1.0, cmath.phase(turn)))
        self._reset(_TURN, (turn.real, turn.imag), axes @ np.diag([along, across]) @ axes.T)

    def move(self, step: complex, spread: float) -> None:
        """By `step` in the odometry's frame, with `spread` square metres on each axis."""
        mixing, covariance = _matrix(step), self.covariance
        self.state[_POSITION] += mixing @ self.state[_TURN]
        covariance[_POSITION] += mixing @ covariance[_TURN]
        covariance[:, _POSITION] += covariance[:, _TURN] @ mixing.T
        self._diagonal[_POSITION] += spread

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

    def forget_turn(self, kept: float, variance: float) -> None:
        """For a robot without odometry, whose `turn` is its velocity."""
        self._radius_is_free = False
        self._fade(_TURN, np.full(2, kept), variance)

    def update(
        self, measured: Range, step: complex = 0j, spread: float = 0.0
    ) -> tuple[float, float]:
        """Take a range from `step` away by odometry. Return its innovation and that's deviation.

        So a tag off the robot's centre, and a range that comes late, are the same thing.
        """
        slot = self._slot(measured)
        # Plain floats and in-place BLAS: at this size, NumPy's overhead is most of the cost.
        state, covariance, row = self.state, self.covariance, np.zeros(len(self.state))
        east, north, cosine, sine, _, offset, scale = state[:_BIASES].tolist()
        anchor_x, anchor_y, height = measured.place
        sight = complex(east - anchor_x, north - anchor_y) + complex(cosine, sine) * step
        distance = max(math.hypot(abs(sight), height), 0.05)
        direction, wandering = sight / distance, slot + self._params.anchors
        slope, lever = (1 + scale) * direction, direction * step.conjugate()
        row[:_BIASES] = slope.real, slope.imag, lever.real, lever.imag, 0.0, 1.0, distance
        row[slot] = row[wandering] = 1.0
        excess = offset + scale * distance + state.item(slot) + state.item(wandering)
        innovation = float(measured.metres - distance - excess)
        leverage = covariance.dot(row)
        # The range is a circle and not a line, which matters while the position is vague.
        x, y = direction.real, direction.imag
        xx, xy, yy = covariance.item(0, 0), covariance.item(0, 1), covariance.item(1, 1)
        bend = (xx + yy - x * x * xx - 2 * x * y * xy - y * y * yy) / distance
        variance = ddot(row, leverage) + measured.noise + spread + bend * bend / 2
        weight = 1 / max(variance, (innovation / self._params.gate) ** 2)
        daxpy(leverage, state, len(state), innovation * weight)
        dger(-weight, leverage, leverage, 1, 1, covariance.T, 1, 1, 1)
        if self._radius_is_free:
            self._fix_radius()
        return innovation, math.sqrt(variance)

    def _fix_radius(self) -> None:
        """The turn's length is nearly 1. That is a circle, so it waits for a rough heading."""
        if self.turn_variance < 0.25**2:
            along = self.state[_TURN] / (abs(self.turn) + 1e-9)
            leverage = self.covariance[:, _TURN] @ along
            variance = along @ leverage[_TURN] + self._params.radius**2 + self.turn_variance**2 / 2
            self.state += leverage * (1 - abs(self.turn)) / variance
            self.covariance -= leverage[:, None] * leverage / variance
            self._radius_is_free = False

    def _slot(self, measured: Range) -> int:
        """The place of its anchor's constant bias. The anchor heard longest ago makes room."""
        if self._unwandered:
            kept = np.exp(-self._unwandered / self._wander_distances)
            self._fade(self._wandering, kept, self._wander_variances)
            self.covariance[:] = (self.covariance + self.covariance.T) / 2
            self._unwandered = 0.0
        params, slot = self._params, self._slots.pop(measured.anchor, None)
        if slot is None:
            full = len(self._slots) == params.anchors
            slot = self._slots.pop(next(iter(self._slots))) if full else len(self._slots)
            constant = params.constant_share * measured.bias
            self._wander_variances[slot] = measured.bias - constant
            self._wander_distances[slot] = params.wander_distance * math.sqrt(measured.bias) + 0.1
            both = slice(_BIASES + slot, None, params.anchors)
            self.state[both] = self.covariance[both] = self.covariance[:, both] = 0.0
            self._diagonal[both] = constant, measured.bias - constant
        self._slots[measured.anchor] = slot
        return _BIASES + slot

    def _fade(self, part: slice, kept: Array, variances: Array | float) -> None:
        self.state[part] *= kept
        self.covariance[part] *= kept[:, None]
        self.covariance[:, part] *= kept
        self._diagonal[part] += (1 - kept**2) * variances

    def _reset(self, part: slice, values: tuple[float, float], covariance: Array) -> None:
        self.state[part] = values
        self.covariance[part] = self.covariance[:, part] = 0.0
        self.covariance[part, part] = covariance


def _matrix(factor: complex) -> Array:
    """Multiplication by a complex number."""
    return np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
