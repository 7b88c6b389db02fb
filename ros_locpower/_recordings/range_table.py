"""The ranges in a table: a row for each, a column for each anchor, or numbered pairs of columns."""

import re
from dataclasses import dataclass

import numpy as np

from ros_locpower._files.errors import InputError, counted, shown, some_of
from ros_locpower._files.headers import split_header
from ros_locpower._recordings.columns import DISTANCES, KEYS, LEVELS
from ros_locpower._recordings.recording import MAX_ROWS, chosen_tag
from ros_locpower._recordings.sheet import Sheet
from ros_locpower._site import Site
from ros_locpower._units import Array, Indices

_WORDS = {
    "rssi": "|".join((*LEVELS, "rx_rssi")),
    "anchor": "id|addr|address",
    "range": "|".join(("dis_arr", "distances", "ranges", *DISTANCES, "dis", "data", "r", "d", "")),
}
_FILLER = "anchors?|anc|an|a|uwb|nodes|beacon|to"
_PEERS = re.compile("from|initiator|source|src|requester")  # Either end may be the anchor.


@dataclass(frozen=True)
class RangeRows:
    """An entry for each range, or for each that was lost."""

    rows: Indices  # In the table.
    names: list[str]  # Of the anchors, as recorded. One may be empty.
    anchors: Indices  # Into `names`.
    metres: Array
    received_dbm: Array

    def site_indices(self, site: Site, notes: list[str], strangers: list[str] | None) -> Indices:
        """-1 for an anchor that the site lacks, unless there are `strangers` to add it to."""
        found = [_index(site, name) for name in self.names]
        lacking = [n for n, index in zip(self.names, found, strict=True) if n and index is None]
        if strangers is not None:
            strangers += [name for name in lacking if name not in strangers]
            places = {name: len(site.anchors) + n for n, name in enumerate(strangers)}
            found = [places.get(name, i) for name, i in zip(self.names, found, strict=True)]
        elif lacking:
            notes.append(f"the site has no anchor {some_of(sorted(map(shown, lacking)))}")
        return np.array([-1 if index is None else index for index in found])[self.anchors]


def keep_one_tag(sheet: Sheet, site: Site | None, agent: str | None) -> str | None:
    """Drop the other tags' rows. With no `agent`, all stay unless the user chose one."""
    wanted = sheet.choices.tag
    if "tag" not in sheet:
        if wanted:
            raise InputError(f"{sheet.source}: has no column of tags; give --column tag=HEADER")
        return None
    if "anchor" in sheet and _PEERS.match(split_header(sheet.header("tag"))[0]):
        _put_anchors_last(sheet, site)
    if agent is None and not wanted:
        return None
    tags, codes = sheet.labels("tag")
    place = f"{sheet.source}: column {shown(sheet.header('tag'))}"
    tag = chosen_tag([each for each in tags if each] or tags, wanted, agent or "", place)
    if others := int(np.sum(codes != tags.index(tag))):
        sheet.notes.append(f"left out {counted(others, 'row')} of other tags than {shown(tag)}")
        sheet.keep(codes == tags.index(tag))
    return tag


def _put_anchors_last(sheet: Sheet, site: Site | None) -> None:
    """Where anchors start the exchanges, the tag is in the column `to`."""
    (starters, starts), (answerers, answers) = sheet.labels("tag"), sheet.labels("anchor")
    if site and site.anchors:
        first, second = (
            np.array([_index(site, name) is not None for name in names])
            for names in (starters, answerers)
        )
        swapped = first[starts] & ~second[answers] & (len(starters) > 1)
    else:
        swapped = np.full(len(sheet), len(answerers) == 1 < len(starters))
    one, other = sheet.table.indices["tag"], sheet.table.indices["anchor"]
    for row in np.flatnonzero(swapped):
        if max(one, other) < len(cells := sheet.table.rows[row][1]):
            cells[one], cells[other] = cells[other], cells[one]


def ranges_in(sheet: Sheet, site: Site | None, default_unit: str | None) -> RangeRows:
    rows = np.arange(len(sheet))
    if "range" in sheet:
        names, codes = sheet.labels("anchor") if _names_anchors(sheet) else ([""], 0 * rows)
        metres = _metres(sheet, "range", default_unit)
        return RangeRows(rows, names, codes, metres, sheet.numbers("rssi"))
    groups = _name_groups(sheet, site)
    if len(groups) * len(rows) > MAX_ROWS:
        raise InputError(f"{sheet.source}: has more ranges than the limit of {MAX_ROWS:,}")
    numbers, anchors = dict[str, int](), []
    for group in groups:
        key = f"anchor {group}"
        names, codes = sheet.labels(key) if key in sheet else ([group], 0 * rows)
        anchors.append(np.array([numbers.setdefault(n, len(numbers)) for n in names])[codes])
    return RangeRows(
        np.tile(rows, len(groups)),
        list(numbers),
        np.concatenate(anchors),
        np.concatenate([_metres(sheet, f"range {group}", default_unit) for group in groups]),
        np.concatenate([sheet.numbers(f"rssi {group}") for group in groups]),
    )


