"""What every emulated radio has. Bytes go in, bytes come out, and time is an argument."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from ros_locpower._radios.emulation.air import Transceiver

BOOT_TIME = 0.3


class Emulator(ABC):
    """The device on one port."""

    reply_time = 0.0  # From a request until what `receive` returns is on the line.

    def __init__(self) -> None:
        self.air = Transceiver()
        self._deaf_until = -math.inf
        self._timers: list[tuple[float, int, Callable[[float], None]]] = []
        self._order = itertools.count()
        self._unasked = b""

    @property
    def due(self) -> float:
        """When it next does something by itself."""
        if self._unasked:
            return -math.inf
        return self._timers[0][0] if self._timers else math.inf

    def chatter(self) -> bytes:
        """Something that it may print unasked."""
        return b""

    def receive(self, data: bytes, now: float) -> bytes:
        """Take bytes that came without a gap between them."""
        unasked = self.tick(now)
        return unasked if now < self._deaf_until else unasked + self._answer(data, now)

    def tick(self, now: float) -> bytes:
        """Let time pass, and return what is printed unasked."""
        while self._timers and self._timers[0][0] <= now:
            time, _, action = heapq.heappop(self._timers)
            action(time)
        unasked, self._unasked = self._unasked, b""
        return unasked

    def reboot(self, now: float) -> None:
        self._deaf_until = now + BOOT_TIME
        self._timers.clear()
        self._unasked = b""
        self._boot(now)

    def _at(self, time: float, action: Callable[[float], None]) -> None:
        heapq.heappush(self._timers, (time, next(self._order), action))

    def _print(self, text: str) -> None:
        self._unasked += text.encode()

    @abstractmethod
    def _answer(self, data: bytes, now: float) -> bytes: ...

    @abstractmethod
    def _boot(self, now: float) -> None:
        """Lose everything that is not in flash."""
