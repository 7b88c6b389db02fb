"""Random routes among the anchors, for robots that the site gives none."""

import numpy as np
from scipy.spatial import Delaunay

from ros_locpower._allocation.links import Array
from ros_locpower._site import Site
from ros_locpower._site.walls import in_the_way

_WAYPOINTS = 40
_TRIES = 2000
_CLEARANCE = 0.5  # Metres from a wall.
_PADDING = 0.5  # Metres around the anchors, so that anchors in a line enclose some floor.


def roam(site: Site, random: np.random.Generator) -> Array:
    """A closed loop of waypoints inside the anchors' convex hull, through no wall."""
    candidates = _floor_points(site.anchor_positions[:, :2], random)
    route = [candidates[0]]
    for point in candidates[1:]:
        if len(route) == _WAYPOINTS:
            break
        if _is_clear(site, route[-1], point):
            route.append(point)
        elif len(route) == 1:
            route[0] = point  # The start was boxed in, or against a wall.
    # Back the same way, since a leg from the last point to the first could cross a wall.
    return np.array(route + route[-2:0:-1])


def _is_clear(site: Site, here: Array, there: Array) -> bool:
    ends = np.array([here, there])
    return not any(
        in_the_way(wall, ends, ends[::-1], _CLEARANCE).diagonal().any() for wall in site.walls
    )


def _floor_points(anchors: Array, random: np.random.Generator) -> Array:
    """Points spread evenly over the hull: a triangle by its area, then a point within it."""
    centre = anchors.mean(axis=0)
    corners = _PADDING * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    points = (anchors[:, None] - centre + corners).reshape(-1, 2)
    triangles = points[Delaunay(points).simplices]
    areas = np.abs(np.linalg.det(triangles[:, 1:] - triangles[:, :1]))
    chosen = triangles[random.choice(len(triangles), _TRIES, p=areas / areas.sum())]
    return centre + np.einsum("pc,pcx->px", random.dirichlet(np.ones(3), _TRIES), chosen)
