"""A DWM3001CDK as a tag: a FiRa initiator, whose session lasts for one turn."""

from collections.abc import Sequence
from dataclasses import replace

from ros_locpower._models.medium import GUARD, Ranging
from ros_locpower._radios.base import RadioError, Range, Setting, Tag
from ros_locpower._radios.dwm3001cdk.options import WAKE_TIMES, CdkOptions
from ros_locpower._radios.dwm3001cdk.protocol import CdkRadio
from ros_locpower._radios.dwm3001cdk.reports import parse_reports
from ros_locpower._radios.dwm3001cdk.session import MAX_RESPONDERS, Session

_POLL = 0.005
_STOPPING_TIME = 0.02  # Kept free at the end of a round, for STOP to take effect.


class Dwm3001CdkTag(CdkRadio, Tag):
    Options = CdkOptions
    application = "INITF"
    prints_ranges = True

    options: CdkOptions

    @classmethod
    def ranging(cls, options: CdkOptions) -> Ranging:
        planned = cls.capabilities(options, None)
        round_time = planned.wake_time + planned.ranging_period - GUARD
        return Ranging(
            round(max(round_time, GUARD), 6), 0.0, MAX_RESPONDERS, lock_time=planned.hold_time
        )

    @classmethod
    def among(cls, options: CdkOptions, anchors: Sequence[CdkOptions]) -> CdkOptions:
        sessions = [each.settings for each in anchors]
        if len({(each.id, each.initiator) for each in sessions}) > 1:
            raise ValueError(
                "a tag runs one session, and the anchors' differ in their id or their tag's address"
            )
        slowest = max(sessions, key=lambda each: each.block, default=Session())
        return options.in_session(replace(slowest, one_to_many=True))

    @classmethod
    def read_capture(cls, data: bytes) -> list[Range]:
        reports, _ = parse_reports(data.decode("latin-1"))
        return [each for report in reports for each in report.ranges]

    def read(self) -> Setting:
        if self._is_running():
            self._stop()  # A reboot into a saved session, or a STOP that was lost.
        return Setting(True, self._power_dbm)

    def range(self, addresses: Sequence[int]) -> list[Range]:
        if not addresses:
            return []
        deadline = self.link.now() + self.ranging(self.options).round_time - _STOPPING_TIME
        if len(addresses) > MAX_RESPONDERS:
            raise RadioError(f"a round takes {MAX_RESPONDERS} anchors, not {len(addresses)}")
        if self._sdk == 0 and self.options.planned_sdk == 1 and not self.options.wake_time:
            raise RadioError(
                f"the radio runs SDK 0.1.1, which needs {WAKE_TIMES[0]} s to start and would "
                "overrun its turns; give the tag the option sdk: 0"
            )
        session = replace(self.options.settings, responders=tuple(addresses))
        line = session.line(self.application, self._sdk)
        self.check_ceiling(self.read().power_dbm)  # It reboots without a word.
        self.link.transcript()
        try:
            self._start(line, session, needs_dump=True)
            measured = self._collect(session, deadline)
        finally:
            self._demand("STOP")
        now = self.link.now()
        return [replace(each, age=now - time) for each, time in measured]

    def _collect(self, session: Session, deadline: float) -> list[tuple[Range, float]]:
        """Each anchor's first range and when it came, until all are there or time is up."""
        measured: dict[int, tuple[Range, float]] = {}
        text = ""
        while True:
            now = self.link.now()  # Before the read: a starved thread still sees what has come.
            reports, text = parse_reports(text + self.link.transcript().decode("latin-1"))
            for each in (each for report in reports for each in report.ranges):
                if each.address in session.responders:
                    measured.setdefault(each.address, (each, now))
            if now >= deadline or len(measured) == len(set(session.responders)):
                return [measured[each] for each in session.responders if each in measured]
            self.link.pause(min(_POLL, deadline - now))
