"""What a site's walls and map do to the links through them, in plan view."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ros_locpower._site.occupancy_grid import FREE, OCCUPIED, OccupancyGrid, Places, places_of
from ros_locpower._site.schema import Wall
from ros_locpower._site.shadows import GAP, Shadows
from ros_locpower._site.walls import crossed, in_the_way, surely_in_the_way
from ros_locpower._units import Array, Mask

_OPAQUE_DB = 200.0
_ENOUGH_DB = 64.0  # Obstacles are counted until they have taken this much.
_MOST_SAMPLES = 1024  # Along a line between two points that are no anchors.
_FEW_WALLS = 50  # Up to this many, a loop over the walls is quicker than one over many points.
_BATCH = 64  # Such lines at once.
_AROUND = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])


@dataclass(frozen=True, eq=False)
class FloorMap:
    """The site's map. What is worked out from it waits until it is first needed."""

    grid: OccupancyGrid
    anchors: Places
    loss_db: float  # Of each obstacle crossed.
    bias: float

    @cached_property
    def solids(self) -> OccupancyGrid:
        return self.grid.solids(self.anchors)

    def seen_from(self, anchors: Places) -> "FloorMap":
        """The same obstacles, for other anchors."""
        other = replace(self, anchors=anchors)
        vars(other)["solids"] = self.solids
        return other

    def is_free(self, points: Array) -> Mask:
        places = places_of(points)
        return (self.grid.at(places) == FREE) & (self.solids.at(places) == FREE)

    def effects(self, points: Array, spread: Array) -> tuple[Array, Array]:
        counts = self._shadows.crossings(places_of(points), spread)
        return self._losses_db.take(counts), counts.astype(float) * self.bias

    def fewest_crossings(self, starts: Places, ends: Places) -> NDArray[np.intp]:
        """On each line, by samples: they may miss an obstacle, and cannot count one twice."""
        rows, columns = self._sides.shape
        starts, ends = (self.solids.to_grid(each) + (1 + 1j) for each in (starts, ends))
        samples = np.fmin(np.abs(ends - starts) + 2, _MOST_SAMPLES)
        counts, order = np.zeros(len(starts), np.intp), np.argsort(samples)
        for first in range(0, len(starts), _BATCH):
            lines = order[first : first + _BATCH]
            shares = np.linspace(0.0, 1.0, int(samples[lines[-1]]), dtype=np.float32)
            near, far = (
                starts[lines, None].astype(np.complex64),
                ends[lines, None].astype(np.complex64),
            )
            x = (near.real + (far - near).real * shares).clip(0, columns - 1).astype(np.int32)
            y = (near.imag + (far - near).imag * shares).clip(0, rows - 1).astype(np.int32)
            met = self._sides.take(y * columns + x).ravel()
            # Only where a line's side changes, and 0 is no side. A crossing is then +1, -1, +1.
            changes = np.append(True, met[1:] != met[:-1])
            changes[:: len(shares)] = True
            changes = np.flatnonzero(changes & (met != 0))
            line, sides = changes // len(shares), met[changes]
            turns = np.flatnonzero(np.diff(sides, prepend=0) | np.diff(line, prepend=-1))
            clearings = np.bincount(line[turns[sides[turns] > 0]], minlength=len(lines))
            counts[lines] = np.maximum(clearings - 1, 0)
        return counts

    @cached_property
    def _most(self) -> int:
        return 8 * math.ceil(_ENOUGH_DB / 8 / max(self.loss_db, 2.0))

    @cached_property
    def _shadows(self) -> Shadows:
        return Shadows(self.solids, self.anchors, self._most)

    @cached_property
    def _losses_db(self) -> Array:
        """By the count. Where counting stopped there may be any number more."""
        counts = np.arange(self._most + 2)
        return np.where(counts < self._most, counts * self.loss_db, _OPAQUE_DB * bool(self.loss_db))

    @cached_property
    def _sides(self) -> NDArray[np.int8]:
        """-1 in an obstacle, +1 on floor that is wide enough to part two, and else 0.

        A border of zeros stands for all that is off the map.
        """
        from scipy.ndimage import minimum_filter

        cells = self.solids.cells
        clear = minimum_filter(cells == FREE, 2 * math.ceil(GAP / 2 / self.solids.resolution) + 1)
        return np.pad(clear.astype(np.int8) - (cells == OCCUPIED), 1)


