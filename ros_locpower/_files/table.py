"""Tables as spreadsheets, survey tools and people write them."""

import csv
import io
import logging
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TypeVar

from ros_locpower._files.errors import InputError, shown
from ros_locpower._files.fields import THOUSANDS_OR_FRACTION, to_number, to_text
from ros_locpower._files.text import read_text

_PER_METRE = {"m": 1, "cm": 100, "mm": 1000}
_SKIPS_SHOWN = 10
_HEADER_WITHIN = 50  # Rows.
_DELIMITERS = (",", ";", "\t", "|", " ")
_UNIT_NAMES = {"metres": "m", "meters": "m", "millimetres": "mm", "millimeters": "mm"}
_UNITS = (*_PER_METRE, "dbm", "s", "ft", "in", "km")
_SUMMARIES = ("total", "totals", "grand total", "sum", "average")
_NOT_MEASURED = ("", "nan", "inf", "-inf", "+inf", "na", "n/a", "#n/a", "null", "none", "-")

Row = tuple[int, list[str]]  # The line it ends on, and its cells.
Value = TypeVar("Value")


@dataclass(frozen=True)
class Table:
    """The rows under a header. Columns go by the names that the caller asked for."""

    source: str
    rows: list[Row]
    indices: Mapping[str, int]
    units: Mapping[str, str | None]  # From headers such as `x_mm` and `X (m)`.
    unread: list[str]  # The other headers.
    delimiter: str

    def error(self, line: int, column: str, cause: str) -> InputError:
        return InputError(f"{self.source}:{line}: column {column}: {cause}")

    def texts(self, column: str) -> list[str | None]:
        """A column's text, with None for an empty cell."""
        return self._column(column, lambda cell: to_text(cell) if cell else None)

    def numbers(
        self,
        column: str,
        *,
        gaps: bool = False,
        large: bool = False,
        words: Mapping[str, float] | None = None,
    ) -> list[float]:
        """A column's numbers, for some of which `words` may stand.

        With `gaps`, an empty or non-finite cell is NaN and no error. `large` says that values
        in the thousands are to be expected, so that 1.234 may well be one of them.
        """
        words = {**dict.fromkeys(_NOT_MEASURED if gaps else (), math.nan), **(words or {})}
        return self._column(
            column,
            lambda cell: (
                words[cell.lower()] if cell.lower() in words else self._number(cell, large)
            ),
        )

    def metres(self, column: str, *, unit: str | None = None, gaps: bool = False) -> list[float]:
        """A column of lengths, in the unit that its header gives or else in `unit`."""
        headed = self.units[column]
        place = f"{self.source}: column {column}"
        if not (headed or unit):
            raise InputError(f"{place}: has no unit; head it {column}_m or {column}_mm")
        if headed and unit and headed != unit:
            raise InputError(f"{place}: is headed in {headed}, but was said to be in {unit}")
        if (per_metre := _PER_METRE.get(headed or unit or "")) is None:
            raise InputError(f"{place}: is in {headed}, not m, cm or mm")
        return [value / per_metre for value in self.numbers(column, gaps=gaps, large=per_metre > 1)]

    def _column(self, column: str, read: Callable[[str], Value]) -> list[Value]:
        index, values = self.indices[column], []
        for line, cells in self.rows:
            try:
                values.append(read(cells[index] if index < len(cells) else ""))
            except ValueError as error:
                raise self.error(line, column, str(error)) from None
        return values

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark in the first number that can be read only one way."""
        numeric = [name for name in self.indices if name not in ("id", "port", "driver")]
        for _, cells in self.rows[:1000]:
            for cell in (cells[i] for name in numeric if (i := self.indices[name]) < len(cells)):
                found = re.fullmatch(r"[+-]?(?:\d+|\d{1,3}(?:[., ]\d{3})+)([.,])\d+", cell)
                ambiguous = THOUSANDS_OR_FRACTION.fullmatch(cell)
                if found and cell.count(found[1]) == 1 and not ambiguous:
                    return found[1]
        return None

    def _number(self, cell: str, large: bool) -> float:
        if not cell:
            raise ValueError("is empty")
        cell = re.sub(r"(?<=\d)[ '\u00a0\u202f\u2019](?=\d{3}(\D|$))", "", cell)
        if THOUSANDS_OR_FRACTION.fullmatch(cell):
            return self._grouped_or_fraction(cell, large)
        if found := re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", cell):
            cell = cell.replace(found[1], "")
        return to_number(cell)

    def _grouped_or_fraction(self, cell: str, large: bool) -> float:
        own, mark = cell[-4], self._decimal_mark
        fraction, whole = cell.replace(own, "."), cell.replace(own, "")
        usual = own == "." or self.delimiter != ","
        if own == mark:
            return float(fraction)
        if mark is None and usual and not large:
            return float(fraction)
        if mark is not None and large:
            return float(whole)
        raise ValueError(f"{shown(cell)} is ambiguous; write {fraction}0 or {whole}")


def read_table(
    path: Path,
    columns: Mapping[str, Collection[str]],
    *,
    required: Collection[str],
    max_bytes: int,
    max_rows: int,
) -> Table:
    """Read the `columns`, each given with the lower-case headers that it may go by."""
    text = read_text(path, max_bytes)
    try:
        delimiter, line, header = _find_header(text, path, columns, required)
        body = (row for row in _rows(text, delimiter) if row[0] > line and row[1] != header)
        rows = list(islice(body, max_rows + 1))
    except csv.Error as error:
        raise InputError(f"{path}: is not a readable table: {error}") from error
    if len(rows) > max_rows:
        raise InputError(f"{path}: has more rows than the limit of {max_rows:,}")
    rows = _data_rows(rows, path)
    if not rows:
        raise InputError(f"{path}:{line}: has no rows under its header")
    for row in rows:
        _check_shape(row, len(header), delimiter, path)
    found = _match(header, columns)
    for name, places in found.items():
        if len(places) > 1:
            both = " and ".join(shown(header[place]) for place in places)
            raise InputError(f"{path}:{line}: {both} both name the column {name}")
    indices = {name: places[0] for name, places in found.items()}
    units = {name: _split_header(header[index])[1] for name, index in indices.items()}
    unread = [cell for index, cell in enumerate(header) if cell and index not in indices.values()]
    return Table(str(path), rows, indices, units, unread, delimiter)


def _data_rows(rows: list[Row], path: Path) -> list[Row]:
    """Without comments and a last row of totals. If every row starts with #, those are ids."""
    firsts = {line: next(filter(None, cells)).lower() for line, cells in rows}
    skipped = [line for line, first in firsts.items() if first.startswith("#")]
    if len(skipped) == len(rows):
        skipped = []
    if rows and firsts[rows[-1][0]].rstrip(":") in _SUMMARIES:
        skipped.append(rows[-1][0])
    for line in skipped[:_SKIPS_SHOWN]:
        logging.getLogger(__name__).warning("%s:%d: skipping a comment or a total", path, line)
    unwanted = set(skipped)
    return [row for row in rows if row[0] not in unwanted]


