"""A recorded journey, thinned to stations and to one range for each station and anchor."""

from dataclasses import dataclass

import numpy as np

from ros_locpower._estimation.anchor_fit import Places, Sightings, Steps
from ros_locpower._estimation.odometry import Odometer, Reading
from ros_locpower._recordings import Journey
from ros_locpower._units import Array, Indices

_APART_SECONDS, _APART_METRES = 1.0, 0.25  # The least between two stations.
_SILENCE, _UNSEEN = 1.0, 1.0  # Two poses that are so many seconds and metres apart leave a gap.
_SHARED_METRES = 1.5  # Of travel, over which a link's errors are alike.
_HEIGHT_SPREAD, _CLIMB = 0.5, 0.15  # Metres, and metres per root second: a tag may be carried.
_HEADING_DRIFT, _SLIP = 0.005, 0.03  # Radians per root second, and per root radian turned.


@dataclass(frozen=True)
class Drive:
    track: Places  # The stations, by odometry or by poses.
    ranges: Sightings  # Their deviations are yet to be fitted.
    steps: Steps
    height_spread: float  # Metres by which the tag may be off its stated height.
    unthinned: Sightings
    levels_dbm: Array  # Of those, as in the journey.


def unbroken(odometry: Array, speed: float) -> Array:
    """The longest stretch in which it did not start afresh, since each has a frame of its own."""
    odometer, starts = Odometer(0j, speed), [0]
    for row, (time, x, y, yaw, _) in enumerate(odometry.tolist()):
        motion = odometer.add(Reading(time, complex(x, y), yaw))
        if motion and motion.step is None:
            starts.append(row)
    return max(np.split(odometry, starts[1:]), key=lambda rows: rows[-1, 0] - rows[0, 0])


def thinned(journey: Journey, poses: Array, anchor_heights: Array, heights: Array) -> Drive:
    """`poses` are one of the journey's tracks, and `heights` the tag's at each of them."""
    times, places = poses[:, 0], poses[:, 1] + 1j * poses[:, 2]
    yaws = np.unwrap(np.nan_to_num(poses[:, 3]))
    arm = complex(*journey.agent.antenna[:2]) * np.isfinite(poses[:, 3])
    antennas = places + arm * np.exp(1j * yaws)
    marks = _stations(times, places)
    heard_at, anchors, metres = journey.ranges.T
    before = np.searchsorted(times, heard_at, side="right") - 1
    is_gap = (np.diff(times) > _SILENCE) & (abs(np.diff(places)) > _UNSEEN)
    covered = np.flatnonzero(~np.r_[is_gap, True][before] & (metres > 0))

    station = np.searchsorted(marks, before[covered], side="right") - 1
    anchor, when, ones = anchors[covered].astype(int), heard_at[covered], np.ones(len(covered))
    track, moves, seconds = places[marks], np.diff(places[marks]), np.diff(times[marks])
    lever = np.interp(when, times, antennas) - track[station]
    rise = anchor_heights[anchor] - np.interp(when, times, heights)
    every = Sightings(station, anchor, 0 * anchor, lever, rise, metres[covered], ones, ones, ones)
    ranges = _medians(every, np.r_[0.0, np.cumsum(abs(moves))])

    moving = np.minimum(seconds, 10.0)  # Wheels that stand do not slip.
    slip = np.hypot(max(journey.agent.drift, 0.005) * np.sqrt(moving), 0.02 * abs(moves))
    stray = np.sqrt(_HEADING_DRIFT**2 * seconds + _SLIP**2 * _turning(yaws[marks], moves))
    deviations = np.column_stack([slip, slip, _CLIMB * np.sqrt(moving), stray])
    steps = Steps(moves, moving, deviations)
    return Drive(track, ranges, steps, _HEIGHT_SPREAD, every, journey.levels_dbm[covered])


def _stations(times: Array, places: Places) -> Indices:
    """A robot that stands adds none, for its ranges only repeat their errors."""
    marks, last_time, last_place = [0], times[0], places[0]
    for row, (time, place) in enumerate(zip(times.tolist(), places.tolist(), strict=True)):
        if time - last_time >= _APART_SECONDS and abs(place - last_place) >= _APART_METRES:
            marks.append(row)
            last_time, last_place = time, place
    return np.array(marks)


def _turning(yaws: Array, moves: Places) -> Array:
    """By the yaw or, where odometry has none, by the course."""
    if yaws.any():
        return np.asarray(abs(np.diff(yaws)))
    return np.asarray(abs(np.angle(np.roll(moves, -1) * moves.conj())))


def _medians(ranges: Sightings, travelled: Array) -> Sightings:
    """The median range of each station and anchor, which is seldom an outlier. By station."""
    width = ranges.anchor.max(initial=0) + 1
    links = ranges.station * width + ranges.anchor
    order = np.lexsort((ranges.metres, links))
    _, firsts, counts = np.unique(links[order], return_index=True, return_counts=True)
    kept = ranges.only(order[firsts + (counts - 1) // 2])
    stretches = (travelled[kept.station] // _SHARED_METRES).astype(int) * width + kept.anchor
    _, inverse, counts = np.unique(stretches, return_inverse=True, return_counts=True)
    return kept._replace(weight=1 / counts[inverse])
