"""The driver without ROS: commands in, reports out, and the ceiling whenever in doubt."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ros_locpower._driver.anchors.arbiter import Arbiter, Command, Setpoint
from ros_locpower._driver.anchors.armed_supervisor import ArmedSupervisor
from ros_locpower._driver.anchors.timed_supervisor import TimedSupervisor
from ros_locpower._driver.anchors.timetable import Timetable, TurnGate
from ros_locpower._driver.discovery import STABLE_NAMES, Discovery
from ros_locpower._driver.limits import LimitedRadio
from ros_locpower._driver.ownership import by_port
from ros_locpower._driver.persistence import Records
from ros_locpower._driver.port import EXIT_TIMEOUT, Port
from ros_locpower._driver.schedules import Announcement, Clock
from ros_locpower._driver.status import RadioReport
from ros_locpower._driver.supervisor import Supervisor
from ros_locpower._scheduling.slots import Slots, remote_groups, takes_turns
from ros_locpower._site import Anchor, Site

WATCHDOG = 2.0
_GATE_LEAD = 0.02  # Seconds before its turn that remote work begins, with what stays on the cable.


@dataclass(frozen=True)
class Status:
    anchors: list[RadioReport]
    watchdog_active: bool
    controllers: dict[str, int]  # By zone.
    refused_commands: int
    last_refusal: str
    clock_fault: str


class Driver:
    """Works from construction to `close`. The ports' threads keep the watchdog themselves."""

    def __init__(
        self,
        anchors: Sequence[Anchor],
        state_folder: Path,
        *,
        zones: Sequence[str] = ("",),
        watchdog: float = WATCHDOG,
        on_change: Callable[[], None] = lambda: None,
        stable_names: Path = STABLE_NAMES,
        clock: Clock = time.time,
        site: Site | None = None,
    ) -> None:
        """`on_change` is called from a port's thread whenever a report has news.

        `clock` is that of the schedules. Traffic over the air takes turns if the `site`'s tags do.
        """
        self._timetable = Timetable(clock)
        self._arbiter = Arbiter({each.id: each.capabilities for each in anchors}, zones, watchdog)
        self._armed = {each.id for each in anchors if each.capabilities.can_be_armed}
        self._lock = threading.Lock()
        self._refused_commands, self._last_refusal = 0, ""
        self._handed_out: dict[str, Setpoint] = {}
        records = Records(state_folder)
        discovery = Discovery(anchors, records, stable_names)
        self._ports = [
            AnchorPort(
                group, records, discovery, self._setpoint, on_change, clock, self._gate(group, site)
            )
            for group in by_port(anchors)
        ]
        for port in self._ports:
            port.thread.start()

    def hear(self, command: Command, zone: str = "") -> None:
        with self._lock:
            now = time.monotonic()
            if refusal := self._arbiter.hear(zone, command, now):
                self._refused_commands, self._last_refusal = self._refused_commands + 1, refusal
            else:
                self._timetable.note_command((zone, command.controller), command.sequence)
            self._wake_those_concerned(now)

    def hear_schedule(self, announcement: Announcement, zone: str = "") -> None:
        with self._lock:
            self._timetable.hear(announcement, zone)
            self._wake_those_concerned(time.monotonic())

    def status(self) -> Status:
        reports = [supervisor.report for each in self._ports for supervisor in each.supervisors]
        with self._lock:
            now = time.monotonic()
            return Status(
                reports,
                any(self._arbiter.setpoint(report.id, now).by_watchdog for report in reports),
                self._arbiter.controllers(now),
                self._refused_commands,
                self._last_refusal,
                self._timetable.clock_fault(),
            )

    def close(self) -> list[str]:
        """Put every anchor on at its ceiling. Return the ids of those on ports still at work."""
        for port in self._ports:
            port.stop()
        deadline = time.monotonic() + EXIT_TIMEOUT
        for port in self._ports:
            port.thread.join(max(deadline - time.monotonic(), 0))
        stuck = [port for port in self._ports if port.thread.is_alive()]
        return [supervisor.station.id for port in stuck for supervisor in port.supervisors]

    def _setpoint(self, anchor_id: str) -> Setpoint:
        with self._lock:
            setpoint = self._handed_out[anchor_id] = self._setpoint_at(anchor_id, time.monotonic())
            return setpoint

    def _setpoint_at(self, anchor_id: str, now: float) -> Setpoint:
        setpoint = self._arbiter.setpoint(anchor_id, now)
        if anchor_id in self._armed and setpoint.level_dbm is not None:
            setpoint = replace(setpoint, announced=self._timetable.announced(anchor_id))
        if setpoint.level_dbm is None or setpoint.by_watchdog:
            return setpoint
        turns, lasts = self._timetable.turns_of(anchor_id, self._arbiter.wanting_on(anchor_id, now))
        return replace(setpoint, turns=turns, expires=min(setpoint.expires, now + lasts))

    def _wake_those_concerned(self, now: float) -> None:
        def has_changed(anchor_id: str) -> bool:
            old, new = self._handed_out.get(anchor_id), self._setpoint_at(anchor_id, now)
            return old is None or new != old or new.expires < old.expires

        for port in self._ports:
            if any(has_changed(supervisor.station.id) for supervisor in port.supervisors):
                port.wake()

    def _gate(self, group: Sequence[Anchor], site: Site | None) -> TurnGate | None:
        if site is None or not any(map(takes_turns, (*site.agents, *site.patterns))):
            return None
        remote = {anchor.id for anchors in remote_groups(site) for anchor in anchors}
        first = next((anchor.id for anchor in group if anchor.id in remote), None)
        return None if first is None else TurnGate(first, self._timetable, Slots(site))


