"""From single ranges to links: stretches with the same radios, distance and power."""

from dataclasses import dataclass

import numpy as np

from ros_locpower._commissioning.calibration.measurements import Measurements
from ros_locpower._units import Array, Indices

_STILL = 0.015  # Metres by which a standing tag's true distance may jitter.
_STRETCH = 0.5  # Metres of a moving tag's distance that count as one link.
_ENOUGH_FOR_SPREAD = 3  # Ranges.
_COUNTER_JUMP = 20.0  # Times a link's usual step.


@dataclass(frozen=True)
class Links:
    """One entry for each link. What its ranges cannot tell is NaN."""

    distance: Array
    power_dbm: Array
    received_dbm: Array
    error: Array  # The median of range less truth.
    spread: Array  # The standard deviation about that.
    loss: Array
    levels_dbm: Array  # Not by link: every level at which a range was received.


def links_of(data: Measurements) -> Links:
    order = np.argsort(data.radios, kind="stable")
    labels = _labels(data.radios[order], np.nan_to_num(data.power_dbm[order]), data.true[order])
    grouped = np.argsort(labels, kind="stable")
    links = np.split(order[grouped], np.flatnonzero(np.diff(labels[grouped])) + 1)
    records_losses = not np.all(data.ranges > 0)  # Loggers write a loss as nothing, 0 or -1.
    summaries = np.array([_summarise(data, link, records_losses) for link in links]).T
    distance, power_dbm, received_dbm, error, spread, loss = summaries
    levels = data.received_dbm[(data.ranges > 0) & np.isfinite(data.received_dbm)]
    return Links(distance, power_dbm, received_dbm, error, spread, loss, levels)


def _labels(radios: Indices, powers: Array, true: Array) -> Indices:
    """A number for each row's link: a set-up where the tag stood, or half a metre of its way."""
    other = (np.diff(radios, prepend=-1) != 0) | (np.diff(powers, prepend=np.inf) != 0)
    steps = np.abs(np.diff(true, prepend=np.inf))
    starts = np.flatnonzero(other | (steps > _STILL))
    lengths = np.diff(starts, append=len(true))
    spans = np.maximum.reduceat(true, starts) - np.minimum.reduceat(true, starts)
    stood = np.repeat((lengths >= _ENOUGH_FOR_SPREAD) & (spans <= 2 * _STILL), lengths)
    moved_on = np.diff(np.round(true / _STRETCH), prepend=-1) != 0
    changed = np.diff(stood, prepend=False)
    labels = np.cumsum(other | changed | np.where(stood, steps > _STILL, moved_on))
    if (~stood).any() and np.median(steps[~stood & ~other].tolist() or [0.0]) > _STRETCH:
        # No tag moves like that: the rows of several set-ups are shuffled or interleaved.
        keys = np.array([radios, powers, true.round(3)])[:, ~stood]
        labels[~stood] = labels[-1] + 1 + np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    return labels


def _summarise(data: Measurements, rows: np.ndarray, records_losses: bool) -> tuple[float, ...]:
    heard = data.ranges[rows] > 0
    loss = _counted_loss(data.sent[rows], data.heard[rows])
    if np.isnan(loss) and records_losses:
        loss = 1 - float(heard.mean())
    errors = (data.ranges[rows] - data.true[rows])[heard]
    received = data.received_dbm[rows]
    return (
        float(data.true[rows].mean()),
        float(data.power_dbm[rows[0]]),
        _median(received[np.isfinite(received) & heard]),
        _median(errors),
        _spread(errors),
        loss,
    )


def _median(values: Array) -> float:
    return float(np.median(values)) if len(values) else np.nan


def _spread(errors: Array) -> float:
    """The standard deviation, without the rare range that is metres out."""
    if len(errors) < _ENOUGH_FOR_SPREAD:
        return np.nan
    offsets = np.abs(errors - np.median(errors))
    return float(errors[offsets <= max(10 * np.median(offsets), 0.2)].std(ddof=1))


def _counted_loss(sent: Array, heard: Array) -> float:
    """Counters also wrap, and run on between two set-ups. Such steps are left out."""
    sent, heard = np.diff(sent), np.diff(heard)
    sound = (heard >= 0) & (sent >= heard)
    if not sound.any():
        return np.nan
    sound &= sent <= _COUNTER_JUMP * max(float(np.median(sent[sound])), 1.0)
    return float(1 - heard[sound].sum() / sent[sound].sum()) if sent[sound].sum() else np.nan
