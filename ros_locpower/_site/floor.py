"""A site's floor: the free part of its anchors' convex hull, or all that a robot can reach."""

import numpy as np
from scipy import ndimage
from scipy.spatial import Delaunay

from ros_locpower._site.occupancy_grid import FREE, places_of
from ros_locpower._site.polygons import inside, points_in
from ros_locpower._site.site import Agent, Site
from ros_locpower._units import Array

_ANTENNA_HEIGHT = 0.3
_HALF_A_ROBOT = 0.2  # Metres. A narrower gap than twice this joins no two floors.
_PADDING = 0.5  # Metres around the anchors, so that anchors in a line enclose some floor.


class Floor:
    def __init__(self, site: Site) -> None:
        self._map = site.map
        anchors = site.anchor_positions[:, :2]
        self._centre = anchors.mean(axis=0)  # UTM coordinates would upset the triangulation.
        around = _PADDING * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
        self._triangles = Delaunay((anchors[:, None] - self._centre + around).reshape(-1, 2))
        self.low, self.high = anchors.min(axis=0) - _PADDING, anchors.max(axis=0) + _PADDING

    def contains(self, points: Array) -> np.ndarray:
        inside = self._triangles.find_simplex(points - self._centre) >= 0
        return inside & self._map.is_free(points) if self._map else inside

    def random_points(self, count: int, random: np.random.Generator) -> Array:
        """Spread evenly over the hull: a triangle by its area, and then a point within it."""
        corners = self._triangles.points[self._triangles.simplices]
        areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        chosen = corners[random.choice(len(corners), count, p=areas / areas.sum())]
        return self._centre + np.einsum("pc,pcx->px", random.dirichlet(np.ones(3), count), chosen)


def floor_level(site: Site) -> float:
    """Zero, unless the anchors' heights are plainly altitudes: then 2.5 m under the lowest."""
    lowest = float(site.anchor_positions[:, 2].min())
    return 0.0 if -1.0 <= lowest <= 20.0 else lowest - 2.5


def antenna_height(site: Site, agent: Agent) -> float:
    """Where an agent's antenna is taken to be when there is no pose to say."""
    if isinstance(agent.height, tuple):
        return sum(agent.height) / 2
    return floor_level(site) + _ANTENNA_HEIGHT if agent.height is None else agent.height


class WholeFloor:
    """All that a robot can reach: the largest connected floor of the map within any `outline`.

    With neither, it is the anchors' hull. `left_out` is the map's other free square metres.
    """

    def __init__(self, site: Site) -> None:
        self._site, self._hull, self.left_out = site, Floor(site), 0.0
        self.low, self.high = self._hull.low, self._hull.high
        if site.map:
            grid = site.map.solids
            free = grid.cells == FREE
            width = 2 * round(_HALF_A_ROBOT / grid.resolution) + 1
            parts, _ = ndimage.label(ndimage.minimum_filter(free, width))
            found = grid.at(places_of(points_in(site.outline)), parts, 0) if site.outline else parts
            largest = parts == np.bincount(found[found > 0], minlength=2)[1:].argmax() + 1
            self._cells = ndimage.maximum_filter(largest, width) & free
            self.left_out = float((free & ~self._cells).sum()) * grid.resolution**2
            rows, columns = np.nonzero(self._cells if self._cells.any() else ~free | free)
            box = np.add.outer(
                [columns.min(), columns.max() + 1], [1j * rows.min(), 1j * rows.max() + 1j]
            )
            corners = grid.to_site(box.ravel()).view(float).reshape(-1, 2)
            self.low, self.high = corners.min(axis=0), corners.max(axis=0)
        if site.outline:
            self.low, self.high = np.min(site.outline, axis=0)[:2], np.max(site.outline, axis=0)[:2]

    def contains(self, points: Array) -> np.ndarray:
        site = self._site
        if not (site.map or site.outline):
            return self._hull.contains(points)
        within = inside(site.outline, points) if site.outline else True
        return np.asarray(
            within
            & (site.map.solids.at(places_of(points), self._cells, False) if site.map else True)
        )

    def points(self, count: int) -> Array:
        """Those of an even grid of about this many that lie on it."""
        size = self.high - self.low
        counts = np.clip(np.round(size / np.sqrt(size.prod() / count)), 2, count / 2).astype(int)
        axes = (
            low + (np.arange(n) + 0.5) * span / n
            for low, span, n in zip(self.low, size, counts, strict=True)
        )
        grid = np.stack(np.meshgrid(*axes), axis=-1)
        return np.asarray(grid[self.contains(grid)])
