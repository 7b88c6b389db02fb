"""Turns on the channel, as the controller gives them and tags and drivers follow them."""

from dataclasses import dataclass

LONGEST_DELAY = 0.1  # Seconds that a schedule may take to arrive.
CLOCK_TOLERANCE = 0.005  # Seconds by which two hosts' clocks may differ.
# An anchor listens from this long before a turn until this long after it.
ON_BEFORE, ON_AFTER = 0.015, 0.010


@dataclass(frozen=True)
class Turn:
    agent: str  # Empty for a driver's own traffic to anchors that it reaches over the air.
    anchors: tuple[str, ...]
    start: float
    duration: float
    power_dbm: float = 0.0

    @property
    def end(self) -> float:
        return self.start + self.duration

    def window(self, wake_time: float) -> tuple[float, float]:
        """When one of its anchors must be switched on, and when it may be switched off."""
        return self.start - ON_BEFORE - wake_time, self.end + ON_AFTER


@dataclass(frozen=True)
class Schedule:
    """The fields of the message RangingSchedule that an epoch decides."""

    turns: tuple[Turn, ...] = ()
    agents: tuple[str, ...] = ()
    timed_anchors: tuple[str, ...] = ()
    valid_for: float = 1.0
