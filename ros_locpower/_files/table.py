"""Tables as spreadsheets, survey tools and people write them."""

import csv
import logging
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, islice
from pathlib import Path
from typing import TypeVar

from ros_locpower._files.errors import InputError, shown, some_of
from ros_locpower._files.fields import THOUSANDS_OR_FRACTION, to_number, to_text
from ros_locpower._files.headers import LENGTHS, Columns, match, row_of_units, split_header
from ros_locpower._files.text import MAX_LINE, read_text
from ros_locpower._files.workbook import is_workbook, sheets_of

_SKIPS_SHOWN = 10
_HEADER_WITHIN = 50  # Rows.
_DELIMITERS = (",", ";", "\t", "|", " ")
_LINE = re.compile(r".*\n|.+")
_COMMENT_MARK = re.compile(r"#+|%|//")
_PLAIN = re.compile(r"-?\d{1,20}(\.(\d{1,2}|\d{4,20}))?", re.ASCII)  # Read in one way only.
_TEXTS = ("id", "port", "driver", "anchor", "tag", "link")
_SUMMARIES = ("total", "totals", "grand total", "sum", "average")
_NOT_MEASURED = ("", "nan", "inf", "-inf", "+inf", "na", "n/a", "#n/a", "null", "none", "-")

Row = tuple[int, list[str]]  # The line it ends on, and its cells.
# From the rows so far, a header for the last of them, if that is the first row of data.
Headerless = Callable[[list[list[str]]], list[str] | None]
Value = TypeVar("Value")


@dataclass(frozen=True)
class Table:
    """The rows under a header. Columns go by the names that the caller asked for."""

    source: str
    header: list[str]
    rows: list[Row]
    indices: Mapping[str, int]
    stated_units: Mapping[int, str]  # By place, from a row of units.
    delimiter: str

    @cached_property
    def units(self) -> dict[str, str | None]:
        """As stated, or else from headers such as `x_mm` and `X (m)`."""
        return {
            name: self.stated_units.get(index) or split_header(self.header[index])[1]
            for name, index in self.indices.items()
        }

    def unread(self, read: Collection[int]) -> list[str]:
        """For a message: the columns at other places that have a header, or else have values."""
        return [
            shown(cell) if cell else f"column {index + 1} (no header)"
            for index, cell in enumerate(self.header)
            if index not in read and (cell or any(any(r[index : index + 1]) for _, r in self.rows))
        ]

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
        if (per_metre := LENGTHS.get(headed or unit or "")) is None:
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
        numeric = [name for name in self.indices if name not in _TEXTS]
        for _, cells in self.rows[:1000]:
            for cell in (cells[i] for name in numeric if (i := self.indices[name]) < len(cells)):
                found = re.fullmatch(r"[+-]?(?:\d+|\d{1,3}(?:[., ]\d{3})+)([.,])\d+", cell)
                ambiguous = THOUSANDS_OR_FRACTION.fullmatch(cell)
                if found and cell.count(found[1]) == 1 and not ambiguous:
                    return found[1]
        return None

    def _number(self, cell: str, large: bool) -> float:
        if _PLAIN.fullmatch(cell):
            return float(cell)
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
    columns: Columns,
    *,
    required: Collection[str],
    max_bytes: int,
    max_rows: int,
    or_else: Collection[Collection[str]] = (),
    ranked: Collection[str] = (),
    headerless: Headerless | None = None,
    hint: str = "",
) -> Table:
    """Read the `columns` of a text file, or of the first sheet of a workbook that has them.

    The header has the `required` columns, `or_else` one of those other sets. Failing that,
    `headerless` may make one for the first row that looks like data. `hint` ends the refusal.
    """
    texts = list(sheets_of(path)) if is_workbook(path) else [read_text(path, max_bytes, MAX_LINE)]
    try:
        text, delimiter, line, header = _find_header(
            texts, path, columns, [required, *or_else], headerless, hint
        )
        written = header
        delimiter, header = _uncommented(text, delimiter, line, header, path)
        too_long = _has_too_many_lines(text, delimiter, line, max_rows)
        body = (row for row in _rows(text, delimiter) if row[0] > line and row[1] != written)
        rows = [] if too_long else list(islice(body, max_rows + 1))
    except csv.Error as error:
        raise InputError(f"{path}: is not a readable table: {error}") from error
    if too_long or len(rows) > max_rows:
        raise InputError(f"{path}: has more rows than the limit of {max_rows:,}")
    stated = {}
    if rows and (units := row_of_units(rows[0][1])):
        stated = {index: unit for index, unit in enumerate(units[: len(header)]) if unit}
        for index, unit in stated.items():
            if split_header(header[index])[1] not in (None, unit):
                raise InputError(f"{path}:{rows[0][0]}: says that {header[index]} is in {unit}")
        del rows[0]
    rows = _data_rows(rows, path)
    if not rows:
        raise InputError(f"{path}:{line}: has no rows under its header")
    for row in rows:
        _check_shape(row, len(header), delimiter, path)
    if any(header[(widest := max(len(cells) for _, cells in rows)) :]):
        message = "%s:%d: the header has %d cells and no row more than %d; is each in its column?"
        logging.getLogger(__name__).warning(message, path, line, len(header), widest)
    found = match(header, columns, ranked)
    for name, places in found.items():
        if len(places) > 1:
            both = " and ".join(shown(header[place]) for place in places)
            raise InputError(f"{path}:{line}: {both} both name the column {name}")
    indices = {name: places[0] for name, places in found.items()}
    return Table(str(path), header, rows, indices, stated, delimiter)


