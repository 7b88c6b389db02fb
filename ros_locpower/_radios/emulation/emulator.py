"""What every emulated radio has. Bytes go in, bytes come out, and time is an argument."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

FACTORY_DBM = -14.3
WAKE_TIME = 0.4
BOOT_TIME = 0.3


@dataclass
class Transceiver:
    """What one anchor really does on the air, whatever its firmware says."""

    power_dbm: float = FACTORY_DBM
    on: bool = True
    ranging_from: float = -math.inf
    stubborn: bool = False  # A fault: it says OK to changes, and makes none.
    flash_writes: int = 0
    highest_commanded_dbm: float = -math.inf  # What it boots with is nobody's command.

    def radiated_dbm(self, now: float) -> float | None:
        return self.power_dbm if self.on and now >= self.ranging_from else None

    def boot(self, on: bool, power_dbm: float, now: float) -> None:
        self.on, self.power_dbm, self.ranging_from = on, power_dbm, now + WAKE_TIME

    def obey(self, on: bool, power_dbm: float, now: float) -> None:
        if on and not self.on:
            self.ranging_from = now + WAKE_TIME
        if on and (not self.on or power_dbm != self.power_dbm):
            self.highest_commanded_dbm = max(self.highest_commanded_dbm, power_dbm)
        self.on, self.power_dbm = on, power_dbm


class Emulator(ABC):
    """The device on one port."""

    chatter = b""  # Something that it may print unasked.

    def __init__(self) -> None:
        self.air = Transceiver()
        self._deaf_until = -math.inf

    def receive(self, data: bytes, now: float) -> bytes:
        """Take bytes that came without a gap between them."""
        unasked = self.tick(now)
        return unasked if now < self._deaf_until else unasked + self._answer(data, now)

    def tick(self, now: float) -> bytes:
        """Let time pass, and return what is printed unasked."""
        return b""

    def reboot(self, now: float) -> None:
        self._deaf_until = now + BOOT_TIME
        self._boot(now)

    @abstractmethod
    def _answer(self, data: bytes, now: float) -> bytes: ...

    @abstractmethod
    def _boot(self, now: float) -> None:
        """Lose everything that is not in flash."""
