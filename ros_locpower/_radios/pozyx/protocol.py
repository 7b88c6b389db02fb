"""A Pozyx's registers, over USB on the device itself or over the air on another."""

import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from ros_locpower._radios.base import (
    Device,
    Radio,
    RadioError,
    Setting,
    Transport,
    read_twice,
)
from ros_locpower._radios.capabilities import (
    SAME_DB,
    UNCONFIRMED_WAKE_TIME,
    Capabilities,
    attenuated_levels,
    below_factory,
)
from ros_locpower._radios.options import RadioOptions

AIR_TIME = 0.025  # Of the channel, for one request and its reply.
INTERRUPTS, FAILED, _RECEIVED, DONE = 0x05, 0x01, 0x08, 0x10
_WHO_AM_I, _FIRMWARE = 0x00, 0x01
_NETWORK_ID, _GAIN, _SENDER = 0x1A, 0x1F, 0x82
_FILL_BUFFER, _SEND, _READ_BUFFER = 0xB2, 0xB3, 0xB4
_REMOTE_READ, _REMOTE_WRITE = 0x02, 0x04
_IS_POZYX = b"\x43"
_MAX_GAIN = 67  # In half decibels.
_AIR_WAITS = (0.005, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.2)  # The vendor allows 0.5 s.
_SETTLING_WAITS = (0.002, 0.01, 0.05)


class UnheardError(RadioError):
    """The device on the port is well, and heard nothing from the remote anchor."""


class RefusedError(RadioError):
    """The device on the port would not run a function."""


def parse_reply(length: int, received: bytes) -> bytes | None:
    match = re.search(rb"D,([0-9a-fA-F]{%d})\r\n" % (2 * length), received)
    return bytes.fromhex(match[1].decode()) if match else None


class Local:
    """The registers of the device on the port."""

    def __init__(self, transport: Transport) -> None:
        self.transport = transport

    def read(self, address: int, length: int = 1) -> bytes:
        return self.transport.ask(
            f"R,{address:02x},{length}\r".encode(), partial(parse_reply, length)
        )

    def write(self, address: int, value: int) -> None:
        self.transport.send(f"W,{address:02x},{value:02x}\r".encode())

    def call(self, function: int, arguments: bytes, length: int = 0) -> bytes:
        request = f"F,{function:02x},{arguments.hex()},{length + 1}\r".encode()
        reply = self.transport.ask(request, partial(parse_reply, length + 1))
        if reply[0] != 1:
            raise RefusedError(f"the Pozyx on the port refused function {function:#04x}")
        return reply[1:]


class _Remote:
    """The registers of another device, reached through the local one."""

    def __init__(self, local: Local, network_id: int) -> None:
        self._local = local
        self._name = f"remote anchor {network_id:#06x}"
        self._address = network_id.to_bytes(2, "little")

    def read(self, address: int, length: int = 1) -> bytes:
        # Being ranged raises the same flag as a reply, and the buffer keeps the last reply. So
        # ask for another length than it holds, and know the new reply by that.
        asked = length + (self._local.read(_SENDER, 3) == self._address + bytes([length]))
        for _ in self._exchange(_REMOTE_READ, bytes([address, asked])):
            if self._local.read(_SENDER, 3) == self._address + bytes([asked]):
                return self._local.call(_READ_BUFFER, bytes([0, length]), length)
        raise UnheardError(f"no reply over the air from {self._name}")

    def write(self, address: int, value: int) -> None:
        # The acknowledgement leaves at the new gain. Only reading back tells if the write arrived.
        next(self._exchange(_REMOTE_WRITE, bytes([address, value])), None)

    def _exchange(self, operation: int, payload: bytes) -> Iterator[int]:
        """Send, and yield the flags each time that they may tell of a reply."""
        self._local.transport.await_turn(AIR_TIME)
        self._local.call(_FILL_BUFFER, b"\0" + payload)
        self._local.read(INTERRUPTS)  # Reading clears old flags.
        self._local.call(_SEND, self._address + bytes([operation]))
        for wait in _AIR_WAITS:
            self._local.transport.pause(wait)
            flags = self._local.read(INTERRUPTS)[0]
            if flags & FAILED:
                return
            if flags & (DONE | _RECEIVED):
                yield flags


