"""Simulated time between the ticks of /clock, which may be much coarser than a turn allows."""

import time
from collections import deque

from ros_locpower._driver.schedules import Clock

_LONGEST_STEP = 0.25  # Seconds. More is a jump, and says nothing of the pace.


class TickingClock:
    """Runs on from each tick at the recent pace, but by no more than one step: it may be paused."""

    def __init__(self, real: Clock = time.monotonic) -> None:
        self._real = real
        self._ticks: deque[tuple[float, float]] = deque(maxlen=20)  # Simulated and real times.
        self._line = (0.0, 0.0, 0.0, 0.0)  # In one piece, since other threads read it.

    def tick(self, simulated: float) -> None:
        real, ticks = self._real(), self._ticks
        if ticks and not (0 < simulated - ticks[-1][0] < _LONGEST_STEP and real > ticks[-1][1]):
            ticks.clear()
        ticks.append((simulated, real))
        passed, took = simulated - ticks[0][0], real - ticks[0][1]
        pace, step = (passed / took, passed / (len(ticks) - 1)) if passed else (0.0, 0.0)
        self._line = (simulated, real, pace, step)

    def __call__(self) -> float:
        simulated, real, pace, step = self._line
        return simulated + min((self._real() - real) * pace, step)
