"""What each anchor was last told, how it is doing, and so what it may be told now."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ros_locpower._allocation.discrete.allocator import Levels
from ros_locpower._files.errors import some_of
from ros_locpower._scheduling.timing import shortest_burst, time_to_range
from ros_locpower._site import Anchor
from ros_locpower._units import Array, watts

JITTER = 0.02  # Seconds by which an epoch may come early.
LONGEST_WAIT = 2.0  # Seconds that an agent in need may wait for a radio's shortest interval.
DRIVER_SILENCE = 3.0  # Seconds without a report, after which a driver's anchors count as dead.
_SLOWER = 0.5  # Seconds by which a wake-up must outlast the plan, to be more than a late report.

# Costs, in units of waking one anchor. Being on is nearly all of an anchor's supply energy, so
# power only decides between plans that are otherwise alike.
FULL_POWER = 0.1
_LAST_RESORT = 100.0
_OFF = np.zeros(1)


@dataclass(frozen=True)
class Health:
    """A driver's report on one anchor."""

    dead: bool = False
    unreached: bool = False  # Dead only in that its driver has not got to it yet.
    waking: bool = False
    ceiling_dbm: float = math.inf
    can_turn_down: bool = True
    can_switch_off: bool = True


class AnchorState:
    """Powers are watts, and 0 is off. For a radio that cannot be off, 0 is its lowest level,
    and no agent is promised anything by it."""

    def __init__(self, anchor: Anchor, serves_tags: bool = False) -> None:
        self.anchor = anchor
        radio = anchor.capabilities
        # A change that restarts the radio, or goes over the air, would cost the tags their turns.
        steady = serves_tags and not (radio.live_change and radio.can_switch_off)
        self._all_levels = watts(radio.levels_dbm[-1:] if steady else radio.levels_dbm)
        self._period = radio.ranging_period
        self._levels, self._levels_for = self._all_levels, Health()
        self._health = self._levels_for
        self._reported_at: float | None = None
        self.restart()

    def restart(self) -> None:
        self.power = float(self._all_levels[-1])  # Where a driver leaves it without commands.
        self._changed_at = self._woken_at = self._waking_since = -math.inf
        if self._reported_at is not None:  # Its driver must show again that it is there.
            self._reported_at = -math.inf

    def report(self, health: Health, now: float) -> None:
        if health.waking and not self._health.waking:
            self._waking_since = now
        elif self._health.waking and not health.waking and not health.dead:
            self._learn_wake_time(now - self._waking_since)
        self._health, self._reported_at = health, now

    def _learn_wake_time(self, seconds: float) -> None:
        """The driver knows which firmware it found, and shows it as waking for that long."""
        radio = self.anchor.capabilities
        undisturbed = self._changed_at <= self._waking_since
        if undisturbed and radio.wake_time + _SLOWER < seconds < radio.wake_time + LONGEST_WAIT:
            self.anchor = replace(self.anchor, capabilities=replace(radio, wake_time=seconds))

    @property
    def is_reported(self) -> bool:
        return self._reported_at is not None

    @property
    def is_unreached(self) -> bool:
        return self._health.unreached

    def is_dead(self, now: float) -> bool:
        return self._health.dead or self.driver_is_silent(now)

    def driver_is_silent(self, now: float) -> bool:
        return self._reported_at is not None and now - self._reported_at > DRIVER_SILENCE

    def is_ranging(self, now: float) -> bool:
        woken = now - self._woken_at >= time_to_range(self.anchor) - self._period - JITTER
        return self.power > 0 and woken and not self.is_dead(now)

    def has_ranged(self, now: float) -> bool:
        """Whether the agents' poses already hold ranges from its present burst."""
        return self.is_ranging(now - self._period / 2)

    def is_held(self, now: float) -> bool:
        least = shortest_burst(self.anchor) if self.power else self.anchor.capabilities.min_interval
        return now - self._changed_at < least - JITTER

    @property
    def levels(self) -> Array:
        """The powers that the radio will take at present."""
        if self._levels_for is not self._health:
            allowed = self._all_levels <= watts(self._health.ceiling_dbm + 0.01)
            levels = self._all_levels[allowed]
            if not allowed.any():  # Its driver holds it below anything that our site file allows.
                levels = watts([self._health.ceiling_dbm])
            self._levels = levels if self._health.can_turn_down else levels[-1:]
            self._levels_for = self._health
        return self._levels

    @property
    def ceiling(self) -> float:
        return float(self.levels[-1])

    def choices(self, now: float, price: float = 1.0) -> Levels:
        """What it may be told now, at what cost. `price` scales the cost of being on."""
        if self.is_dead(now):
            return fixed(0.0)
        if self.is_held(now):
            # A radio that spares its flash may wait a minute, and no robot can wait for that.
            if self.power < self.ceiling and self.anchor.capabilities.min_interval > LONGEST_WAIT:
                return Levels(np.array([self.power, self.ceiling]), np.array([0.0, _LAST_RESORT]))
            return fixed(min(self.power, self.ceiling))
        levels = self.levels
        costs = price + FULL_POWER * levels / levels[-1]
        if self._may_rest():
            return Levels(np.concatenate([_OFF, levels]), np.concatenate([_OFF, costs]))
        return Levels(levels, costs)

    def least(self, now: float) -> float:
        """The lowest of its `choices`."""
        if self.power == 0 and self._may_rest():
            return 0.0
        return float(self.choices(now).powers[0])

    def interrupted_by(self, power: float) -> bool:
        """Whether going to `power` stops its ranges, for good or for a restart."""
        restarts = power != self.power and not self.anchor.capabilities.live_change
        return self.power > 0 and (power == 0 or restarts)

    def commit(self, power: float, now: float) -> None:
        if power != self.power:
            if self.power == 0 or self.interrupted_by(power):
                self._woken_at = now
            self.power, self._changed_at = power, now

    def _may_rest(self) -> bool:
        if self.anchor.capabilities.can_switch_off:
            return self._health.can_switch_off
        return self._health.can_turn_down and len(self._all_levels) > 1


def all_on(anchors: Sequence[AnchorState], now: float) -> Array:
    """The most power that can be counted on."""
    return np.array([0.0 if anchor.is_dead(now) else anchor.ceiling for anchor in anchors])


def level_table(anchors: Sequence[AnchorState], now: float) -> Array:
    """Anchors by the watts that each can take: its highest fills its row, or zero if it is dead."""
    depth = max(len(anchor.levels) for anchor in anchors)
    rows = [anchor.levels.tolist() for anchor in anchors]
    table = np.array([row + row[-1:] * (depth - len(row)) for row in rows])
    return table * [[not anchor.is_dead(now)] for anchor in anchors]


def outage(anchors: Sequence[AnchorState], now: float) -> str:
    """Why those of these anchors that count for nothing do so."""
    unheard = [each.anchor.id for each in anchors if each.driver_is_silent(now)]
    dead = [a.anchor.id for a in anchors if a.is_dead(now) and not a.driver_is_silent(now)]
    causes = (
        unheard and f"the driver of {some_of(unheard)} has fallen silent",
        dead and f"their driver cannot use {some_of(dead)}",
    )
    return "; ".join(each for each in causes if each)


def fixed(power: float) -> Levels:
    return Levels(np.array([power]), np.zeros(1))
