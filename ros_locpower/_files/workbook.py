"""An .xlsx workbook's sheets, as the text that saving each as CSV would give."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ros_locpower._files.errors import InputError
from ros_locpower._files.fields import THOUSANDS_OR_FRACTION
from ros_locpower._files.text import MEGABYTE

_MOST_BYTES = 32 * MEGABYTE  # Unpacked. A workbook reads some fifty times slower than text.
_MOST_COLUMNS, _MOST_SHEETS = 256, 20


def is_workbook(path: Path) -> bool:
    if not path.is_file():  # A pipe can be read only once.
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def sheets_of(path: Path) -> Iterator[str]:
    """The visible ones, with a line for each row, and formulas as last calculated."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions, which hold no data.
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > _MOST_BYTES:
                limit = f"{_MOST_BYTES // MEGABYTE} MB"
                raise InputError(f"{path}: unpacks to more than the limit of {limit}; use CSV")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            texts = [_as_text(sheet) for sheet in shown[:_MOST_SHEETS]]
    except InputError:
        raise
    except Exception as error:  # A damaged one raises errors of every kind.
        raise InputError(f"{path}: is a damaged workbook: {error}") from error
    return iter(texts or [""])


def _as_text(sheet: Any) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    sheet.reset_dimensions()  # Some writers state them wrongly.
    for row in sheet.iter_rows(values_only=True):
        writer.writerow(map(_cell, row[:_MOST_COLUMNS]))
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(value)
        return text + "0" * bool(THOUSANDS_OR_FRACTION.fullmatch(text))  # Plainly a fraction.
    return "" if value is None else str(value).replace("\n", " ")
