"""How many of a map's obstacles lie between each anchor and any place.

Rays are cast from each anchor once, and each keeps the distances at which it comes out of an
obstacle. Counting those that are nearer than a place is then one look-up. For a whole disc, a
sparse table holds the least of those distances over every run of 1, 2, 4, ... neighbouring rays.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ros_locpower._site.occupancy_grid import (
    FREE,
    OCCUPIED,
    UNKNOWN,
    WIDEST_RACK,
    OccupancyGrid,
    Places,
)
from ros_locpower._units import Array, Indices

GAP = 0.3  # Metres of free floor that make two obstacles of one.
_RAYS, _FANS = 1024, 16
_MOST_BYTES = 64 * 2**20
_MOUNT = 0.15  # Metres of error in where an anchor hangs.
_NEVER = np.iinfo(np.uint16).max
_HEADINGS = np.exp(2j * np.pi * np.arange(_RAYS) / _RAYS)


class Shadows:
    """Counts go up to `most`, which is a multiple of eight."""

    def __init__(self, solids: OccupancyGrid, anchors: Places, most: int) -> None:
        self._solids, self._anchors = solids, solids.to_grid(anchors)
        rays = _RAYS
        while len(anchors) * rays * rays.bit_length() * most * 2 > _MOST_BYTES and rays > 16:
            rays //= 2
        table = np.empty((len(anchors), rays.bit_length(), rays, most), np.uint16)
        bordered = np.pad(solids.cells, 1, constant_values=UNKNOWN)
        for levels, anchor in zip(table, self._anchors.tolist(), strict=True):
            exits = _cast(bordered, solids.resolution, anchor, most)
            merged = _RAYS // rays
            levels[0] = np.roll(exits, merged // 2, axis=0).reshape(rays, merged, most).min(axis=1)
            for level in range(1, len(levels)):
                below = levels[level - 1]
                levels[level] = np.minimum(below, np.roll(below, -(2 ** (level - 1)), axis=0))
        self._rays, self._table = rays, table.reshape(-1, most)
        self._starts = np.arange(len(anchors), dtype=np.int32) * (rays * rays.bit_length())
        levels_of = np.log2(np.clip(np.arange(rays + 4), 1, rays)).astype(np.int32)
        self._level_starts, self._level_widths = levels_of * rays, 1 << levels_of

    def crossings(self, places: Places, spread: Array) -> NDArray[np.uint8]:
        """(K, N): the most that there are from any free place within each `spread`."""
        spots = self._solids.to_grid(places)
        x, y = (
            np.clip(part(spots), -1e9, 1e9).astype(np.float32)[:, None]
            - part(self._anchors).astype(np.float32)
            for part in (np.real, np.imag)
        )
        per_radian, wrap = np.float32(self._rays / math.tau), self._rays - 1
        distance, ray = np.sqrt(x * x + y * y), np.arctan2(y, x) * per_radian
        if spread.any():
            radius = np.minimum(spread / self._solids.resolution, 1e9).astype(np.float32)[:, None]
            sine = radius / (distance + np.float32(1e-6))
            half = np.arcsin(np.minimum(sine, 1)) * per_radian
            half[sine >= 1] = self._rays / 2
            first, end = np.floor(ray - half).astype(np.int32), np.ceil(ray + half).astype(np.int32)
            end += 1
            width = end - first
            rows = self._starts + self._level_starts.take(width, mode="clip")
            second = end - self._level_widths.take(width, mode="clip")
            exits = self._table.take(rows + (first & wrap), axis=0)
            np.minimum(exits, self._table.take(rows + (second & wrap), axis=0), out=exits)
            distance += radius
        else:
            exits = self._table.take(self._starts + (np.rint(ray).astype(np.int32) & wrap), axis=0)
        # One cell more, since an exit is known only to the nearest step.
        passed = exits <= np.minimum(distance + 1, _NEVER - 1).astype(np.uint16)[..., None]
        # Multiplying adds a word's eight bytes in its top one, many times faster than `sum`.
        words = (passed.view(np.uint64) * np.uint64(0x0101010101010101)) >> np.uint64(56)
        counts = words[..., 0] if words.shape[-1] == 1 else words.sum(axis=-1)
        # A robot that seems to be inside an obstacle is taken to be behind it.
        return counts.astype(np.uint8) + (self._solids.at(places) == OCCUPIED)[:, None]


def _cast(
    bordered: NDArray[np.uint8], cell: float, anchor: complex, most: int
) -> NDArray[np.uint16]:
    """Rays by `most`: the step at which each has left its first, second, ... obstacle."""
    found = [
        _exits(bordered, cell, anchor + (1 + 1j), rays)
        for rays in np.split(np.arange(_RAYS), _FANS)
    ]
    ray, step = (np.concatenate(parts) for parts in zip(*found, strict=True))
    row, column = math.floor(anchor.imag) + 1, math.floor(anchor.real) + 1
    on_map = 0 <= row < bordered.shape[0] and 0 <= column < bordered.shape[1]
    if on_map and bordered[row, column] == OCCUPIED:
        own = np.flatnonzero(np.diff(ray, prepend=-1))
        own = own[~_through_mount(_HEADINGS[ray[own]], step[own] * cell, cell)]
        ray, step = np.delete(ray, own), np.delete(step, own)
    order = np.arange(len(ray)) - np.searchsorted(ray, ray)
    kept = (order < most) & (step < _NEVER)
    exits = np.full((_RAYS, most), _NEVER, np.uint16)
    exits[ray[kept], order[kept]] = step[kept]
    return exits


def _exits(
    bordered: NDArray[np.uint8], cell: float, start: complex, rays: Indices
) -> tuple[Indices, Indices]:
    """The ray and the step of each exit, in order. A step is a cell, which no wall is under."""
    (rows, columns), headings = bordered.shape, _HEADINGS[rays]
    with np.errstate(divide="ignore", invalid="ignore"):
        leaves = np.fmin(
            np.abs((np.where(headings.real > 0, columns, 0) - start.real) / headings.real),
            np.abs((np.where(headings.imag > 0, rows, 0) - start.imag) / headings.imag),
        )
    steps = np.arange(int(min(leaves.max(), _NEVER)) + 2, dtype=np.float32)
    x, y = (
        np.clip(np.outer(along.astype(np.float32), steps) + np.float32(at), 0, side - 1).astype(
            np.int32
        )
        for along, at, side in (
            (headings.real, start.real, columns),
            (headings.imag, start.imag, rows),
        )
    )
    met = bordered.take(y * columns + x).ravel()
    solid = met == OCCUPIED
    edges = np.flatnonzero(np.diff(solid, prepend=False, append=False))
    entries, exits = edges[::2], edges[1::2]
    if not len(exits):
        return exits, exits
    # The ragged edge of a wall, and the unseen inside of a rack, are one obstacle with it.
    free = np.add.reduceat(np.append(met == FREE, False), edges, dtype=np.int32)[1:-1:2]
    apart = (free * cell >= GAP) | ((entries[1:] - exits[:-1]) * cell > WIDEST_RACK)
    ray, step = np.divmod(exits - 1, len(steps))
    last = np.append(apart | (entries[1:] // len(steps) != ray[:-1]), True)
    return rays[ray[last]], step[last] + 1


def _through_mount(headings: Places, exits: Array, cell: float) -> NDArray[np.bool_]:
    """Which rays come out at the back of what an anchor hangs on, if it has a back.

    An anchor in the middle of a thin wall, or above the middle of a rack, has none.
    """
    front = headings[exits <= exits.min() + cell / 2].mean()
    if abs(front) < 0.3:
        return np.zeros(len(exits), dtype=bool)
    depths = -exits * (headings * np.conj(front)).real / abs(front)
    return np.asarray(depths > exits.min() + cell + _MOUNT)
