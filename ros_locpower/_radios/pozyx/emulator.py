"""A Pozyx on USB and the anchors in its reach, after the vendor's register overview."""

import math
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from ros_locpower._models.medium import Exchange, Measurement
from ros_locpower._radios.emulation.air import FACTORY_DBM, Transceiver
from ros_locpower._radios.emulation.emulator import BOOT_TIME, Emulator

_REQUEST = re.compile(
    r"R,(?P<read>[0-9a-f]{2}),(?P<count>\d{1,2})"
    r"|W,(?P<write>[0-9a-f]{2}),(?P<data>(?:[0-9a-f]{2}){1,28})"
    r"|F,(?P<call>[0-9a-f]{2}),(?P<arguments>(?:[0-9a-f]{2}){0,28}),(?P<length>\d{1,2})"
)
_RECONFIGURING_TIME = 0.001
_AIR_TIME = 0.004
_LIST_HOLDS = 20  # What a full list does is unconfirmed. This one takes no more.
_CHANNEL = 5
_ERROR, _DONE = 0x01, 0x10
_RANGING_FAILED = 0x11


@dataclass
class PozyxDevice:
    network_id: int
    air: Transceiver = field(default_factory=Transceiver)
    factory_gain: int = 23
    audible_from_gain: int = 0  # Under this, the device on USB does not hear its replies.
    powered: bool = True

    def __post_init__(self) -> None:
        self.air.address, self.air.network = self.network_id, ("pozyx", _CHANNEL)
        self.boot(-math.inf)

    def boot(self, now: float) -> None:
        self.gain = self._old_gain = self.factory_gain
        self._settled_at = -math.inf
        self.air.boot(True, FACTORY_DBM, now, BOOT_TIME)

    def registers(self, now: float) -> bytearray:
        registers = bytearray(256)
        registers[0x00:0x03] = 0x43, 0x22, 0x23
        registers[0x1A:0x1D] = *self.network_id.to_bytes(2, "little"), _CHANNEL
        registers[0x1F] = self.gain if now >= self._settled_at else self._old_gain
        return registers

    def write(self, address: int, data: bytes, now: float) -> None:
        if address == 0x1F and data and data[0] <= 67 and not self.air.stubborn:
            self._old_gain, self.gain = self.gain, data[0]
            self._settled_at = now + _RECONFIGURING_TIME
            self.air.obey(True, round(FACTORY_DBM + (self.gain - self.factory_gain) / 2, 2), now)


class PozyxEmulator(Emulator):
    range_time = 0.02  # One user has measured 0.055.

    def __init__(self, serial: int) -> None:
        super().__init__()
        self.local = PozyxDevice(serial & 0xFFFF, self.air)
        self.air.on_ranged = self._being_ranged
        self.remotes: dict[int, PozyxDevice] = {}
        self._boot(-math.inf)

    def add_remote(self, network_id: int) -> PozyxDevice:
        return self.remotes.setdefault(network_id, PozyxDevice(network_id))

    def _boot(self, now: float) -> None:
        self.local.boot(now)
        self._typed = self._to_send = self._received = b""
        self._sender = self._flags = self._error = 0
        self._ranges: dict[int, bytes] = {}
        self._busy_until = -math.inf

    def _being_ranged(self, measurement: Measurement, now: float) -> None:
        self._flags |= _DONE

    def _answer(self, data: bytes, now: float) -> bytes:
        *lines, typed = (self._typed + data).split(b"\r")
        self._typed = typed[-100:]
        replies = (self._run(line.decode("latin-1"), now) for line in lines)
        return b"".join(f"D,{reply.hex()}\r\n".encode() for reply in replies if reply)

    def _run(self, line: str, now: float) -> bytes:
        request = _REQUEST.fullmatch(line)
        if request is None:
            return b""
        if request["read"]:
            return self._read(int(request["read"], 16), int(request["count"]), now)
        if request["write"]:
            self.local.write(int(request["write"], 16), bytes.fromhex(request["data"]), now)
            return b""
        result = self._call(int(request["call"], 16), bytes.fromhex(request["arguments"]), now)
        length = int(request["length"])
        return (b"\0" if result is None else b"\1" + result).ljust(length, b"\0")[:length]

    def _read(self, address: int, count: int, now: float) -> bytes:
        registers = self.local.registers(now)
        registers[0x82:0x85] = *self._sender.to_bytes(2, "little"), len(self._received)
        registers[0x04] = self._error
        if address <= 0x05 < address + count:
            registers[0x05], self._flags = self._flags, 0
        return bytes(registers[address : address + count])

    def _call(self, function: int, arguments: bytes, now: float) -> bytes | None:
        if function in (0xB3, 0xB5) and now < self._busy_until:
            return None
        if function == 0xB0:
            self.reboot(now)
        elif function == 0xB2 and arguments:
            self._to_send = self._to_send[: arguments[0]] + arguments[1:]
        elif function == 0xB3 and len(arguments) == 3 and len(self._to_send) > 1:
            request = int.from_bytes(arguments[:2], "little"), arguments[2], self._to_send
            self._occupy(now, _AIR_TIME, partial(self._sent, *request))
        elif function == 0xB4 and arguments:
            return self._received[arguments[0] :]
        elif function == 0xB5 and len(arguments) == 2:
            network_id = int.from_bytes(arguments, "little")
            self._occupy(now, self.range_time, partial(self._ranged, network_id))
        elif function == 0xC7 and len(arguments) == 2:
            return self._ranges.get(int.from_bytes(arguments, "little"))
        elif function == 0xC3:
            self._ranges.clear()
        elif function == 0xBA:
            self.air.flash_writes += 1
        else:
            return None
        return b""

    def _occupy(self, now: float, seconds: float, then: Callable[[Exchange], None]) -> None:
        exchange = self.air.transmit(now, now + seconds)
        self._busy_until = exchange.end
        self._at(exchange.end, lambda _: then(exchange))

    def _ranged(self, network_id: int, exchange: Exchange) -> None:
        measurement = self.air.conclude(exchange, network_id)
        if measurement is None:
            self._flags, self._error = self._flags | _ERROR, _RANGING_FAILED
            return
        self._flags |= _DONE
        if network_id not in self._ranges and len(self._ranges) >= _LIST_HOLDS:
            return
        self._ranges[network_id] = struct.pack(
            "<IIh",
            round(exchange.end * 1000) % 2**32,
            round(measurement.range * 1000) % 2**32,
            round(measurement.received_dbm),
        )

    def _sent(self, network_id: int, operation: int, request: bytes, exchange: Exchange) -> None:
        remote = self.remotes.get(network_id)
        if remote is None or not remote.powered or exchange.collided:
            return
        address, rest = request[0], request[1:]
        if operation == 0x04:
            remote.write(address, rest, exchange.end)
        if remote.gain >= remote.audible_from_gain:
            registers = remote.registers(exchange.end)
            self._received = bytes(registers[address : address + rest[0]]) * (operation == 0x02)
            self._sender, self._flags = network_id, self._flags | _DONE