def _names_anchors(sheet: Sheet) -> bool:
    """A column `id` may only number the rows."""
    if "anchor" not in sheet or split_header(sheet.header("anchor"))[0] != "id":
        return "anchor" in sheet
    return len(sheet) < 20 or len(set(sheet.table.texts("anchor"))) < len(sheet)


def _metres(sheet: Sheet, key: str, default: str | None) -> Array:
    table, general = sheet.table, sheet.choices.units.get("")
    lengths = [n for n in table.indices if re.fullmatch("true|range.*|(anchor_)?[xyz]", n)]
    if general and "range" not in sheet.choices.units and all(table.units[n] for n in lengths):
        return sheet.metres(key, "", default)  # It can only be meant to correct the header.
    return sheet.metres(key, "range", general or default)


def _index(site: Site, name: str) -> int | None:
    index = site.anchor_index(name)
    if index is None:
        same = [n for n, each in enumerate(site.anchors) if each.id.casefold() == name.casefold()]
        return same[0] if len(same) == 1 else None
    return index


def _name_groups(sheet: Sheet, site: Site | None) -> list[str]:
    """Find `range ID` and `rssi ID` in headers such as a0, r_a0 and `a0 RSSI`, and give the IDs.

    With `anchor N` beside `range N`, each row says which anchor its Nth range is from.
    """
    table = sheet.table
    given = {key: place for key, place in table.indices.items() if key not in KEYS}
    ids = {split_header(anchor.id)[0]: anchor.id for anchor in (site.anchors if site else ())}

    def known(name: str) -> str | None:
        index = site.anchor_index(name) if site else None
        return ids.get(name) or (site.anchors[index].id if site and index is not None else None)

    taken = table.indices.values()
    free = {place: cell for place, cell in enumerate(table.header) if cell and place not in taken}
    likeliest = {place: _readings(header, loosely=False) for place, header in free.items()}
    numbered = {
        f"{kind} {name}": place
        for place, readings in reversed(likeliest.items())
        for kind, name in [each for each in readings if each[1].isdigit()][:1]
    }
    paired = [key[6:] for key in reversed(numbered) if f"anchor {key[6:]}" in numbered]
    if paired := [name for name in paired if f"range {name}" in numbered]:
        sheet.name(numbered)
        return list(dict.fromkeys(paired))
    found = {f"range {name}": place for name, place in given.items()}
    for place, header in free.items():
        for kind, name in _readings(header, loosely=True):
            if anchor := known(name):
                found.setdefault(f"{kind} {anchor}", place)
                break
    if sheet.choices.strangers and not _names_anchors(sheet):
        others = {place: likeliest[place] for place in free if place not in found.values()}
        # Where some headers say that they hold ranges, a bare word is no anchor's id.
        said = {p: r for p, r in others.items() if len(r) > 1 or re.search(r"\d", r[0][1])}
        has_ranges = any(key.startswith("range ") for key in found)
        has_ranges |= any(readings[0][0] == "range" for readings in said.values())
        for place, ((kind, name), *_) in (said if has_ranges else others).items():
            found.setdefault(f"{kind} {_as_recorded(free[place], name)}", place)
    if not (groups := [key[6:] for key in found if key.startswith("range ")]):
        example = site.anchors[0].id if site and site.anchors else "a0"
        raise InputError(
            f"{sheet.source}: has no column of ranges among {some_of([*map(shown, table.header)])}"
            f"; head an anchor's as in range_{example}, or give --column {example}=HEADER or "
            "--column range=HEADER"
        )
    sheet.name(found)
    return groups


def _readings(header: str, loosely: bool) -> list[tuple[str, str]]:
    """What a header may hold, and of which anchor, the likeliest first.

    Only `loosely` is `door` the `d` of an anchor called `oor`.
    """
    name = re.sub("^field_", "", split_header(header)[0])
    readings = []
    gap = "_?" if loosely else r"(?:_|(?=\d)|(?<=\d))"
    for kind, words in _WORDS.items():
        for shape in (rf"(?:{words}){gap}(.+)", rf"(.+?){gap}(?:{words})"):
            if (found := re.fullmatch(shape, name)) and found[1] != name:
                readings.append((kind, found[1].strip("_")))
    readings.append(("range", name))
    shorter = [(k, re.sub(rf"^(?:(?:{_FILLER})_?)+(?=\d)", "", n)) for k, n in readings]
    return list(dict.fromkeys(readings + shorter))


def _as_recorded(header: str, name: str) -> str:
    found = re.search(name.replace("_", ".?"), header, re.IGNORECASE)
    return found[0] if found else name
