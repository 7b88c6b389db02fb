"""Measurements from a table: a row for each range, or a column for each anchor."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ros_locpower._commissioning.calibration.measurements import MAX_RANGES, Measurements
from ros_locpower._files.errors import InputError, counted, shown, some_of, suggestion
from ros_locpower._files.headers import split_header
from ros_locpower._files.table import Table, read_table
from ros_locpower._files.text import MEGABYTE
from ros_locpower._site import Site
from ros_locpower._units import Array, Indices

_LENGTHS = ("distance", "range", "dist", "rng")
_TRUE = ("true", "ground_truth", "groundtruth", "gt", "truth", "actual", "real", "reference", "ref")
_MEASURED = ("measured", "meas", "estimated", "est", "uwb", "raw")
_RSSI = ("rssi", "rss", "rx_power", "rxpower", "rx_level", "received_power", "rx_pwr", "rsl")


def _joined(kinds: tuple[str, ...], things: tuple[str, ...]) -> list[str]:
    return [name for a in kinds for b in things for name in (f"{a}_{b}", f"{b}_{a}")]


# Of a column's headers, the first that the table has is read.
COLUMNS = {
    "true": ["true", "truth", *_joined(_TRUE, _LENGTHS), "ground_truth", "groundtruth", "gt"],
    "range": ["range", "measured", *_joined(_MEASURED, _LENGTHS), "rng", "distance", "dist"],
    "rssi": [*_RSSI, "received"],
    "power": ["power", "tx_power", "txpower", "transmit_power"],
    "anchor": ["anchor_id", "anchor", "anchor_number", "anchor_name", "responder", "to_id", "id"],
    "tag": ["tag_id", "tag", "tag_name", "initiator", "from_id", "robot"],
    "link": ["link", "link_id", "setup", "location_id", "position_id"],
    "tx_count": ["tx_count"],
    "rx_count": ["rx_count"],
    **{axis: [*_joined((*_TRUE, "tag", "pos", "position"), (axis,)), axis] for axis in "xyz"},
    **{f"anchor_{axis}": _joined(("anchor",), (axis,)) for axis in "xyz"},
}
_OF_AN_ANCHOR = {
    "range": re.compile("range|ranges|distance|dist|rng|r|d|"),
    "rssi": re.compile("|".join(_RSSI)),
}
_PLACES = ("x", "y", "z", "anchor_x", "anchor_y", "anchor_z")


@dataclass(frozen=True)
class Layout:
    """What the user says of a table."""

    columns: Mapping[str, str]  # Headers, by a key of `COLUMNS` or an anchor's id. Empty: unread.
    units: Mapping[str, str]  # By `range`, `true` or `power`; by "" for any length that has none.
    site: Site | None
    height: float


def from_table(path: Path, layout: Layout) -> Measurements:
    known = [*COLUMNS, *(anchor.id for anchor in (layout.site.anchors if layout.site else ()))]
    for key in layout.columns.keys() - known:
        raise InputError(f"--column: unknown key {shown(key)}; {suggestion(key, known)}")
    named = {split_header(header)[0] for header in layout.columns.values()}
    columns = {key: [n for n in names if n not in named] for key, names in COLUMNS.items()}
    columns |= {key: [header] if header else [] for key, header in layout.columns.items()}
    table = read_table(
        path,
        columns,
        required=("true", "range"),
        or_else=[("x", "y")],
        ranked=columns,
        hint="name it with --column KEY=HEADER",
        max_bytes=128 * MEGABYTE,
        max_rows=MAX_RANGES,
    )
    for key, header in layout.columns.items():
        if header and key not in table.indices:
            raise InputError(f"{path}: has no column {shown(header)}, only {some_of(table.header)}")
    reader = _Reader(table, layout)
    data = reader.by_rows() if "range" in table.indices else reader.by_anchors()
    if unread := [shown(h) for i, h in enumerate(table.header) if h and i not in reader.used]:
        more = f" and {len(unread) - 40} more" if len(unread) > 40 else ""
        data.notes.append(f"these columns were not read: {', '.join(unread[:40])}{more}")
    return data


class _Reader:
    def __init__(self, table: Table, layout: Layout) -> None:
        self._table, self._layout = table, layout
        self._notes: list[str] = []
        self.used: set[int] = set()

    def by_rows(self) -> Measurements:
        table = self._table
        if "true" in table.indices:
            true, ranges = self._metres("true", "true"), self._metres("range", "range", gaps=True)
            if len(wrong := np.flatnonzero(true <= 0)):
                line = table.rows[wrong[0]][0]
                raise table.error(line, "true", "a true distance must be above zero")
        elif {"anchor_x", "anchor_y"} <= table.indices.keys():
            ranges = self._metres("range", "range", gaps=True)
            true = np.linalg.norm(self._tags() - self._places("anchor_"), axis=1)
        else:
            ranges = self._metres("range", "range", gaps=True, default="m")
            true = self._distances(self._listed_anchors(), ranges)
        others = (
            self._numbers("rssi"),
            self._powers(),
            *map(self._numbers, ("tx_count", "rx_count")),
        )
        return self._measurements(self._groups("anchor", "tag", "link"), true, ranges, *others)

    def by_anchors(self) -> Measurements:
        site = self._site("the true positions, and no column `range`")
        self._table = table = self._with_columns_of(site)
        present = [
            i for i, anchor in enumerate(site.anchors) if f"range {anchor.id}" in table.indices
        ]
        if not present:
            example = site.anchors[0].id
            raise InputError(
                f"{table.source}: has no column of ranges; head an anchor's as in range_{example}, "
                f"or give --column {example}=HEADER or --column range=HEADER"
            )
        if len(present) * len(table.rows) > MAX_RANGES:
            raise InputError(f"{table.source}: has more ranges than the limit of {MAX_RANGES:,}")
        ids = [site.anchors[index].id for index in present]
        ranges = np.array(
            [self._metres(f"range {i}", "range", gaps=True, default="m") for i in ids]
        )
        levels = np.array([self._numbers(f"rssi {name}") for name in ids])
        true = self._distances(site.anchor_positions[present, None], ranges)
        radios = self._groups("tag", "link") * len(ids) + np.arange(len(ids))[:, None]
        columns = np.broadcast_arrays(radios, true, ranges, levels, self._powers(), np.nan, np.nan)
        return self._measurements(*(column.ravel() for column in columns))

    def _measurements(self, radios: Indices, true: Array, *columns: Array) -> Measurements:
        if not (known := true > 0).any():
            raise InputError(f"{self._table.source}: no row has a true position and a known anchor")
        if not known.all():
            lacking = counted(int(np.sum(~known)), "range")
            self._notes.append(f"left out {lacking} with no true position, or no known anchor")
        ranges, levels, powers, sent, heard = (column[known] for column in columns)
        measured = radios[known], true[known], ranges, levels, powers, sent, heard
        return Measurements(self._table.source, *measured, self._notes)

    def _site(self, found: str) -> Site:
        if self._layout.site is None:
            raise InputError(
                f"{self._table.source}: has {found}; give --site for the anchors' positions, "
                "or name the columns with --column KEY=HEADER"
            )
        return self._layout.site

    def _with_columns_of(self, site: Site) -> Table:
        """Also `range ID` and `rssi ID`, from headers such as a0, r_a0 and `a0 RSSI`."""
        table = self._table
        found = {
            f"range {a.id}": table.indices[a.id] for a in site.anchors if a.id in table.indices
        }
        spellings = {split_header(anchor.id)[0]: i for i, anchor in enumerate(site.anchors)}
        for place, header in enumerate(table.header):
            name = split_header(header)[0]
            cuts = [(name[:n], name[n:]) for n in range(len(name))]
            for word, rest in (*cuts, *(cut[::-1] for cut in cuts)):
                rest = rest.strip("_")
                kinds = [
                    k for k, words in _OF_AN_ANCHOR.items() if words.fullmatch(word.strip("_"))
                ]
                index = spellings.get(rest, site.anchor_index(rest)) if kinds and rest else None
                if index is not None and place not in table.indices.values():
                    found.setdefault(f"{kinds[0]} {site.anchors[index].id}", place)
                    break
        return replace(table, indices={**table.indices, **found})

    def _listed_anchors(self) -> Array:
        site = self._site("the true positions, and no column `true`")
        if "anchor" not in self._table.indices:
            raise InputError(f"{self._table.source}: has no column `anchor`; name it with --column")
        names = self._table.texts("anchor")
        # A column of numbers with gaps is saved as 10.0.
        indices = {n: site.anchor_index(re.sub(r"^(\d+)\.0$", r"\1", n or "")) for n in set(names)}
        if unknown := sorted(shown(n) for n, index in indices.items() if n and index is None):
            self._notes.append(f"the site has no anchor {some_of(unknown)}")
        places = np.vstack([site.anchor_positions, [np.nan] * 3])
        return places[[-1 if (index := indices[name]) is None else index for name in names]]

    def _distances(self, anchors: Array, ranges: Array) -> Array:
        """A site's positions are in metres, so --unit may well be meant for the ranges alone."""
        readings = [self._tags("m")]
        if self._layout.units.get(""):
            readings.append(self._tags("m", ignore_unit=True))
        distances = [np.linalg.norm(tags - anchors, axis=-1) for tags in readings]
        return min(distances, key=lambda true: np.nansum(np.abs(true - ranges)[ranges > 0]))

    def _tags(self, default: str | None = None, ignore_unit: bool = False) -> Array:
        if "z" not in self._table.indices and not self._layout.height and not ignore_unit:
            self._notes.append("with no column z and no --height, the tag is taken to be at z = 0")
        return self._places("", default, ignore_unit) + np.array([0.0, 0.0, self._layout.height])

    def _places(self, prefix: str, default: str | None = None, ignore_unit: bool = False) -> Array:
        places = np.zeros((len(self._table.rows), 3))
        for axis, name in enumerate(prefix + letter for letter in "xyz"):
            if name in self._table.indices:
                places[:, axis] = self._metres(name, "true", True, default, ignore_unit)
        return places

    def _metres(
        self,
        column: str,
        kind: str,
        gaps: bool = False,
        default: str | None = None,
        ignore_unit: bool = False,
    ) -> Array:
        table, units = self._table, self._layout.units
        self.used.add(index := table.indices[column])
        general = None if ignore_unit else units.get("")
        lengths = [n for n in table.indices if n in ("true", *_PLACES) or n.startswith("range")]
        if kind == "range" and all(table.units[name] for name in lengths):
            units = {"range": general or "", **units}  # It can only be meant to correct these.
        if not (unit := units.get(kind) or table.units[column] or general or default):
            header = table.header[index]
            raise InputError(
                f"{table.source}: column {shown(header)}: has no unit; "
                f"head it {header}_m or {header}_mm, or give --unit"
            )
        stated = replace(table, stated_units={index: unit})
        return np.array(stated.metres(column, gaps=gaps))

    def _numbers(self, column: str) -> Array:
        if column not in self._table.indices:
            return np.full(len(self._table.rows), np.nan)
        self.used.add(self._table.indices[column])
        return np.array(self._table.numbers(column, gaps=True, large=column.endswith("_count")))

    def _powers(self) -> Array:
        """Radios are set by a gain or a register, so without `dBm` only a negative is believed."""
        table = self._table
        if "power" not in table.indices or "dbm" in (
            table.units["power"],
            self._layout.units.get("power"),
        ):
            return self._numbers("power")
        settings = set(table.texts("power")) - {None}
        if all(str(each).startswith(("-", "\N{MINUS SIGN}")) for each in settings):
            return self._numbers("power")
        header = shown(table.header[table.indices["power"]])
        cause = (
            f"{header} has no unit and may be a gain setting; if it is dBm, give --unit power=dBm"
        )
        if len(settings) > 1:
            raise InputError(f"{table.source}: {cause}, and else fit each setting's rows apart")
        self._notes.append(cause)
        return np.full(len(table.rows), np.nan)

    def _groups(self, *columns: str) -> Indices:
        table, groups = self._table, np.zeros(len(self._table.rows), np.intp)
        for column in (column for column in columns if column in table.indices):
            numbers: dict[str | None, int] = {}
            codes = np.array([numbers.setdefault(n, len(numbers)) for n in table.texts(column)])
            is_row_number = split_header(table.header[table.indices[column]])[0] == "id"
            if not (is_row_number and len(numbers) == len(codes)):
                self.used.add(table.indices[column])
                groups = np.unique(groups * len(numbers) + codes, return_inverse=True)[1]
        return groups
