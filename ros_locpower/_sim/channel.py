"""The emulated UWB channel, which is harsher than the controller's link model.

It adds shadowing, loss near the sensitivity, the pull of the received level on the range, and what
public recordings of moving tags show: an offset and a scale that a tag's ranges share, a bias for
each anchor, another that changes within metres, and a few percent of outliers.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from ros_locpower._models.medium import CAPTURE_DB, Exchange, Measurement
from ros_locpower._site import Site
from ros_locpower._units import Array, lengths

SHADOWING_DB = 4.0  # Public measurements scatter by 3 to 6 dB about their path-loss line.
SHADOWING_DISTANCE = 3.0  # Metres of travel over which it decorrelates.
BIAS_DISTANCE = 1.0  # The same for the bias that wanders: recordings show 0.3 to 3 m.
_CONSTANT_SHARE = 0.6  # Of the site's `bias`, as a deviation. The rest wanders.
_OFFSET, _OFFSET_SPREAD, _SCALE_SPREAD = 0.12, 0.06, 0.005  # Metres, metres and a share.
_OUTLIERS, _DETOUR = 0.03, 0.4  # The share of ranges that take a reflection, and its mean metres.
_PATHS = 4093  # Draws of shadowing, for paths that are no link.
_LOSS_WIDTH_DB = 1.0
_LOSS_FLOOR = 0.003
# The DW1000's curve of bias against received level, halved: only one direction of a two-way
# exchange has the anchor's power.
_PULL, _PULL_CENTRE_DBM, _PULL_WIDTH_DB = 0.05, -77.0, 7.4


class IdealRound(NamedTuple):
    """One round of ranging, as arrays of robots by anchors."""

    heard: NDArray[np.bool_]
    ranges: Array
    variances: Array
    received_dbm: Array


class Channel:
    """A `Propagation`. What is drawn never depends on powers, so policies meet the same noise."""

    def __init__(self, site: Site, robots: Sequence[str], seed: int, biased: bool = True) -> None:
        self._site = site
        self._biased = biased
        self._rows = {name: row for row, name in enumerate(robots)}
        self._columns = {anchor.id: column for column, anchor in enumerate(site.anchors)}
        self._random = np.random.default_rng([seed, 0xC4A2])
        shape = len(robots), len(site.anchors)
        self._shadowing, self._bias = self._random.normal(size=(2, *shape))
        self._constant = _CONSTANT_SHARE * site.link.bias * self._random.normal(size=shape)
        self._constant += self._random.normal(_OFFSET, _OFFSET_SPREAD, (len(robots), 1))
        self._constant += [anchor.range_offset for anchor in site.anchors]
        self._scales = self._random.normal(0.0, _SCALE_SPREAD, (len(robots), 1))
        self._cross_shadowing = np.random.default_rng([seed, 0xC4A3]).normal(size=_PATHS)
        self._last: Array | None = None

    def move(self, positions: Array) -> None:
        """Put the robots here, and draw what becomes of the next range on each link."""
        link, anchors = self._site.link, self._site.anchor_positions
        self._wander(positions)
        self._positions = positions
        self._distances = lengths(positions[:, None] - anchors)
        wall_loss_db, wall_bias = self._site.obstacles.effects(positions)
        self._gains_db = link.received_dbm(0.0, self._distances) - wall_loss_db
        self._gains_db += SHADOWING_DB * self._shadowing
        luck = np.minimum(self._random.random(self._distances.shape) / (1 - _LOSS_FLOOR), 1.0)
        self._needed_dbm = link.sensitivity_dbm + _LOSS_WIDTH_DB * logit(luck) - self._gains_db
        self._noise = self._random.normal(size=self._distances.shape)
        wandering = np.sqrt(1 - _CONSTANT_SHARE**2) * link.bias * self._bias
        # Exponential, for the share of draws that is under `_OUTLIERS`, and else zero.
        detours = _DETOUR * np.log(_OUTLIERS / (1 - self._random.random(self._distances.shape)))
        self._offsets = self._constant + self._scales * self._distances + wandering + wall_bias
        self._offsets += np.maximum(detours, 0.0)

    def ideal_round(self, powers_dbm: Array) -> IdealRound:
        """Every robot ranges with every anchor at once. A power of minus infinity is silence."""
        heard = powers_dbm > self._needed_dbm
        received = powers_dbm + self._gains_db
        variances = self._site.link.noise_variance(np.where(heard, received, 0.0))
        return IdealRound(heard, self._ranges(np.s_[:], received, variances), variances, received)

    def position(self, tag: str) -> tuple[float, float, float]:
        x, y, z = self._positions[self._rows[tag]].tolist()
        return x, y, z

    def carries(self, tag: str, anchor: str, power_dbm: float) -> bool:
        return bool(power_dbm > self._needed_dbm[self._rows[tag], self._columns[anchor]])

    def measure(self, tag: str, anchor: str, anchor_dbm: float) -> Measurement:
        link = self._rows[tag], self._columns[anchor]
        received = anchor_dbm + self._gains_db[link]
        variance = self._site.anchors[link[1]].link.noise_variance(received)
        return Measurement(
            *map(float, (self._ranges(link, received, variance), variance, received))
        )

    def drowns(self, other: Exchange, victim: Exchange) -> bool:
        try:
            tag, anchor = self._rows[victim.sender], self._columns[victim.anchor]
            their_tag, their_anchor = self._rows[other.sender], self._columns[other.anchor]
        except KeyError:  # A driver's own traffic, from a place that the site does not give.
            return True
        if anchor == their_anchor or victim.anchor_dbm is None:
            return anchor == their_anchor
        link_db, replies_dbm = self._gains_db[tag, anchor], other.anchor_dbm
        at_tag, at_anchor = (
            dbm + link_db - CAPTURE_DB for dbm in (victim.anchor_dbm, victim.sender_dbm)
        )
        if other.sender_dbm + self._gains_db[their_tag, anchor] > at_anchor:
            return True
        anchors = self._site.anchor_positions
        if replies_dbm is not None and (
            replies_dbm + self._gains_db[tag, their_anchor] > at_tag
            or self._exceeds(anchors[their_anchor], anchors[anchor], at_anchor - replies_dbm)
        ):
            return True
        return self._exceeds(
            self._positions[their_tag], self._positions[tag], at_tag - other.sender_dbm
        )

    def _exceeds(self, one: Array, other: Array, gain_db: float) -> bool:
        """Between two tags or two anchors. Shadowing is fixed by where the two are."""
        cells = sorted(tuple((place[:2] // SHADOWING_DISTANCE).tolist()) for place in (one, other))
        shadowing_db = SHADOWING_DB * self._cross_shadowing[hash(tuple(cells)) % _PATHS]
        clear_db = self._site.anchors[0].link.received_dbm(shadowing_db, math.dist(one, other))
        obstacles = self._site.obstacles
        return bool(
            clear_db > gain_db
            and clear_db - obstacles.least_loss_db(one[None], other[None]) > gain_db
        )

    def _ranges(self, links: Any, received_dbm: Array, variances: Array) -> Array:
        ranges = self._distances[links] + np.sqrt(variances) * self._noise[links]
        if self._biased:
            pull = _PULL * np.tanh((_PULL_CENTRE_DBM - received_dbm) / _PULL_WIDTH_DB)
            ranges = ranges + self._offsets[links] + pull
        return np.maximum(ranges, 0.0)

    def _wander(self, positions: Array) -> None:
        before = positions if self._last is None else self._last
        moved = np.linalg.norm(positions - before, axis=1, keepdims=True)
        self._last = positions
        for state, distance in (self._shadowing, SHADOWING_DISTANCE), (self._bias, BIAS_DISTANCE):
            kept = np.exp(-moved / distance)
            state[:] = kept * state + np.sqrt(1 - kept**2) * self._random.normal(size=state.shape)
