"""From a drive to anchors, with no guess to start from."""

from dataclasses import dataclass, replace

import numpy as np

from ros_locpower._commissioning.survey.drive import Drive
from ros_locpower._estimation.anchor_fit import (
    BIAS,
    OFFSETS,
    RATE,
    SCALE,
    STRIDE,
    TURN,
    Evidence,
    Fit,
    Sightings,
    Unknowns,
    X,
    Y,
    Z,
    fit,
    locate,
    weights_by_view,
)
from ros_locpower._units import Array, Mask

FEWEST_RANGES = 8  # From different stations, to place an anchor.

# Standard deviations of what is known before the drive. Lengths are metres.
LEAST_SPREAD = 0.08  # Of a range, however well the fit closes.
_BIAS, _POSE = 0.06, 0.05  # One anchor's own, and a map pose's error.
_OFFSET, _SCALE = 0.12, 0.005  # Of most radios.
_ANY_OFFSET, _ANY_SCALE = 0.5, 0.05  # Of one that was never calibrated.
_STRIDE, _RATE = 0.01, 0.01  # Of odometry: a share, and radians a second.

_LOPSIDED = 2.0  # How much of the scatter that grows with distance is on the long side.
_STRETCH, _WINDOW = 12, 48  # Stations that are added at a time, and the newest that are fitted.
_GROWTH = 1.5  # By which the track grows between two fits of the whole, which keeps time linear.


@dataclass(frozen=True)
class Solution:
    evidence: Evidence
    fit: Fit
    repeats: float  # The factor by which the fit overstates its information.


def solve(drive: Drive, is_placed: Mask, by_odometry: bool) -> Solution:
    """`is_placed` tells the anchors that have `FEWEST_RANGES`. The others stay at zero."""
    ranges, placed = drive.ranges.only(is_placed[drive.ranges.anchor]), np.flatnonzero(is_placed)
    rough = np.full(len(ranges.metres), max(0.15, 0.015 * float(np.median(ranges.metres))))
    ranges = ranges._replace(short=rough, long=rough)
    evidence = _evidence(drive, ranges, len(is_placed), by_odometry)
    values = evidence.prior.copy()
    if by_odometry:
        values = _grown(evidence, values)
    _relocate(evidence, values, placed)
    found = fit(evidence, values)
    # The ranges must still hold the track, so they keep their total weight.
    weight = weights_by_view(ranges, found.values)
    repeats = float(ranges.weight.sum() / weight.sum())
    ranges = ranges._replace(weight=repeats * weight)
    known = _narrowed(evidence, found, repeats)
    for _ in range(3):
        evidence = replace(
            evidence, ranges=_with_deviations(ranges, found.misses), deviations=known
        )
        _relocate(evidence, found.values, placed)
        found = fit(evidence, found.values)
    return Solution(evidence, found, repeats)


def _evidence(drive: Drive, ranges: Sightings, anchors: int, by_odometry: bool) -> Evidence:
    stations = np.zeros((len(drive.track), 4))
    stations[:, X], stations[:, Y] = drive.track.real, drive.track.imag
    prior = Unknowns(stations, np.zeros((anchors, 3)), np.zeros(OFFSETS + 1))
    known = prior.filled(np.inf)
    known.stations[:, Z], known.anchors[:, BIAS] = drive.height_spread, _BIAS
    known.shared[[SCALE, OFFSETS]] = _ANY_SCALE, _ANY_OFFSET
    known.shared[[STRIDE, RATE]] = _STRIDE, _RATE
    steps = drive.steps._replace(deviations=drive.steps.deviations.copy())
    if by_odometry:
        known.stations[0, [X, Y, TURN]] = 1e-3  # The odometry's frame is the fit's.
    else:
        known.stations[:, [X, Y, TURN]] = _POSE, _POSE, 1e-3
        steps.deviations[:, [X, Y, TURN]] = 1e4
    return Evidence(ranges, steps, prior, known)


def _grown(evidence: Evidence, values: Unknowns) -> Unknowns:
    """Odometry alone bends a long track out of all shape, so fit it a stretch at a time."""
    ranges, count = evidence.ranges, len(values.stations)
    end, whole = 1, 0
    while end < count:
        first, end = end, min(end + _STRETCH, count)
        _reckon(evidence, values, first, end)
        is_whole = end > _GROWTH * whole or end == count
        # An anchor's last few hundred ranges place it, whatever the length of the drive.
        recent = _between(ranges, 0 if is_whole else end - 10 * _WINDOW, end)
        counts = np.bincount(recent.anchor, minlength=len(values.anchors))
        heard = np.unique(_between(ranges, first, end).anchor)
        _relocate(replace(evidence, ranges=recent), values, heard[counts[heard] >= FEWEST_RANGES])
        whole = end if is_whole else whole
        _fit_part(evidence, values, 0 if is_whole else max(end - _WINDOW, 0), end)
    return values


