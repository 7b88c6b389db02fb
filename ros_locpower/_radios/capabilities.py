"""What a radio can do, as the controller plans with it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

# -41.3 dBm/MHz over a 499.2 MHz channel. Radios are calibrated up to this limit, so it stands for
# the factory setting of a radio whose gain is only relative.
FACTORY_DBM = -14.3
UNCONFIRMED_WAKE_TIME = 0.4
SAME_DB = 1e-3  # Powers this close are one: a level may have passed through a float32.


@dataclass(frozen=True)
class Capabilities:
    """One anchor's radio, within that anchor's ceiling. SI units, except where named dBm."""

    levels_dbm: tuple[float, ...]  # Ascending. The last is the ceiling.
    live_change: bool  # False if a power change stops the ranging for `wake_time`.
    can_switch_off: bool
    wake_time: float
    min_interval: float  # The shortest time between two changes.
    on_current: float
    off_current: float
    supply_voltage: float
    sensitivity_dbm: float
    flash_writes_per_change: int = 0  # For each switching and each power change.
    air_time: float = 0.0  # Seconds of the channel for each request, if those go over the air.
    ranging_current: float | None = None  # Locked to a tag. `on_current` is then for hearing none.
    ranging_period: float = 0.2  # The shortest, where the anchor's own session sets one.
    join_time: float = 0.0  # What each anchor that wakes with it adds to its `wake_time`.
    hold_time: float = 0.0  # After a turn's end, for which it cannot serve another.
    can_be_armed: bool = False  # It is told of each turn, by `Radio.arm`, and not switched for it.

    def __post_init__(self) -> None:
        levels = list(self.levels_dbm)
        if not levels or levels != sorted(set(levels)) or not all(map(math.isfinite, levels)):
            raise ValueError(f"levels_dbm must be finite and ascending, found {levels}")

    @property
    def ceiling_dbm(self) -> float:
        return self.levels_dbm[-1]


def levels_up_to(levels_dbm: Iterable[float], max_power_dbm: float | None) -> tuple[float, ...]:
    """Return the levels that a ceiling allows, ascending. Raise ValueError if it allows none."""
    levels = sorted(levels_dbm)
    if max_power_dbm is None:
        return tuple(levels)
    if max_power_dbm < levels[0] - SAME_DB:
        raise ValueError(
            f"max_power_dbm {max_power_dbm:g} is under this radio's lowest level, {levels[0]:g} dBm"
        )
    return tuple(level for level in levels if level <= max_power_dbm + SAME_DB)


def below_factory(decibels: float) -> float:
    """The nominal power, in dBm, of a gain this far under the factory's."""
    return round(FACTORY_DBM - decibels, 2)


def attenuated_levels(depth_db: int, max_power_dbm: float | None) -> tuple[float, ...]:
    """Levels 2 dB apart from the factory setting down, for a radio with a relative gain."""
    return levels_up_to(map(below_factory, range(0, depth_db + 1, 2)), max_power_dbm)


def round_up(power_dbm: float, ascending: tuple[float, ...]) -> float:
    """The first power that is at least `power_dbm`, or else the last."""
    return next((power for power in ascending if power >= power_dbm - SAME_DB), ascending[-1])