class _Settings(NamedTuple):
    network_id: int
    channel: int
    gain: int


def _read_settings(registers: Local | _Remote) -> _Settings:
    """One read for all three: a reply names no register, so a late byte could pass for a gain."""
    data = registers.read(_NETWORK_ID, 6)
    return _Settings(int.from_bytes(data[:2], "little"), channel=data[2], gain=data[5])


class PozyxRadio(Radio):
    _registers: Local | _Remote
    _network_id: int
    _channel: int  # Each has a factory gain of its own.
    _factory_gain: int
    _gain: int  # As last read.
    _lowest_heard = 0

    @classmethod
    def capabilities(cls, options: RadioOptions, max_power_dbm: float | None) -> Capabilities:
        return Capabilities(
            levels_dbm=attenuated_levels(10, max_power_dbm),
            live_change=True,
            can_switch_off=False,
            wake_time=UNCONFIRMED_WAKE_TIME,
            min_interval=0.1,
            on_current=0.118,
            off_current=0.118,
            supply_voltage=3.3,
            sensitivity_dbm=-93.0,
        )

    def identify(self) -> Device:
        local = Local(self.link)
        if local.read(_WHO_AM_I) != _IS_POZYX:
            raise RadioError("the device on this port is not a Pozyx")
        local_id, self._channel, _ = read_twice(partial(_read_settings, local))
        self._network_id = getattr(self.options, "remote_id", None) or local_id  # A tag has none.
        self._registers = (
            local if self._network_id == local_id else _Remote(local, self._network_id)
        )
        identity = f"{self._network_id:#06x}"
        self._factory_gain = self.factory.recall(
            f"{identity} channel {self._channel}", partial(read_twice, self._read_gain)
        )
        firmware = self._read_firmware()
        gains = range(min(self._lowest_heard, self._ceiling_gain()), self._factory_gain + 1)
        return Device(
            identity=identity,
            firmware=f"{firmware >> 4}.{firmware & 0xF}",
            powers_dbm=tuple(map(self._dbm, gains)),
            remark="its replies are not heard at a lower gain" if self._lowest_heard else "",
            address=self._network_id,
        )

    def read(self) -> Setting:
        return Setting(True, self._dbm(self._read_gain()))

    def set_power(self, power_dbm: float) -> float:
        gain = next(gain for gain in range(_MAX_GAIN + 1) if self._dbm(gain) == power_dbm)
        before = self._gain
        try:
            self._write_gain(gain)
        except UnheardError:
            if gain < before:
                self._write_gain(min(before, self._ceiling_gain()))
                self._lowest_heard = (gain + before + 1) // 2  # Heard again, so gain was the cause.
            raise
        return self._dbm(self._gain)

    def _read_firmware(self) -> int:
        try:
            return self._registers.read(_FIRMWARE)[0]
        except UnheardError:
            # An anchor left too quiet to be heard still hears us.
            self._registers.write(_GAIN, self._ceiling_gain())
            raise

    def _write_gain(self, gain: int) -> None:
        self._registers.write(_GAIN, gain)
        for wait in _SETTLING_WAITS:  # The register shows the old gain for a moment.
            self.link.pause(wait)
            if self._read_gain() == gain:
                return

    def _read_gain(self) -> int:
        network_id, channel, gain = _read_settings(self._registers)
        if (network_id, channel) != (self._network_id, self._channel) or gain > _MAX_GAIN:
            raise RadioError("a reply is garbled, or from another device or channel")
        self._gain = gain
        return gain

    def _ceiling_gain(self) -> int:
        gains = range(self._factory_gain + 1)
        return max((g for g in gains if self._dbm(g) <= self.ceiling_dbm + SAME_DB), default=0)

    def _dbm(self, gain: int) -> float:
        return below_factory((self._factory_gain - gain) / 2)
