"""Anchor positions from a surveyor's table."""

import logging
import math
from pathlib import Path

from ros_locpower._files.document import Document
from ros_locpower._files.errors import InputError, shown
from ros_locpower._files.table import read_table
from ros_locpower._files.text import MEGABYTE
from ros_locpower._site.schema import MAX_ANCHORS, AnchorEntry, SurveyEntry

_COLUMNS = {
    "id": ("id", "name", "anchor", "anchor_id", "anchor_name", "point", "point_id"),
    "x": ("x", "easting", "east"),
    "y": ("y", "northing", "north"),
    "z": ("z", "height", "elevation", "elev", "altitude"),
    "radio": ("radio",),
    "port": ("port",),
    "driver": ("driver",),
    "max_power_dbm": ("max_power",),
}


def survey_path(survey: SurveyEntry, folder: Path) -> Path:
    return folder / Path(survey.file).expanduser()


def read_survey(path: Path, survey: SurveyEntry) -> list[tuple[AnchorEntry, Document]]:
    """Each row as an anchor, with a document that places errors at that row."""
    table = read_table(
        path, _COLUMNS, required=("id", "x", "y"), max_bytes=4 * MEGABYTE, max_rows=MAX_ANCHORS
    )
    if table.unread:
        unread = ", ".join(map(shown, table.unread))
        flat = "" if "z" in table.indices else "; with no column z, every height is 0"
        logging.getLogger(__name__).warning("%s: not reading %s%s", path, unread, flat)
    columns: dict[str, list] = {
        name: table.texts(name)
        for name in ("id", "radio", "port", "driver")
        if name in table.indices
    }
    axes = [table.metres(axis, unit=survey.unit) for axis in "xyz" if axis in table.indices]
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