class AnchorPort(Port):
    """The anchors on one port, of which the most overdue is served first."""

    def __init__(
        self,
        anchors: Sequence[Anchor],
        records: Records,
        discovery: Discovery,
        setpoint: Callable[[str], Setpoint],
        on_change: Callable[[], None],
        clock: Clock,
        gate: TurnGate | None,
    ) -> None:
        super().__init__(anchors[0], discovery, on_change)
        radios = [LimitedRadio(anchor, self._transport, records) for anchor in anchors]
        kind = ArmedSupervisor if anchors[0].capabilities.can_be_armed else TimedSupervisor
        self.supervisors = [kind(each, self._connect, len(radios) > 1, clock) for each in radios]
        self._setpoint = setpoint
        self._gate = gate
        if gate is not None:
            self._transport.turn_gate = gate.wait

    def stop(self) -> None:
        if self._gate is not None:
            self._gate.hurry()
        super().stop()

    def _serve(self) -> float:
        setpoints = {
            supervisor: self._setpoint(supervisor.station.id) for supervisor in self.supervisors
        }
        dues = {supervisor: supervisor.due(setpoint) for supervisor, setpoint in setpoints.items()}
        now = time.monotonic()
        starts = {
            supervisor: max(due, self._channel_free_at(supervisor, now))
            for supervisor, due in dues.items()
        }
        ready = [supervisor for supervisor, start in starts.items() if start <= now]
        if ready:
            supervisor = min(ready, key=dues.__getitem__)
            self._step(supervisor, setpoints[supervisor])
        next_change = self._update_reports(setpoints)
        if ready:
            return now
        return min(
            next_change, *starts.values(), *(setpoint.expires for setpoint in setpoints.values())
        )

    def _channel_free_at(self, supervisor: Supervisor, now: float) -> float:
        """Work is chosen only then, so that a waiting check does not hold up a later command."""
        air_time = supervisor.station.capabilities.air_time
        if self._gate is None or not air_time:
            return -math.inf
        return now + self._gate.opens_in(air_time) - _GATE_LEAD
