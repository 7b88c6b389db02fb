"""Laying a survey by odometry on the site file's positions, some of which may be wrong."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ros_locpower._estimation.anchor_fit import Places
from ros_locpower._units import Array, Mask

_CLOSE, _ROUGH = 0.4, 0.15  # Metres; and for positions by eye, a share of the site's radius.
_MOST_TRIED = 30  # Anchors, whose pairs each propose a laying.


class Laying(NamedTuple):
    turn: complex = 1
    shift: complex = 0
    fitting: int = 0  # How many filed positions it rests on.

    def moved(self, places: Places) -> Places:
        return self.turn * places + self.shift


def lay(found: Places, errors: Array, filed: Places) -> Laying | None:
    """The shift and turn that most filed positions agree with, if over half of them do."""
    radius = float(np.median(abs(found - found.mean())))
    known = np.isfinite(filed) & (errors < max(_CLOSE, radius / 4))
    found, errors, filed = found[known], errors[known], filed[known]
    if len(found) < 3 or np.median(abs(filed - filed.mean())) < radius / 4:  # Placeholders.
        return None
    pairs = combinations(np.argsort(errors)[:_MOST_TRIED], 2)
    proposed = (_best(found[[*pair]], filed[[*pair]]) for pair in pairs)
    misses = np.array([abs(each.moved(found) - filed) for each in proposed])
    for tolerance in _CLOSE, _ROUGH * radius:
        shares = misses / np.maximum(tolerance, 2 * errors)
        fits: Mask = shares[np.minimum(shares, 1).sum(axis=1).argmin()] < 1
        if fits.sum() > max(len(found) / 2, 2):
            return _best(found[fits], filed[fits])
    return None


def _best(found: Places, filed: Places) -> Laying:
    turn = complex(np.exp(1j * np.angle(np.vdot(found - found.mean(), filed - filed.mean()))))
    return Laying(turn, complex(filed.mean() - turn * found.mean()), len(found))
