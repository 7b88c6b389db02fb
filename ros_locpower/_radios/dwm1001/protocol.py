"""The type-length-value frames that a DWM1001 takes as an anchor and as a tag."""

import re
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from ros_locpower._models.pans import JOIN_TIME
from ros_locpower._radios.base import (
    REPLY_TIMEOUT,
    Device,
    NoReplyError,
    Radio,
    RadioError,
    Setting,
    read_twice,
)
from ros_locpower._radios.capabilities import (
    FACTORY_DBM,
    SAME_DB,
    Capabilities,
    attenuated_levels,
    below_factory,
)
from ros_locpower._radios.gain import dw1000_gain_db, dw1000_words
from ros_locpower._radios.options import FlashOptions

GET_MODE, GET_STATUS, _RESET, _GET_VERSION = 0x08, 0x32, 0x14, 0x15
GET_RANGES, _SET_POWER, _GET_POWER, _GET_ID = 0x0C, 0x17, 0x18, 0x30
_ANSWERS = {  # The type and length of the value that follows the status.
    GET_MODE: b"\x46\x02",
    GET_STATUS: b"\x5a\x02",
    _GET_VERSION: b"\x50\x04",
    _GET_POWER: b"\x4f\x0a",
    _GET_ID: b"\x4e\x08",
}
_NEEDS_CHECKSUM = 6
_REFUSALS = {1: "unknown command", 2: "internal error", 3: "bad parameter", 4: "busy"}
_UWB_MODE, ACTIVE = 0x03, 0x02
IS_ANCHOR = 0x20
FLASH_TIMEOUT = 2.0
_TRIES_AFTER_RESET = 12


@dataclass(frozen=True)
class Reply:
    status: int
    value: bytes = b""


def parse_reply(header: bytes, received: bytes) -> Reply | None:
    """The first reply that is a refusal or holds the value that `header` announces."""
    value = re.escape(header) + b"(.{%d})" % header[1] if header else b"()"
    match = re.search(b"\x40\x01(?:([\x01-\x06])|\x00" + value + b")", received, re.DOTALL)
    if match is None:
        return None
    return Reply(match[1][0]) if match[1] else Reply(0, match[2])


def parse_ranges(received: bytes) -> Reply | None:
    """The same for a tag's last round. The value is 20 bytes for each anchor."""
    start = rb"\x40\x01(?:([\x01-\x06])|\x00\x41\x0d.{13}\x49(.)(.))"
    for match in re.finditer(start, received, re.DOTALL):
        if match[1]:
            return Reply(match[1][0])
        length = 20 * match[3][0]
        if match[2][0] == 1 + length:
            value = received[match.end() : match.end() + length]
            return Reply(0, value) if len(value) == length else None
    return None


class Dwm1001Radio(Radio):
    Options = FlashOptions

    _factory_word: int
    _pulse_delay: int
    _words: dict[float, int]

    @classmethod
    def capabilities(cls, options: FlashOptions, max_power_dbm: float | None) -> Capabilities:
        levels = attenuated_levels(6, max_power_dbm)
        may_write = options.flash_budget > 0
        if not may_write and levels[-1] < FACTORY_DBM - SAME_DB:
            raise ValueError(
                f"max_power_dbm under the factory's {FACTORY_DBM:g} may write this radio's flash; "
                "allow that with the option flash_budget"
            )
        return Capabilities(
            levels_dbm=levels if may_write else levels[-1:],
            live_change=False,
            can_switch_off=may_write,
            wake_time=2.0,  # A reset may take 1.5 s, and joining the network some more.
            min_interval=60.0,
            on_current=0.118,
            off_current=0.018,
            supply_voltage=3.3,
            sensitivity_dbm=-93.0,
            flash_writes_per_change=1,
            join_time=JOIN_TIME,
        )

    def identify(self) -> Device:
        patch, minor, major = self._read_version()[1:]
        identity = read_twice(partial(self._ask, _GET_ID))[::-1].hex()
        self._check_role(read_twice(partial(self._ask, GET_MODE))[1])
        self._pulse_delay, word = read_twice(self._read_power)
        self._factory_word = self.factory.recall(identity, lambda: word)
        self._words = {self._dbm(word): word for word in dw1000_words(self._factory_word)}
        address = int(identity[-4:], 16)
        firmware = f"PANS {major}.{minor}.{patch}"
        return Device(identity, firmware, tuple(sorted(self._words)), address=address)

    @abstractmethod
    def _check_role(self, roles: int) -> None:
        """Raise RadioError if the second byte of its mode shows that it is set up otherwise."""

    def read(self) -> Setting:
        on = self._ask(GET_MODE)[0] & _UWB_MODE == ACTIVE
        return Setting(on, self._dbm(self._read_power()[1]))

    def set_power(self, power_dbm: float) -> float:
        word = self._words[power_dbm]
        setting = bytes([self._pulse_delay]) + word.to_bytes(4, "little")
        before = self._ask(_GET_POWER)
        self._ask(_SET_POWER, setting, FLASH_TIMEOUT)
        after = self._ask(_GET_POWER)
        # The second pair is compensated for temperature, so it only tells whether anything moved.
        if before[:5] != after[:5] == setting and after[6:] == before[6:]:
            self._reset()  # Stored, and not yet in use.
        return self._dbm(self._read_power()[1])

    def _reset(self) -> None:
        self._ask(_RESET)
        for _ in range(_TRIES_AFTER_RESET):
            self.link.pause(0.1)
            with suppress(NoReplyError):
                self._ask(_GET_VERSION, timeout=0.2)
                return
        raise RadioError("the radio did not come back from its reset")

    def _read_version(self) -> bytes:
        try:
            return self._ask(_GET_VERSION)
        except NoReplyError:
            if not self._leave_shell():
                raise
            return self._ask(_GET_VERSION)

    def _leave_shell(self) -> bool:
        """Return whether someone had left the shell open."""
        # `?` asks for help. A bare line end could repeat a command, and two would open the shell.
        try:
            self.link.ask(b"?\r", lambda received: b"dwm> " in received or None)
        except NoReplyError:
            return False
        self.link.send(b"quit\r")
        self.link.pause(0.2)
        return True

    def _read_power(self) -> tuple[int, int]:
        """The pulse delay and the power word as they were set, before any compensation."""
        pairs = self._ask(_GET_POWER)
        return pairs[0], int.from_bytes(pairs[1:5], "little")

    def _dbm(self, word: int) -> float:
        return below_factory(dw1000_gain_db(self._factory_word) - dw1000_gain_db(word))

    def _ask(self, kind: int, value: bytes = b"", timeout: float = REPLY_TIMEOUT) -> bytes:
        request = bytes([kind, len(value)]) + value
        parse = (
            parse_ranges if kind == GET_RANGES else partial(parse_reply, _ANSWERS.get(kind, b""))
        )
        reply = self.link.ask(request, parse, timeout)
        if reply.status == _NEEDS_CHECKSUM:
            raise RadioError("the radio runs LEAPS firmware, another protocol; install PANS 2")
        if reply.status:
            refusal = _REFUSALS.get(reply.status, "not permitted")
            raise RadioError(f"the radio refused request {kind:#04x}: {refusal}")
        return reply.value
