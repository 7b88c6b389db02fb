"""The UWB650, after NiceRF's specification, revision 2.2. It has no roles: any module may ask."""

import math
import re
from functools import partial

from ros_locpower._models.medium import Exchange, Measurement
from ros_locpower._radios.emulation.emulator import BOOT_TIME, Emulator

_DBM = {0: -5, 1: -2, 2: 2.14, 3: 7.5, 4: 8.8, 5: 11, 6: 14, 7: 17, 8: 20.2, 9: 23.7, 10: 27.7}
_COMMAND = re.compile(rb"UWBRFAT(?:\+([ -~]*))?\r\n")
_RANGING = re.compile(r"RANGING=([1-5])((?:,[0-9A-Fa-f]{4})+)")
_SERIAL_TIME = 0.006  # Each way.
_ANCHOR_TIME, _EXCHANGE_TIME = 0.007, 0.00482  # The first includes its share of the serial line.
_FALLING_ASLEEP, _WAKING = 0.025, 0.03


def _result(measurements: list[Measurement | None]) -> str:
    metres = ",".join(f"{max(each.range, 0):.2f}" if each else "-1" for each in measurements)
    dbm = ",".join(f"{each.received_dbm if each else 0:.2f}" for each in measurements)
    return f"\r\n+RANGING=({metres}),({dbm})\r\n"


class Uwb650Emulator(Emulator):
    reply_time = 0.013

    def __init__(self, serial: int, ok_after_query: bool = False) -> None:
        """`serial` is the network id, and then the address."""
        super().__init__()
        self.serial = serial
        self.bytes_sent_over_the_air = 0
        self.asleep = False
        self._query_end = "\r\n\r\nOK" if ok_after_query else ""  # Firmware versions differ.
        self._saved = self._level, self._receiving = 10, True
        self._busy_until = -math.inf
        self.air.power_dbm = _DBM[self._level]
        self.air.address, self.air.network = serial & 0xFFFF, ("uwb650", serial >> 16)
        self.air.on_ranged = lambda measurement, now: self._print(_result([measurement]))

    def chatter(self) -> bytes:
        return b"\r\n+RANGING=(12.34),(-56.78)\r\nSrcAddr:0001;Rssi:-60;Data:OK\r\n"

    def set_chip_select(self, low: bool, now: float) -> None:
        if low == self.asleep:
            return
        self.asleep = low
        self.air.obey(self._receiving and not low, _DBM[self._level], now, _WAKING)
        word, delay = ("Enter", _FALLING_ASLEEP) if low else ("Exit", _WAKING)
        self._busy_until = now + delay
        self._at(now + delay, lambda _: self._print(f"{word} Sleep\r\n"))

    def _boot(self, now: float) -> None:
        self._level, self._receiving = self._saved
        self.air.boot(self._receiving and not self.asleep, _DBM[self._level], now, BOOT_TIME)
        self._at(now + BOOT_TIME, lambda _: self._print("Finished Startup\r\n"))

    def _answer(self, data: bytes, now: float) -> bytes:
        if self.asleep or now < self._busy_until:
            return b""
        request = _COMMAND.fullmatch(data)
        if request is None:
            self.bytes_sent_over_the_air += len(data)
            return b""
        command = (request[1] or b"").decode()
        if (ranging := _RANGING.fullmatch(command)) and ranging[2].count(",") == int(ranging[1]):
            self._start_round([int(each, 16) for each in ranging[2].split(",")[1:]], now)
            return b""
        return f"\r\n{self._run(command, now)}\r\n".encode()

    def _start_round(self, addresses: list[int], now: float) -> None:
        measurements: list[Measurement | None] = []

        def conclude(exchange: Exchange, address: int, _: float) -> None:
            measurement = self.air.conclude(exchange, address)
            measurements.append(measurement if self._receiving else None)

        for index, address in enumerate(addresses):
            start = now + _SERIAL_TIME + index * _ANCHOR_TIME
            exchange = self.air.transmit(start, start + _EXCHANGE_TIME)
            self._at(exchange.end, partial(conclude, exchange, address))
        self._busy_until = exchange.end + _SERIAL_TIME
        self._at(self._busy_until, lambda _: self._print(_result(measurements)))

    def _run(self, command: str, now: float) -> str:
        queries = {
            "POWER?": f"+POWER={self._level}",
            "RXENABLE?": f"+RXENABLE={self._receiving:d}",
            "DEVICEID?": f"+DEVICEID={self.serial >> 16 & 0xFFFF:04X},{self.serial & 0xFFFF:04X}",
            "VERSION?": "V1.2",
        }
        if command in queries:
            return queries[command] + self._query_end
        match command.split("="):
            case ["POWER", level] if level in map(str, _DBM):
                self._change(self._receiving, int(level), now)
            case ["RXENABLE", "0" | "1" as receiver]:
                self._change(receiver == "1", self._level, now)
            case ["FLASH"]:
                self._saved = self._level, self._receiving
                self.air.flash_writes += 1
            case ["RESET"]:
                self.reboot(now)
            case [""]:
                pass
            case _:
                return "ERROR"
        return "OK"

    def _change(self, receiving: bool, level: int, now: float) -> None:
        if not self.air.stubborn:
            self._receiving, self._level = receiving, level
            self.air.obey(receiving, _DBM[level], now, self.reply_time)
