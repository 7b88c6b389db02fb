"""A UWB650 as a tag: one request names the anchors, and one line gives their ranges."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise

from ros_locpower._models.medium import Ranging
from ros_locpower._radios.base import Device, RadioError, Range, Tag
from ros_locpower._radios.options import TurnOptions
from ros_locpower._radios.serial import KEPT_BYTES
from ros_locpower._radios.uwb650.protocol import REFUSED, Uwb650Radio, parse_reply

_RANGING = Ranging(0.012, 0.007, 5)
_NUMBER = r"-?\d{1,5}(?:\.\d{1,6})?"
_STARTED = re.compile(rb"Finished|Startup")  # Either word, since a byte may be lost.
_REQUEST = re.compile(r"UWBRFAT\+RANGING=\d+((?:,[0-9A-Fa-f]{4}){1,64})")


def reply_pattern(count: int) -> str:
    numbers = rf"\({_NUMBER}(?:,{_NUMBER}){{{count - 1}}}\)"
    return rf"\+RANGING=({numbers},{numbers})"


def ranges_in(reply: str, addresses: Sequence[int]) -> list[Range]:
    """The reply names no anchor. It has metres and then dBm, in the order of the request."""
    numbers = [float(number) for number in re.findall(_NUMBER, reply)]
    rows = zip(addresses, numbers, numbers[len(addresses) :], strict=False)
    return [Range(address, metres, dbm) for address, metres, dbm in rows if metres != -1]


class Uwb650Tag(Uwb650Radio, Tag):
    Options = TurnOptions

    _power_dbm: float | None = None  # As last read, unless it may have rebooted since.

    @classmethod
    def ranging(cls, options: TurnOptions) -> Ranging:
        return options.applied_to(_RANGING)

    @classmethod
    def read_capture(cls, data: bytes) -> list[Range]:
        ranges: list[Range] = []
        text = data.decode("latin-1")
        for request, following in pairwise(chain(_REQUEST.finditer(text), [None])):
            assert request is not None
            addresses = [int(address, 16) for address in request[1].split(",")[1:]]
            after = text[request.end() : following.start() if following else None]
            for reply in re.finditer(reply_pattern(len(addresses)), after):
                ranges += ranges_in(reply[1], addresses)
        if "+RANGING=(" in text and not _REQUEST.search(text):
            raise ValueError(
                "a UWB650's replies name no anchor; capture the requests too, with local echo on"
            )
        return ranges

    def identify(self) -> Device:
        self._power_dbm = None
        return super().identify()

    def range(self, addresses: Sequence[int]) -> list[Range]:
        if not addresses:
            return []
        if len(addresses) > _RANGING.max_anchors:
            raise RadioError(f"a round takes {_RANGING.max_anchors} anchors, not {len(addresses)}")
        # Asking for the power would take 13 ms of each turn. The module announces its reboots.
        unasked = self.link.transcript()
        if _STARTED.search(unasked) or len(unasked) >= KEPT_BYTES:
            self._power_dbm = None
        if self._power_dbm is None:
            raise RadioError("the radio may have rebooted, and with that gone over its ceiling")
        self.check_ceiling(self._power_dbm)
        listed = "".join(f",{address:04X}" for address in addresses)
        request = f"UWBRFAT+RANGING={len(addresses)}{listed}\r\n".encode()
        start, ranging = self.link.now(), self.ranging(self.options)
        reply = self.link.ask(request, partial(parse_reply, reply_pattern(len(addresses))))
        if reply == REFUSED:
            raise RadioError("the radio refused RANGING, which early firmware may lack")
        ends = {address: ranging.span(start, i)[1] for i, address in enumerate(addresses)}
        now = self.link.now()
        return [
            replace(each, age=max(now - ends[each.address], 0.0))
            for each in ranges_in(reply, addresses)
        ]

    def _read_power(self) -> float:
        self._power_dbm = None
        self.link.transcript()  # An earlier reboot is no news now.
        self._power_dbm = super()._read_power()
        return self._power_dbm
