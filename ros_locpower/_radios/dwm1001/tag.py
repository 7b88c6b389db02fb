"""A DWM1001 as a tag. It picks its own anchors and times, and is only asked what it found."""

import re
import struct
from collections.abc import Sequence

from ros_locpower._models import pans
from ros_locpower._models.medium import Ranging
from ros_locpower._radios.base import Device, RadioError, Range, Tag
from ros_locpower._radios.capabilities import FACTORY_DBM, SAME_DB
from ros_locpower._radios.dwm1001.protocol import (
    GET_RANGES,
    GET_STATUS,
    IS_ANCHOR,
    Dwm1001Radio,
    parse_ranges,
)
from ros_locpower._radios.options import FlashOptions

_PERIOD = 0.2
_NEW_RANGES = 0x01
_ANCHOR = struct.Struct("<HI14x")  # Its id and millimetres, then a quality and its position.
_NUMBER = rb"-?\d{1,6}\.\d\d"
_PLACE = rb"%s,%s,%s" % (_NUMBER, _NUMBER, _NUMBER)
_SHELL = re.compile(  # What `lec` prints for each anchor, or `les`.
    rb"(?:,AN\d,(?=\w{4},)|\b(?=\w{4}\[))([0-9A-Fa-f]{4})(?:,%s,|\[%s\]=)(%s)(?![\d.])"
    % (_PLACE, _PLACE, _NUMBER)
)
# A line end that a terminal put within a line: not after a distance, and not before an anchor.
_WRAPPING = re.compile(rb"[\r\n](?:(?<!\.\d\d[\r\n])(?<![\r\n]{2})(?!\n?\w{4}\[)\n?|\n?(?=[,\]]))")


def _ranges_in(value: bytes, age: float = 0.0) -> list[Range]:
    return [Range(address, mm / 1000, age=age) for address, mm in _ANCHOR.iter_unpack(value)]


class Dwm1001Tag(Dwm1001Radio, Tag):
    prints_ranges = True  # In its shell, after `lec` or `les`.

    _polled_at: float

    @classmethod
    def ranging(cls, options: FlashOptions) -> Ranging:
        return Ranging(1 / pans.ROUNDS_A_SECOND, 0.0, pans.MAX_ANCHORS, own_period=_PERIOD)

    @classmethod
    def read_capture(cls, data: bytes) -> list[Range]:
        printed = _SHELL.findall(_WRAPPING.sub(b"", data))
        ranges = [Range(int(address, 16), float(metres)) for address, metres in printed]
        for start in re.finditer(rb"\x40\x01\x00\x41\x0d", data):
            if reply := parse_ranges(data[start.start() : start.start() + 276]):
                ranges += _ranges_in(reply.value)
        return ranges

    def identify(self) -> Device:
        device = super().identify()
        self._ask(GET_STATUS)  # Reading clears the flag of a round whose age nobody knows.
        self._polled_at = self.link.now()
        return device

    def switch(self, on: bool) -> None:
        raise RadioError("the tag's UWB mode is not active; set that with the vendor's tools")

    def range(self, addresses: Sequence[int]) -> list[Range]:
        is_new = self._ask(GET_STATUS)[0] & _NEW_RANGES
        before, self._polled_at = self._polled_at, self.link.now()
        if not is_new:
            return []
        if self.ceiling_dbm < FACTORY_DBM - SAME_DB:
            self.check_ceiling(self._dbm(self._read_power()[1]))
        # A round has no stamp. It ended since the last poll, and no more than a period ago.
        ended = self._polled_at - min(self._polled_at - before, _PERIOD) / 2
        value = self._ask(GET_RANGES)
        return _ranges_in(value, self.link.now() - ended)

    def _check_role(self, roles: int) -> None:
        if roles & IS_ANCHOR:
            raise RadioError("the radio is set up as an anchor, not as a tag")
