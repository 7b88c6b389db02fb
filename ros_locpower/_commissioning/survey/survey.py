"""A survey from start to end: which track to follow, the fit, its frame, and what to tell."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ros_locpower._commissioning.calibration.measurements import Measurements
from ros_locpower._commissioning.survey.drive import Drive, thinned, unbroken
from ros_locpower._commissioning.survey.errors import NARROWEST, errors_of, width_of
from ros_locpower._commissioning.survey.laying import Laying, lay
from ros_locpower._commissioning.survey.solve import FEWEST_RANGES, Solution, solve, spread_of
from ros_locpower._estimation.anchor_fit import OFFSETS, SCALE, Places, distances_of
from ros_locpower._files.errors import InputError, some_of
from ros_locpower._recordings import Journey, Recording
from ros_locpower._site import Site
from ros_locpower._site.floor import antenna_height
from ros_locpower._units import Array, Mask

MAX_ANCHORS, MAX_STATIONS = 200, 14_400  # Four hours in motion.
POOR, USELESS = 0.3, 1.0  # Metres of error that earn advice, and that keep it out of the table.
_ADVICE = "drive loops or a figure of eight among the anchors, and pass near each"
_TRACKS = {"poses": "the robot's map poses", "truth": "the true poses", "odometry": "odometry"}


class Heights(NamedTuple):
    """As the user gave them, in place of the site file's."""

    anchors: float | None = None
    tag: float | None = None


class Surveyed(NamedTuple):
    id: str
    position: tuple[float, float, float]
    error: float  # Metres RMS in the plane.
    ranges: int
    filed: complex | None  # Only if the survey is in the site file's frame.
    advice: str

    @property
    def from_filed(self) -> float | None:
        return None if self.filed is None else abs(complex(*self.position[:2]) - self.filed)


@dataclass(frozen=True)
class Survey:
    anchors: list[Surveyed]
    unplaced: list[str]
    using: str  # A key of `_TRACKS`.
    frame: str  # "map", "site" or "odometry".
    track: Places
    measurements: Measurements  # Every range, with its fitted distance for the true one.
    notes: list[str]  # The first says which frame it is in.


def survey(
    recording: Recording, site: Site | None, heights: Heights, using: str | None, source: str
) -> Survey:
    notes: list[str] = []
    journey = max(recording.journeys, key=lambda each: len(each.ranges))
    if len(recording.journeys) > 1:
        notes.append(f"only the drive of {journey.agent.id} was used; choose another with --tag")
    using, poses = _track(journey, using, source, notes)
    by_odometry, ids = using == "odometry", recording.anchors
    filed = np.full((len(ids), 3), np.nan)
    if site:
        filed[: len(site.anchors)] = site.anchor_positions
    # Keeps UTM's digits out of the fit.
    origin, poses = complex(*poses[0, 1:3]), poses - np.r_[0, poses[0, 1:3], 0, 0]
    tag_heights = _tag_heights(site, journey, poses, heights.tag, by_odometry)
    levels = _anchor_heights(ids, filed[:, 2], heights.anchors, tag_heights, notes)
    drive = thinned(journey, poses, levels, tag_heights)
    is_placed = _vet(drive, len(ids), source)
    solution = solve(drive, is_placed, by_odometry)
    _vet_fit(solution, drive, source, notes)

    placed = np.flatnonzero(is_placed)
    errors, mirrored = errors_of(solution, placed, by_odometry)
    found, filed_at = origin + solution.fit.values.places[placed], (filed[:, :2] @ [1, 1j])[placed]
    frame, laying, told = _frame(using, found, errors, filed_at)
    if frame == "odometry" or not np.nansum(abs(filed_at - filed_at[0])):  # Or placeholders.
        filed_at = filed_at * np.nan
    counts = np.bincount(drive.unthinned.anchor, minlength=len(ids))
    anchors = [
        Surveyed(
            ids[index],
            (float(place.real), float(place.imag), float(levels[index])),
            float(error),
            int(counts[index]),
            complex(was) if np.isfinite(was) else None,
            _advice(error, is_mirrored),
        )
        for index, place, error, was, is_mirrored in zip(
            placed, laying.moved(found), errors, filed_at, mirrored, strict=True
        )
    ]
    if unplaced := [ids[index] for index in np.flatnonzero(~is_placed)]:
        notes.append(f"too few ranges to place {some_of(unplaced)}; drive nearer, with them on")
    track = laying.moved(origin + solution.fit.values.track)
    measured = _measurements(drive, solution, placed[errors < USELESS], source)
    return Survey(anchors, unplaced, using, frame, track, measured, [told, *notes])


