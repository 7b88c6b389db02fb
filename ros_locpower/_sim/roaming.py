"""Random routes among the anchors, for robots that have none on a site without a map."""

import numpy as np

from ros_locpower._site import Site
from ros_locpower._site.floor import Floor
from ros_locpower._site.walls import in_the_way
from ros_locpower._units import Array

_WAYPOINTS = 40
_TRIES = 2000
_CLEARANCE = 0.5  # Metres from a wall.


def roam(site: Site, random: np.random.Generator) -> Array:
    """A closed loop of waypoints inside the anchors' convex hull, through no wall."""
    candidates = Floor(site).random_points(_TRIES, random)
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
