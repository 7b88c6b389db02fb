"""Keeps one radio at its setpoint: when to change it, when to check it, when to call it dead."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from ros_locpower._driver.anchors.arbiter import Setpoint
from ros_locpower._driver.limits import LimitedRadio, alike, cause_of, describe
from ros_locpower._driver.status import RadioReport, confirmed, dead
from ros_locpower._radios.base import RadioError, Setting

CHECK_PERIOD = 1.0
RECOVERY_SHOWN = 5.0  # For this long a mended fault stays in the status, so that it is seen.
STEADY_AFTER = 5.0  # Seconds that a radio must stay up for its resets to be forgotten.
_RESETS_TO_DIE = 2
_CHECK_MARGIN = 0.025
_FAILURES_TO_DIE = 2  # One garbled reply is no reason to replan.
_RETRY_WAITS = (0.0, 0.25, 0.5, 1.0)
_SHARED_RETRY_WAITS = (*_RETRY_WAITS, 2.0)  # Each try takes the port from the other anchors.
_FLASH_RETRY_WAITS = (0.0, 4.0, 15.0, 60.0, 240.0, 900.0, 3600.0)
AT_ONCE = -math.inf


class Supervisor:
    def __init__(
        self, radio: LimitedRadio, connect: Callable[[LimitedRadio], str], shares_port: bool
    ) -> None:
        """`connect` identifies the radio, and returns what to say of where it was found."""
        self.radio = radio
        self.station = radio.station
        self.connected = False
        self.report = RadioReport(self.station.id, self.station.ceiling_dbm)
        self._connect = connect
        self._retry_waits = _SHARED_RETRY_WAITS if shares_port else _RETRY_WAITS
        self._whereabouts = ""
        self._fault = ""
        self._failures = 0  # In a row.
        self._fault_count = 0
        self._failed_target: Setting | None = None
        self._failed_writes = 0
        self._check_at = self._changed_at = self._awake_at = -math.inf
        self._mended_at = self._write_failed_at = self._reset_at = -math.inf
        self._resets = 0  # Since it last stayed up.
        self._left_as: Setting | None = None  # Before a fault that was not in changing it.

    @property
    def is_well(self) -> bool:
        return self.connected and not self._failures and self._resets < _RESETS_TO_DIE

    @property
    def check_lead(self) -> float:
        """How long before some moment a check is started, to be safely over by then."""
        return self.check_time + _CHECK_MARGIN

    @property
    def check_time(self) -> float:
        return 1.25 * self.radio.read_time

    @property
    def change_time(self) -> float:
        """About what setting a power and reading it back take."""
        return 2 * self.radio.read_time + _CHECK_MARGIN

    def check_before(self, moment: float) -> float:
        """When to check a radio that is needed at `moment`: just before it, and never across it."""
        last_call = moment - self.check_lead
        if time.monotonic() + self.check_time > moment:
            return math.inf
        if self._check_at < last_call - self.check_lead:
            return self._check_at
        return last_call if self.radio.read_at < last_call else math.inf

    def due(self, setpoint: Setpoint) -> float:
        """When `step` next has work, on the monotonic clock."""
        if not self.connected:
            return self._check_at
        return min(self._check_at, self._change_at(self.radio.setting_for(setpoint.level_dbm)))

    def step(self, setpoint: Setpoint) -> None:
        try:
            self._work(setpoint)
        except Exception as error:  # An added radio's bug must not end the watch over the port.
            self._fail(cause_of(error))
        else:
            self._left_as = self.radio.found
            if self._resets and self.radio.read_at > self._reset_at + STEADY_AFTER:
                self._resets = 0
            if self._failures:
                self._failures, self._mended_at = 0, time.monotonic()

    def hurry(self) -> None:
        """Do not wait for the next check or retry."""
        self._check_at = -math.inf

    def restore(self) -> None:
        """Leave the radio on at its ceiling, whatever is being waited for."""
        setpoint = Setpoint(self.station.ceiling_dbm)
        self._failed_target = None
        for _ in range(_FAILURES_TO_DIE):
            self.hurry()
            self.step(setpoint)
            if self.connected:
                self.radio.release()
                break
        self.update_report(setpoint, time.monotonic())

    def update_report(self, setpoint: Setpoint, now: float) -> float:
        """Return when the passing of time alone will change the report."""
        history = {"faults": self._fault_count, "last fault": self._fault}
        if self._failures >= _FAILURES_TO_DIE:
            self.report = dead(self.report, self._fault, history)
        elif self._resets >= _RESETS_TO_DIE:
            cause = f"it keeps resetting, and has not yet stayed up for {STEADY_AFTER:g} s"
            self.report = dead(self.report, f"{cause}: {self._fault}", history)
        elif self.connected:
            mended = now < self._mended_at + RECOVERY_SHOWN
            notes = [self._whereabouts, f"recovered from: {self._fault}" if mended else ""]
            report = confirmed(self.radio, setpoint, now < self._awake_at, notes, history)
            self.report = replace(report, timed=self._is_timed(setpoint))
        changes = (self._awake_at, self._mended_at + RECOVERY_SHOWN)
        return min((moment for moment in changes if moment > now), default=math.inf)

    def _is_timed(self, setpoint: Setpoint) -> bool:
        return False

    def _work(self, setpoint: Setpoint) -> None:
        checked = not self.connected
        if not self.connected:
            self._whereabouts = self._connect(self.radio)
            found = self.radio.read()
            running = Setting(found.on or self.radio.device.was_stopped, found.power_dbm)
            if self._left_as is not None and not alike(running, self._left_as):
                self._note_reset()  # One that took its port with it.
            self._left_as, self.connected = None, True
        target = self.radio.setting_for(setpoint.level_dbm)
        change_at = self._change_at(target)
        if change_at <= time.monotonic():
            self._change(target)
        elif change_at < math.inf and self._failures and target == self._failed_target:
            raise RadioError(self._fault)  # Still disobedient, as far as we can afford to know.
        elif not checked:
            self._check()
        self._check_at = time.monotonic() + CHECK_PERIOD

    def _check(self) -> None:
        expected = self.radio.found
        if not alike(self.radio.read(), expected):
            self._note_reset()
            raise RadioError(
                f"the radio went from {describe(expected)} to {describe(self.radio.found)} "
                "by itself: a reboot, or the end of its session"
            )
        self._check_at = time.monotonic() + CHECK_PERIOD

    def _note_reset(self) -> None:
        self._resets, self._reset_at, self._left_as = self._resets + 1, time.monotonic(), None

    def _change(self, target: Setting) -> None:
        before, started = self.radio.found, time.monotonic()
        self._left_as = None
        if target != self._failed_target:
            self._failed_writes = 0
        try:
            self.radio.reach(target)
        except Exception:
            self._failed_target, self._write_failed_at = target, started
            self._failed_writes += 1
            raise
        self._failed_target, self._changed_at = None, started
        if target.on and not (before.on and self.station.capabilities.live_change):
            self._awake_at = time.monotonic() + self.radio.wake_time

    def _change_at(self, target: Setting) -> float:
        found = self.radio.found
        if alike(found, target):
            return math.inf
        if self.radio.ledger.cost and target == self._failed_target:
            return self._write_failed_at + _nth(_FLASH_RETRY_WAITS, self._failed_writes)
        rises = target.on and (not found.on or target.power_dbm > found.power_dbm)
        if rises or self.radio.is_over_ceiling:
            return AT_ONCE
        return self._changed_at + self.station.capabilities.min_interval

    def _fail(self, cause: str) -> None:
        self.connected = False
        self._fault = cause
        self._fault_count += not self._failures
        self._failures += 1
        self._check_at = time.monotonic() + _nth(self._retry_waits, self._failures)


def _nth(waits: tuple[float, ...], failures: int) -> float:
    return waits[min(failures, len(waits)) - 1]
