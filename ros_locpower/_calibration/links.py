"""From single ranges to links: stretches with the same radios, distance and power."""

from dataclasses import dataclass

import numpy as np

from ros_locpower._calibration.measurements import Measurements
from ros_locpower._units import Array

_SAME_DISTANCE = 0.5  # Metres.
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


def links_of(data: Measurements) -> Links:
    order = np.argsort(data.radios, kind="stable")
    keys = np.array(
        [data.radios, np.round(data.true / _SAME_DISTANCE), np.nan_to_num(data.power_dbm)]
    )
    starts = np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1
    records_losses = not np.all(data.ranges > 0)  # Loggers write a loss as nothing, 0 or -1.
    rows = [_summarise(data, link, records_losses) for link in np.split(order, starts)]
    return Links(*np.array(rows).T)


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
