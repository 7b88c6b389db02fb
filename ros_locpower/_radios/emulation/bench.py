"""A site's radios, emulated on pseudo-terminals and one shared air by one background thread."""

import hashlib
import itertools
import math
import selectors
import socket
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any

from ros_locpower._files.errors import InputError
from ros_locpower._models.medium import Medium, Propagation
from ros_locpower._radios.dwm1001.emulator import Dwm1001Emulator, Dwm1001TagEmulator
from ros_locpower._radios.dwm3001cdk.emulator import Sdk0Emulator, Sdk1Emulator
from ros_locpower._radios.emulation.addresses import (
    emulated_addresses,
    emulated_port,
    emulated_tag_port,
)
from ros_locpower._radios.emulation.air import Ether, FreeSpace, Transceiver
from ros_locpower._radios.emulation.emulator import Emulator
from ros_locpower._radios.emulation.terminal import Terminal
from ros_locpower._radios.pozyx.emulator import PozyxEmulator
from ros_locpower._radios.uci.emulator import UciEmulator
from ros_locpower._radios.uwb650.emulator import Uwb650Emulator

_LONGEST_SLEEP = 0.05  # Another thread may have given an emulator something to do.
_RELEASE_PERIOD = 0.5
_FIRST_SPARE_ADDRESS = 0x7001  # For tags, and for a Pozyx that only passes requests on.
_EMULATORS: dict[str, Callable[[int], Emulator]] = {
    "dwm1001": Dwm1001Emulator,
    "dwm3001cdk": Sdk0Emulator,
    "pozyx": PozyxEmulator,
    "uci": UciEmulator,
    "uwb650": Uwb650Emulator,
}


def tag_key(agent_id: str) -> str:
    """What the bench calls a tag. The agent's id does too, unless an anchor has the same."""
    return f"\0{agent_id}"


