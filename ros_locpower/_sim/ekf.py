"""An extended Kalman filter that fuses odometry with ranges, for several robots at once.

A robot's state is its position, the angle from its odometry frame to the site's, and the bias of
its link to each anchor. Without the biases, repeated ranges would shrink the covariance far
below the true error, and the controller would switch anchors off on the strength of it.
"""

from collections.abc import Sequence

import numpy as np

from ros_locpower._sim.channel import BIAS_DISTANCE, SHADOWING_DISTANCE, Round
from ros_locpower._sim.fleet import Robot
from ros_locpower._site import Site
from ros_locpower._units import Array

_ANGLE, _BIASES = 2, 3  # Places in the state.
_START_ERROR = 0.3  # Metres on each axis: a robot is put down by hand.
# Metres. The received level pulls on a range by a curve that the filter does not know, so it is
# more bias: in all, and the part of it that comes and goes with the shadowing.
_PULL, _FADING_PULL = 0.035, 0.02
_GATE = 5.0  # Standard deviations past which a range is given less weight.


class RangeFilter:
    """`heading_drift` is the odometry's, in radians per root second."""

    def __init__(self, site: Site, robots: Sequence[Robot], heading_drift: float = 0.0) -> None:
        self._anchors = site.anchor_positions
        self._heights = np.array([robot.height for robot in robots])
        self._bias_variances = np.asarray(site.link.bias) ** 2 + _PULL**2
        self._growth = np.array([[r.agent.drift**2] * 2 + [heading_drift**2] for r in robots])
        size = _BIASES + len(site.anchors)
        self._states = np.zeros((len(robots), size))
        self._states[:, :_BIASES] = [robot.start for robot in robots]
        start = np.diag([_START_ERROR**2, _START_ERROR**2, 0.0, *self._bias_variances])
        self._covariances = np.tile(start, (len(robots), 1, 1))

    @property
    def positions(self) -> Array:
        return np.column_stack([self._states[:, :2], self._heights])

    @property
    def angles(self) -> Array:
        return self._states[:, _ANGLE]

    @property
    def covariances(self) -> Array:
        """Of x, y and the angle."""
        return self._covariances[:, :_BIASES, :_BIASES]

    def predict(self, steps: Array, travelled: Array, duration: float) -> None:
        """Move by `steps`, in each odometry frame, over which the wheels `travelled` so far."""
        states, covariances = self._states, self._covariances
        turned = (steps[:, 0] + 1j * steps[:, 1]) * np.exp(1j * self.angles)
        states[:, 0] += turned.real
        states[:, 1] += turned.imag
        lever = np.column_stack([-turned.imag, turned.real])
        covariances[:, :2] += lever[:, :, None] * covariances[:, None, _ANGLE]
        covariances[:, :, :2] += covariances[:, :, _ANGLE, None] * lever[:, None]

        kept = np.exp(-travelled / BIAS_DISTANCE)[:, None]
        states[:, _BIASES:] *= kept
        covariances[:, _BIASES:] *= kept[:, None]
        covariances[:, :, _BIASES:] *= kept[:, None]
        diagonals = np.einsum("kii->ki", covariances)  # A view.
        diagonals[:, :_BIASES] += self._growth * duration
        diagonals[:, _BIASES:] += (1 - kept**2) * self._bias_variances
        diagonals[:, _BIASES:] += 2 * _FADING_PULL**2 * travelled[:, None] / SHADOWING_DISTANCE

    def update(self, ranging: Round) -> None:
        used = np.flatnonzero(ranging.heard.any(axis=0))
        if not len(used):
            return
        heard, ranges, variances, _ = (column[:, used] for column in ranging)
        offsets = self.positions[:, None] - self._anchors[used]
        distances = np.maximum(np.linalg.norm(offsets, axis=2), 1e-3)
        innovations = heard * (ranges - distances - self._states[:, _BIASES + used])
        # The Jacobian. The row of a range that this robot did not hear is zero.
        slopes = np.zeros((*heard.shape, self._states.shape[1]))
        slopes[..., :2] = offsets[..., :2] / distances[..., None]
        slopes[:, np.arange(len(used)), _BIASES + used] = 1.0
        slopes *= heard[..., None]
        leverage = slopes @ self._covariances
        spreads = leverage @ slopes.transpose(0, 2, 1)
        diagonals = np.einsum("kii->ki", spreads)  # A view.
        diagonals[:] = np.maximum(diagonals + variances, (innovations / _GATE) ** 2)
        gains = np.linalg.solve(spreads, leverage).transpose(0, 2, 1)
        self._states += (gains @ innovations[..., None])[..., 0]
        self._covariances -= gains @ leverage
        self._covariances = (self._covariances + self._covariances.transpose(0, 2, 1)) / 2
