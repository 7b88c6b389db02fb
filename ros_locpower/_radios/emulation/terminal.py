"""An emulated radio on a pseudo-terminal."""

import fcntl
import math
import os
import termios
import tty
from collections import deque
from contextlib import suppress
from pathlib import Path

from ros_locpower._radios.emulation.emulator import Emulator

_IS_EXCLUSIVE = 0x80045440  # TIOCGEXCL, which Python's termios lacks.


class Terminal:
    def __init__(self, emulator: Emulator, names: list[Path]) -> None:
        self.emulator = emulator
        self.names = names  # Symbolic links, which exist while it is plugged in.
        self.master: int | None = None
        self._outbox: deque[tuple[float, bytes]] = deque()

    def plug(self) -> int:
        # We hold the far end too, or the master would fail whenever no client has it open.
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self.master, False)
        for name in self.names:
            name.unlink(missing_ok=True)
            name.symlink_to(os.ttyname(self._slave))
        return self.master

    def unplug(self) -> None:
        if self.master is not None:
            for name in self.names:
                name.unlink(missing_ok=True)
            os.close(self.master)
            os.close(self._slave)
        self.master = None
        self._outbox.clear()

    def release(self) -> None:
        """A real port is free again once a client is killed. This one is not, since we hold it."""
        if self.master is not None and any(fcntl.ioctl(self._slave, _IS_EXCLUSIVE, bytes(4))):
            with suppress(BlockingIOError):  # A client that lives also has this lock.
                fcntl.flock(self._slave, fcntl.LOCK_EX | fcntl.LOCK_NB)
                fcntl.ioctl(self._slave, termios.TIOCNXCL)
                fcntl.flock(self._slave, fcntl.LOCK_UN)

    def receive(self, now: float) -> None:
        if self.master is None:
            return
        with suppress(BlockingIOError):
            self.take(os.read(self.master, 4096), now)

    def take(self, request: bytes, now: float) -> None:
        self.tick(now)
        self._queue(self.emulator.receive(request, now), now + self.emulator.reply_time)

    def tick(self, now: float) -> None:
        self._queue(self.emulator.tick(now), now)

    def flush(self, now: float) -> float:
        """Write what is due, and return when more will be."""
        while self._outbox and self._outbox[0][0] <= now:
            self._write(self._outbox.popleft()[1])
        return self._outbox[0][0] if self._outbox else math.inf

    def _queue(self, output: bytes, now: float) -> None:
        if output:
            self._outbox.append((now, output))

    def _write(self, output: bytes) -> None:
        if self.master is not None:
            with suppress(BlockingIOError):  # Nobody reads, and a serial line does not wait.
                os.write(self.master, output)
