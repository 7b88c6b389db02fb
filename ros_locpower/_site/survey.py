"""Anchor positions from a surveyor's table."""

import math
from pathlib import Path

from ros_locpower._files.document import Document
from ros_locpower._files.errors import InputError, shown
from ros_locpower._files.table import METRES_PER, Table, read_table
from ros_locpower._files.text import MEGABYTE
from ros_locpower._site.schema import MAX_ANCHORS, AnchorEntry, SurveyEntry

_COLUMNS = {
    "id": ("id", "name", "anchor", "anchor_id", "anchor_name", "point", "point_id"),
    "x": ("x", "easting", "east"),
    "y": ("y", "northing", "north"),
    "z": ("z", "height", "elevation"),
    "radio": ("radio",),
    "port": ("port",),
    "driver": ("driver",),
    "max_power_dbm": ("max_power",),
}


def read_survey(path: Path, survey: SurveyEntry) -> list[tuple[AnchorEntry, Document]]:
    """Each row as an anchor, with a document that places errors at that row."""
    table = read_table(
        path, _COLUMNS, required=("id", "x", "y"), max_bytes=4 * MEGABYTE, max_rows=MAX_ANCHORS
    )
    columns: dict[str, list] = {
        name: table.texts(name)
        for name in ("id", "radio", "port", "driver")
        if name in table.indices
    }
    axes = [_metres(table, axis, survey.unit) for axis in "xyz" if axis in table.indices]
    columns["position"] = list(zip(*axes, strict=True))
    if "max_power_dbm" in table.indices:
        if table.units["max_power_dbm"] != "dbm":
            raise InputError(f"{path}: the column max_power has no unit; head it max_power_dbm")
        ceilings = table.numbers("max_power_dbm", gaps=True)
        columns["max_power_dbm"] = [None if math.isnan(dbm) else dbm for dbm in ceilings]
    rows = [
        Document({name: values[row] for name, values in columns.items()}, f"{path}:{line}")
        for row, (line, _) in enumerate(table.rows)
    ]
    return [(row.validate(AnchorEntry), row) for row in rows]


def _metres(table: Table, axis: str, stated: str | None) -> list[float]:
    headed = table.units[axis]
    unit = headed or stated
    if unit is None:
        raise InputError(
            f"{table.source}: column {axis}: has no unit; head it {axis}_m or {axis}_mm, "
            "or give the survey a `unit` in the site file"
        )
    if unit not in METRES_PER:
        raise InputError(f"{table.source}: column {axis}: is in {shown(unit)}, not m, cm or mm")
    if stated not in (None, unit):
        raise InputError(
            f"{table.source}: column {axis}: is in {unit}, but the site file says {stated}"
        )
    per_metre = round(1 / METRES_PER[unit])
    return [value / per_metre for value in table.numbers(axis, large=unit != "m")]
