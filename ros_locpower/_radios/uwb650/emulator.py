"""The UWB650, after NiceRF's specification, revision 2.2."""

import re

from ros_locpower._radios.emulation.emulator import Emulator

_DBM = {0: -5, 1: -2, 2: 2.14, 3: 7.5, 4: 8.8, 5: 11, 6: 14, 7: 17, 8: 20.2, 9: 23.7, 10: 27.7}
_COMMAND = re.compile(rb"UWBRFAT(?:\+([ -~]*))?\r\n")


class Uwb650Emulator(Emulator):
    chatter = b"\r\n+RANGING=(12.34),(-56.78)\r\nSrcAddr:0001;Rssi:-60;Data:OK\r\n"

    def __init__(self, serial: int, ok_after_query: bool = False) -> None:
        super().__init__()
        self.serial = serial
        self.bytes_sent_over_the_air = 0
        self._query_end = "\r\n\r\nOK" if ok_after_query else ""  # Firmware versions differ.
        self._saved = self._level, self.air.on = 10, True
        self.air.power_dbm = _DBM[self._level]
        self._greeting_due = False

    def tick(self, now: float) -> bytes:
        if self._greeting_due and now >= self._deaf_until:
            self._greeting_due = False
            return b"Finished Startup\r\n"
        return b""

    def _boot(self, now: float) -> None:
        self._level, on = self._saved
        self.air.boot(on, _DBM[self._level], now)
        self._greeting_due = True

    def _answer(self, data: bytes, now: float) -> bytes:
        command = _COMMAND.fullmatch(data)
        if command is None:
            self.bytes_sent_over_the_air += len(data)
            return b""
        return f"\r\n{self._run((command[1] or b'').decode(), now)}\r\n".encode()

    def _run(self, command: str, now: float) -> str:
        queries = {
            "POWER?": f"+POWER={self._level}",
            "RXENABLE?": f"+RXENABLE={self.air.on:d}",
            "DEVICEID?": f"+DEVICEID={self.serial >> 16 & 0xFFFF:04X},{self.serial & 0xFFFF:04X}",
            "VERSION?": "V1.2",
        }
        if command in queries:
            return queries[command] + self._query_end
        match command.split("="):
            case ["POWER", level] if level in map(str, _DBM):
                self._change(self.air.on, int(level), now)
            case ["RXENABLE", "0" | "1" as receiver]:
                self._change(receiver == "1", self._level, now)
            case ["FLASH"]:
                self._saved = self._level, self.air.on
                self.air.flash_writes += 1
            case ["RESET"]:
                self.reboot(now)
            case [""]:
                pass
            case _:
                return "ERROR"
        return "OK"

    def _change(self, on: bool, level: int, now: float) -> None:
        if not self.air.stubborn:
            self._level = level
            self.air.obey(on, _DBM[level], now)
