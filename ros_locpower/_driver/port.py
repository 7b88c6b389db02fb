"""One thread for one port and the radios on it, so that a slow port holds up no other."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence

from ros_locpower._driver.anchors.arbiter import Setpoint
from ros_locpower._driver.discovery import Discovery, same_port
from ros_locpower._driver.limits import LimitedRadio
from ros_locpower._driver.supervisor import Supervisor
from ros_locpower._radios.serial import PortError, SerialTransport
from ros_locpower._site import Station

EXIT_TIMEOUT = 8.0  # `ros2 launch` kills a node ten seconds after asking it to stop.


class Port(ABC):
    """Finds the port and its radios, again after each fault, and restores them at the end."""

    supervisors: Sequence[Supervisor]

    def __init__(self, first: Station, discovery: Discovery, on_change: Callable[[], None]) -> None:
        self._port = first.port or ""
        self._transport = SerialTransport(first.options.baud_rate)
        self._discovery = discovery
        self._on_change = on_change
        self._opened_in_vain: dict[str, float] = {}  # When, by port name.
        self._stopping = False
        self._wake = threading.Event()
        self.thread = threading.Thread(target=self._run, name=f"port {self._port}", daemon=True)

    def wake(self) -> None:
        """Have the setpoints looked at again."""
        self._wake.set()

    def stop(self) -> None:
        """Have the thread restore its radios and end."""
        self._stopping = True
        self._wake.set()

    def _run(self) -> None:
        try:
            while True:
                self._wake.clear()
                if self._stopping:
                    break
                self._wake.wait(self._serve() - time.monotonic())
        finally:
            for supervisor in sorted(self.supervisors, key=lambda each: not each.connected):
                supervisor.restore()
            self._transport.close()

    @abstractmethod
    def _serve(self) -> float:
        """Do the most urgent work, if there is any, and return when to look again."""

    def _step(self, supervisor: Supervisor, setpoint: Setpoint) -> None:
        was_open = self._transport.is_open
        supervisor.step(setpoint)
        if not any(each.connected for each in self.supervisors):
            self._transport.close()  # Reopening cures a stuck adapter, and finds a moved one.
        elif not was_open:  # The port is back, for the other anchors too.
            for other in self.supervisors:
                if other is not supervisor:
                    other.hurry()

    def _update_reports(self, setpoints: Mapping[Supervisor, Setpoint]) -> float:
        before = [supervisor.report.news for supervisor in self.supervisors]
        now, next_change = time.monotonic(), math.inf
        for supervisor, setpoint in setpoints.items():
            next_change = min(next_change, supervisor.update_report(setpoint, now))
        if before != [supervisor.report.news for supervisor in self.supervisors]:
            self._on_change()
        return next_change

    def _connect(self, radio: LimitedRadio) -> str:
        if not self._transport.is_open:
            self._open()
        self._discovery.admit(radio.station, radio.identify().identity, self._transport.name)
        self._opened_in_vain.clear()
        if same_port(self._transport.name, self._port):
            return ""
        return f"its radio is on {self._transport.name}, not on {self._port}: renamed or swapped"

    def _open(self) -> None:
        """Open the likeliest port that will open. One tried in vain goes to the back."""
        for supervisor in self.supervisors:
            supervisor.connected = False  # It may be another device now.
        leads = [
            lead
            for supervisor in self.supervisors
            for lead in self._discovery.leads(supervisor.station)
        ]
        names = dict.fromkeys([*leads, self._port])
        errors = {}
        for name in sorted(names, key=lambda name: self._opened_in_vain.get(name, -math.inf)):
            try:
                self._transport.open(name)
            except PortError as error:
                errors[name] = str(error)
            else:
                self._opened_in_vain[name] = time.monotonic()
                return
        likeliest_and_named = dict.fromkeys([*leads[:1], self._port])
        raise PortError("; ".join(errors[name] for name in likeliest_and_named))