def _track(journey: Journey, using: str | None, source: str, notes: list[str]) -> tuple[str, Array]:
    """An agent with an `odometry` has our localiser, whose poses rest on the filed positions."""
    order = ("truth", "odometry", "poses") if journey.agent.odometry else tuple(_TRACKS)
    present = [name for name in order if len(getattr(journey, name)) > 1]
    if not present or using not in (None, *present):
        has = f"only {' and '.join(present)}" if present else "only ranges"
        raise InputError(
            f"{source}: has {has}; a survey needs {using or 'odometry or map poses'} too, from an "
            "odometry.csv or a poses.csv, or from the agent's `odometry` or `topic` in a bag"
        )
    using = using or present[0]
    poses = getattr(journey, using)
    if using == "odometry" and len(whole := unbroken(poses, journey.agent.speed)) < len(poses):
        seconds = np.ptp(whole[:, 0]), np.ptp(poses[:, 0])
        notes.append(
            "the odometry leaps, so only {:.0f} of its {:.0f} s were used".format(*seconds)
        )
        poses = whole
    return using, poses


def _tag_heights(
    site: Site | None, journey: Journey, poses: Array, given: float | None, by_odometry: bool
) -> Array:
    """Odometry's z only says how the height changes."""
    stated, recorded = journey.agent.height if given is None else given, poses[:, 4]
    if stated is None and not by_odometry and np.isfinite(recorded).all():
        return recorded
    changes = recorded - np.median(recorded) if np.isfinite(recorded).all() else 0 * poses[:, 0]
    if stated is None:
        stated = np.nan_to_num(antenna_height(site, journey.agent) if site else np.nan, nan=0.3)
    return np.asarray(stated + changes)


def _anchor_heights(
    ids: list[str], filed: Array, given: float | None, tag_heights: Array, notes: list[str]
) -> Array:
    if given is not None:
        return np.full(len(ids), given)
    if unknown := [name for name, z in zip(ids, filed, strict=True) if math.isnan(z)]:
        notes.append(
            f"no height is given for {some_of(unknown)}, so they are taken to be level with the "
            "tag; if they are not, the errors are larger than stated: give --anchor-height"
        )
    return np.where(np.isnan(filed), np.median(tag_heights), filed)


def _vet(drive: Drive, anchors: int, source: str) -> Mask:
    """Refuse what can place no anchor, and return which have ranges enough."""
    if anchors > MAX_ANCHORS or len(drive.track) > MAX_STATIONS:
        raise InputError(
            f"{source}: is past the limit for a survey, of {MAX_ANCHORS} anchors and "
            f"{MAX_STATIONS // 3600} hours in motion; survey one zone at a time"
        )
    is_placed = np.bincount(drive.ranges.anchor, minlength=anchors) >= FEWEST_RANGES
    if not len(drive.ranges.metres):
        cause = "no range was measured while poses were recorded; are they on one clock?"
    elif len(drive.track) < FEWEST_RANGES or np.std(drive.track) < 2 * NARROWEST:
        cause = f"the tag hardly moves across the floor, so no bearing is known; {_ADVICE}"
    elif not is_placed.any():
        cause = f"no anchor has ranges from {FEWEST_RANGES} places; {_ADVICE}"
    elif width_of(drive.track) < NARROWEST:
        cause = f"the drive is a straight line, and any anchor could be on either side; {_ADVICE}"
    else:
        return is_placed
    raise InputError(f"{source}: {cause}")


def _vet_fit(solution: Solution, drive: Drive, source: str, notes: list[str]) -> None:
    spread, shared = spread_of(solution.fit.misses), solution.fit.values.shared
    typical = float(np.median(drive.ranges.metres))
    if (
        not spread < max(0.5, 0.05 * typical)
        or abs(shared[SCALE]) > 0.2
        or abs(shared[OFFSETS]) > 3
    ):
        raise InputError(
            f"{source}: no positions fit these ranges, which are about {typical:.3g} m on a "
            f"drive {np.ptp(drive.track.real):.3g} by {np.ptp(drive.track.imag):.3g} m; check the "
            "units, the heights, and that ranges and poses are one robot's and on one clock"
        )
    if abs(shared[SCALE]) > 0.02:
        notes.append(f"ranges are {shared[SCALE]:+.1%} off the drive's own metres, which were kept")


def _frame(using: str, found: Places, errors: Array, filed: Places) -> tuple[str, Laying, str]:
    told = f"positions are from {_TRACKS[using]}, and in"
    if using != "odometry":
        return "map", Laying(), f"{told} the map's frame"
    if laying := lay(found, errors, filed):
        return "site", laying, f"{told} the site's frame: laid on {laying.fitting} filed positions"
    told += " the odometry's frame, with errors that are those of the layout's shape"
    if lay(found.conj(), errors, filed):
        told += "; the filed positions fit only as a mirror image, so check their axes and ids"
    elif np.isfinite(filed).any():
        told += "; too few of the filed positions fit"
    return "odometry", Laying(), told


def _advice(error: float, is_mirrored: bool) -> str:
    if is_mirrored:
        return "its mirror image fits too: drive towards it, across the line that you heard it on"
    return "drive nearer to it, and round it" if error > POOR else ""


def _measurements(drive: Drive, solution: Solution, sound: np.ndarray, source: str) -> Measurements:
    rows = np.isin(drive.unthinned.anchor, sound)
    ranges, unknown = drive.unthinned.only(rows), np.full(rows.sum(), np.nan)
    true = distances_of(ranges, solution.fit.values)
    received, sent = drive.levels_dbm[rows].T
    return Measurements(
        source, ranges.anchor, true, ranges.metres, received, sent, unknown, unknown
    )
