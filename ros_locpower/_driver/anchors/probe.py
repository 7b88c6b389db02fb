"""Try each anchor's radio once, on its own port, and leave it as it was found."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from ros_locpower._driver.discovery import stated_identity_error
from ros_locpower._driver.limits import LimitedRadio, alike, cause_of, describe
from ros_locpower._driver.ownership import by_port
from ros_locpower._driver.persistence import Records
from ros_locpower._radios.base import NoReplyError, RadioError, Setting
from ros_locpower._radios.serial import SerialTransport
from ros_locpower._radios.uci.assumptions import Assumption, examine, tally
from ros_locpower._radios.uci.protocol import UciRadio
from ros_locpower._site import Anchor, Station

_PORTS_AT_ONCE = 8


@dataclass(frozen=True)
class Step:
    name: str
    outcome: str  # "ok", "skipped" or "failed".
    detail: str
    seconds: float | None = None  # Until the result was read back.


@dataclass
class Findings:
    id: str
    radio: str
    port: str
    identity: str | None = None
    firmware: str | None = None
    remark: str = ""
    steps: list[Step] = field(default_factory=list)
    assumptions: list[Assumption] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return all(step.outcome != "failed" for step in self.steps)


def probe_anchors(anchors: Sequence[Anchor], state_folder: Path) -> Iterator[Findings]:
    """An interrupt stops at the ports not yet begun. Those under way are finished and restored."""
    records = Records(state_folder)
    with ThreadPoolExecutor(_PORTS_AT_ONCE) as pool:
        for port in pool.map(lambda on: [Probe(a, records).run() for a in on], by_port(anchors)):
            yield from port


class Probe:
    _original: Setting

    def __init__(self, station: Station, records: Records) -> None:
        self._station = station
        self._transport = SerialTransport(station.options.baud_rate)
        self.radio = LimitedRadio(station, self._transport, records)
        self.findings = Findings(station.id, station.radio, station.port or "")

    def run(self) -> Findings:
        try:
            if self.step("identify", self.identify):
                if isinstance(self.radio.make, UciRadio) and not self.radio.defect:
                    self.step("firmware", partial(self._examine, self.radio.make))
                self.exercise()
                self.step("restore", self.restore)
        finally:
            self.close()
        return self.findings

    def close(self) -> None:
        self._transport.close()

    def exercise(self) -> None:
        radio, levels = self.radio, self._station.capabilities.levels_dbm
        ceiling, lower = levels[-1], levels[max(len(levels) - 2, 0)]
        plan: list[tuple[str, float | None, Callable[[], bool]]] = [
            ("ceiling", ceiling, lambda: True),
            ("turn down", lower, lambda: radio.can_turn_down and lower < ceiling),
            ("off", None, lambda: radio.can_switch_off),
            ("on", ceiling, lambda: not alike(radio.found, radio.setting_for(ceiling))),
        ]
        if not self.step("read", self._read):
            return
        for name, level, possible in plan:
            if not possible():
                reason = "it never left its ceiling" if name == "on" else radio.restriction
                self.findings.steps.append(Step(name, "skipped", reason))
            elif not self.step(name, partial(self.reach, level)):
                return

    def step(self, name: str, action: Callable[[], str]) -> bool:
        started = time.monotonic()
        try:
            step = Step(name, "ok", action(), time.monotonic() - started)
        except Exception as error:  # Whatever it was, the radio is still to be restored.
            step = Step(name, "failed", cause_of(error))
        self.findings.steps.append(step)
        return step.outcome == "ok"

    def identify(self) -> str:
        self._transport.open(self.findings.port)
        try:
            device = self.radio.identify()
        except NoReplyError as silence:
            raise RadioError(
                f"{silence}; check that it is a {self._station.radio} (the key radio), that it "
                f"runs at {self._station.options.baud_rate} baud (the option baud_rate), and that "
                "no other program uses the port"
            ) from silence
        self.findings.identity, self.findings.firmware = device.identity, device.firmware
        self.findings.remark = "; ".join(
            filter(None, [device.remark, self.radio.slowness, self.radio.fallback.cause])
        )
        if error := stated_identity_error(self._station, device.identity):
            # This anchor's session would give another's radio the wrong address.
            raise RadioError(error + ("; it is left stopped" if device.was_stopped else ""))
        found = self.radio.read()
        self._original = Setting(found.on or device.was_stopped, found.power_dbm)
        return f"found {describe(self._original)}"

    def _examine(self, board: UciRadio) -> str:
        try:
            self.findings.assumptions += examine(board)
        finally:
            self.radio.identify()
            self.radio.read()
        return tally(self.findings.assumptions)

    def _read(self) -> str:
        return describe(self.radio.read())

    def reach(self, level_dbm: float | None) -> str:
        self.radio.reach(self.radio.setting_for(level_dbm))
        if self.radio.defect:
            raise RadioError(self.radio.defect)
        return describe(self.radio.found)

    def restore(self) -> str:
        radio, original = self.radio, self._original
        if not self.findings.ok:  # What it does now is in doubt.
            radio.identify()
            radio.read()
        for level in [original.power_dbm] + ([] if original.on else [None]):
            if radio.found != original:
                radio.reach(radio.setting_for(level))
        radio.release()
        if alike(radio.found, original):
            return describe(radio.found)
        if original.on and original.power_dbm > self._station.ceiling_dbm:
            return f"{describe(radio.found)}, since it was found over its ceiling"
        raise RadioError(f"left {describe(radio.found)}: {radio.restriction}")
