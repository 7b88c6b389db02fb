"""The paper's uncertainty sets: over a disc, every link has an interval of bearing and of ERC."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ros_locpower._models.link import Link
from ros_locpower._units import EVERY, Array, Columns

_TURN = 2.0 * np.pi


def half_width(radius: Array, span: Array) -> Array:
    """Half the angle that a disc fills from `span` away; from inside it, any bearing."""
    outside = span > radius
    return np.where(outside, np.arcsin(radius / np.where(outside, span, np.inf)), np.pi)


@dataclass(frozen=True, eq=False)
class Discs:
    """C discs. An anchor has L links to each: one, or in a radar network one a receiver."""

    bearing: Array  # (C, L, N)
    half_width: Array  # (C, L, N)
    # Both (E, C, L, N), for the E places where the ERC may be least.
    projection: Array
    gain: Array
    link: Link

    def weights(self, anchors: Columns, powers: Array) -> Array:
        """(C, L, M): the least of `x * xi` over each disc."""
        signal = self.gain[..., anchors] * powers
        along_sight = self.link.select(anchors).information(signal)
        return (self.projection[..., anchors] * along_sight).min(axis=0)

    def largest_cosines(self, angles: Array) -> Array:
        """(A, C, L, N), the paper's h: the largest `cos(2 phi - angle)` over each interval."""
        spread = np.minimum(2.0 * self.half_width, np.pi)
        # By angle sums, the trigonometry is done once a link and not once a row.
        at = np.array([np.cos(2.0 * self.bearing), np.sin(2.0 * self.bearing)]).reshape(2, -1)
        cos_spread, sin_spread = np.cos(spread).ravel(), np.sin(spread).ravel()
        cos_gap = np.array([np.cos(angles), np.sin(angles)]).T @ at
        inside = cos_gap >= cos_spread
        largest = np.abs(np.array([-np.sin(angles), np.cos(angles)]).T @ at)
        largest *= sin_spread
        cos_gap *= cos_spread
        largest += cos_gap
        np.putmask(largest, inside, 1.0)
        return largest.reshape(len(angles), *spread.shape)

    def worst_information(self, powers: Array, prior: Array) -> Array:
        """(3, C): `(T, S, 0)` with every bearing at its worst at once, the paper's P_R exactly.

        The (3, C) `prior` joins the links as one whose bearing is certain.
        """

        def with_prior(links: Array, last: Array) -> Array:
            return np.column_stack([links.reshape(len(last), -1), last])

        weights = self.weights(EVERY, powers)
        trace = prior[0] + weights.sum(axis=(1, 2))
        longest = _longest_sum(
            with_prior(weights, np.hypot(prior[1], prior[2])),
            with_prior(2.0 * self.bearing, np.arctan2(prior[2], prior[1])),
            with_prior(np.minimum(2.0 * self.half_width, np.pi), 0.0 * trace),
        )
        return np.array([trace, longest, 0.0 * trace])


def _longest_sum(lengths: Array, angles: Array, spreads: Array) -> Array:
    """The paper's S(y) for each row: the longest sum of vectors that may turn by their spreads.

    S is the largest, over directions t, of the sum of `length * cos(gap from t to the interval)`.
    A term changes form where t enters its interval, leaves it, and lies opposite it. Between those
    events the sum is `flat + |wave| cos(t - arg wave)`, so one sorted sweep finds the maximum.
    """
    enters = (angles - spreads) % _TURN
    events = np.hstack([enters, enters + 2.0 * spreads, enters + spreads + np.pi])
    near, far = lengths * np.exp(1j * enters), lengths * np.exp(1j * (enters + 2.0 * spreads))
    flat_steps = np.hstack([lengths, -lengths, 0.0 * lengths])
    wave_steps = np.hstack([-near, far, near - far])

    wrapped = events >= _TURN
    events = events - _TURN * wrapped
    order = np.arange(len(events))[:, None], np.argsort(events, axis=1)
    flat = flat_steps[order].cumsum(axis=1) - (flat_steps * wrapped).sum(axis=1, keepdims=True)
    at_zero = near.sum(axis=1) - (wave_steps * wrapped).sum(axis=1)
    wave = wave_steps[order].cumsum(axis=1) + at_zero[:, None]

    starts = events[order]
    widths = np.hstack([starts[:, 1:], starts[:, :1] + _TURN]) - starts
    crest = (np.angle(wave) - starts) % _TURN
    gap = np.maximum(np.minimum(crest - widths, _TURN - crest), 0.0)
    return (flat + np.abs(wave) * np.cos(gap)).max(axis=1)
