"""An emulated radio on a pseudo-terminal, behind a cable that can be made faulty."""

import math
import os
import random
import tty
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ros_locpower._radios.emulation.emulator import Emulator

_SPLIT_GAP = 0.002
_FLOOD = b"0123456789abcdef" * 256


@dataclass
class LineFaults:
    """What happens to the radio's output."""

    delay: float = 0.0
    split: bool = False  # It comes a few bytes at a time.
    garbled: float = 0.0  # The chance that a reply has one wrong byte.
    chatty: bool = False  # Unasked output comes before and after each reply.
    mute: bool = False
    flood: bool = False  # It is replaced by output that never ends.


class Terminal:
    def __init__(self, emulator: Emulator, names: list[Path]) -> None:
        self.emulator = emulator
        self.names = names  # Symbolic links, which exist while it is plugged in.
        self.faults = LineFaults()
        self.bytes_received = 0
        self.master: int | None = None
        self._outbox: deque[tuple[float, bytes]] = deque()
        self._random = random.Random(names[0].name)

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

    def receive(self, now: float) -> None:
        if self.master is None:
            return
        with suppress(BlockingIOError):
            self.take(os.read(self.master, 4096), now)

    def take(self, request: bytes, now: float) -> None:
        self.bytes_received += len(request)
        self.tick(now)
        reply = self.emulator.receive(request, now)
        chatter = self.emulator.chatter() if self.faults.chatty else b""
        self._queue(chatter + self._garble(reply) + chatter, now + self.emulator.reply_time)

    def tick(self, now: float) -> None:
        self._queue(self.emulator.tick(now), now)

    def flush(self, now: float) -> float:
        """Write what is due, and return when more will be."""
        if self.faults.flood:
            self._write(_FLOOD)
        while self._outbox and self._outbox[0][0] <= now:
            self._write(self._outbox.popleft()[1])
        return self._outbox[0][0] if self._outbox else math.inf

    def _queue(self, output: bytes, now: float) -> None:
        if not output or self.faults.mute or self.faults.flood:
            return
        size = max(len(output) // 8, 1) if self.faults.split else len(output)
        for index, start in enumerate(range(0, len(output), size)):
            due = now + self.faults.delay + index * _SPLIT_GAP
            self._outbox.append((due, output[start : start + size]))

    def _garble(self, reply: bytes) -> bytes:
        if not reply or self._random.random() >= self.faults.garbled:
            return reply
        garbled = bytearray(reply)
        garbled[self._random.randrange(len(reply))] ^= self._random.randrange(1, 256)
        return bytes(garbled)

    def _write(self, output: bytes) -> None:
        if self.master is not None:
            with suppress(BlockingIOError):  # Nobody reads, and a serial line does not wait.
                os.write(self.master, output)
