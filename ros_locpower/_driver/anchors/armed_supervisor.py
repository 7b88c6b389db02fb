"""Arms an anchor for each of its turns. Between them it is off, or on for good if so commanded."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ros_locpower._driver.anchors.arbiter import Setpoint
from ros_locpower._driver.arming import Arming
from ros_locpower._driver.limits import LimitedRadio, cause_of
from ros_locpower._driver.schedules import Clock
from ros_locpower._driver.status import State
from ros_locpower._driver.supervisor import AT_ONCE, CHECK_PERIOD, Supervisor
from ros_locpower._scheduling.schedule import Turn

_OFF = Setpoint(None)
_LONGEST_FAREWELL = 1.5  # Seconds. No turn is announced further ahead.

Job = tuple[float, Callable[[], None] | None]  # When, and what. With none, only look again.


class ArmedSupervisor(Supervisor):
    def __init__(
        self,
        radio: LimitedRadio,
        connect: Callable[[LimitedRadio], str],
        shares_port: bool,
        clock: Clock,
    ) -> None:
        super().__init__(radio, connect, shares_port)
        self._clock = clock
        self._arming = Arming(radio, clock)
        self._done = -math.inf  # The start of the last turn that it was armed for to the end.
        self._last_end = -math.inf  # Of any turn that it has been told of.

    def due(self, setpoint: Setpoint) -> float:
        return self._next_job(setpoint)[0] if self._can_arm else super().due(setpoint)

    def restore(self) -> None:
        """Tags go through with the turns that they have, and their last frame may stop it."""
        self._arming.forget()
        super().restore()
        end = time.monotonic() + min(self._last_end - self._clock() + 0.1, _LONGEST_FAREWELL)
        while self.connected and time.monotonic() < end and self._is_attended():
            time.sleep(max(min(self._arming.attend_at, end) - time.monotonic(), 0.0))

    def update_report(self, setpoint: Setpoint, now: float) -> float:
        changes = super().update_report(setpoint, now)
        if self.report.state is State.OFF and setpoint.announced and _is_steady(setpoint):
            # It only pauses to be armed.
            self.report = replace(self.report, state=State.ON, power_dbm=self.radio.nominal_dbm)
        return changes

    @property
    def _can_arm(self) -> bool:
        return self.is_well and self.radio.can_switch_off and not self.radio.defect

    def _is_timed(self, setpoint: Setpoint) -> bool:
        return self._can_arm and setpoint.turns is not None

    def _work(self, setpoint: Setpoint) -> None:
        if not self._can_arm:
            self._arming.forget()
            super()._work(setpoint)
            return
        when, job = self._next_job(setpoint)
        if job is not None and when <= time.monotonic():
            job()

    def _next_job(self, setpoint: Setpoint) -> Job:
        arming, radio, now = self._arming, self.radio, time.monotonic()
        turn, power_dbm = self._next_turn(setpoint), radio.setting_for(setpoint.level_dbm).power_dbm
        arm_at = arming.due(turn, eager=not _is_steady(setpoint)) if turn else math.inf
        if arming.turn is not None:
            is_right = turn == arming.turn and power_dbm == radio.found.power_dbm
            if arming.is_over or not (arming.is_committed or (is_right and arm_at <= now + 0.01)):
                return AT_ONCE, self._disarm
            check_at = self._check_before(arming.attend_at)
            return (
                (check_at, self._check)
                if check_at < math.inf
                else (arming.attend_at, arming.attend)
            )
        if turn and arm_at <= time.monotonic():
            if not radio.is_surely_within_ceiling or now > self._check_at + CHECK_PERIOD:
                return AT_ONCE, self._check
            return AT_ONCE, partial(self._arm, turn, power_dbm)
        between = setpoint if _is_steady(setpoint) else _OFF
        jobs: list[Job] = [(arm_at, None), (arming.attend_at, arming.attend)]
        if (due := super().due(between)) + self.change_time < arm_at > now + self.change_time:
            jobs.append((due, partial(self._keep, between)))
        return min(jobs, key=lambda job: job[0])

    def _check_before(self, moment: float) -> float:
        """A routine check, if there is time for one. None comes after a round has started."""
        fits = max(self._check_at, time.monotonic()) + self.check_lead < moment
        return self._check_at if fits and not self._arming.is_committed else math.inf

    def _next_turn(self, setpoint: Setpoint) -> Turn | None:
        now = self._clock()
        self._last_end = max(
            [min(self._last_end, now + _LONGEST_FAREWELL), *(t.end for t in setpoint.announced)]
        )
        done = self._done if self._done < now + _LONGEST_FAREWELL else -math.inf  # Time may jump.
        turns = (turn for turn in setpoint.announced if turn.start > max(now, done))
        return None if setpoint.level_dbm is None else next(turns, None)

    def _arm(self, turn: Turn, power_dbm: float) -> None:
        self._left_as = None
        self.radio.arm(self._arming.begin(turn), turn.duration, len(turn.anchors), power_dbm)

    def _disarm(self) -> None:
        if self._arming.turn and self._arming.is_over:
            self._done = self._arming.turn.start
        self._arming.end()

    def _keep(self, setpoint: Setpoint) -> None:
        super()._work(setpoint)
        self._arming.attend()

    def _is_attended(self) -> bool:
        try:
            self._arming.attend()
        except Exception as error:  # As in `step`.
            self._fail(cause_of(error))
            return False
        return True


def _is_steady(setpoint: Setpoint) -> bool:
    return setpoint.level_dbm is not None and setpoint.turns is None
