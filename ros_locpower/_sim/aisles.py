"""Ways round a map's obstacles, which keep to the middle of an aisle."""

import math

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from ros_locpower._files.errors import InputError
from ros_locpower._site import Site
from ros_locpower._site.floor import Floor
from ros_locpower._site.occupancy_grid import FREE, Places
from ros_locpower._site.polygons import inside
from ros_locpower._units import Array

_CLEARANCE = 0.45  # Metres from a robot's middle to anything that is not free floor.
_ROOMY = 1.5  # More clearance than this is no better.
_PITCH, _MOST_NODES = 0.2, 100_000
_STATIONS, _TRIPS = 48, 10


class Aisles:
    """Robots start anywhere on the largest connected floor, and drive between shared stations."""

    def __init__(self, site: Site, random: np.random.Generator) -> None:
        assert site.map
        self._grid = grid = site.map.solids
        free = np.pad(grid.cells == FREE, 1)
        for wall in site.walls:
            spots = grid.to_grid(grid.along(complex(*wall.start[:2]), complex(*wall.end[:2])))
            rows, columns = (
                np.clip(part + 1, 0, side - 1).astype(int)
                for part, side in zip((spots.imag, spots.real), free.shape, strict=True)
            )
            free[rows, columns] = False
        self._room = (ndimage.distance_transform_edt(free)[1:-1, 1:-1] - 0.5) * grid.resolution
        every = max(round(_PITCH / grid.resolution), math.ceil(math.sqrt(free.sum() / _MOST_NODES)))
        room = self._room[::every, ::every]
        rows, columns = np.indices(room.shape) * every + 0.5
        places = grid.to_site(columns + 1j * rows)
        # With this much room at both ends, no step between neighbours can cross anything.
        usable = room >= max(_CLEARANCE, 0.71 * (every - 1) * grid.resolution)
        among = usable & Floor(site).contains(np.stack([places.real, places.imag], axis=-1))
        if not among.any():
            raise InputError(
                f"{site.path}: map: no free floor among the anchors has room for a robot; "
                "check the map's origin and resolution"
            )
        parts, _ = ndimage.label(usable)
        usable = parts == np.bincount(parts[among]).argmax()
        self._places, self._starts = places[usable], np.flatnonzero(among[usable])
        comfort = np.minimum(room[usable], _ROOMY)[self._starts] ** 4
        self._chances = comfort / comfort.sum()
        self._graph = _graph(usable, 1 / np.clip(room, 0.1, _ROOMY) ** 2)
        self._stations = random.choice(self._starts, _STATIONS, p=self._chances)
        points = np.c_[self._places.real, self._places.imag]
        docks = [np.flatnonzero(inside(area.polygon, points)) for area in site.areas]
        if docks := [each for each in docks if len(each)]:  # A quarter of all trips end in an area.
            visited = (docks[n % len(docks)] for n in range(_STATIONS // 4))
            self._stations[: _STATIONS // 4] = [random.choice(each) for each in visited]
        self._towards: dict[int, np.ndarray] = {}

    def roam(self, random: np.random.Generator) -> Array:
        """A closed loop of waypoints."""
        node = int(random.choice(self._starts, p=self._chances))
        route = [self._places[node]]
        for station in random.choice(self._stations, _TRIPS, replace=False).tolist():
            if station not in self._towards:
                found = csgraph.dijkstra(self._graph, indices=station, return_predecessors=True)
                self._towards[station] = found[1]
            path, towards = [node], self._towards[station]
            while node != station:
                path.append(node := towards.item(node))
            route += self._corners(self._places[path])
        loop = np.array(route + route[-2:0:-1])
        return np.c_[loop.real, loop.imag]

    def _corners(self, path: Places) -> list[complex]:
        """Few waypoints, after the first, whose legs have nearly the room that the path has."""
        if len(path) <= 2:
            return path[1:].tolist()
        line = np.linspace(path[0], path[-1], 2 * len(path))
        needed = np.minimum(0.85 * self._grid.at(path, self._room, 0.0), _ROOMY).repeat(2)
        if np.all(self._grid.at(line, self._room, 0.0) >= np.maximum(needed, _CLEARANCE)):
            return [path[-1]]
        aside = np.abs(((path[1:-1] - path[0]) * np.conj(path[-1] - path[0])).imag)
        corner = 1 + int(aside.argmax()) if aside.max() > 1e-6 else len(path) // 2
        return self._corners(path[: corner + 1]) + self._corners(path[corner:])


def _graph(usable: np.ndarray, costs: Array) -> sparse.csr_matrix:
    """Steps to the eight neighbours, each costing its length times the cost where it starts."""
    numbers = np.pad(np.where(usable, usable.cumsum().reshape(usable.shape), 0), 1) - 1
    rows, columns = np.nonzero(usable)
    steps = np.array([step for step in np.ndindex(3, 3) if step != (1, 1)])
    to = numbers[rows[:, None] + steps[:, 0], columns[:, None] + steps[:, 1]]
    weights = costs[usable][:, None] * np.hypot(*(steps - 1).T)
    edges = np.nonzero(to >= 0)[0], to[to >= 0]
    return sparse.csr_matrix((weights[to >= 0], edges), shape=(len(rows),) * 2)
