"""A map's cells, and the obstacles that they are taken to show. Places are complex numbers."""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ros_locpower._units import Array, Mask

FREE, UNKNOWN, OCCUPIED = 0, 1, 2
WIDEST_RACK = 3.0  # Metres. Anything hollow that is wider is a room.
_CELL = 0.1  # Metres. Finer detail says nothing of a radio link.
_MOST_CELLS = 6e6
_SPECKLE = 0.2  # Metres that a lone group's cells would make, laid in a row.

Places = NDArray[np.complex128]


def places_of(points: Array) -> Places:
    return points[..., 0] + 1j * points[..., 1]


@dataclass(frozen=True, eq=False)
class OccupancyGrid:
    cells: NDArray[np.uint8]  # Rows run up from the origin, as in `nav_msgs/OccupancyGrid`.
    resolution: float
    origin: complex  # The outer corner of the first cell.
    yaw: float

    @property
    def free_area(self) -> float:
        return int(np.count_nonzero(self.cells == FREE)) * self.resolution**2

    def to_grid(self, places: Places) -> Places:
        """In cells from the origin: the column, and the row as the imaginary part."""
        return (places - self.origin) * cmath.rect(1 / self.resolution, -self.yaw)

    def to_site(self, spots: Any) -> Places:
        return self.origin + np.asarray(spots) * cmath.rect(self.resolution, self.yaw)

    def at(self, places: Places, layer: NDArray[Any] | None = None, outside: Any = UNKNOWN) -> Any:
        """The cell at each place, or else the value there of a `layer` of the same shape."""
        spots, (rows, columns) = self.to_grid(places), self.cells.shape
        x, y = spots.real, spots.imag
        inside = (x >= 0) & (x < columns) & (y >= 0) & (y < rows)
        index = np.where(inside, np.floor(y) * columns + x, 0).astype(np.intp)
        return np.where(inside, (self.cells if layer is None else layer).take(index), outside)

    def along(self, start: complex, end: complex) -> Places:
        """Places on the map's part of a segment, close enough to miss no wall."""
        reach = math.hypot(*self.cells.shape) * self.resolution
        length = abs(end - start)
        heading = (end - start) / length if length else 1.0
        nearest = ((self.origin - start) / heading).real
        first, last = np.clip([nearest - reach, nearest + reach], 0.0, length)
        steps = np.linspace(first, last, int((last - first) / self.resolution) + 2)
        return np.asarray(start + heading * steps, dtype=complex)

    def coarser(self, factor: int) -> "OccupancyGrid":
        """Occupied where any of its cells is, and else free where any is."""
        cells = np.full(_sums(self.cells == FREE, factor).shape, UNKNOWN, np.uint8)
        for state in (FREE, OCCUPIED):
            cells[_sums(self.cells == state, factor) > 0] = state
        return replace(self, cells=cells, resolution=self.resolution * factor)

    def solids(self, anchors: Places) -> "OccupancyGrid":
        """The grid as a radio meets it: no speckle, no leaky diagonals, and no hollow racks."""
        from scipy import ndimage

        factor = max(
            int(_CELL / self.resolution + 1e-3), math.ceil(math.sqrt(self.cells.size / _MOST_CELLS))
        )
        grid = self.coarser(factor)
        cells, counts = grid.cells, _sums(self.cells == OCCUPIED, factor)
        # Cells with one between them belong together, so that a dashed wall is no speckle.
        groups, _ = ndimage.label(ndimage.maximum_filter(counts > 0, 2), np.ones((3, 3)))
        sizes = np.bincount(groups[counts > 0], counts[counts > 0], minlength=1)
        solid = counts > 0
        solid[solid] = sizes[groups[solid]] * self.resolution > _SPECKLE + 1e-6
        cells[(counts > 0) & ~solid] = FREE
        for this, other in (np.s_[:-1], np.s_[1:]), (np.s_[1:], np.s_[:-1]):
            solid[:-1, other] |= solid[:-1, this] & solid[1:, other] & ~solid[1:, this]
        cells[solid | grid._pockets(solid, anchors)] = OCCUPIED
        return grid

    def _pockets(self, solid: Mask, anchors: Places) -> Mask:
        """Narrow spaces that are closed all round, unless they are plainly the floor itself."""
        from scipy import ndimage

        spaces, count = ndimage.label(~solid)
        width = int(WIDEST_RACK / self.resolution) + 1
        is_pocket = np.bincount(self.at(anchors, spaces, 0), minlength=count + 1) < 2
        is_pocket[spaces[~ndimage.maximum_filter(solid, width)]] = False
        is_pocket[np.r_[spaces[0], spaces[-1], spaces[:, 0], spaces[:, -1]]] = False
        is_pocket[np.bincount(spaces[self.cells == FREE], minlength=1).argmax()] = False
        return is_pocket[spaces]

    def boxes(self) -> NDArray[np.intp]:
        """Rectangles that tile the occupied cells: first column and row, and one past the last."""
        boxes, growing = [], dict[tuple[int, int], int]()
        for row, occupied in enumerate(np.pad(self.cells == OCCUPIED, ((0, 1), (1, 1)))):
            edges = np.flatnonzero(np.diff(occupied)).tolist()
            runs = {run: growing.pop(run, row) for run in zip(edges[::2], edges[1::2], strict=True)}
            boxes += [(left, first, right, row) for (left, right), first in growing.items()]
            growing = runs
        return np.array(boxes, np.intp).reshape(-1, 4)


def _sums(marked: Mask, factor: int) -> NDArray[np.uint16]:
    """How many are marked in each square of `factor` cells a side."""
    rows, columns = (-(-side // factor) for side in marked.shape)
    sums = np.zeros((rows, columns), np.uint16)
    for row, column in np.ndindex(factor, factor):
        part = marked[row::factor, column::factor]
        sums[: part.shape[0], : part.shape[1]] += part
    return sums
