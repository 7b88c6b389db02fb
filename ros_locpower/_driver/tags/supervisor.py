"""Keeps a tag under its ceiling, and has it range."""

import math
import time
from collections.abc import Callable
from typing import TypeVar

from ros_locpower._driver.anchors.arbiter import Setpoint
from ros_locpower._driver.limits import LimitedRadio, alike, cause_of
from ros_locpower._driver.supervisor import AT_ONCE, Supervisor
from ros_locpower._radios.base import Setting

_FAILED_ROUNDS_TO_DIE = 2

T = TypeVar("T")


class TagSupervisor(Supervisor):
    """A tag may reboot to a power over its ceiling, so it is checked just before each turn."""

    def __init__(self, radio: LimitedRadio, connect: Callable[[LimitedRadio], str]) -> None:
        super().__init__(radio, connect, shares_port=False)
        self.turn_at = math.inf  # On the monotonic clock.
        self._failed_rounds = 0  # In a row. Identifying the radio again does not mend that.

    @property
    def may_range(self) -> bool:
        if not self.is_well or self.radio.defect or not self.radio.found.on:
            return False
        return not self.radio.is_over_ceiling

    @property
    def ranging_fault(self) -> str:
        failing = self._failed_rounds >= _FAILED_ROUNDS_TO_DIE
        return f"its rounds fail: {self._fault}" if failing else ""

    def due(self, setpoint: Setpoint) -> float:
        if not self.may_range:
            return super().due(setpoint)
        if self.radio.is_armed:  # The radio holds its power, and `attend` watches it.
            return math.inf
        change_at = self._change_at(self.radio.setting_for(setpoint.level_dbm))
        check_at = self.check_before(self.turn_at)
        if check_at == math.inf and not self.radio.is_surely_within_ceiling:
            return AT_ONCE  # The turn is lost either way, and the next gap may be no longer.
        return min(change_at, check_at)

    def restore(self) -> None:
        self.turn_at = math.inf
        if self.radio.is_armed:
            self.attempt(self.radio.disarm)
        super().restore()

    def prepare(self, setpoint: Setpoint) -> None:
        """Before arming: set the power, and check it if that is due or it may be too high."""
        self.turn_at = math.inf
        is_due = self.due(setpoint) <= time.monotonic()
        if is_due or not self.radio.is_surely_within_ceiling:
            self.step(setpoint)

    def attempt(self, action: Callable[[], T], *, ends_round: bool = False) -> T | None:
        """Do a part of a round. None if the radio fails in it."""
        try:
            result = action()
        except Exception as error:  # An added radio's bug must not end the watch over the port.
            self._fail(cause_of(error))
            self._failed_rounds += 1
            return None
        self._failed_rounds *= not ends_round
        return result

    def _change_at(self, target: Setting) -> float:
        """Between turns a change disturbs nothing, unless it would make the next one late."""
        if self.radio.ledger.cost or alike(self.radio.found, target) or not self.may_range:
            return super()._change_at(target)
        return AT_ONCE if time.monotonic() + self.change_time < self.turn_at else math.inf
