"""A DWM3001CDK as an anchor: a FiRa responder, switched by starting and stopping its session."""

from collections.abc import Sequence

from ros_locpower._radios.base import RadioError, Setting
from ros_locpower._radios.capabilities import FACTORY_DBM, SAME_DB
from ros_locpower._radios.dwm3001cdk.options import CdkAnchorOptions
from ros_locpower._radios.dwm3001cdk.protocol import CdkRadio
from ros_locpower._radios.dwm3001cdk.reports import SessionWatch
from ros_locpower._radios.dwm3001cdk.session import SDK_NAMES, SHORTEST_BLOCK
from ros_locpower._radios.dwm3001cdk.tag import Dwm3001CdkTag


class Dwm3001Cdk(CdkRadio):
    Options = CdkAnchorOptions
    as_tag = Dwm3001CdkTag
    application = "RESPF"

    options: CdkAnchorOptions

    _watch: SessionWatch | None = None  # While a session of ours runs.

    @classmethod
    def agreed(cls, options: Sequence[CdkAnchorOptions]) -> Sequence[CdkAnchorOptions]:
        """Tags run one session with all, so a short block needs every anchor to be free for it."""
        is_free = all(o.has_tags and o.planned_sdk == 1 and o.written.sdk is None for o in options)
        return [each.with_block(SHORTEST_BLOCK) for each in options] if is_free else options

    def read(self) -> Setting:
        self._running = self._is_running()
        if self._running and (self._watch is None or self._watch.is_over(self.link.transcript())):
            # The application outlives its session, and a saved one has its own power and address.
            self._stop()
        if not self._running:
            self._watch = None
        return Setting(self._running, self._power_dbm)

    def set_power(self, power_dbm: float) -> float:
        restarts = self._running and self._sets_power
        if restarts:
            self.switch(False)
        found = super().set_power(power_dbm)
        if restarts and found <= self.ceiling_dbm + SAME_DB:
            self.switch(True)
        return found

    def switch(self, on: bool) -> None:
        self._watch = None
        if not on:
            self._stop()
            return
        written, settings = self.options.written, self.options.settings
        built = settings != written or self.options.session.upper().endswith(("-HOP", "-MULTI"))
        line = settings.line(self.application, self._sdk) if built else self.options.session
        self.link.transcript()  # What ended an earlier session is no news.
        self._start(line, settings if built or written.sdk is not None else None, built)
        self._await_application(running=True)
        # On SDK 0.1.1 a count that falls may be a tag's restart. It is worth a restart of our own
        # only if tags are not expected to do that, and a reboot would have raised the power.
        suspect = not self.options.has_tags and self._power_dbm < FACTORY_DBM - SAME_DB
        self._watch = SessionWatch(count_only_rises=self._sdk == 1 or suspect)

    def _check_firmware(self, firmware: str) -> list[str]:
        settings = self.options.settings
        if settings.sdk not in (None, self._sdk):
            raise RadioError(
                f"its session line is one for {SDK_NAMES[1 - self._sdk]}, and the radio runs SDK "
                f"{firmware}, which would ignore it; give the anchor an address instead"
            )
        if not settings.responders:
            return ["without an address it responds with its saved one, or the default, 1"]
        if self.options.has_tags and not settings.one_to_many:
            return ["its session is unicast, and the tags' is one-to-many"]
        return []
