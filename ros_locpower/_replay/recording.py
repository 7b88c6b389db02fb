"""Ranges, odometry and perhaps the truth, recorded with every anchor on."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ros_locpower._files.errors import InputError, shown, some_of
from ros_locpower._files.table import Table, read_table
from ros_locpower._files.text import MEGABYTE
from ros_locpower._site import Agent, Site
from ros_locpower._units import Array, Indices

MAX_ROWS = 2_000_000
_TIME = {"time": ("time", "t", "timestamp", "stamp")}
_RANGES = _TIME | {"anchor": ("anchor", "anchor_id", "id"), "range": ("range", "distance")}
_PLACES = _TIME | {"x": ("x",), "y": ("y",), "yaw": ("yaw", "theta", "heading")}
_ODOMETRY = _PLACES | {"v": ("v", "speed"), "omega": ("omega", "w", "yaw_rate")}


@dataclass(frozen=True)
class Journey:
    """One robot's part. Each array is in order of its first column, seconds."""

    agent: Agent
    ranges: Array  # Time, the anchor's index and metres.
    odometry: Array  # Time, x, y and yaw, in its own frame. It may have no rows, as may the next.
    truth: Array  # Time, x and y.

    @classmethod
    def of(cls, agent: Agent, *parts: Sequence[Sequence[float]] | Array) -> "Journey":
        """From rows in any order. Those with a gap are left out, as are failed ranges."""
        arrays = [
            np.reshape(rows, (-1, width)) for rows, width in zip(parts, (3, 4, 3), strict=True)
        ]
        whole = [rows[np.isfinite(rows).all(axis=1)] for rows in arrays]
        whole[0] = whole[0][whole[0][:, 2] > 0]
        return cls(agent, *(rows[np.argsort(rows[:, 0], kind="stable")] for rows in whole))


def is_folder_of_tables(path: Path) -> bool:
    return _file(path, "ranges") is not None


def files_of(folder: Path) -> list[Path]:
    return [file for name in ("ranges", "odometry", "truth") if (file := _file(folder, name))]


def read_folder(folder: Path, site: Site, agent: Agent) -> Journey:
    ranges = _table(folder, "ranges", _RANGES, tuple(_RANGES))
    assert ranges is not None
    columns = [_seconds(ranges), _anchors(ranges, site), _metres(ranges, "range")]
    odometry = _table(folder, "odometry", _ODOMETRY, ("time",))
    truth = _table(folder, "truth", _PLACES, ("time", "x", "y"))
    return Journey.of(
        agent,
        np.transpose(columns),
        _poses(odometry) if odometry else [],
        np.transpose([_seconds(truth), _metres(truth, "x"), _metres(truth, "y")]) if truth else [],
    )


def _file(folder: Path, name: str) -> Path | None:
    names = (folder / f"{name}.csv", folder / f"{name}.csv.gz")
    return next((path for path in names if path.is_file()), None)


def _table(
    folder: Path, name: str, columns: dict[str, tuple[str, ...]], required: tuple[str, ...]
) -> Table | None:
    if (path := _file(folder, name)) is None:
        return None
    return read_table(path, columns, required=required, max_bytes=128 * MEGABYTE, max_rows=MAX_ROWS)


def _seconds(table: Table) -> list[float]:
    if table.units["time"] not in (None, "s"):
        raise InputError(f"{table.source}: column time: is in {table.units['time']}, not seconds")
    return table.numbers("time")


def _metres(table: Table, column: str) -> list[float]:
    return table.metres(column, unit=table.units[column] or "m", gaps=True)


def _anchors(table: Table, site: Site) -> list[float]:
    names = table.texts("anchor")
    indices = {name: _anchor_index(site, name) for name in set(names) if name}
    unknown = sorted(shown(name) for name, index in indices.items() if index is None)
    if len(unknown) == len(indices):
        ids = some_of([anchor.id for anchor in site.anchors])
        found = f"its anchors are {some_of(unknown)}" if unknown else "holds no range"
        raise InputError(f"{table.source}: {found}, and the site's are {ids}")
    if unknown:
        message = "%s: not using the ranges of anchors that the site lacks: %s"
        logging.getLogger(__name__).warning(message, table.source, some_of(unknown))
    return [np.nan if (index := indices.get(name or "")) is None else index for name in names]


def _anchor_index(site: Site, name: str) -> int | None:
    """pandas and NumPy write whole numbers as 105.0."""
    index = site.anchor_index(name)
    return site.anchor_index(name.removesuffix(".0")) if index is None else index


def _filled(table: Table, column: str, times: Array, order: Indices) -> Array:
    values = np.array(table.numbers(column, gaps=True))[order]
    known = np.isfinite(values)
    if known.all():
        return values
    if not known.any():
        raise InputError(f"{table.source}: column {column}: holds no number")
    message = "%s: column %s: filling %d gaps from the rows around them"
    logging.getLogger(__name__).warning(message, table.source, column, (~known).sum())
    return np.interp(times[order], times[order][known], values[known])


def _poses(table: Table) -> Array:
    times = np.array(_seconds(table))
    if {"x", "y"} <= table.indices.keys():
        yaws = table.numbers("yaw", gaps=True) if "yaw" in table.indices else 0 * times
        return np.transpose([times, _metres(table, "x"), _metres(table, "y"), yaws])
    if not {"v", "omega"} <= table.indices.keys():
        raise InputError(
            f"{table.source}: needs the columns v and omega, or x and y, in metres and radians"
        )
    order = np.argsort(times, kind="stable")
    speeds, rates = (_filled(table, key, times, order) for key in ("v", "omega"))
    # Each row is the mean over the interval that ends at its time.
    seconds = np.diff(times[order], prepend=times.min(initial=np.inf))
    yaws = np.cumsum(rates * seconds)
    places = np.cumsum(speeds * seconds * np.exp(1j * (yaws - rates * seconds / 2)))
    return np.transpose([times[order], places.real, places.imag, yaws])
