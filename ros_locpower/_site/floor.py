"""The floor that a site's robots are taken to use: its anchors' convex hull, where it is free."""

import numpy as np
from scipy.spatial import Delaunay

from ros_locpower._site.site import Agent, Site
from ros_locpower._units import Array

_ANTENNA_HEIGHT = 0.3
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
