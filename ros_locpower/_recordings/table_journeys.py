"""One robot's journey from a folder of tables, or from one table of ranges."""

import re
from pathlib import Path

import numpy as np

from ros_locpower._files.errors import InputError, counted, shown, some_of
from ros_locpower._files.headers import split_header
from ros_locpower._recordings.columns import ODOMETRY, POSES, RANGES
from ros_locpower._recordings.pose_table import odometry_in, track_in
from ros_locpower._recordings.range_table import keep_one_tag, ranges_in
from ros_locpower._recordings.recording import Choices, Journey, Recording
from ros_locpower._recordings.sheet import Sheet, check_headers, check_keys
from ros_locpower._recordings.times import seconds_of
from ros_locpower._site import Agent, Site
from ros_locpower._units import Array

_NAMES = {
    "ranges": ("ranges", "range", "uwb"),
    "odometry": ("odometry", "odom"),
    "truth": ("truth", "ground_truth", "groundtruth", "gt"),
    "poses": ("poses", "pose"),
}
_SUFFIXES = [f".{kind}{gz}" for kind in ("csv", "tsv", "txt", "xlsx") for gz in ("", ".gz")]
_TUM = ["time", "x", "y", "z", "qx", "qy", "qz", "qw"]


def tables_in(folder: Path, notes: list[str]) -> dict[str, Path]:
    """By part. Ranges may be in several files, as `ranges_a0.csv`, which go by their names."""
    present = {path.name.lower(): path for path in sorted(folder.iterdir()) if path.is_file()}
    found = {}
    for part, stems in _NAMES.items():
        names = (stem + suffix for stem in stems for suffix in _SUFFIXES)
        if name := next(filter(present.__contains__, names), None):
            found[part] = present.pop(name)
    for name in [name for name in present if name.endswith(tuple(_SUFFIXES))]:
        if "ranges" not in found and re.match(r"ranges?[-_ .\d]", name):
            found[name] = present.pop(name)
    others = [
        path.name
        for name, path in present.items()
        if name.endswith(tuple(_SUFFIXES)) and not name.startswith(("anchors.", "readme.", "."))
    ]
    if not holds_ranges(found) and (others or found) and not _holds_a_bag(present):
        raise InputError(
            f"{folder}: is neither a bag nor a folder with a ranges.csv; name the table of ranges "
            f"itself, of {some_of([*others, *(path.name for path in found.values())])}"
        )
    notes += [f"{folder}: these files were not read: {some_of(others)}"] * bool(others)
    return found


def holds_ranges(files: dict[str, Path]) -> bool:
    return any(part.startswith("range") for part in files)


def _holds_a_bag(names: dict[str, Path]) -> bool:
    return any(re.search(r"\.(mcap|db3|bag)(\.zstd)?$", name) for name in names)


def read_tables(
    files: dict[str, Path], site: Site, choices: Choices, notes: list[str]
) -> Recording:
    check_keys(choices, site)
    files = files | ({"truth": Path(choices.truth)} if choices.truth else {})
    paths = [path for part, path in files.items() if part.startswith("range")]
    agent, strangers = _agent(paths[0], site, choices), list[str]()
    sheets = [Sheet(path, RANGES, choices, [("time", "range"), ("time",)]) for path in paths]
    tag, *other_tags = dict.fromkeys(keep_one_tag(sheet, site, agent.id) for sheet in sheets)
    if other_tags:
        tags = some_of([shown(each) for each in (tag, *other_tags)])
        raise InputError(f"{paths[0].parent}: its files hold several tags, {tags}; keep one's")
    read = [_ranges(sheet, site, strangers if choices.strangers else None) for sheet in sheets]
    ranges, times = (np.concatenate(parts) for parts in zip(*read, strict=True))
    reach = float(np.quantile(ranges[:, 2], 0.95))
    tracks = dict.fromkeys(("odometry", "truth", "poses"), np.zeros((0, 5)))
    if "truth" not in files and all(map(_holds_a_track, sheets)):
        sheets[0].notes.append(
            f"{shown(sheets[0].header('x'))} and its like are taken as the truth"
        )
        own_times = (own for _, own in read)
        parts = (track_in(s, t, reach, site, agent) for s, t in zip(sheets, own_times, strict=True))
        tracks["truth"] = np.concatenate(list(parts))[np.unique(times, return_index=True)[1]]
    for part in tracks:
        if part not in files or (part == "poses" and not choices.with_poses):
            continue
        if part == "odometry":
            sheet = Sheet(files[part], ODOMETRY, choices, [("time",)], _tum_header)
        else:
            sheet = Sheet(files[part], POSES, choices, [("time", "x", "y")], _tum_header)
        _keep_robot(sheet, tag, agent)
        own = seconds_of(sheet, beside=times[np.isfinite(times)], usual=sheets[0].time_unit)
        tracks[part] = (
            odometry_in(sheet, own, reach)
            if part == "odometry"
            else track_in(sheet, own, reach, site, agent, part)
        )
        sheets.append(sheet)
    check_headers(choices, sheets)
    return Recording(
        [Journey.of(agent, ranges, *tracks.values())],
        [*(anchor.id for anchor in site.anchors), *strangers],
        list(files.values()),
        notes + [f"{sheet.source}: {note}" for sheet in sheets for note in sheet.all_notes()],
    )


