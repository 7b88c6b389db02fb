"""The emulated UWB channel, which is harsher than the controller's link model.

It adds shadowing, loss near the sensitivity, a bias that wanders as the robot moves, and the
pull of the received level on the range.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ros_locpower._allocation.links import Array
from ros_locpower._site import Site
from ros_locpower._site.walls import wall_effects

SHADOWING_DB = 4.0  # Public measurements scatter by 3 to 6 dB about their path-loss line.
SHADOWING_DISTANCE = 3.0  # Metres of travel over which it decorrelates.
BIAS_DISTANCE = 30.0  # The same for a link's bias, as in Hanyang University's outdoor ranges.
_LOSS_WIDTH_DB = 1.0
_LOSS_FLOOR = 0.003
# The DW1000's curve of bias against received level, halved: only one direction of a two-way
# exchange has the anchor's power.
_PULL, _PULL_CENTRE_DBM, _PULL_WIDTH_DB = 0.05, -77.0, 7.4


class Round(NamedTuple):
    """One round of ranging, as arrays of robots by anchors."""

    heard: NDArray[np.bool_]
    ranges: Array
    variances: Array
    received_dbm: Array


class Channel:
    """What is drawn never depends on the powers, so that policies meet identical noise."""

    def __init__(self, site: Site, robots: int, seed: int, biased: bool = True) -> None:
        self._site = site
        self._biased = biased
        self._random = np.random.default_rng([seed, 0xC4A2])
        self._shadowing, self._bias = self._random.normal(size=(2, robots, len(site.anchors)))
        self._last: Array | None = None

    def measure(self, positions: Array, powers_dbm: Array) -> Round:
        """Range from each position to each anchor. A power of minus infinity is silence."""
        link, anchors = self._site.link, self._site.anchor_positions
        self._wander(positions)
        distances = np.linalg.norm(positions[:, None] - anchors, axis=2)
        wall_loss_db, wall_bias = wall_effects(self._site.walls, positions, anchors)
        received = link.received_dbm(powers_dbm, distances) - wall_loss_db
        received += SHADOWING_DB * self._shadowing
        chance = (1 - _LOSS_FLOOR) * expit((received - link.sensitivity_dbm) / _LOSS_WIDTH_DB)
        heard = self._random.random(distances.shape) < chance
        variances = link.noise_variance(np.where(heard, received, 0.0))
        ranges = distances + np.sqrt(variances) * self._random.normal(size=distances.shape)
        if self._biased:
            pull = _PULL * np.tanh((_PULL_CENTRE_DBM - received) / _PULL_WIDTH_DB)
            ranges += link.bias * self._bias + wall_bias + pull
        return Round(heard, np.maximum(ranges, 0.0), variances, received)

    def _wander(self, positions: Array) -> None:
        before = positions if self._last is None else self._last
        moved = np.linalg.norm(positions - before, axis=1, keepdims=True)
        self._last = positions
        for state, distance in (self._shadowing, SHADOWING_DISTANCE), (self._bias, BIAS_DISTANCE):
            kept = np.exp(-moved / distance)
            state[:] = kept * state + np.sqrt(1 - kept**2) * self._random.normal(size=state.shape)
