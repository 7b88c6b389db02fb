"""One table of a recording, read as the user says, that knows which of its columns were used."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ros_locpower._files.errors import InputError, shown, some_of, suggestion
from ros_locpower._files.headers import LENGTHS, Columns, split_header
from ros_locpower._files.table import Headerless, read_table
from ros_locpower._files.text import MEGABYTE
from ros_locpower._recordings.columns import KEYS
from ros_locpower._recordings.recording import MAX_ROWS, Choices, plain_id
from ros_locpower._site import Site
from ros_locpower._units import Array, Indices, Mask

_UNREAD_SHOWN = 40


class Sheet:
    def __init__(
        self,
        path: Path,
        columns: Columns,
        choices: Choices,
        needed: list[Collection[str]],
        headerless: Headerless | None = None,
    ) -> None:
        """Its header has one of the `needed` sets of columns."""
        named = {split_header(header)[0] for header in choices.columns.values()}
        headers = {key: [n for n in names if n not in named] for key, names in columns.items()}
        for key, header in choices.columns.items():
            if key in columns or key not in KEYS:  # Or else it is another table's.
                headers[key] = [header, *headers.get(key, ())] if header else []
        self.table = read_table(
            path,
            headers,
            required=needed[0],
            or_else=needed[1:],
            ranked=headers,
            headerless=headerless,
            hint="name it with --column KEY=HEADER",
            max_bytes=128 * MEGABYTE,
            max_rows=MAX_ROWS,
        )
        self.source, self.choices = str(path), choices
        self.notes: list[str] = []
        self.used: set[int] = set()
        self.time_unit = "s"  # Once its times are read.

    def __contains__(self, key: str) -> bool:
        return key in self.table.indices

    def __len__(self) -> int:
        return len(self.table.rows)

    def header(self, key: str) -> str:
        return self.table.header[self.table.indices[key]]

    def name(self, places: Mapping[str, int]) -> None:
        """Give keys to more columns."""
        self.table = replace(self.table, indices={**self.table.indices, **places})

    def keep(self, rows: Mask) -> None:
        self.table = replace(self.table, rows=[self.table.rows[n] for n in np.flatnonzero(rows)])

    def labels(self, key: str) -> tuple[list[str], Indices]:
        """A column's distinct texts, and which of them each row has. An empty cell is "" too."""
        self.used.add(self.table.indices[key])
        texts, numbers = self.table.texts(key), dict[str, int]()
        codes = {
            text: numbers.setdefault(plain_id(text or ""), len(numbers))
            for text in dict.fromkeys(texts)
        }
        return list(numbers), np.array([codes[text] for text in texts], dtype=np.intp)

    def numbers(self, key: str, large: bool = False) -> Array:
        """NaN for a gap, and for every row if there is no such column."""
        if key not in self:
            return np.full(len(self), np.nan)
        self.used.add(self.table.indices[key])
        return np.array(self.table.numbers(key, gaps=True, large=large))

    def unit(self, key: str, kind: str) -> str | None:
        """As the user says of this `kind` of column, or else as the file does."""
        units, stated = self.choices.units, self.table.units[key] if key in self else None
        return units.get(kind) or stated or units.get(f"default {kind}")

    def quantity(self, key: str, unit: str | None, units: Mapping[str, float]) -> Array:
        """In SI units, from one of `units`."""
        if unit is None or unit not in units:
            place, header = f"{self.source}: column {shown(self.header(key))}", self.header(key)
            if unit is None:
                raise InputError(
                    f"{place}: has no unit; head it {header}_m or {header}_mm, or give --unit"
                )
            raise InputError(f"{place}: is in {unit}, not {' or '.join(units)}")
        return self.numbers(key, large=units[unit] >= 100) / units[unit]

    def metres(self, key: str, kind: str, default: str | None) -> Array:
        return self.quantity(key, self.unit(key, kind) or default, LENGTHS)

    def all_notes(self) -> list[str]:
        if not (unread := self.table.unread(self.used)):
            return self.notes
        more = f" and {len(unread) - _UNREAD_SHOWN} more" * (len(unread) > _UNREAD_SHOWN)
        listed = ", ".join(unread[:_UNREAD_SHOWN])
        return [*self.notes, f"these columns were not read: {listed}{more}"]


def check_keys(choices: Choices, site: Site | None) -> None:
    known = [*KEYS, *(anchor.id for anchor in (site.anchors if site else ()))]
    for key in () if choices.strangers else choices.columns.keys() - known:
        raise InputError(f"--column: unknown key {shown(key)}; {suggestion(key, known)}")


def check_headers(choices: Choices, sheets: Iterable[Sheet]) -> None:
    """Each header that the user named is in some table."""
    first, *others = sheets
    for key, header in choices.columns.items():
        found = [split_header(s.header(key))[0] for s in (first, *others) if key in s]
        if header and not any(name.endswith(split_header(header)[0]) for name in found):
            has = some_of([shown(cell) for cell in first.table.header])
            raise InputError(f"{first.source}: has no column {shown(header)} for {key}, only {has}")