class EmulatedBench:
    """Serves the radios while it is entered. Each is as new, but for its address and its levels."""

    terminal_type = Terminal

    def __init__(
        self,
        anchors: Sequence[Any],
        tags: Sequence[Any],
        folder: Path,
        propagation: Propagation | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """It takes a site's anchors and tags. `propagation` is called from the bench's thread."""
        self.lock = threading.RLock()  # Hold it to change an emulator in more than one step.
        self.medium = Medium(propagation or FreeSpace({each.id: each.position for each in anchors}))
        self._channel = Ether(self.medium)
        self._folder, self._clock = folder, clock
        self._acted_at = -math.inf
        self._terminals: dict[str, Terminal] = {}
        self._air: dict[str, Transceiver] = {}
        self._names: dict[str, Path] = {}
        addresses = emulated_addresses(anchors)
        taken = set(addresses.values())
        self._spare = (each for each in itertools.count(_FIRST_SPARE_ADDRESS) if each not in taken)
        sharing: dict[Hashable, list[Any]] = {}
        for anchor in anchors:
            key = (anchor.driver, anchor.port) if anchor.port else anchor.id
            sharing.setdefault(key, []).append(anchor)
        self._ports = [self._add_anchors(group, addresses) for group in sharing.values()]
        self._ports += [self._add_tag(tag, slot) for slot, tag in enumerate(tags)]
        self._thread = threading.Thread(target=self._serve, name="bench", daemon=True)

    def _add_anchors(self, anchors: list[Any], addresses: dict[str, int]) -> Terminal:
        """Those of one port. All but one of them are remote Pozyxs."""
        local = next((each for each in anchors if not _remote_id(each)), None)
        address = addresses[local.id] if local else next(self._spare)
        emulator = _emulator_for(local or anchors[0], address)
        emulator.air.name, emulator.air.channel = f"port of {anchors[0].id}", self._channel
        terminal = self.terminal_type(
            emulator, [emulated_port(self._folder, each.id) for each in anchors]
        )
        for anchor, name in zip(anchors, terminal.names, strict=True):
            air = emulator.air
            if isinstance(emulator, PozyxEmulator) and anchor is not local:
                air = emulator.add_remote(_remote_id(anchor)).air
            air.name, air.position = anchor.id, anchor.position
            self._channel.anchors.append(air)
            self._register(anchor.id, terminal, air, name)
        return terminal

    def _add_tag(self, tag: Any, slot: int) -> Terminal:
        emulator = _emulator_for(tag, next(self._spare))
        if isinstance(emulator, Dwm1001Emulator):
            emulator = Dwm1001TagEmulator(emulator.serial, slot, self._clock())
        emulator.air.name = tag.id
        terminal = self.terminal_type(emulator, [emulated_tag_port(self._folder, tag.id)])
        for key in {tag_key(tag.id), tag.id} - set(self._air):
            self._register(key, terminal, emulator.air, terminal.names[0])
        return terminal

    def _register(self, key: str, terminal: Terminal, air: Transceiver, name: Path) -> None:
        air.channel = self._channel
        air.start_counting(self._clock())
        self._terminals[key], self._air[key], self._names[key] = terminal, air, name

    def __enter__(self) -> "EmulatedBench":
        self._folder.mkdir(parents=True, exist_ok=True)
        self._selector = selectors.DefaultSelector()
        self._stop, self._stopped = socket.socketpair()
        self._selector.register(self._stopped, selectors.EVENT_READ)
        for name in self._terminals:
            self.plug(name)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.send(b"x")
        self._thread.join()
        for name in self._terminals:
            self.unplug(name)
        self._selector.close()
        self._stop.close()
        self._stopped.close()

    def radiated_dbm(self, name: str) -> float | None:
        """What the radio really radiates now: None while it is off or still waking."""
        with self.lock:
            return self._air[name].radiated_dbm(self._clock())

    def is_on(self, name: str) -> bool:
        """Whether it draws its full current, as it does while waking."""
        return self._air[name].on

    def on_seconds(self, name: str) -> float:
        """For how long it has drawn its full current since the bench was made."""
        with self.lock:
            return self._air[name].on_seconds(self._clock())

    def air(self, name: str) -> Transceiver:
        return self._air[name]

    def plug(self, name: str) -> None:
        with self.lock:
            terminal = self._terminals[name]
            if terminal.master is None:
                self._selector.register(terminal.plug(), selectors.EVENT_READ, terminal)

    def unplug(self, name: str) -> None:
        """Pull the data cable. The radio has a supply of its own, and carries on."""
        with self.lock:
            terminal = self._terminals[name]
            if terminal.master is not None:
                self._selector.unregister(terminal.master)
                terminal.unplug()

    def advance(self, now: float) -> float:
        """Let every radio act up to `now`, in the order of time. Return when one next will."""
        while self._ports:
            terminal = min(self._ports, key=lambda each: each.emulator.due)
            due = terminal.emulator.due
            if due > now:
                return due
            self._acted_at = max(self._acted_at, due)
            terminal.tick(self._acted_at)
        return math.inf

    def _serve(self) -> None:
        wake_at = released_at = -math.inf
        while True:
            ready = self._selector.select(min(max(wake_at - self._clock(), 0), _LONGEST_SLEEP))
            if any(key.fileobj is self._stopped for key, _ in ready):
                return
            with self.lock:
                now = self._clock()
                self.advance(now)
                if now > released_at + _RELEASE_PERIOD:
                    released_at = now
                    for terminal in self._ports:
                        terminal.release()
                for key, _ in ready:
                    key.data.receive(now)
                wake_at = min([self.advance(now), *(each.flush(now) for each in self._ports)])


def _remote_id(anchor: Any) -> int:
    return (anchor.radio == "pozyx" and anchor.options.remote_id) or 0


def _emulator_for(station: Any, address: int) -> Emulator:
    if station.radio not in _EMULATORS:
        raise InputError(f"{station.id}: there is no emulator of the radio {station.radio}")
    if station.radio in ("pozyx", "uwb650"):  # Their address is their identity.
        return _EMULATORS[station.radio](address)
    serial = int.from_bytes(hashlib.sha256(station.id.encode()).digest()[:4], "big")
    if station.radio == "dwm1001":
        return Dwm1001Emulator(serial & ~0xFFFF | address)
    if station.radio == "uci":
        uci = UciEmulator(serial)
        uci.install_levels(station.options.attenuations_db)
        return uci
    if station.radio == "dwm3001cdk" and station.options.planned_sdk == 1:
        board = Sdk1Emulator(serial)
        board.saved_session = f"RESPF -MULTI -ADDR={address} -PADDR=0"
        return board
    return _EMULATORS[station.radio](serial)
