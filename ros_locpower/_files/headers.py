"""Telling a table's columns and their units from its headers."""

import math
import re
from collections.abc import Collection, Mapping
from functools import lru_cache

Columns = Mapping[str, Collection[str]]  # Each with the lower-case headers that it may go by.

# Each unit, with the number of it in a metre, a second or a radian.
LENGTHS = {"m": 1.0, "cm": 100.0, "mm": 1000.0}
TIMES = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
ANGLES = {"rad": 1.0, "deg": 180 / math.pi}
SPEEDS = {f"{unit}/s": number for unit, number in LENGTHS.items()} | {"km/h": 3.6, "ms": 1.0}
RATES = {f"{unit}/s": number for unit, number in ANGLES.items()}

_SPELLINGS = {
    "m": "met(re|er)s?",
    "cm": "centimet(re|er)s?",
    "mm": "millimet(re|er)s?",
    "s": "sec(ond)?s?",
    "ms": "msecs?|millis(ec(ond)?s?)?",
    "us": "usecs?|micros(ec(ond)?s?)?",
    "ns": "nsecs?|nanos(ec(ond)?s?)?",
    "rad": "radians?",
    "deg": "degs|degrees?",
    "ft": "feet",
    "in": "inch(es)?",
    "m/s": "mps",
    "km/h": "kmh|kph",
    "deg/s": "dps|degps",
    "rad/s": "radps|rads",
}
_UNITS = {*LENGTHS, *TIMES, *ANGLES, *SPEEDS, *RATES, "dbm", "ft", "in", "km"}
_NO_UNIT = ("", "-", "unit", "units", "text", "db")
_SIGNS = str.maketrans({"\N{MICRO SIGN}": "u", "\N{GREEK SMALL LETTER MU}": "u", "°": " deg"})


def match(
    header: list[str], columns: Columns, ranked: Collection[str] = ()
) -> dict[str, list[int]]:
    """Where each column is: by its exact header if that is there, or else by its spelling.

    A column that is `ranked` goes by the first of its headers that is there, and by no other.
    """
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    ending: dict[str, list[int]] = {}
    for index, cell in enumerate(header):
        exact.setdefault(cell, []).append(index)
        for name in {cell.casefold(), split_header(cell)[0]}:
            loose.setdefault(name, []).append(index)
        for name in _endings(cell):
            ending.setdefault(name, []).append(index)
    loose = {name: places for name, places in ending.items() if len(places) == 1} | loose
    found = {}
    for column, names in columns.items():
        if hits := [hit for n in names if (hit := exact.get(n) or loose.get(n.casefold()))]:
            found[column] = hits[0] if column in ranked else [i for hit in hits for i in hit]
            by_unit = {split_header(header[place])[1]: place for place in found[column]}
            if by_unit.keys() == {"s", "ns"} and len(found[column]) == 2:  # A stamp's two parts.
                found[column] = [by_unit["s"]]
    return found


def _endings(cell: str) -> list[str]:
    """An exported topic's `field.pose.position.x` goes by `position_x` too, but not by `x`."""
    if not re.fullmatch(r"/?[A-Za-z_]\w*([./]\w+){1,9}", cell) or split_header(cell)[1]:
        return []
    parts = re.split("[./]", cell)
    endings = [split_header("_".join(parts[start:]))[0] for start in range(1, len(parts))]
    return [name for name in endings if len(name) > 1 or len(parts) == 2]


def unit_named(word: str) -> str:
    """The symbol of a unit that is spelt out, such as `degrees/sec`. Other words stay."""
    parts = (part.strip() for part in word.translate(_SIGNS).lower().split("/"))
    return "/".join(
        next((unit for unit, names in _SPELLINGS.items() if re.fullmatch(names, part)), part)
        for part in parts
    )


@lru_cache(maxsize=20_000)
def split_header(cell: str) -> tuple[str, str | None]:
    """`True distance (mm)` becomes `true_distance` and `mm`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zD])", " ", cell[:200].translate(_SIGNS))
    words = re.findall(r"[a-z0-9]+", re.sub(r"[ _]per[ _]", " ", spaced.lower()))
    for length in (2, 1):
        if len(words) > length and (unit := unit_named("/".join(words[-length:]))) in _UNITS:
            return "_".join(words[:-length]), unit
    return "_".join(words), None


def row_of_units(cells: list[str]) -> list[str | None] | None:
    """Each cell's unit, if the row holds units and no data. One of them may be unknown to us."""
    if any(re.search(r"\d", cell) for cell in cells):
        return None
    units = [unit_named(cell[:200].strip("#[]() ")) for cell in cells]
    strange = [unit for unit in units if unit not in _UNITS and unit not in _NO_UNIT]
    if len(strange) > 1 or not _UNITS.intersection(units):
        return None
    return [None if unit in _NO_UNIT else unit for unit in units]
