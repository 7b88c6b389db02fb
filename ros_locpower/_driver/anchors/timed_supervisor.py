"""Keeps an anchor on only around its turns, with everything else done in between."""

import math
import time
from collections.abc import Callable
from functools import partial

from ros_locpower._driver.anchors.arbiter import Setpoint
from ros_locpower._driver.limits import LimitedRadio
from ros_locpower._driver.schedules import Clock, seconds_until
from ros_locpower._driver.supervisor import AT_ONCE, CHECK_PERIOD, Supervisor
from ros_locpower._radios.base import Setting

_SWITCHING = 0.02  # Seconds for a switch, which with a check makes the shortest gap worth having.


class TimedSupervisor(Supervisor):
    """A window is too short to read every switch back, so checks before and in it do that."""

    def __init__(
        self,
        radio: LimitedRadio,
        connect: Callable[[LimitedRadio], str],
        shares_port: bool,
        clock: Clock,
    ) -> None:
        super().__init__(radio, connect, shares_port)
        self._clock = clock
        self._seen_on_at = -math.inf

    def due(self, setpoint: Setpoint) -> float:
        return self._next_job(setpoint)[0] if self._is_timed(setpoint) else super().due(setpoint)

    def _is_timed(self, setpoint: Setpoint) -> bool:
        if setpoint.turns is None or not self.is_well:
            return False
        return self.radio.can_switch_off and not (self.radio.ledger.cost or self.radio.slowness)

    def _work(self, setpoint: Setpoint) -> None:
        if not self._is_timed(setpoint):
            super()._work(setpoint)
            return
        when, job = self._next_job(setpoint)
        if job is not None and when <= time.monotonic():
            job()

    def _next_job(self, setpoint: Setpoint) -> tuple[float, Callable[[], None] | None]:
        """When, on the monotonic clock, and what. With no job, it is only time to look again."""
        radio, now = self.radio, time.monotonic()
        found, wanted = radio.found, radio.setting_for(setpoint.level_dbm)
        shortest_gap = self.check_time + _SWITCHING
        opens, closes = self._window(setpoint, shortest_gap)
        if found.on:
            if opens > shortest_gap:
                return AT_ONCE, partial(radio.switch, False)
            change_at = self._change_at(wanted)
            if change_at == AT_ONCE or (change_at <= now and closes > 2 * self.check_lead):
                return AT_ONCE, partial(self._change, wanted)
            check_at = self._seen_on_at + CHECK_PERIOD
            return (check_at, self._check_on) if check_at < now + closes else (now + closes, None)
        if not opens:
            return AT_ONCE, partial(self._switch_on, wanted)
        if opens < math.inf and found.power_dbm != wanted.power_dbm:
            return AT_ONCE, partial(radio.preset, wanted.power_dbm)
        check_at = self.check_before(now + opens)
        return (check_at, self._check) if check_at < math.inf else (now + opens, None)

    def _window(self, setpoint: Setpoint, shortest_gap: float) -> tuple[float, float]:
        """Seconds until the present or next window opens, and until it closes."""
        now, opens, closes = self._clock(), math.inf, math.inf
        for start, end in (turn.window(self.radio.wake_time) for turn in setpoint.turns or ()):
            if end <= now:
                continue
            if opens == math.inf:
                opens, closes = start, end
            elif start - closes <= shortest_gap:
                closes = max(closes, end)
        return seconds_until(opens, now), seconds_until(closes, now)

    def _switch_on(self, wanted: Setting) -> None:
        if self.radio.found.power_dbm == wanted.power_dbm and self.radio.is_surely_within_ceiling:
            self.radio.switch(True)
            self._awake_at = time.monotonic() + self.radio.wake_time
        else:
            self._change(wanted)

    def _check_on(self) -> None:
        self._check()
        self._seen_on_at = time.monotonic()