def _uncommented(
    text: str, delimiter: str, line: int, header: list[str], path: Path
) -> tuple[str, list[str]]:
    """NumPy and others write the header as a comment, with spaces whatever parts the rows."""
    if delimiter != " " or not _COMMENT_MARK.match(header[0]):
        return delimiter, header
    names = list(dropwhile(lambda c: _COMMENT_MARK.fullmatch(c) or c.endswith(":"), header))
    for each in reversed(_DELIMITERS):
        rows = (cells for end, cells in _rows(text[: 2 * MAX_LINE], each) if end > line)
        first = next((cells for cells in rows if not cells[0].startswith("#")), header)
        width = len(first) - (each == " " and not first[-1])
        for cells in (names, header):  # A # may also head the rows' numbers.
            if width == len(cells) - (not cells[-1]):
                return each, cells
    if header[0] == names[0]:
        return delimiter, header
    raise InputError(f"{path}:{line}: this comment does not name each column of the rows below it")


def _has_too_many_lines(text: str, delimiter: str, header: int, most: int) -> bool:
    """Counts lines with digits, which is far cheaper than to make rows of them."""
    if text.count("\n") <= most:
        return False
    above = [line[0] for line in islice(_LINE.finditer(text), header)]
    start = sum(map(len, above))
    repeats = text.count(above[-1], start) if above and re.search(r"\d", above[-1]) else 0
    parted = re.escape(delimiter) + "\t" * (delimiter == " ")
    data = re.compile(rf"^(?=[^{parted}\n]*[{parted}])(?!#)[^\d\n]*\d.*", re.MULTILINE)
    return next(islice(data.finditer(text, start), most + repeats, None), None) is not None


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
    texts: list[str],
    path: Path,
    columns: Columns,
    choices: list[Collection[str]],
    headerless: Headerless | None,
    hint: str,
) -> tuple[str, str, int, list[str]]:
    """The text that has one, its delimiter, and the header's line and cells."""
    starts = [
        (text, delimiter, line, cells)
        for text in texts
        for delimiter in _DELIMITERS
        for line, cells in islice(_rows(text[:MAX_LINE], delimiter), _HEADER_WITHIN)
    ]
    lacking, nearest = list(choices[0]), list[str]()
    for required in choices:
        for start in starts:
            found = match(start[3], columns)
            if not (absent := [name for name in required if name not in found]):
                return start
            if required is choices[0] and len(absent) < len(lacking):
                lacking, nearest = absent, start[3]
    # A decimal comma would split numbers, so the comma is the last to be believed.
    in_order = sorted(starts, key=lambda start: (start[2], start[1] in ", ")) if headerless else []
    for text, delimiter, line, _ in in_order:
        rows = [s[3] for s in starts if s[0] is text and s[1] == delimiter and s[2] <= line]
        if headerless and (header := headerless(rows)):
            return text, delimiter, line - 1, header
    wanted = "; ".join(
        f"{name} (headed {' or '.join(islice(columns[name], 6))})" for name in lacking
    )
    if not nearest:
        nearest = max((s[3] for s in starts if s[2] == starts[0][2]), key=len, default=[])
    beside = f"; it has {some_of([shown(cell) for cell in nearest])}" if nearest else ""
    ending = f"{beside}; {hint}" if hint else ""
    raise InputError(f"{path}: found no header row with the column {wanted}{ending}")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":  # `x (mm)` is one cell.
        text = re.sub(r"(?<=\w) +(?=[(\[])", "", text.replace("\t", " ").replace("\xa0", " "))
    lines = (line[0] for line in _LINE.finditer(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for raw in reader:
        cells = [cell.rstrip() if "\n" in cell else cell.strip() for cell in raw]
        joined = "".join(cells)
        is_comment = joined.startswith(("#", "```")) and sum(map(bool, cells)) == 1
        if joined.strip("-=:+| ") and not is_comment:
            yield reader.line_num, cells
