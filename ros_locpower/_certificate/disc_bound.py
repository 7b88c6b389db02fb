"""The paper's uncertainty sets: over a disc, every link has an interval of bearing and of ERC."""

from dataclasses import dataclass

import numpy as np

from ros_locpower._models.link import CLOSEST, Link
from ros_locpower._models.network import Network
from ros_locpower._models.radar import RadarNetwork
from ros_locpower._units import EVERY, Array, Columns, Indices

_TURN = 2.0 * np.pi


def _half_width(radius: Array, span: Array) -> Array:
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


def disc_bound(network: Network, owner: Indices, offsets: Array, radii: Array) -> Discs:
    """The paper's intervals of bearing and ERC over discs at (2, C) offsets, with heights."""
    if isinstance(network, RadarNetwork):
        return _echo_discs(network, owner, offsets, radii)
    x, y, _ = network.sight(owner, offsets)
    span, radius = np.sqrt(x * x + y * y), radii[:, None]
    # The ERC rises and then falls with the horizontal distance, so it is least at an end.
    ends = np.array([np.maximum(span - radius, 0.0), span + radius]) ** 2
    squared = np.maximum(ends + network.apart[2, owner] ** 2, CLOSEST**2)
    return Discs(
        bearing=np.arctan2(y, x)[:, None],
        half_width=_half_width(radius, span)[:, None],
        projection=(ends / squared)[:, :, None],
        gain=network.gain(owner, squared)[:, :, None],
        link=network.link_of(owner[:, None]),
    )


def _echo_discs(network: RadarNetwork, owner: Indices, offsets: Array, radii: Array) -> Discs:
    """Section IV-A: the two legs' intervals, turned into those of one link."""
    out, back = network.legs(owner, offsets)
    radius = radii[:, None, None]
    width = (_half_width(radius, abs(out)) + _half_width(radius, abs(back))) / 2.0
    half_apart = np.abs(np.angle(out * back.conj())) / 2.0
    least_cosine = np.maximum(np.cos(np.minimum(half_apart + width, np.pi)), 0.0)
    loss = network.link.gain((abs(out) + radius) ** 2) * network.link.gain(
        (abs(back) + radius) ** 2
    )
    return Discs(
        bearing=(np.angle(out) + np.angle(back)) / 2.0,
        half_width=width,
        projection=4.0 * least_cosine[None] ** 2,
        gain=(network.zeta[owner] * loss)[None],
        link=network.link,
    )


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
