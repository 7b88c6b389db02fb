"""The command line that a DWM3001CDK has as an anchor and as a tag."""

import re
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from ros_locpower._radios.base import Device, NoReplyError, Radio, RadioError, read_twice
from ros_locpower._radios.capabilities import (
    FACTORY_DBM,
    UNCONFIRMED_WAKE_TIME,
    Capabilities,
    attenuated_levels,
    below_factory,
)
from ros_locpower._radios.dwm3001cdk.options import PAUSES, CdkOptions
from ros_locpower._radios.dwm3001cdk.session import (
    DUMP,
    SHORTEST_BLOCK,
    Session,
    difference_from_dump,
)
from ros_locpower._radios.gain import dw3000_gain_db, dw3000_words
from ros_locpower._radios.uci.board import CLI_IMAGE, runs_uci

_LOCKED_BLOCKS = 5  # From its last frame until a responder listens for another tag.
_HEX = r"0x([0-9A-Fa-f]{8})"
_POWER = rf'"PWR":"{_HEX}",\s*"PGDLY":"{_HEX}",\s*"PGCOUNT":"{_HEX}"'
_VERSION = r'"Version": ?"(\d+\.[ !#-~]{1,40})"'
_APPLICATION = r'"Current App": ?"(\w{1,20})"'
_CHIP = r"(?is)lot ?ID ?= ?0x([0-9a-f]{1,16}).{0,20}?part ?ID ?= ?0x([0-9a-f]{1,8})\s"
_CHANNEL = r'"CHAN":([59]),'
_ROLES = {"INITF": "an initiator", "RESPF": "a responder"}
_DEFAULT_CHANNEL = 9
_BUSY = "incompatible mode"
_SWITCHING_WAITS = (0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.4)


@dataclass(frozen=True)
class Reply:
    text: str
    error: str = ""


def parse_reply(expected: str, received: bytes) -> Reply | None:
    """The first refusal, or the first `ok` after text that fits `expected`.

    The echo is no help: STOP discards its own, and ranging reports break into the others.
    """
    text = received.decode("latin-1")
    for end in re.finditer(r"(?<![A-Za-z])(?:ok|(KO)|error +([!-~][ -~]{0,60}))\r\n", text):
        error = end[1] or end[2] or ""
        if error or re.search(expected, text[: end.start()]):
            return Reply(text[: end.start()], error)
    return None


