"""What a recording holds, and what the user may say of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ros_locpower._files.errors import InputError, shown, some_of
from ros_locpower._site import Agent
from ros_locpower._units import Array

MAX_ROWS = 2_000_000


@dataclass(frozen=True)
class Choices:
    columns: Mapping[str, str] = field(default_factory=dict)  # Headers by key. Empty: unread.
    # By key, to overrule headers. For columns that state none: by `default KEY`, or "" for lengths.
    units: Mapping[str, str] = field(default_factory=dict)
    tag: str | None = None
    truth: str | None = None  # A bag's topic, or a table's file.
    agent: str | None = None
    strangers: bool = False  # Also read the anchors and robots that the site lacks.
    with_poses: bool = False


@dataclass(frozen=True)
class Journey:
    """One robot's part. Each array is in order of its first column, seconds on one clock.

    A pose is time, x, y, yaw and z. Any of the three tracks may have no rows.
    """

    agent: Agent
    ranges: Array  # Time, the anchor's index and metres.
    levels_dbm: Array  # For each range, as received and as sent. NaN if not recorded.
    truth_lags: Array  # For each, seconds since the true pose last recorded. Zero in a table.
    odometry: Array  # In its own frame.
    truth: Array  # In the site's frame, as is the next. Their yaw and z may be NaN.
    poses: Array  # Where the robot itself thought that it was.

    @classmethod
    def of(cls, agent: Agent, ranges: ArrayLike, *tracks: ArrayLike) -> "Journey":
        """From rows in any order, a range's with its levels and lag. Gaps are left out."""
        heard = _whole(np.reshape(ranges, (-1, 6)))
        posed = [_whole(np.reshape(rows, (-1, 5))) for rows in tracks]
        posed[0] = np.nan_to_num(posed[0], posinf=0.0, neginf=0.0)
        return cls(agent, heard[:, :3], heard[:, 3:5], heard[:, 5], *posed)


@dataclass(frozen=True)
class Recording:
    journeys: list[Journey]
    anchors: list[str]  # The site's ids, and then those of any strangers as they were recorded.
    files: list[Path]
    notes: list[str]  # Of what was not read, and of what had to be inferred.


def _whole(rows: Array) -> Array:
    rows = rows[np.isfinite(rows[:, :3]).all(axis=1)]
    return rows[np.argsort(rows[:, 0], kind="stable")]


def plain_id(name: str) -> str:
    """pandas and NumPy write whole numbers as 105.0 or 1.05e+02."""
    try:
        return str(int(number)) if "." in name and (number := float(name)).is_integer() else name
    except ValueError:
        return name


def chosen_tag(tags: list[str], wanted: str | None, agent: str, place: str) -> str:
    """Two tags' ranges in one localiser would put it between two robots."""
    for name in [wanted] if wanted else [agent, *tags[: len(tags) == 1]]:
        if same := [tag for tag in tags if _spelling(tag) == _spelling(name)]:
            return name if name in same else same[0]
    found = some_of([shown(tag) for tag in sorted(tags)])
    if wanted:
        raise InputError(f"{place}: has no tag {shown(wanted)}, only {found}")
    raise InputError(f"{place}: holds the ranges of several tags, {found}; choose with --tag")


def _spelling(name: str) -> str | int:
    try:
        return int(plain_id(name), 16 if name[:2].lower() == "0x" else 10)
    except ValueError:
        return name.casefold()
