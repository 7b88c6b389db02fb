"""A DWM1001 anchor on PANS 2, after the API guide and the vendor's host library."""

import math

from ros_locpower._radios.emulation.emulator import FACTORY_DBM, WAKE_TIME, Emulator

_OK, _UNKNOWN, _BAD_PARAMETER = b"\x40\x01\x00", b"\x40\x01\x01", b"\x40\x01\x03"
_FACTORY_POWER = bytes.fromhex("c3 85 65 45 25")
_VERSIONS = bytes.fromhex("50 04 01 00 03 01 51 04 00 07 01 00 52 04 2a 00 ca de")
_PROMPT = b"\r\ndwm> "


def _gain_db(power: bytes) -> float:
    coarse, fine = divmod(power[1], 32)
    return 18 - 3 * coarse + 0.5 * fine


class Dwm1001Emulator(Emulator):
    """The documents leave open when a power applies and whether it is kept, so both are choices."""

    chatter = b"\r\nASSERT: hard fault, pc=0x0001f3a2\r\n"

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
        self.stored_power = self.power = _FACTORY_POWER
        self._typed = b""
        self._line_end_at = -math.inf

    def _boot(self, now: float) -> None:
        self.power, self.in_shell, self._typed = self.stored_power, False, b""
        self.air.boot(self.configuration[0] & 3 == 2, self._dbm(), now)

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
            0x18: b"\x4f\x0a" + self.stored_power + self.power,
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
        if self._power_is_kept:
            self.stored_power = power
        if not self._power_needs_reset:
            self.power = power
            self.air.obey(self.air.on, self._dbm(), now)

    def _reset(self, now: float) -> None:
        self.reboot(now)
        on, self.air.on = self.air.on, False
        self.air.obey(on, self._dbm(), now)
        self.air.ranging_from = self._deaf_until + WAKE_TIME

    def _mode(self) -> bytes:
        flags, routing = self.configuration
        initiator, bridge = flags >> 7, flags >> 6 & 1
        return bytes(
            [flags & 0x3F, (routing & 3) << 6 | self.is_anchor << 5 | initiator << 4 | bridge << 3]
        )

    def _dbm(self) -> float:
        return round(FACTORY_DBM + _gain_db(self.power) - _gain_db(_FACTORY_POWER), 2)
