"""Telling a table's columns and their units from its headers."""

import re
from collections.abc import Collection, Mapping

Columns = Mapping[str, Collection[str]]  # Each with the lower-case headers that it may go by.

_UNIT_NAMES = {
    f"{prefix}met{ending}": f"{short}m"
    for prefix, short in (("", ""), ("centi", "c"), ("milli", "m"))
    for ending in ("re", "res", "er", "ers")
}
_UNITS = ("m", "cm", "mm", "dbm", "s", "ft", "in", "km")
_OTHER_UNITS = ("", "-", "unit", "units", "text", "db", "deg", "rad", "ms", "ns", "m/s", "rad/s")


def match(
    header: list[str], columns: Columns, ranked: Collection[str] = ()
) -> dict[str, list[int]]:
    """Where each column is: by its exact header if that is there, or else by its spelling.

    A column that is `ranked` goes by the first of its headers that is there, and by no other.
    """
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for index, cell in enumerate(header):
        exact.setdefault(cell, []).append(index)
        for name in {cell.casefold(), split_header(cell)[0]}:
            loose.setdefault(name, []).append(index)
    found = {}
    for column, names in columns.items():
        if hits := [hit for n in names if (hit := exact.get(n) or loose.get(n.casefold()))]:
            found[column] = hits[0] if column in ranked else [i for hit in hits for i in hit]
    return found


def split_header(cell: str) -> tuple[str, str | None]:
    """`True distance (mm)` becomes `true_distance` and `mm`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zD])", " ", cell[:200])
    *words, last = re.findall(r"[a-z0-9]+", spaced.lower()) or [""]
    unit = _UNIT_NAMES.get(last, last)
    if words and unit in _UNITS:
        return "_".join(words), unit
    return "_".join([*words, last]), None


def row_of_units(cells: list[str]) -> list[str | None] | None:
    """Each cell's unit, if the row holds units and no data."""
    words = [cell.lower().strip("#[]() ") for cell in cells]
    units = [_UNIT_NAMES.get(word, word) for word in words]
    has_data = any(re.search(r"\d", word) for word in words)
    strange = [unit for unit in units if unit not in _UNITS + _OTHER_UNITS]
    if has_data or len(strange) > 1 or not set(units) & set(_UNITS):
        return None
    return [unit if unit in _UNITS else None for unit in units]
