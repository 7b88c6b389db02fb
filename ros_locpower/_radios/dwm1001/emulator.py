"""A DWM1001 on PANS 2, after the API guide, the system overview and the vendor's host library."""

import math
import struct
from functools import partial

from ros_locpower._models import pans
from ros_locpower._models.medium import Exchange
from ros_locpower._radios.emulation.air import FACTORY_DBM, Transceiver
from ros_locpower._radios.emulation.emulator import Emulator

_OK, _UNKNOWN, _BAD_PARAMETER = b"\x40\x01\x00", b"\x40\x01\x01", b"\x40\x01\x03"
_FACTORY_POWER = bytes.fromhex("c3 85 65 45 25")
_VERSIONS = bytes.fromhex("50 04 01 00 03 01 51 04 00 07 01 00 52 04 2a 00 ca de")
_PROMPT = b"\r\ndwm> "
_NETWORK = "pans"
_RESET_TIME = 1.0  # Until it starts to join. A vendor's script allows 1.5 s.
_PERIOD, _SLOT = 0.2, 1 / pans.ROUNDS_A_SECOND


def _gain_db(power: bytes) -> float:
    coarse, fine = divmod(power[1], 32)
    return 18 - 3 * coarse + 0.5 * fine


class Dwm1001Emulator(Emulator):
    """The documents leave open when a power applies and whether it is kept, so both are choices."""

    def __init__(
        self, serial: int, *, power_is_kept: bool = True, power_needs_reset: bool = False
    ) -> None:
        super().__init__()
        self.serial = serial
        self.configuration = bytes([0x1E, 0x00])  # As written: LED, BLE, updates, active.
        self.is_anchor = True
        self.runs_leaps = False
        self.in_shell = False
        self._power_is_kept = power_is_kept
        self._power_needs_reset = power_needs_reset
        self.stored_power = self._set_to = self.power = _FACTORY_POWER
        self.compensation = 0  # Half decibels by which the temperature has moved the power in use.
        self.air.address, self.air.network = serial & 0xFFFF, _NETWORK
        self._typed = b""
        self._line_end_at = -math.inf

    def chatter(self) -> bytes:
        return b"\r\nASSERT: hard fault, pc=0x0001f3a2\r\n"

    def _boot(self, now: float) -> None:
        self.power = self._set_to = self.stored_power
        self.in_shell, self._typed = False, b""
        peers = [each for each in self._anchors() if each.on and each is not self.air]
        joins_from = max([now + _RESET_TIME, *(each.ranging_from for each in peers)])
        wake_time = joins_from + pans.JOIN_TIME - now if self.is_anchor else _RESET_TIME
        self.air.boot(self.configuration[0] & 3 == 2, self._dbm(), now, wake_time)

    def _anchors(self) -> list[Transceiver]:
        return [each for each in self.air.channel.anchors if each.network == _NETWORK]

    def _answer(self, data: bytes, now: float) -> bytes:
        if self.runs_leaps:
            return bytes.fromhex("40 01 06 a0")
        if self.in_shell:
            return self._shell(data)
        if data == b"\r\r" or (data == b"\r" and now - self._line_end_at < 1):
            self.in_shell = True
            return b"\r\n DWM1001 TWR Real Time Location System" + _PROMPT
        self._line_end_at = now if data == b"\r" else -math.inf
        if len(data) < 2 or data[1] != len(data) - 2:
            return _UNKNOWN
        return self._run(data[0], data[2:], now)

    def _shell(self, data: bytes) -> bytes:
        *lines, typed = (self._typed + data).split(b"\r")
        self._typed = typed[-100:]
        self.in_shell = b"quit" not in lines
        return data + (_PROMPT * len(lines) if self.in_shell else b"\r\n")

    def _run(self, kind: int, value: bytes, now: float) -> bytes:
        answers = {
            0x08: b"\x46\x02" + self._mode(),
            0x15: _VERSIONS,
            0x18: b"\x4f\x0a" + self._set_to + self._compensated(),
            0x30: b"\x4e\x08" + (0xDECA << 48 | self.serial).to_bytes(8, "little"),
        }
        if kind in answers:
            return _OK + answers[kind]
        if kind not in (0x07, 0x14, 0x17):
            return _UNKNOWN
        if len(value) != {0x07: 2, 0x14: 0, 0x17: 5}[kind]:
            return _BAD_PARAMETER
        if kind == 0x14:
            self._reset(now)
        elif kind == 0x07:
            self.air.flash_writes += 1
            self.configuration = self.configuration if self.air.stubborn else value
        else:
            self.air.flash_writes += self._power_is_kept
            self._set_power(value, now)
        return _OK

    def _set_power(self, power: bytes, now: float) -> None:
        if self.air.stubborn:
            return
        self._set_to = power
        if self._power_is_kept:
            self.stored_power = power
        if not self._power_needs_reset:
            self.power = power
            self.air.obey(self.air.on, self._dbm(), now)

    def _reset(self, now: float) -> None:
        self.reboot(now)
        if self.air.on:
            self.air.highest_commanded_dbm = max(self.air.highest_commanded_dbm, self._dbm())

    def _compensated(self) -> bytes:
        """In both of the guide's examples, the second pair's delay differs by one."""
        delay, *word = self.power
        return bytes(each % 256 for each in [delay + 1, *(b + self.compensation for b in word)])

    def _mode(self) -> bytes:
        flags, routing = self.configuration
        initiator, bridge = flags >> 7, flags >> 6 & 1
        return bytes(
            [flags & 0x3F, (routing & 3) << 6 | self.is_anchor << 5 | initiator << 4 | bridge << 3]
        )

    def _dbm(self) -> float:
        return round(FACTORY_DBM + _gain_db(self.power) - _gain_db(_FACTORY_POWER), 2)


