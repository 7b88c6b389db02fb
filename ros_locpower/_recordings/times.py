"""A table's times as seconds, from numbers in any usual unit, dates, or times of day."""

import re
from datetime import date
from functools import lru_cache

import numpy as np

from ros_locpower._files.errors import InputError, shown
from ros_locpower._files.headers import TIMES, split_header, unit_named
from ros_locpower._recordings.sheet import Sheet
from ros_locpower._units import Array, Indices

_MOMENT = re.compile(
    r"(?:(?P<day>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{8})(?:,? +|[T_/-]))?"
    r"(?:(?P<h>\d{1,2}):)?(?P<m>\d{1,2}):(?P<s>\d{2})(?:[.,:](?P<part>\d{1,9}))? ?"
    r"(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?(?:(?P<east>[+-])(?P<zone>\d{2}):?(?P<more>\d{2})?)?",
    re.ASCII | re.IGNORECASE,
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NAMED_DAY = re.compile(
    rf"^(?:[a-z]{{3,9}},? )??(?:(\d\d?)\.?[- ])?({_MONTHS})[a-z]*\.?[- ](?(1)|(\d\d?),? )(\d{{4}})",
    re.ASCII | re.IGNORECASE,
)
_DAY = 86_400
_UNIX = 6e8, 4e9  # Seconds: from 1989 to 2096.
# Seconds between two of an anchor's ranges. These are a thousand apart, as the units are.
_SLOWEST = 5.0
_OVERLAP = 0.2  # Of the time that two tables span together. Less may be chance.
_ENOUGH = 20  # Steps from which to tell a pace.


def seconds_of(
    sheet: Sheet, series: Indices | None = None, beside: Array | None = None, usual: str = "s"
) -> Array:
    """With no unit stated, go by the times `beside` these, or by the pace of each `series`.

    Where neither tells, and they are no Unix times, they are in the `usual` unit.
    """
    table, header = sheet.table, sheet.header("time")
    index = table.indices["time"]
    if any(":" in "".join(cells[index : index + 1]) for _, cells in table.rows[:100]):
        return _moments(sheet)
    names, (name, stated) = [*map(split_header, table.header)], split_header(header)
    if stated == "s" and (name, "ns") in names:
        sheet.name({"nanoseconds": names.index((name, "ns"))})
    if "nanoseconds" in sheet and re.search("sec|stamp$", header, re.IGNORECASE):
        whole, part = sheet.numbers("time"), sheet.numbers("nanoseconds", large=True)
        return np.floor(whole) + part % 1e9 / 1e9
    unit = sheet.choices.units.get("time") or table.units["time"]
    unit = unit or (unit_named(header) if unit_named(header) in TIMES else None)
    # A bare --unit may be meant for the ranges alone.
    if unit := unit or (sheet.unit("time", "time") if beside is None else None):
        sheet.time_unit = unit
        return sheet.quantity("time", unit, TIMES)
    values = sheet.numbers("time")
    if not len(known := np.flatnonzero(np.isfinite(values))):
        raise InputError(f"{sheet.source}: column {shown(header)}: holds no time")
    unit = _likely_unit(values[known], None if series is None else series[known], beside, usual)
    sheet.time_unit = unit
    if unit != "s":
        sheet.notes.append(f"{shown(header)} is taken to be in {unit}; if not, give --unit time=s")
    return values / TIMES[unit]


def _likely_unit(values: Array, series: Indices | None, beside: Array | None, usual: str) -> str:
    if beside is not None and len(beside):

        def overlap(unit: str) -> float:
            starts, ends = (values.min(), beside.min()), (values.max(), beside.max())
            starts, ends = ((a / TIMES[unit], b) for a, b in (starts, ends))
            return float(max(min(ends) - max(starts), 0) / max(max(ends) - min(starts), 1e-9))

        if overlap(best := max(TIMES, key=overlap)) > _OVERLAP:
            return best
    steps = np.zeros(0)
    if series is not None:
        order = np.lexsort((values, series))
        steps = np.diff(values[order])[np.diff(series[order]) == 0]
    pace = np.median(steps[steps > 0]) if np.sum(steps > 0) >= _ENOUGH else None
    for unit, number in TIMES.items():
        # An uptime in a finer unit can be as large as a date, but then runs far too fast.
        is_date = _UNIX[0] < np.median(values) / number < _UNIX[1]
        if is_date and (pace is None or pace / number < _SLOWEST):
            return unit
    return next((u for u, number in TIMES.items() if pace and pace / number < _SLOWEST), usual)


def _moments(sheet: Sheet) -> Array:
    """Without a zone they are read as UTC. Without a date, a day may end among them."""
    table, period = sheet.table, _DAY
    sheet.used.add(table.indices["time"])
    days: list[str | None] = [None] * len(sheet)
    if table.indices.get("date", table.indices["time"]) != table.indices["time"]:
        sheet.used.add(table.indices["date"])
        days = [day and _NAMED_DAY.sub(_in_figures, day) for day in table.texts("date")]
    seconds = np.full(len(sheet), np.nan)
    for row, text in enumerate(table.texts("time")):
        if text is None:
            continue
        if not (found := _MOMENT.fullmatch(_NAMED_DAY.sub(_in_figures, text.strip("[]")))):
            cause = f"expected a time such as 2025-03-01 14:30:05.250, found {shown(text)}"
            raise table.error(table.rows[row][0], "time", cause)
        days[row] = found["day"] or days[row]
        seconds[row] = _since_midnight(found)
        period = period if found["h"] else 3600  # A spreadsheet shows only 30:05.2.
    known = np.isfinite(seconds)
    if not any(days):
        seconds[known] = np.unwrap(seconds[known], period=period)
        return seconds
    readings = [
        seconds + np.array([_midnight(day, day_first) for day in days]) for day_first in (1, 0)
    ]
    # 01/03 and 02/03 are a day apart or a month, and a recording is the shorter.
    if valid := [times for times in readings if np.isfinite(times[known]).all()]:
        return min(valid, key=lambda times: np.ptp(times[known]))
    row = int(np.flatnonzero(known & np.isnan(readings[0]))[0])
    raise table.error(table.rows[row][0], "time", f"{shown(days[row] or '')} is not a date")


def _in_figures(found: re.Match[str]) -> str:
    return f"{found[4]}-{_MONTHS.index(found[2].lower()) // 4 + 1}-{found[1] or found[3]}"


def _since_midnight(found: re.Match[str]) -> float:
    hours = int(found["h"] or 0)
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].upper() == "PM")
    ahead = 60 * int(found["zone"] or 0) + int(found["more"] or 0)
    minutes = 60 * hours + int(found["m"]) - (ahead if found["east"] == "+" else -ahead)
    return 60 * minutes + float(f"{found['s']}.{found['part'] or 0}")


@lru_cache(maxsize=64)
def _midnight(text: str | None, day_first: bool) -> float:
    parts = re.split("[-/.]", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text or ""))
    try:
        year, month, day = map(int, parts)
        if len(parts[0]) != 4:
            year, month, day = (day, month, year) if day_first else (day, year, month)
        return _DAY * (date(year + 2000 * (year < 100), month, day) - date(1970, 1, 1)).days
    except ValueError:
        return np.nan
