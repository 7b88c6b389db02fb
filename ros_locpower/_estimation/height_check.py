"""Whether the ranges fit another height far better than the one that the site gives.

Each of the last rounds of ranges is fitted anew in the plane, at every height and shared offset.
"""

import math
from collections import deque

import numpy as np

from ros_locpower._estimation.ekf import Observation
from ros_locpower._units import Array

_ROUNDS, _FEWEST, _WIDEST = 20, 8, 8  # Rounds kept and needed, and anchors in each.
_LASTS, _SPACING = 0.5, 1.0  # Seconds of a round, and from its start to the next one's.
_RISES, _OFFSETS = np.linspace(-12.0, 12.0, 97), np.linspace(-0.6, 0.6, 9)
_BETTER = 0.6  # The share of the misfit that the other height may leave.
_NOTABLE = 0.5  # Metres.


class HeightCheck:
    def __init__(self, headroom: float, floor: float) -> None:
        """Both are metres from the height given."""
        self._headroom, self._floor = headroom, floor
        self._rounds: deque[tuple[complex, list[Observation]]] = deque(maxlen=_ROUNDS)
        self._open: dict[int, Observation] = {}
        self._opened_at = -math.inf
        self._news, self._rise = 0, math.nan

    def add(self, time: float, measured: Observation, near: complex) -> None:
        if abs(time - self._opened_at) >= _SPACING:
            if len(self._open) >= 4:  # Three fit any height, given an offset.
                self._rounds.append((near, list(self._open.values())))
                self._news += 1
            self._open, self._opened_at = {}, time
        if abs(time - self._opened_at) < _LASTS and len(self._open) < _WIDEST:
            self._open.setdefault(measured.anchor, measured)

    @property
    def rise(self) -> float:
        """Over the height given, if it is well beyond the headroom. Otherwise NaN."""
        if self._news >= _FEWEST:
            self._news, self._rise = 0, self._search()
        return self._rise

    def _search(self) -> float:
        rows = np.zeros((len(self._rounds), _WIDEST, 5))
        for row, (near, ranges) in zip(rows, self._rounds, strict=True):
            row[: len(ranges)] = [(*r.place, r.metres, (r.noise + r.bias) ** -0.5) for r in ranges]
            row[:, :2] -= near.real, near.imag
        stated = _misfits(rows, self._headroom * np.linspace(-1, 1, 9 if self._headroom else 1))
        if stated.min() < 1:
            return math.nan
        misfits = _misfits(rows, _RISES)
        rise, least = float(_RISES[misfits.argmin()]), misfits.min()
        # Anchors at one height leave a mirror image, and the lower is likelier, down to the floor.
        mirrored = 2 * float(np.median(rows[..., 2][rows[..., 4] > 0])) - rise
        if (mirrored < rise) == (min(mirrored, rise) > self._floor - _NOTABLE) and _misfits(
            rows, np.array([mirrored])
        )[0] < 1.2 * least:
            rise = mirrored
        is_far = abs(rise) > self._headroom + _NOTABLE
        return rise if is_far and least < _BETTER * stated.min() else math.nan


def _misfits(rows: Array, rises: Array) -> Array:
    """For each rise, in deviations: the RMS of the median round, at the best offset."""
    x, y, above, metres, weights = np.moveaxis(rows, -1, 0)
    heights, metres = above - rises[:, None, None, None], metres - _OFFSETS[:, None, None]
    places = np.zeros((len(rises), len(_OFFSETS), len(rows), 1), complex)
    for _ in range(8):
        sights = places - (x + 1j * y)
        distances = np.hypot(abs(sights), heights) + 1e-6
        slopes, misses = weights * sights / distances, weights * (metres - distances)
        # Gauss-Newton. A 2 x 2 information matrix is its trace and one complex number.
        trace, skew, pull = (
            each.sum(axis=-1, keepdims=True)
            for each in (abs(slopes) ** 2, slopes**2, slopes * misses)
        )
        trace = 1.05 * trace + 1e-6
        places += 2 * (trace * pull - skew * pull.conj()) / (trace**2 - abs(skew) ** 2)
    spare = np.count_nonzero(weights, axis=1) - 2
    return np.sqrt(np.median((misses**2).sum(axis=-1) / spare, axis=-1).min(axis=1))
