"""A site's radios, emulated on pseudo-terminals by one background thread."""

import hashlib
import selectors
import socket
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any

from ros_locpower._files.errors import InputError
from ros_locpower._radios.dwm1001.emulator import Dwm1001Emulator
from ros_locpower._radios.dwm3001cdk.emulator import Sdk0Emulator, Sdk1Emulator
from ros_locpower._radios.emulation.emulator import Emulator, Transceiver
from ros_locpower._radios.emulation.terminal import Terminal
from ros_locpower._radios.file_names import emulated_port
from ros_locpower._radios.pozyx.emulator import PozyxEmulator
from ros_locpower._radios.uwb650.emulator import Uwb650Emulator

_TICK = 0.1
_EMULATORS: dict[str, Callable[[int], Emulator]] = {
    "dwm1001": Dwm1001Emulator,
    "dwm3001cdk": Sdk0Emulator,
    "pozyx": PozyxEmulator,
    "uwb650": Uwb650Emulator,
}


class EmulatedBench:
    """Serves the radios while it is entered. Each starts as it leaves the factory."""

    def __init__(self, anchors: Sequence[tuple[str, str, Any, Hashable]], folder: Path) -> None:
        """Each anchor is its id, radio, options and a key. Equal keys but None share a port."""
        self.lock = threading.RLock()  # Hold it to change an emulator in more than one step.
        self._folder = folder
        self._terminals: dict[str, Terminal] = {}
        self._air: dict[str, Transceiver] = {}
        ports: dict[Hashable, Terminal] = {}
        for anchor_id, radio, options, key in anchors:
            name = emulated_port(folder, anchor_id)
            key = name if key is None else key
            if key in ports:
                ports[key].names.append(name)
            else:
                ports[key] = Terminal(_emulator_for(anchor_id, radio, options), [name])
            self._terminals[anchor_id] = ports[key]
            self._air[anchor_id] = _transceiver_for(ports[key].emulator, options)
        self._ports = list(ports.values())
        self._thread = threading.Thread(target=self._serve, name="bench", daemon=True)

    def __enter__(self) -> "EmulatedBench":
        self._folder.mkdir(parents=True, exist_ok=True)
        self._selector = selectors.DefaultSelector()
        self._stop, self._stopped = socket.socketpair()
        self._selector.register(self._stopped, selectors.EVENT_READ)
        for anchor_id in self._terminals:
            self.plug(anchor_id)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.send(b"x")
        self._thread.join()
        for anchor_id in self._terminals:
            self.unplug(anchor_id)
        self._selector.close()
        self._stop.close()
        self._stopped.close()

    def port(self, anchor_id: str) -> str:
        return str(emulated_port(self._folder, anchor_id))

    def radiated_dbm(self, anchor_id: str) -> float | None:
        """What the radio really radiates now: None while it is off or still waking."""
        with self.lock:
            return self._air[anchor_id].radiated_dbm(time.monotonic())

    def is_on(self, anchor_id: str) -> bool:
        """Whether it draws its full current, as it does while waking."""
        return self._air[anchor_id].on

    def air(self, anchor_id: str) -> Transceiver:
        return self._air[anchor_id]

    def terminal(self, anchor_id: str) -> Terminal:
        return self._terminals[anchor_id]

    def plug(self, anchor_id: str) -> None:
        with self.lock:
            terminal = self._terminals[anchor_id]
            if terminal.master is None:
                self._selector.register(terminal.plug(), selectors.EVENT_READ, terminal)

    def unplug(self, anchor_id: str) -> None:
        """Pull the data cable. The radio has a supply of its own, and carries on."""
        with self.lock:
            terminal = self._terminals[anchor_id]
            if terminal.master is not None:
                self._selector.unregister(terminal.master)
                terminal.unplug()

    def swap(self, one: str, other: str) -> None:
        """Replug two radios so that each comes back under the other's name."""
        with self.lock:
            first, second = self._terminals[one], self._terminals[other]
            self.unplug(one)
            self.unplug(other)
            first.names, second.names = second.names, first.names
            self.plug(one)
            self.plug(other)

    def reboot(self, anchor_id: str) -> None:
        """Restart the anchor's radio without its port noticing."""
        with self.lock:
            emulator = self._terminals[anchor_id].emulator
            remotes = emulator.remotes.values() if isinstance(emulator, PozyxEmulator) else ()
            remote = next((each for each in remotes if each.air is self._air[anchor_id]), None)
            (emulator.reboot if remote is None else remote.boot)(time.monotonic())

    def _serve(self) -> None:
        wake_at = tick_at = 0.0
        while True:
            ready = self._selector.select(max(wake_at - time.monotonic(), 0))
            if any(key.fileobj is self._stopped for key, _ in ready):
                return
            with self.lock:
                now = time.monotonic()
                for key, _ in ready:
                    key.data.receive(now)
                if now >= tick_at:
                    tick_at = now + _TICK
                    for terminal in self._ports:
                        terminal.tick(now)
                wake_at = min([tick_at, *(terminal.flush(now) for terminal in self._ports)])


def _emulator_for(anchor_id: str, radio: str, options: Any) -> Emulator:
    if radio not in _EMULATORS:
        raise InputError(f"anchor {anchor_id}: there is no emulator of the radio {radio}")
    serial = int.from_bytes(hashlib.sha256(anchor_id.encode()).digest()[:4], "big")
    if radio == "dwm3001cdk" and " -" in options.session:  # Only SDK 1.x takes named options.
        return Sdk1Emulator(serial)
    return _EMULATORS[radio](serial)


def _transceiver_for(emulator: Emulator, options: Any) -> Transceiver:
    if isinstance(emulator, PozyxEmulator) and options.remote_id is not None:
        return emulator.add_remote(options.remote_id).air
    return emulator.air