def _agent(path: Path, site: Site, choices: Choices) -> Agent:
    if choices.agent:
        return site.agent_called(choices.agent)
    named = [agent for agent in site.agents if agent.id == choices.tag]
    if named or len(site.agents) == 1:
        return (named or site.agents)[0]
    if not choices.strangers:
        raise InputError(f"{path}: holds one robot's data; name its agent with --agent")
    return Agent.model_construct(id=choices.tag or "robot", topic="pose", accuracy=1.0)


def _ranges(sheet: Sheet, site: Site, strangers: list[str] | None) -> tuple[Array, Array]:
    """As `Journey.of` takes them, and the time of each of the table's rows."""
    found = ranges_in(sheet, site, "m")
    if not any(found.names):
        raise InputError(
            f"{sheet.source}: has no column that names the anchor, only "
            f"{some_of([*map(shown, sheet.table.header)])}; give --column anchor=HEADER"
        )
    anchors = found.site_indices(site, sheet.notes, strangers)
    if (anchors < 0).all():
        theirs = some_of(sorted(map(shown, filter(None, found.names))))
        ours = some_of([anchor.id for anchor in site.anchors])
        raise InputError(f"{sheet.source}: its anchors are {theirs}, and the site's are {ours}")
    times = seconds_of(sheet, series=found.anchors[: len(sheet)])
    usable = (anchors >= 0) & (found.metres > 0) & np.isfinite(times[found.rows])
    if not usable.any():
        raise InputError(f"{sheet.source}: holds no range that is a positive number")
    if failed := int(np.sum(~usable & ((anchors >= 0) | ("range" in sheet)))):
        lacking = "that are not positive, or lack a time or a known anchor"
        sheet.notes.append(f"left out {failed:,} of {counted(len(usable), 'range')} {lacking}")
    sent = sheet.numbers("power") if sheet.unit("power", "power") == "dbm" else times * np.nan
    columns = times[found.rows], anchors, found.metres, found.received_dbm, sent[found.rows]
    return np.column_stack([*columns, 0 * anchors]).astype(float)[usable], times


def _holds_a_track(sheet: Sheet) -> bool:
    """Positions beside ranges are the tag's, unless each anchor's rows all have the same."""
    if "x" not in sheet or "y" not in sheet:
        return False
    if "anchor" not in sheet or split_header(sheet.header("x"))[0] not in ("x", "field_x"):
        return True
    anchors, xs, ys = (sheet.table.texts(key) for key in ("anchor", "x", "y"))
    return len(set(zip(anchors, xs, ys, strict=True))) > len(set(anchors))


def _keep_robot(sheet: Sheet, tag: str | None, agent: Agent) -> None:
    if "tag" not in sheet or len((found := sheet.labels("tag"))[0]) == 1:
        return
    names, codes = found
    if not (own := [name for name in (tag, agent.id) if name in names]):
        raise InputError(
            f"{sheet.source}: column {shown(sheet.header('tag'))}: holds "
            f"{some_of([*map(shown, names)])}, and not {shown(tag or agent.id)}"
        )
    sheet.keep(codes == names.index(own[0]))


def _tum_header(rows: list[list[str]]) -> list[str] | None:
    """TUM's trajectory files, which evo and most SLAM systems write, need no header."""
    cells = list(filter(None, rows[-1]))
    is_first = all(row[0].startswith("#") for row in rows[:-1])
    is_numbers = all(re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", cell) for cell in cells)
    if not (is_first and is_numbers and len(cells) == len(_TUM)):
        return None
    try:
        return _TUM if abs(sum(float(cell) ** 2 for cell in cells[4:]) - 1) < 0.01 else None
    except (ValueError, OverflowError):
        return None