def _check_shape(row: Row, width: int, delimiter: str, path: Path) -> None:
    line, cells = row
    if any(cells[width:]):
        raise InputError(
            f"{path}:{line}: has {len(cells)} cells under a header of {width}; "
            "is a decimal comma also the separator?"
        )
    for cell in cells:
        if "\n" in cell and cell.partition("\n")[2].count(delimiter) >= width - 2:
            opened = line - cell.count("\n")
            raise InputError(f"{path}:{opened}: a quotation mark here swallows the rows below it")


def _find_header(
    text: str, path: Path, columns: Mapping[str, Collection[str]], required: Collection[str]
) -> tuple[str, int, list[str]]:
    lacking = list(required)
    for delimiter in _DELIMITERS:
        for line, cells in islice(_rows(text[:100_000], delimiter), _HEADER_WITHIN):
            found = _match(cells, columns)
            lacking = min(lacking, [name for name in required if name not in found], key=len)
            if not lacking:
                return delimiter, line, cells
    wanted = "; ".join(f"{name} (headed {' or '.join(columns[name])})" for name in lacking)
    raise InputError(f"{path}: found no header row with the column {wanted}")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?<=\w) +(?=[(\[])", "", text.replace("\t", " "))  # `x (mm)` is one cell.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for raw in reader:
        cells = [cell.rstrip() if "\n" in cell else cell.strip() for cell in raw]
        joined = "".join(cells)
        is_comment = joined.startswith(("#", "```")) and sum(map(bool, cells)) == 1
        if joined.strip("-=:+| ") and not is_comment:
            yield reader.line_num, cells


def _match(header: list[str], columns: Mapping[str, Collection[str]]) -> dict[str, list[int]]:
    """Where each column is: by its exact header if that is there, or else by its spelling."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for index, cell in enumerate(header):
        exact.setdefault(cell, []).append(index)
        for name in {cell.casefold(), _split_header(cell)[0]}:
            loose.setdefault(name, []).append(index)
    places = {
        column: [
            index for name in names for index in exact.get(name) or loose.get(name.casefold(), [])
        ]
        for column, names in columns.items()
    }
    return {column: found for column, found in places.items() if found}


def _split_header(cell: str) -> tuple[str, str | None]:
    """`True distance (mm)` becomes `true_distance` and `mm`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zD])", " ", cell[:200])
    *words, last = re.findall(r"[a-z0-9]+", spaced.lower()) or [""]
    unit = _UNIT_NAMES.get(last, last)
    if words and unit in _UNITS:
        return "_".join(words), unit
    return "_".join([*words, last]), None