def _reckon(evidence: Evidence, values: Unknowns, first: int, end: int) -> None:
    assert evidence.steps is not None
    steps, last = evidence.steps.only(np.s_[first - 1 : end - 1]), values.stations[first - 1]
    drifts = values.shared[RATE] * steps.seconds
    turns = last[TURN] + np.cumsum(drifts)
    moves = steps.moves / (1 + values.shared[STRIDE]) * np.exp(1j * (turns - drifts / 2))
    track = complex(last[X], last[Y]) + np.cumsum(moves)
    values.stations[first:end] = np.column_stack([track.real, track.imag, 0 * turns, turns])


def _between(ranges: Sightings, first: int, end: int) -> Sightings:
    return ranges.only(slice(*np.searchsorted(ranges.station, [first, end])))


def _fit_part(evidence: Evidence, values: Unknowns, first: int, end: int) -> None:
    """Unless it starts at the start, it is tied loosely to what the earlier stations gave."""
    assert evidence.steps is not None
    ranges = _between(evidence.ranges, first, end)
    ranges = ranges.only(values.places[ranges.anchor] != 0)  # Those are not located yet.
    start = values._replace(stations=values.stations[first:end])
    prior, known = (
        each._replace(stations=each.stations[first:end]).copy()
        for each in (evidence.prior, evidence.deviations)
    )
    if first:
        prior.stations[0], known.stations[0] = start.stations[0], (0.05, 0.05, 0.3, 0.01)
        prior.anchors[:], known.anchors[:, :BIAS] = start.anchors, 0.2
        prior.shared[:], known.shared[:] = start.shared, known.shared / 10
    ranges = ranges._replace(station=ranges.station - first)
    part = Evidence(ranges, evidence.steps.only(np.s_[first : end - 1]), prior, known)
    for old, new in zip(start, fit(part, start, 4 if first else 12).values, strict=True):
        old[:] = new


def _relocate(evidence: Evidence, values: Unknowns, anchors: np.ndarray) -> None:
    """Move those that have no place yet, or fit far better elsewhere, as at a mirror image."""
    for anchor in anchors.tolist():
        (best, *_), _ = locate(evidence, values, anchor)
        if abs(best - values.places[anchor]) > 1.0 or not values.places[anchor]:
            values.anchors[anchor] = best.real, best.imag, 0.0


def _narrowed(evidence: Evidence, found: Fit, repeats: float) -> Unknowns:
    """The priors of the last fits, which gain as much weight as the ranges have too much.

    In a small room a scale or an offset hardly differs from anchors that hang further in or out,
    and antennas mimic both. So they are left free only where they are plainly large.
    """
    known, shared = evidence.deviations.copy(), abs(found.values.shared)
    span = np.ptp(np.quantile(evidence.ranges.metres, [0.05, 0.95]))
    if shared[SCALE] < 0.6 * _ANY_SCALE or shared[SCALE] * span < 1.5 * _ANY_OFFSET:
        known.shared[SCALE] = _SCALE
    else:
        known.shared[SCALE] = np.inf
    if shared[OFFSETS] < 0.8 * _ANY_OFFSET:
        known.shared[OFFSETS] = max(_OFFSET, 2 * spread_of(found.misses))
    return Unknowns(known.stations, known.anchors / repeats**0.5, known.shared / repeats**0.5)


def spread_of(misses: Array) -> float:
    """Their standard deviation, but for outliers."""
    return 1.48 * float(np.median(abs(misses)))


def _with_deviations(ranges: Sightings, misses: Array) -> Sightings:
    """Where a fine radio's ranges scatter more with distance, obstacles are lengthening them."""
    groups = np.array_split(np.argsort(ranges.metres), int(np.clip(len(misses) // 200, 1, 8)))
    middles = [np.median(ranges.metres[rows]) for rows in groups]
    spreads = [max(spread_of(misses[rows]), LEAST_SPREAD) for rows in groups]
    spread, least = np.interp(ranges.metres, middles, spreads), min(spreads)
    blocked = (spread - least) * (LEAST_SPREAD / least) ** 2
    return ranges._replace(short=spread - blocked, long=spread + _LOPSIDED * blocked)
