"""Measurements from a recording: ranges beside a track of true poses."""

import numpy as np

from ros_locpower._commissioning.calibration.measurements import Measurements
from ros_locpower._files.errors import InputError, counted, shown, some_of
from ros_locpower._recordings import Journey, Recording
from ros_locpower._site import Site
from ros_locpower._units import Array

_SAME_MOMENT = 0.1  # Seconds between a range and a true pose that stands for it.
_LONGEST_GAP = 0.5  # Between two true poses that are interpolated.


def from_recording(recording: Recording, source: str, site: Site, height: float) -> Measurements:
    """`height` is the antenna's above the true poses."""
    notes, journeys = list(recording.notes), recording.journeys
    if strangers := recording.anchors[len(site.anchors) :]:
        notes.append(f"the site has no anchor {some_of([*map(shown, strangers)])}")
    if not height and any(np.isnan(each.truth[:, 4]).any() for each in journeys):
        notes.append("with no column z and no --height, the tag is taken to be at z = 0")
    _, anchors, ranges = np.concatenate([each.ranges for each in journeys]).T
    owners = np.repeat(np.arange(len(journeys)), [len(each.ranges) for each in journeys])
    listed = anchors < len(site.anchors)
    places = site.anchor_positions[np.where(listed, anchors, 0).astype(int)]
    antennas = np.concatenate([_antennas(each, height) for each in journeys])
    true = np.linalg.norm(antennas - places, axis=1)
    if not (known := listed & (true > 0)).any():
        cause = f"no range is from an anchor of {site.path} and near a true pose"
        raise InputError(f"{source}: {'; '.join([cause, *notes[:3]])}")
    if unplaced := int(np.sum(listed & ~known)):
        notes.append(f"left out {counted(unplaced, 'range')} with no true pose near")
    radios = (owners * len(site.anchors) + anchors).astype(np.intp)[known]
    received, sent = np.concatenate([each.levels_dbm for each in journeys])[known].T
    uncounted = np.full(len(radios), np.nan)
    measured = radios, true[known], ranges[known], received, sent, uncounted, uncounted
    return Measurements(source, *measured, notes)


def _antennas(journey: Journey, height: float) -> Array:
    """Where the tag was for each range, or NaN."""
    times = journey.ranges[:, 0]
    if not len(journey.truth):
        return np.full((len(times), 3), np.nan)
    at, x, y, yaw, z = np.nan_to_num(journey.truth).T
    arm = complex(*journey.agent.antenna[:2]) * np.exp(1j * yaw)
    places = np.c_[x + arm.real, y + arm.imag, z + height]
    after = np.searchsorted(at, times)
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(at) - 1)
    nearest = np.where(times - at[before] < at[after] - times, before, after)
    between = np.column_stack([np.interp(times, at, column) for column in places.T])
    is_near = np.maximum(abs(at[nearest] - times), abs(journey.truth_lags)) <= _SAME_MOMENT + 1e-9
    is_between = is_near & (after > before) & (at[after] - at[before] <= _LONGEST_GAP)
    return np.select([is_between[:, None], is_near[:, None]], [between, places[nearest]], np.nan)
