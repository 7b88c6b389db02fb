"""Qorvo DWM3001CDK with the command-line firmware of SDK 0.1.1 or SDK 1.x."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from pydantic import AfterValidator

from ros_locpower._files.errors import shown
from ros_locpower._files.fields import Text
from ros_locpower._radios.base import Device, NoReplyError, Radio, RadioError, Setting, read_twice
from ros_locpower._radios.capabilities import (
    FACTORY_DBM,
    SAME_DB,
    UNCONFIRMED_WAKE_TIME,
    Capabilities,
    attenuated_levels,
    below_factory,
)
from ros_locpower._radios.gain import dw3000_gain_db, dw3000_words
from ros_locpower._radios.options import RadioOptions, WakeTime

# One line that the firmware can take for nothing but RESPF, and that fits its 256-byte buffer.
_SESSION = re.compile(r"RESPF( [A-Za-z0-9 :=,\[\]-]{1,240})?", re.IGNORECASE | re.ASCII)
_HEX = r"0x([0-9A-Fa-f]{8})"
_POWER = rf'"PWR":"{_HEX}",\s*"PGDLY":"{_HEX}",\s*"PGCOUNT":"{_HEX}"'
_VERSION = r'"Version": ?"(\d+\.[ !#-~]{1,40})"'
_APPLICATION = r'"Current App": ?"(\w{1,20})"'
_CHIP = r"(?is)lot ?ID ?= ?0x([0-9a-f]{1,16}).{0,20}?part ?ID ?= ?0x([0-9a-f]{1,8})\s"
_CHANNEL = r'"CHAN":([59]),'
_SESSION_ENDED = re.compile(  # By anything but our own STOP, in SDK 0.1.1's and 1.x's words.
    rb'"Session Stopped":"(?!Stop request)[^"]+"|state="IDLE", reason="(?!State change)[^"]+"'
)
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


def _one_session_line(line: str) -> str:
    if not _SESSION.fullmatch(line):
        raise ValueError(
            f"expected one RESPF command such as 'RESPF -ADDR=1 -PADDR=0', found {shown(line)}"
        )
    return line


class Dwm3001CdkOptions(RadioOptions):
    session: Annotated[Text, AfterValidator(_one_session_line)] = "RESPF"
    wake_time: WakeTime = UNCONFIRMED_WAKE_TIME


class Dwm3001Cdk(Radio):
    Options = Dwm3001CdkOptions

    _about = "DECA$"  # The command that tells the version. SDK 1.1.0 has only STAT.
    _running = False
    _sets_power: bool  # SDK 1.x keeps its power in flash, so we leave that alone.
    _channel: int
    _factory_word: int
    _words: dict[float, int]
    _word: int  # As last read: a running radio does not tell.
    _pulse_shape: tuple[int, ...]

    @classmethod
    def capabilities(cls, options: Dwm3001CdkOptions, max_power_dbm: float | None) -> Capabilities:
        return Capabilities(
            levels_dbm=attenuated_levels(18, max_power_dbm),
            live_change=False,
            can_switch_off=True,
            wake_time=options.wake_time,
            min_interval=1.0,
            on_current=0.088,
            off_current=0.008,
            supply_voltage=3.3,
            sensitivity_dbm=-93.2,
        )

    def identify(self) -> Device:
        firmware = read_twice(self._read_firmware)
        self._sets_power = firmware.startswith("0.")
        was_running = self._is_running()
        if was_running:
            self.switch(False)  # It tells its id and its power only when idle.
        chip = self._optional("DECAID", _CHIP)
        identity = "-".join(chip).lower() if chip else None
        powers = self._find_powers(identity) if self._sets_power else (FACTORY_DBM,)
        remarks = []
        if not self._sets_power:
            remarks.append("SDK 1.x writes flash at each power change, so it is only switched")
        if "session" not in self.options.model_fields_set:
            remarks.append("without the option session it responds with the default address, 1")
        return Device(
            identity, f"SDK {firmware}", powers, was_stopped=was_running, remark="; ".join(remarks)
        )

    def _find_powers(self, identity: str | None) -> tuple[float, ...]:
        channel = self._optional("UWBCFG", _CHANNEL)
        self._channel = int(channel[0]) if channel else _DEFAULT_CHANNEL
        word, *shape = read_twice(partial(self._power_command, "TXPOWER"))
        self._pulse_shape = tuple(shape)
        self._factory_word = self.factory.recall(identity or "", lambda: word)
        words = dw3000_words(self._factory_word, self._channel)
        self._words = {self._dbm(word): word for word in words}
        return tuple(sorted(self._words))

    def read(self) -> Setting:
        self._running = self._is_running()
        if self._running and _SESSION_ENDED.search(self.link.transcript()):
            self.switch(False)  # The application outlives its session, and would never range again.
        return Setting(self._running, self._dbm(self._word) if self._sets_power else FACTORY_DBM)

    def set_power(self, power_dbm: float) -> float:
        if not self._sets_power:
            return FACTORY_DBM
        was_running = self._running
        if was_running:
            self.switch(False)
        values = (self._words[power_dbm], *self._pulse_shape)
        self._power_command("TXPOWER 0x{:08X} 0x{:X} 0x{:X}".format(*values))
        if was_running and self._dbm(self._word) <= self.ceiling_dbm + SAME_DB:
            self.switch(True)
        return self._dbm(self._word)

    def switch(self, on: bool) -> None:
        self.link.transcript()  # What ended an earlier session is no news.
        self._demand(self.options.session if on else "STOP")
        for wait in _SWITCHING_WAITS:  # Both commands answer at once, and act later.
            self.link.pause(wait)
            if self._is_running() == on:
                self._running = on
                return
        raise RadioError(f"the radio accepted {'RESPF' if on else 'STOP'} and changed nothing")

    def _is_running(self) -> bool:
        if not self._sets_power:
            return self._demand(self._about, _APPLICATION)[0] == "RESPF"
        reply = self._ask("TXPOWER", _POWER)
        if reply.error == _BUSY:
            return True
        self._word = int(_fields("TXPOWER", _POWER, reply)[0], 16)
        return False

    def _read_firmware(self) -> str:
        reply = self._try(self._about, _VERSION)
        if reply is None:
            self._about = "STAT" if self._about == "DECA$" else "DECA$"
            reply = self._ask(self._about, _VERSION)
        if '"Current App":"INITF"' in reply.text:
            raise RadioError("the radio is running as an initiator (INITF), so it is left alone")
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
