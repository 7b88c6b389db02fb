"""Polygons of the site file: its areas, its outline, and where no anchor may hang."""

import re
from typing import Annotated, Any

import numpy as np
import shapely
from pydantic import AfterValidator, Field

from ros_locpower._files.fields import Position
from ros_locpower._units import Array, Mask

MAX_CORNERS = 1_000


def shape_of(corners: Any) -> Any:
    return shapely.Polygon([corner[:2] for corner in corners])


def inside(corners: Any, points: Array) -> Mask:
    return np.asarray(shapely.intersects_xy(shape_of(corners), points[..., 0], points[..., 1]))


def points_in(corners: Any, across: int = 20) -> Array:
    """Evenly spread over it, and at least one."""
    shape = shape_of(corners)
    (west, south, east, north), steps = shape.bounds, (np.arange(across) + 0.5) / across
    grid = np.stack(np.meshgrid(west + steps * (east - west), south + steps * (north - south)), -1)
    points = grid[inside(corners, grid)]
    return points if len(points) else shapely.get_coordinates(shape.representative_point())


def _simple(corners: tuple[tuple[float, float, float], ...]) -> Any:
    if len({corner[:2] for corner in corners}) < 3:
        raise ValueError("a polygon needs at least three different corners, each [x, y]")
    shape = shape_of(corners)
    if not shape.convex_hull.area:
        raise ValueError("its corners lie in one line, so it encloses nothing")
    if not shape.is_valid:
        place = ", ".join(re.findall(r"-?\d[\d.e+-]*", shapely.is_valid_reason(shape)))
        raise ValueError(f"its edges cross at ({place}); list the corners in order around it")
    return corners


Polygon = Annotated[tuple[Position, ...], Field(max_length=MAX_CORNERS), AfterValidator(_simple)]
