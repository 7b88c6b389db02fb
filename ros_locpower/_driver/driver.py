"""The driver without ROS: commands in, reports out, and the ceiling whenever in doubt."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ros_locpower._driver.demands import Arbiter, Command, Demand
from ros_locpower._driver.ownership import by_port
from ros_locpower._driver.records import Records
from ros_locpower._driver.report import Report
from ros_locpower._driver.roster import STABLE_NAMES, Roster
from ros_locpower._driver.supervisor import PortSupervisor
from ros_locpower._site import Anchor

WATCHDOG = 2.0
_EXIT_TIMEOUT = 8.0  # `ros2 launch` kills a node ten seconds after asking it to stop.


@dataclass(frozen=True)
class Status:
    anchors: list[Report]
    watchdog_active: bool
    controllers: dict[str, int]  # By zone.
    refused_commands: int
    last_refusal: str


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
    ) -> None:
        """`on_change` is called from a port's thread whenever a report has changed."""
        self._arbiter = Arbiter({each.id: each.capabilities for each in anchors}, zones, watchdog)
        self._lock = threading.Lock()
        self._refused_commands, self._last_refusal = 0, ""
        self._handed_out: dict[str, Demand] = {}
        records = Records(state_folder)
        roster = Roster(anchors, records, stable_names)
        self._supervisors = [
            PortSupervisor(group, records, roster, self._demand, on_change)
            for group in by_port(anchors)
        ]
        for supervisor in self._supervisors:
            supervisor.thread.start()

    def hear(self, command: Command, zone: str = "") -> None:
        with self._lock:
            now = time.monotonic()
            if refusal := self._arbiter.hear(zone, command, now):
                self._refused_commands, self._last_refusal = self._refused_commands + 1, refusal
            for supervisor in self._supervisors:
                ids = (keeper.anchor.id for keeper in supervisor.keepers)
                if any(self._arbiter.demand(id, now) != self._handed_out.get(id) for id in ids):
                    supervisor.wake()

    def status(self) -> Status:
        reports = [keeper.report for each in self._supervisors for keeper in each.keepers]
        with self._lock:
            now = time.monotonic()
            return Status(
                reports,
                any(self._arbiter.demand(report.id, now).by_watchdog for report in reports),
                self._arbiter.controllers(now),
                self._refused_commands,
                self._last_refusal,
            )

    def close(self) -> list[str]:
        """Put every anchor on at its ceiling. Return the ids of those on ports still at work."""
        for supervisor in self._supervisors:
            supervisor.stop()
        deadline = time.monotonic() + _EXIT_TIMEOUT
        for supervisor in self._supervisors:
            supervisor.thread.join(max(deadline - time.monotonic(), 0))
        stuck = [supervisor for supervisor in self._supervisors if supervisor.thread.is_alive()]
        return [keeper.anchor.id for supervisor in stuck for keeper in supervisor.keepers]

    def _demand(self, anchor_id: str) -> Demand:
        with self._lock:
            demand = self._handed_out[anchor_id] = self._arbiter.demand(anchor_id, time.monotonic())
            return demand
