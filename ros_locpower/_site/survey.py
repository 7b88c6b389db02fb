"""Anchor positions from a surveyor's table."""

import logging
import math
import re
from dataclasses import replace
from pathlib import Path

from ros_locpower._files.document import Document
from ros_locpower._files.errors import InputError, shown, suggestion
from ros_locpower._files.table import Table, read_table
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
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,]*\d([eE][-+]?\d+)?")


def survey_path(survey: SurveyEntry, folder: Path) -> Path:
    return folder / Path(survey.file).expanduser()


def read_survey(path: Path, survey: SurveyEntry) -> list[tuple[AnchorEntry, Document]]:
    """Each row as an anchor, with a document that places errors at that row."""
    table = _table(path, survey)
    if "id" not in table.indices and _has_unnamed_ids(table):
        message = "%s: the first column has no name, and is read as the ids"
        logging.getLogger(__name__).warning(message, path)
        table = replace(table, indices={**table.indices, "id": 0})
    if unread := ", ".join(table.unread(table.indices.values())):
        flat = "" if "z" in table.indices else "; with no column z, every height is 0"
        flat += "" if "id" in table.indices else "; with no column id, rows are numbered from 1"
        logging.getLogger(__name__).warning("%s: not reading %s%s", path, unread, flat)
    columns: dict[str, list] = {
        name: table.texts(name)
        for name in ("id", "radio", "port", "driver")
        if name in table.indices
    }
    columns.setdefault("id", [str(row + 1) for row in range(len(table.rows))])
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


def _has_unnamed_ids(table: Table) -> bool:
    """As pandas writes its index. One that only counts rows from 0 was never given ids."""
    firsts = [cells[0] for _, cells in table.rows]
    counts = firsts == [str(row) for row in range(len(firsts))]
    is_distinct = all(firsts) and len(set(firsts)) == len(firsts)
    return table.header[0] in ("", "#", "Unnamed: 0") and is_distinct and not counts


def _table(path: Path, survey: SurveyEntry) -> Table:
    in_order = [key for place, key in survey.columns.items() if place.isdigit()]
    named = {key: (header,) for key, header in survey.columns.items() if not key.isdigit()}
    for key in named.keys() - _COLUMNS.keys():
        raise InputError(f"{path}: `columns` names {shown(key)}; {suggestion(key, _COLUMNS)}")

    def header_for(rows: list[list[str]]) -> list[str] | None:
        *above, shape = map(_shape, rows)
        # A row as full as this one is no title: it is a header in other words, or a faulty row.
        full = [each for each in above if len(each) >= len(shape)]
        if named or "nn" not in shape or any("n" in each or not in_order for each in full):
            return None
        return in_order or _usual_header(shape, path)

    table = read_table(
        path,
        _COLUMNS | named,
        required=("x", "y", *named),
        ranked=("id",),
        headerless=header_for,
        hint="the survey's `columns` can say which is which",
        max_bytes=4 * MEGABYTE,
        max_rows=MAX_ANCHORS,
    )
    if not {"x", "y"} <= table.indices.keys():
        raise InputError(f"{path}: the survey's `columns` must name x and y")
    return table


def _shape(cells: list[str]) -> str:
    """A letter for each cell: n for a number, and t for text."""
    return "".join("n" if _NUMBER.fullmatch(c) else "t" if c else "-" for c in cells).rstrip("-")


def _usual_header(shape: str, path: Path) -> list[str]:
    """As a total station exports its points."""
    if shape == "nn":
        header = ["x", "y"]
    elif re.fullmatch(r"tnn|[tn]nnn|[tn]nnnt", shape):
        header = ["id", "x", "y", "z", "description"][: len(shape)]
    else:
        raise InputError(
            f"{path}: has no header, and its columns could be read in several ways; "
            "give the survey `columns`, such as [x, y, z] or [id, x, y]"
        )
    logging.getLogger(__name__).warning(
        "%s: has no header, so it is read as %s; if northings come first, give `columns`",
        path,
        ", ".join(header),
    )
    return header
