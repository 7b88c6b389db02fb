"""One thread for one port and the anchors on it, so that a slow port holds up no other."""

import math
import threading
import time
from collections.abc import Callable, Sequence

from ros_locpower._driver.demands import Demand
from ros_locpower._driver.guard import GuardedRadio
from ros_locpower._driver.keeper import Keeper
from ros_locpower._driver.records import Records
from ros_locpower._driver.roster import Roster, same_port
from ros_locpower._radios.serial import PortError, SerialLink
from ros_locpower._site import Anchor


class PortSupervisor:
    def __init__(
        self,
        anchors: Sequence[Anchor],
        records: Records,
        roster: Roster,
        demand: Callable[[str], Demand],
        on_change: Callable[[], None],
    ) -> None:
        self._port = anchors[0].port or ""
        self._link = SerialLink(anchors[0].options.baud_rate)
        self.keepers = [
            Keeper(GuardedRadio(anchor, self._link, records), self._connect, len(anchors) > 1)
            for anchor in anchors
        ]
        self._roster = roster
        self._demand = demand
        self._on_change = on_change
        self._opened_in_vain: dict[str, float] = {}  # When, by port name.
        self._stopping = False
        self._wake = threading.Event()
        self.thread = threading.Thread(target=self._run, name=f"port {self._port}", daemon=True)

    def wake(self) -> None:
        """Have the demands looked at again."""
        self._wake.set()

    def stop(self) -> None:
        """Have the thread restore its anchors and end."""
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
            for keeper in sorted(self.keepers, key=lambda each: not each.connected):
                keeper.restore()
            self._link.close()

    def _serve(self) -> float:
        """Do the most urgent work, if there is any, and return when to look again."""
        demands = {keeper: self._demand(keeper.anchor.id) for keeper in self.keepers}
        now = time.monotonic()
        dues = {keeper: keeper.due(demand) for keeper, demand in demands.items()}
        ready = [keeper for keeper, due in dues.items() if due <= now]
        if ready:
            keeper = min(ready, key=dues.__getitem__)
            self._step(keeper, demands[keeper])
        next_change = self._update_reports(demands)
        if ready:
            return now
        return min(next_change, *dues.values(), *(demand.expires for demand in demands.values()))

    def _step(self, keeper: Keeper, demand: Demand) -> None:
        was_open = self._link.is_open
        keeper.step(demand)
        if not any(each.connected for each in self.keepers):
            self._link.close()  # Opening it again cures a stuck adapter, and finds a moved one.
        elif not was_open:  # The port is back, for the other anchors too.
            for other in self.keepers:
                if other is not keeper:
                    other.hurry()

    def _update_reports(self, demands: dict[Keeper, Demand]) -> float:
        before = [keeper.report for keeper in self.keepers]
        now, next_change = time.monotonic(), math.inf
        for keeper, demand in demands.items():
            next_change = min(next_change, keeper.update_report(demand, now))
        if before != [keeper.report for keeper in self.keepers]:
            self._on_change()
        return next_change

    def _connect(self, radio: GuardedRadio) -> str:
        if not self._link.is_open:
            self._open()
        self._roster.admit(radio.anchor, radio.identify().identity, self._link.name)
        self._opened_in_vain.clear()
        if same_port(self._link.name, self._port):
            return ""
        return f"its radio is on {self._link.name}, not on {self._port}: renamed or swapped"

    def _open(self) -> None:
        """Open the likeliest port that will open. One tried in vain goes to the back."""
        for keeper in self.keepers:
            keeper.connected = False  # It may be another device now.
        leads = [lead for keeper in self.keepers for lead in self._roster.leads(keeper.anchor)]
        names = dict.fromkeys([*leads, self._port])
        errors = {}
        for name in sorted(names, key=lambda name: self._opened_in_vain.get(name, -math.inf)):
            try:
                self._link.open(name)
            except PortError as error:
                errors[name] = str(error)
            else:
                self._opened_in_vain[name] = time.monotonic()
                return
        likeliest_and_named = dict.fromkeys([*leads[:1], self._port])
        raise PortError("; ".join(errors[name] for name in likeliest_and_named))