class Dwm1001TagEmulator(Dwm1001Emulator):
    """It ranges five times a second in a slot of its own, with anchors of its own choice."""

    def __init__(self, serial: int, slot: int, now: float) -> None:
        super().__init__(serial)
        self.is_anchor = False
        self._phase = slot * _SLOT % _PERIOD
        self._begin(now)

    def _boot(self, now: float) -> None:
        super()._boot(now)
        self._begin(self.air.ranging_from)

    def _begin(self, now: float) -> None:
        self._tag = pans.PansTag()
        self._round: list[bytes] = []
        self._is_new = self._joined = False
        self._at(now + (self._phase - now) % _PERIOD, self._start_round)

    def _start_round(self, now: float) -> None:
        self._at(now + _PERIOD, self._start_round)
        if not self.air.on or self.is_anchor:
            return
        paths, name = self.air.channel.medium.propagation, self.air.name
        heard = {
            each.name: each
            for each in self._anchors()
            if each.radiated_dbm(now) is not None and paths.carries(name, each.name, each.power_dbm)
        }
        places = {each.name: each.position for each in heard.values()}
        chosen = [heard[each] for each in self._tag.anchors(now, paths.position(name), places)]
        self._joined = bool(chosen)
        if chosen:
            end = now + 0.9 * _SLOT  # A slot ends in a guard time.
            polls = [(anchor, self.air.transmit(now, end)) for anchor in chosen]
            self._at(end, partial(self._end_round, polls))

    def _end_round(self, polls: list[tuple[Transceiver, Exchange]], now: float) -> None:
        replies = {}
        for anchor, exchange in polls:
            if measurement := self.air.conclude(exchange, anchor.address):
                distance = struct.pack("<HIB", anchor.address, _mm(max(measurement.range, 0)), 100)
                place = struct.pack("<3iB", *map(_mm, anchor.position), 100)
                replies[anchor.name] = distance + place
        self._tag.replied(now, replies)
        self._round, self._is_new = list(replies.values()), True

    def _run(self, kind: int, value: bytes, now: float) -> bytes:
        if kind == 0x32:
            status, self._is_new = self._is_new | self._joined << 1, False
            return _OK + b"\x5a\x02" + status.to_bytes(2, "little")
        if kind == 0x0C:  # Its own position is left at zero, as with the location engine off.
            header = bytes([0x49, 1 + 20 * len(self._round), len(self._round)])
            return _OK + b"\x41\x0d" + bytes(13) + header + b"".join(self._round)
        return super()._run(kind, value, now)


def _mm(metres: float) -> int:
    return min(max(round(metres * 1000), -(2**31)), 2**31 - 1)
