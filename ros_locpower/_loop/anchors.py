"""Simulated anchors under their driver: waking, switching by the clock, and spending flash."""

import math

import numpy as np

from ros_locpower._loop.metrics import drawing_current
from ros_locpower._scheduling.schedule import CLOCK_TOLERANCE, Turn
from ros_locpower._site import Site
from ros_locpower._units import Array, Mask

_RESERVED_CHANGES = 4  # The driver keeps these for restoring an anchor.


class Anchors:
    """A radio that is woken, or restarted for a new power, is silent for its wake-up time."""

    def __init__(self, site: Site) -> None:
        radios = [anchor.capabilities for anchor in site.anchors]
        self._site = site
        self._columns = {anchor.id: index for index, anchor in enumerate(site.anchors)}
        self._wake_times = np.array([radio.wake_time for radio in radios])
        self._join_times = np.array([radio.join_time for radio in radios])
        self._live = np.array([radio.live_change for radio in radios])
        self._flash_costs = np.array([radio.flash_writes_per_change for radio in radios])
        self._budgets = np.array([getattr(a.options, "flash_budget", 0) for a in site.anchors])
        self._ready_at = np.full(len(radios), -np.inf)
        self._windows: dict[int, list[tuple[float, float, float]]] = {}  # On, off and dBm.
        self._held_until = [-math.inf] * len(radios)
        self.flash_writes = np.zeros(len(radios), dtype=int)
        self.powers_dbm, self.on = drawing_current(site, site.ceilings_dbm)

    @property
    def worn_out(self) -> Mask:
        """Those whose flash budget leaves only the way back to their ceiling."""
        needed = self.flash_writes + (1 + _RESERVED_CHANGES) * self._flash_costs
        return (self._flash_costs > 0) & (needed > self._budgets)

    def obey(self, powers_dbm: Array, now: float) -> None:
        """Set what lasts until the next command."""
        powers_dbm, on = drawing_current(self._site, powers_dbm)
        refused = self.worn_out & (powers_dbm != self.powers_dbm)
        powers_dbm, on = np.where(refused, self._site.ceilings_dbm, powers_dbm), on | refused
        changed = powers_dbm != self.powers_dbm
        self.flash_writes += changed * self._flash_costs
        waking = changed & ~(self.on & self._live)
        self._ready_at = np.where(waking, now + self._wake_times, self._ready_at)
        for index in np.flatnonzero(waking & on & (self._join_times > 0)).tolist():
            joining = on & (self._join_times > 0) & (~waking | (np.arange(len(on)) < index))
            queue = self._ready_at[joining].max(initial=-np.inf) + self._join_times[index]
            self._ready_at[index] = max(self._ready_at[index], queue)
        self.powers_dbm, self.on = powers_dbm, on
        self._windows = {
            index: kept
            for index, windows in self._windows.items()
            if (kept := [window for window in windows if window[1] > now - 1.0])
        }

    def wake_for(self, index: int, turn: Turn, power_dbm: float, heard_at: float) -> None:
        """Switch an anchor on around a turn, and for no less than its shortest interval."""
        radio = self._site.anchors[index].capabilities
        on, off = turn.window(radio.wake_time)
        on = max(on, heard_at)
        self._windows.setdefault(index, []).append(
            (on, max(off, on + radio.min_interval), power_dbm)
        )

    def answer_dbm(self, anchor: str, turn: Turn, start: float, end: float) -> float | None:
        """The same as `listening_dbm`, but None too while the turn before still holds it."""
        index, power_dbm = self._columns[anchor], self.listening_dbm(anchor, start, end)
        if (
            hold_time := self._site.anchors[index].capabilities.hold_time
        ) and power_dbm is not None:
            if turn.start < self._held_until[index] - CLOCK_TOLERANCE:
                return None
            self._held_until[index] = turn.end + hold_time
        return power_dbm

    def lock_on(self, turn: Turn, radio: str) -> None:
        """FiRa responders that are on for good are held by any tag, whether it asks them or not."""
        for index in np.flatnonzero(self.on).tolist():
            anchor = self._site.anchors[index]
            if anchor.radio == radio and turn.start >= self._held_until[index] - CLOCK_TOLERANCE:
                self._held_until[index] = turn.end + anchor.capabilities.hold_time

    def listening_dbm(self, anchor: str, start: float, end: float) -> float | None:
        """The power at which it would answer during this time, or None."""
        index = self._columns[anchor]
        powers = [
            power
            for on, off, power in self._windows.get(index, ())
            if on + self._wake_times[index] <= start and end <= off
        ]
        if self.on[index] and self._ready_at[index] <= start:
            powers.append(float(self.powers_dbm[index]))
        return max(powers, default=None)

    def radiated_dbm(self, now: float) -> Array:
        """Of those that are on for good."""
        return np.where(now >= self._ready_at - 1e-9, self.powers_dbm, -np.inf)

    def over(self, start: float, period: float) -> tuple[Array, Array, Array]:
        """Each one's highest power in this period, the share of it that it is on, and is awake."""
        on = self.on.astype(float)
        awake = on * np.clip(np.round((start + period - self._ready_at) / period, 6), 0.0, 1.0)
        powers_dbm = np.where(awake > 0, self.powers_dbm, -np.inf)
        for index, windows in self._windows.items():
            wake_time = self._wake_times[index]
            on[index] = max(on[index], _covered(windows, 0.0, start, period))
            awake[index] = max(awake[index], _covered(windows, wake_time, start, period))
            if awake[index] and not self.on[index]:
                powers_dbm[index] = max(dbm for _, off, dbm in windows if off > start)
        return powers_dbm, on, awake


def _covered(
    windows: list[tuple[float, float, float]], delay: float, start: float, period: float
) -> float:
    covered, reached = 0.0, start
    for on, off, _ in sorted(windows):
        until = min(off, start + period)
        covered += max(until - max(on + delay, reached), 0.0)
        reached = max(reached, until) if on + delay < until else reached
    return covered / period