@dataclass(frozen=True, eq=False)
class Obstacles:
    """False when the site has none."""

    walls: tuple[Wall, ...]
    map: FloorMap | None
    anchors: Array

    def __bool__(self) -> bool:
        return bool(self.walls or self.map)

    def prepare(self) -> None:
        """Do now the work that the first call of `effects` would have to."""
        self.effects(self.anchors[:1])

    def effects(self, points: Array, spread: ArrayLike = 0.0) -> tuple[Array, Array]:
        """The loss in dB and the bias in metres from each of K points to each of the N anchors.

        An obstacle counts if it could be in the way from anywhere within `spread` of the point.
        """
        spread = np.broadcast_to(np.asarray(spread, dtype=float), len(points))
        if self.map:
            loss, bias = self.map.effects(points, spread)
        else:
            loss, bias = np.zeros((2, len(points), len(self.anchors)))
        if len(self.walls) > min(len(points), _FEW_WALLS) and not spread.any():
            ends, losses_db, biases = self._wall_arrays
            for row, point in enumerate(places_of(points).tolist()):
                walls, anchors = crossed(ends, point, places_of(self.anchors))
                loss[row] += np.bincount(anchors, losses_db[walls], len(self.anchors))
                bias[row] += np.bincount(anchors, biases[walls], len(self.anchors))
            return loss, bias
        for wall in self.walls:
            blocked = in_the_way(wall, points, self.anchors, spread)
            loss += wall.loss_db * blocked
            bias += wall.bias * blocked
        return loss, bias

    @cached_property
    def _wall_arrays(self) -> tuple[Places, Array, Array]:
        ends = places_of(np.array([(wall.start, wall.end) for wall in self.walls])).T
        losses_db, biases = np.array([(wall.loss_db, wall.bias) for wall in self.walls]).T
        return ends, losses_db, biases

    def sure_loss_db(self, points: Array, spread: ArrayLike) -> Array:
        """(K, N): an obstacle counts only if it is in the way from all round each point."""
        around = points + np.reshape(spread, (-1, 1)) * _AROUND[:, None]
        loss_db, _ = self.effects(around.reshape(-1, 3))
        return np.asarray(loss_db.reshape(len(_AROUND), len(points), len(self.anchors)).min(axis=0))

    def least_loss_db(self, points: Array, others: Array, spread: float = 0.0) -> Array:
        """From each point to its other, which broadcast: loss that can be relied on to part them.

        A wall counts if it is in the way wherever both ends are within `spread`. On a map, that
        is tried on the line between them and on one to either side.
        """
        near, far = np.broadcast_arrays(places_of(points), places_of(others))
        loss = np.zeros(near.shape)
        for wall in self.walls:
            loss += wall.loss_db * surely_in_the_way(wall, near, far, spread)
        if self.map and loss.size:
            length = np.abs(far - near)
            ahead = (far - near) / np.maximum(length, 1e-9)
            trim = ahead * np.minimum(spread, length / 2)
            aside = np.multiply.outer([0, 1j, -1j] if spread else [0], spread * ahead)
            starts, ends = (near + trim + aside).ravel(), (far - trim + aside).ravel()
            counts = self.map.fewest_crossings(starts, ends).reshape(aside.shape)
            loss += self.map.loss_db * counts.min(axis=0)
        return loss

    def blocking(self, start: Array, end: Array) -> str | None:
        """What stops a robot that drives straight from one point to the other, if anything."""
        for index, wall in enumerate(self.walls):
            if in_the_way(wall, start[None], end[None]).any():
                return f"walls[{index}]"
        if self.map:
            places = self.map.solids.along(complex(*start[:2]), complex(*end[:2]))
            if len(hit := places[self.map.solids.at(places) == OCCUPIED]):
                return f"an obstacle of the map at ({hit[0].real:.1f}, {hit[0].imag:.1f})"
        return None
