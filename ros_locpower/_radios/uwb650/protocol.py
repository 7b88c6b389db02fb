"""The AT commands that a UWB650 takes as an anchor and as a tag."""

import re
from functools import partial

from ros_locpower._radios.base import Device, Radio, RadioError, Setting, read_twice
from ros_locpower._radios.capabilities import Capabilities, levels_up_to
from ros_locpower._radios.options import RadioOptions

LEVELS_DBM = (-5.0, -2.0, 2.14, 7.5, 8.8, 11.0, 14.0, 17.0, 20.2, 23.7, 27.7)
REFUSED = "ERROR"
# Seconds. 5 ms of silence end a request, and two that run together go over the air as data.
_QUICKEST_REPLY, _SETTLING = 0.007, 0.05

# A reply is a whole line. Ranging results and received data come between replies, unasked.
_OK = r"(OK)"
_POWER = r"\+POWER=(10|\d)"
_RECEIVER = r"\+RXENABLE=([01])"
_DEVICE_ID = r"\+DEVICEID=([0-9A-Fa-f]{1,5},[0-9A-Fa-f]{1,5})"
_VERSION = r"(?:\+VERSION=)?(V\d[ -~]{0,30})"


def parse_reply(pattern: str, received: bytes) -> str | None:
    """The value in the first line that fits `pattern`, or REFUSED."""
    match = re.search(rf"(?:^|\n)(?:{pattern}|{REFUSED})\r\n", received.decode("latin-1"))
    return (match[1] or REFUSED) if match else None


class Uwb650Radio(Radio):
    _identity: str | None = None

    @classmethod
    def capabilities(cls, options: RadioOptions, max_power_dbm: float | None) -> Capabilities:
        if max_power_dbm is None:
            raise ValueError(
                "uwb650 needs max_power_dbm: its levels run from -5 to 27.7 dBm, and the "
                "licence-free limit is about -14.3 dBm"
            )
        return Capabilities(
            levels_dbm=levels_up_to(LEVELS_DBM, max_power_dbm),
            live_change=True,
            can_switch_off=True,
            wake_time=0.013,
            min_interval=0.03,
            on_current=0.100,
            off_current=0.027,
            supply_voltage=5.0,
            sensitivity_dbm=-94.0,
        )

    def identify(self) -> Device:
        self._identity = read_twice(self._read_identity)
        version = self._ask("VERSION?", _VERSION)
        firmware = "unknown" if version == REFUSED else version
        address = self._identity and self._identity.partition("-")[2]
        return Device(
            self._identity, firmware, LEVELS_DBM, address=int(address, 16) if address else None
        )

    def read(self) -> Setting:
        setting = Setting(self._demand("RXENABLE?", _RECEIVER) == "1", self._read_power())
        # A module can be changed behind its USB adapter without the port noticing.
        if self._read_identity() != self._identity:
            raise RadioError("another radio answers on this port")
        return setting

    def set_power(self, power_dbm: float) -> float:
        self._demand(f"POWER={LEVELS_DBM.index(power_dbm)}", _OK)
        return self._read_power()

    def switch(self, on: bool) -> None:
        self._demand(f"RXENABLE={int(on)}", _OK)

    def _read_power(self) -> float:
        return LEVELS_DBM[int(self._demand("POWER?", _POWER))]

    def _read_identity(self) -> str | None:
        reply = self._ask("DEVICEID?", _DEVICE_ID)
        return None if reply == REFUSED else reply.replace(",", "-").lower()

    def _ask(self, command: str, pattern: str) -> str:
        asked_at = self.link.now()
        reply = self.link.ask(f"UWBRFAT+{command}\r\n".encode(), partial(parse_reply, pattern))
        if self.link.now() < asked_at + _QUICKEST_REPLY:  # It was a late one, to something else.
            self.link.pause(_SETTLING)
        return reply

    def _demand(self, command: str, pattern: str) -> str:
        reply = self._ask(command, pattern)
        if reply == REFUSED:
            raise RadioError(f"the radio refused {command}")
        return reply
