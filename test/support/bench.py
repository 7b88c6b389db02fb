"""Emulated radios behind cables that can be made faulty."""

import random
from dataclasses import dataclass

from ros_locpower._radios.emulation.bench import EmulatedBench
from ros_locpower._radios.emulation.terminal import Terminal
from ros_locpower._radios.pozyx.emulator import PozyxEmulator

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


class FaultyTerminal(Terminal):
    def __init__(self, emulator, names):
        super().__init__(emulator, names)
        self.faults = LineFaults()
        self.bytes_received = 0
        self._random = random.Random(names[0].name)

    def take(self, request, now):
        self.bytes_received += len(request)
        self.tick(now)
        reply = self.emulator.receive(request, now)
        chatter = self.emulator.chatter() if self.faults.chatty else b""
        self._queue(chatter + self._garble(reply) + chatter, now + self.emulator.reply_time)

    def flush(self, now):
        if self.faults.flood:
            self._write(_FLOOD)
        return super().flush(now)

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


class Bench(EmulatedBench):
    terminal_type = FaultyTerminal

    def port(self, name: str) -> str:
        return str(self._names[name])

    def terminal(self, name: str) -> Terminal:
        return self._terminals[name]

    def swap(self, one: str, other: str) -> None:
        """Replug two radios so that each comes back under the other's name."""
        with self.lock:
            first, second = self._terminals[one], self._terminals[other]
            self.unplug(one)
            self.unplug(other)
            first.names, second.names = second.names, first.names
            self.plug(one)
            self.plug(other)

    def reboot(self, name: str) -> None:
        """Restart the anchor's radio without its port noticing."""
        with self.lock:
            emulator = self._terminals[name].emulator
            remotes = emulator.remotes.values() if isinstance(emulator, PozyxEmulator) else ()
            remote = next((each for each in remotes if each.air is self._air[name]), None)
            (emulator.reboot if remote is None else remote.boot)(self._clock())


def bench_for(site, folder):
    return Bench(site.anchors, [a.tag for a in site.agents if a.tag], folder)
