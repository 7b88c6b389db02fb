"""The places where a new anchor may hang."""

import numpy as np
from scipy import ndimage

from ros_locpower._site import Site
from ros_locpower._site.floor import WholeFloor
from ros_locpower._site.occupancy_grid import FREE, Places, places_of
from ros_locpower._site.polygons import inside
from ros_locpower._units import Array

_PITCH, _MOST_SPOTS = 2.0, 3000  # Metres between spots, which grows if there would be more.
_STAND_OFF = 0.15  # Metres in front of what an anchor hangs on.
_FINE = 0.25  # Metres between the places from which spots are picked.


def spots_of(site: Site, floor: WholeFloor, on_ceiling: bool) -> Array:
    """On walls, racks and the outline, and over the open floor if allowed. Rows of x and y."""
    faces = [_map_faces(site), *(_sides(wall.start, wall.end) for wall in site.walls)]
    outline = site.outline or ()
    faces += [_sides(outline[n - 1], outline[n]) for n in range(len(outline))]
    if on_ceiling:
        above = places_of(floor.points(20_000))
        faces.append((above, np.full(len(above), 4)))
    places, facing = (np.concatenate(each) for each in zip(*faces, strict=True))
    points: Array = np.column_stack([places.real, places.imag]).round(2)
    allowed = floor.contains(points)
    for zone in site.keep_out:
        allowed &= ~inside(zone.polygon, points)
    points, facing, pitch = points[allowed], facing[allowed], _PITCH
    while True:  # One in each square for each way of facing, so a rack keeps both of its sides.
        squares = np.floor(points / pitch / np.where(facing == 4, 2, 1)[:, None])
        _, firsts = np.unique(np.c_[squares, facing], axis=0, return_index=True)
        if len(firsts) <= _MOST_SPOTS:
            return np.asarray(points[firsts])
        pitch *= 1.2


def _map_faces(site: Site) -> tuple[Places, Array]:
    """Free cells that have something solid or unknown just beside them, and on which side."""
    if not site.map:
        return np.zeros(0, complex), np.zeros(0)
    grid = site.map.solids
    free, cells = np.pad(grid.cells == FREE, 1), max(round(_STAND_OFF / grid.resolution), 1)
    room = ndimage.distance_transform_cdt(free)
    rows, columns = np.nonzero(room == cells)
    slope = room[rows, columns + 1] - room[rows, columns - 1]
    slope = slope + 1j * (room[rows + 1, columns] - room[rows - 1, columns])
    return grid.to_site(columns - 0.5 + 1j * (rows - 0.5)), _quarter(slope)


def _sides(start: tuple[float, ...], end: tuple[float, ...]) -> tuple[Places, Array]:
    first, last = complex(*start[:2]), complex(*end[:2])
    line = np.linspace(first, last, min(int(abs(last - first) / _FINE), 4000) + 3)[1:-1]
    normals = np.repeat([1j, -1j], len(line)) * np.exp(1j * np.angle(last - first))
    return np.tile(line, 2) + _STAND_OFF * normals, _quarter(normals)


def _quarter(directions: Places) -> Array:
    return np.asarray(np.round(np.angle(directions) / (np.pi / 2)) % 4)
