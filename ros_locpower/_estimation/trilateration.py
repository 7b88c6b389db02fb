"""A position from ranges alone, with no guess to start from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ros_locpower._estimation.ekf import PARAMS, Observation
from ros_locpower._units import Array

_STARTS = np.exp(2j * np.pi * np.arange(16) / 16)
_LEVELS = np.linspace(-0.8, 0.8, 5)  # Shares of the headroom.
_STEPS = 12
_TAILS = 4.0  # Degrees of freedom of the errors' t-distribution, which makes room for outliers.
_DECISIVE = 0.99  # The chance that the best place must have, against its mirror images.
_WORST_FIT = 2.0  # Mean cost of a range, past which the ranges agree on no place.


class Fix(NamedTuple):
    position: complex
    covariance: Array  # It covers every place that fits.
    is_unique: bool
    rise: float = 0.0  # Over the height that the ranges are given for.


def trilaterate(ranges: Sequence[Observation], spreads: Array, headroom: float = 0.0) -> Fix:
    """`spreads` are square metres by which the tag may have been elsewhere for each range.

    It may be up to `headroom` above or below the height that they are given for.
    """
    anchors = np.array([complex(*each.place[:2]) for each in ranges])
    heights, metres = np.array([(each.place[2], each.metres) for each in ranges]).T
    repeats = np.array([sum(other.anchor == each.anchor for other in ranges) for each in ranges])
    shared = (
        np.array([each.bias for each in ranges]) + PARAMS.offset**2 + (PARAMS.scale * metres) ** 2
    )
    variances = repeats * (shared + spreads) + [each.noise for each in ranges]

    rises = np.repeat(headroom * _LEVELS if headroom else [0.0], len(_STARTS))
    variances += (headroom / len(_LEVELS)) ** 2 / 3
    heights = heights - rises[:, None]

    nearest = int(np.argsort(metres + np.sqrt(variances))[0])
    radii = np.sqrt(np.maximum(metres[nearest] ** 2 - heights[:, nearest] ** 2, variances[nearest]))
    places = anchors[nearest] + radii * np.resize(_STARTS, len(radii))
    damping = np.eye(2) / radii[:, None, None] ** 2
    for _ in range(_STEPS):
        sights = places[:, None] - anchors
        distances = np.maximum(np.hypot(abs(sights), heights), 1e-3)
        misses = metres - distances
        weights = (_TAILS + 1) / (_TAILS * variances + repeats * misses**2)
        slopes = np.stack([sights.real, sights.imag], axis=1) / distances[:, None]
        information = (slopes * weights[:, None]) @ slopes.transpose(0, 2, 1) + damping
        steps = np.linalg.solve(information, slopes @ (weights * misses)[..., None])[..., 0]
        places = places + steps[:, 0] + 1j * steps[:, 1]

    costs = (
        (_TAILS + 1)
        / 2
        * (np.log1p(repeats * misses**2 / variances / _TAILS) / repeats).sum(axis=1)
    )
    best = int(costs.argmin())
    covariance = np.linalg.inv(information[best])
    apart = places - places[best]
    offsets = np.column_stack([apart.real, apart.imag])
    rivals = np.einsum("pi,ij,pj->p", offsets, information[best], offsets) > 4 * (
        1 + 3 * (headroom > 0)
    )
    odds = np.exp(costs[best] - costs) * rivals
    heard = len({each.anchor for each in ranges})
    if heard >= 3 and odds.max() < 1 - _DECISIVE and costs[best] < _WORST_FIT * heard:
        return Fix(places[best], covariance, True, rises[best])
    chances = np.exp(costs[best] - costs) + 1e-3
    chances /= chances.sum()
    mean = chances @ offsets
    spread = (offsets - mean).T * chances @ (offsets - mean)
    return Fix(
        places[best] + complex(*mean),
        spread + covariance + np.mean(misses[best] ** 2) * np.eye(2),
        False,
    )
