"""Measurements from a table whose rows hold the truth: a distance, or a position."""

from pathlib import Path

import numpy as np

from ros_locpower._commissioning.calibration.measurements import Measurements
from ros_locpower._files.errors import InputError, counted, shown
from ros_locpower._recordings import Choices
from ros_locpower._recordings.columns import RANGES
from ros_locpower._recordings.range_table import RangeRows, keep_one_tag, ranges_in
from ros_locpower._recordings.sheet import Sheet, check_headers, check_keys
from ros_locpower._site import Site
from ros_locpower._units import Array


def from_table(path: Path, choices: Choices, site: Site | None, height: float) -> Measurements:
    """`height` is the antenna's above the true positions."""
    check_keys(choices, site)
    sheet = Sheet(path, RANGES, choices, [("true", "range"), ("x", "y")])
    check_headers(choices, [sheet])
    keep_one_tag(sheet, site, None)
    general = choices.units.get("")
    if "true" in sheet and "range" in sheet:
        true, found = sheet.metres("true", "true", general), ranges_in(sheet, site, None)
        if len(wrong := np.flatnonzero(true <= 0)):
            line = sheet.table.rows[wrong[0]][0]
            raise sheet.table.error(line, "true", "a true distance must be above zero")
    elif all(key in sheet for key in ("range", "anchor_x", "anchor_y")):
        found = ranges_in(sheet, site, None)
        sights = _tags(sheet, general, height) - _places(sheet, "anchor_", general)
        true = np.linalg.norm(sights, axis=1)
    elif site is None:
        raise InputError(
            f"{path}: has the true positions, and no true distances; give --site for the "
            "anchors' positions, or name the columns with --column KEY=HEADER"
        )
    else:
        found = ranges_in(sheet, site, "m")
        true = _distances(sheet, found, site, height)

    if not (known := true > 0).any():
        raise InputError(f"{path}: no row has a true distance, or a position and a known anchor")
    if not known.all():
        lacking = counted(int(np.sum(~known)), "range")
        sheet.notes.append(f"left out {lacking} with no truth, or no known anchor")
    radios = found.anchors
    for key in (key for key in ("tag", "link") if key in sheet):
        names, codes = sheet.labels(key)
        radios = np.unique(radios * len(names) + codes[found.rows], return_inverse=True)[1]
    rows = found.rows[known]
    return Measurements(
        str(path),
        radios[known],
        true[known],
        found.metres[known],
        found.received_dbm[known],
        _powers(sheet)[rows],
        sheet.numbers("tx_count", large=True)[rows],
        sheet.numbers("rx_count", large=True)[rows],
        sheet.all_notes(),
    )


def _distances(sheet: Sheet, found: RangeRows, site: Site, height: float) -> Array:
    """A site's positions are in metres, so --unit may well be meant for the ranges alone."""
    if not any(found.names):
        raise InputError(f"{sheet.source}: has no column `anchor`; name it with --column")
    places = np.vstack([site.anchor_positions, [np.nan] * 3])
    anchors = places[found.site_indices(site, sheet.notes, None)]
    distances = [
        np.linalg.norm(_tags(sheet, unit, height)[found.rows] - anchors, axis=1)
        for unit in dict.fromkeys((sheet.choices.units.get("", "m"), "m"))
    ]
    return min(distances, key=lambda true: np.nansum(np.abs(true - found.metres)[found.metres > 0]))


def _tags(sheet: Sheet, unit: str | None, height: float) -> Array:
    flat = "with no column z and no --height, the tag is taken to be at z = 0"
    if "z" not in sheet and not height and flat not in sheet.notes:
        sheet.notes.append(flat)
    return _places(sheet, "", unit) + np.array([0.0, 0.0, height])


def _places(sheet: Sheet, prefix: str, unit: str | None) -> Array:
    keys = [prefix + axis for axis in "xyz"]
    flat = np.zeros(len(sheet))
    return np.column_stack([sheet.metres(k, "true", unit) if k in sheet else flat for k in keys])


def _powers(sheet: Sheet) -> Array:
    """Radios are set by a gain or a register, so without `dBm` only a negative is believed."""
    if "power" not in sheet or sheet.unit("power", "power") == "dbm":
        return sheet.numbers("power")
    settings = set(sheet.table.texts("power")) - {None}
    if all(str(each).startswith(("-", "\N{MINUS SIGN}")) for each in settings):
        return sheet.numbers("power")
    header = shown(sheet.header("power"))
    cause = f"{header} has no unit and may be a gain setting; if it is dBm, give --unit power=dBm"
    if len(settings) > 1:
        raise InputError(f"{sheet.source}: {cause}, and else fit each setting's rows apart")
    sheet.notes.append(cause)
    return np.full(len(sheet), np.nan)