class CdkRadio(Radio):
    application: ClassVar[str]  # RESPF or INITF.

    _about = "DECA$"  # The command that tells the version. SDK 1.1.0 has only STAT.
    _running = False
    _sdk: int
    _channel: int
    _factory_word: int
    _words: dict[float, int]
    _word: int  # As last read: a running radio does not tell.
    _pulse_shape: tuple[int, ...]

    @classmethod
    def capabilities(cls, options: CdkOptions, max_power_dbm: float | None) -> Capabilities:
        sdk = options.planned_sdk
        levels = attenuated_levels(18, max_power_dbm)
        planned = UNCONFIRMED_WAKE_TIME if sdk is None else options.planned_wake_time(sdk)
        wake_time, block = options.wake_time or planned, options.settings.block / 1000
        is_quick = options.settings.block <= SHORTEST_BLOCK
        return Capabilities(
            levels_dbm=levels[-1:] if sdk == 1 else levels,
            live_change=False,
            can_switch_off=True,
            wake_time=wake_time,
            # A power change restarts the session, which must get to range before the next one.
            min_interval=1.0 + wake_time if sdk == 0 else 0.2 if is_quick else 1.0,
            on_current=0.088,
            # Only SDK 0.1.1 is known to put the chip into deep sleep. Otherwise it idles at 8 mA.
            off_current=1e-6 if sdk == 0 else 0.008,
            ranging_current={0: 0.007, 1: 0.015, None: None}[sdk],
            supply_voltage=3.3,
            sensitivity_dbm=-93.2,
            ranging_period=block,
            # The next tag is silent for its own pause.
            hold_time=round(max(_LOCKED_BLOCKS * block - PAUSES[0 if sdk == 0 else 1], 0.0), 6),
        )

    @property
    def _sets_power(self) -> bool:
        """SDK 1.x keeps its power in flash, so we leave that alone."""
        return self._sdk == 0

    @property
    def _power_dbm(self) -> float:
        return self._dbm(self._word) if self._sets_power else FACTORY_DBM

    def identify(self) -> Device:
        firmware = read_twice(self._read_firmware)
        self._sdk = 0 if firmware.startswith("0.") else 1
        remarks = self._check_firmware(firmware)
        was_running = self._running = self._is_running()
        if was_running:
            self._stop()  # It tells its id and its power only when idle.
        chip = self._optional("DECAID", _CHIP)
        identity = "-".join(chip).lower() if chip else None
        powers = self._find_powers(identity) if self._sets_power else (FACTORY_DBM,)
        if not self._sets_power:
            remarks.insert(0, "SDK 1.x writes flash at each power change, so it is only switched")
        return Device(
            identity,
            f"SDK {firmware}",
            powers,
            was_stopped=was_running,
            remark="; ".join(remarks),
            wake_time=None if self.options.wake_time else self.options.planned_wake_time(self._sdk),
        )

    def _check_firmware(self, firmware: str) -> list[str]:
        """Raise RadioError if the options do not suit it. Return what else there is to say."""
        return []

    def _find_powers(self, identity: str | None) -> tuple[float, ...]:
        channel = self._optional("UWBCFG", _CHANNEL)
        self._channel = int(channel[0]) if channel else _DEFAULT_CHANNEL
        word, *shape = read_twice(partial(self._power_command, "TXPOWER"))
        self._pulse_shape = tuple(shape)
        self._factory_word = self.factory.recall(identity or "", lambda: word)
        words = dw3000_words(self._factory_word, self._channel)
        self._words = {self._dbm(word): word for word in words}
        return tuple(sorted(self._words))

    def set_power(self, power_dbm: float) -> float:
        """Only while it is idle."""
        if self._sets_power:
            values = (self._words[power_dbm], *self._pulse_shape)
            self._power_command("TXPOWER 0x{:08X} 0x{:X} 0x{:X}".format(*values))
        return self._power_dbm

    def _start(self, line: str, wanted: Session | None, needs_dump: bool) -> None:
        """Each SDK says `ok` to a line that it has not understood, so compare what it prints."""
        reply = self._ask(line, DUMP if needs_dump else "")
        _fields(line, "", reply)
        if wanted and (difference := difference_from_dump(wanted, self.application, reply.text)):
            self._stop()
            raise RadioError(f"the radio accepted {self.application}, and runs {difference}")

    def _stop(self) -> None:
        self._demand("STOP")
        self._await_application(running=False)

    def _await_application(self, running: bool) -> None:
        for wait in _SWITCHING_WAITS:  # Commands answer at once, and act later.
            self.link.pause(wait)
            if self._is_running() == running:
                self._running = running
                return
        command = self.application if running else "STOP"
        raise RadioError(f"the radio accepted {command} and changed nothing")

    def _is_running(self) -> bool:
        if not self._sets_power:
            return self._demand(self._about, _APPLICATION)[0] in _ROLES
        reply = self._ask("TXPOWER", _POWER)
        if reply.error == _BUSY:
            return True
        self._word = int(_fields("TXPOWER", _POWER, reply)[0], 16)
        return False

    def _read_firmware(self) -> str:
        reply = self._try(self._about, _VERSION)
        if reply is None:
            self._about = "STAT" if self._about == "DECA$" else "DECA$"
            try:
                reply = self._ask(self._about, _VERSION)
            except NoReplyError:
                if runs_uci(self.link):
                    raise RadioError(
                        f"the radio runs the UCI firmware; call it radio: uci, or flash {CLI_IMAGE}"
                    ) from None
                self.link.send(b"\r")  # Or those bytes would spoil the next command.
                raise
        for application, role in _ROLES.items():
            if application != self.application and f'"Current App":"{application}"' in reply.text:
                raise RadioError(
                    f"the radio is running as {role} ({application}), so it is left alone"
                )
        return _fields(self._about, _VERSION, reply)[0]

    def _power_command(self, command: str) -> tuple[int, ...]:
        values = tuple(int(value, 16) for value in self._demand(command, _POWER))
        self._word = values[0]
        return values

    def _optional(self, command: str, expected: str) -> tuple[str, ...] | None:
        def ask() -> tuple[str, ...] | None:
            reply = self._try(command, expected)
            return None if reply is None else _fields(command, expected, reply)

        return read_twice(ask)

    def _try(self, command: str, expected: str) -> Reply | None:
        """Ask what a build of the firmware may not know. SDK 0.1.1 then only echoes."""
        try:
            reply = self._ask(command, expected)
        except NoReplyError:
            return None
        return None if reply.error else reply

    def _ask(self, command: str, expected: str) -> Reply:
        return self.link.ask(f"{command}\r".encode(), partial(parse_reply, expected))

    def _demand(self, command: str, expected: str = "") -> tuple[str, ...]:
        return _fields(command, expected, self._ask(command, expected))

    def _dbm(self, word: int) -> float:
        factory = dw3000_gain_db(self._factory_word, self._channel)
        return below_factory(factory - dw3000_gain_db(word, self._channel))


def _fields(command: str, expected: str, reply: Reply) -> tuple[str, ...]:
    match = re.search(expected, reply.text)
    if reply.error or match is None:
        raise RadioError(f"the radio refused {command.split()[0]}: {reply.error}")
    return match.groups()
