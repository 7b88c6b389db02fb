"""Measured ranges with their true distances, and the mistakes that show in them."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ros_locpower._files.errors import InputError
from ros_locpower._units import Array, Indices

_FARTHEST = 500.0  # Metres, for the median: few UWB radios reach so far at all.
_FAINTEST_DBM = -130.0
_UNITS = {100.0: "centimetres", 1000.0: "millimetres", 10.0: "a tenth of the unit", 3.281: "feet"}


@dataclass(frozen=True)
class Measurements:
    """One row for each range, in the order taken. What was not measured is NaN."""

    source: str
    radios: Indices  # Which pair of radios took it.
    true: Array
    ranges: Array
    received_dbm: Array
    power_dbm: Array
    sent: Array  # Running counts of packets.
    heard: Array
    notes: list[str] = field(default_factory=list)  # Of what was not read.


def vetted(data: Measurements) -> Measurements:
    """Refuse what no radio can have measured, and drop the levels that stand for none."""
    heard = data.ranges > 0
    if not heard.any():
        raise InputError(f"{data.source}: holds no measured range")
    if cause := _fault_of_lengths(data.ranges[heard], data.true[heard]):
        raise InputError(f"{data.source}: {cause}")
    levels = data.received_dbm[heard & np.isfinite(data.received_dbm) & (data.received_dbm != 0)]
    if len(levels) and not _FAINTEST_DBM < (usual := np.median(levels)) < 0:
        raise InputError(
            f"{data.source}: received power is about {usual:g}, which is not dBm; "
            "convert it, or leave it out with --column rssi="
        )
    if (loudest := np.nanmax(data.power_dbm, initial=-math.inf)) > 40:
        raise InputError(f"{data.source}: a transmit power of {loudest:g} is not dBm")
    is_level = (data.received_dbm > _FAINTEST_DBM) & (data.received_dbm < 0)
    return replace(data, received_dbm=np.where(is_level, data.received_dbm, np.nan))


def _fault_of_lengths(ranges: Array, true: Array) -> str | None:
    ratio, errors = float(np.median(ranges / true)), ranges - true
    # An antenna delay that was never set makes a short link several times as long.
    scales = np.median(np.abs(ranges - ratio * true)) < np.median(
        np.abs(errors - np.median(errors))
    )
    if ratio < 0.4 or ratio > 8 or (ratio > 2.5 and (scales or np.median(errors) > 2)):
        larger, smaller = ("ranges", "true distances")[:: 1 if ratio > 1 else -1]
        times = max(ratio, 1 / ratio)
        factor = min(_UNITS, key=lambda each: abs(math.log(times / each)))
        if abs(math.log(times / factor)) > 0.3:
            return f"the {larger} are {times:.3g} times the {smaller}; check units and columns"
        return (
            f"the {larger} are {factor:g} times the {smaller}, as if they were in "
            f"{_UNITS[factor]}; mend the header, or give --unit range=UNIT or --unit true=UNIT"
        )
    if (usual := np.median(true)) > _FARTHEST:
        return f"the true distances are about {usual:,.0f} m; are they centimetres or millimetres?"
    if len(errors) > 10 and not errors.any():
        return "the ranges equal the true distances exactly, so they are no measurements"
    if (scatter := np.median(np.abs(errors - np.median(errors)))) > max(1.5, 0.15 * usual):
        return (
            f"the ranges do not follow the true distances, and miss them by {scatter:.1f} m; "
            "check the columns, the anchors' ids and the frame"
        )
    return None
