"""A Pozyx as a tag: it is told to range with one anchor at a time."""

import re
import struct
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from statistics import median_low

from ros_locpower._models.medium import Ranging
from ros_locpower._radios.base import Device, Range, Tag
from ros_locpower._radios.options import TurnOptions
from ros_locpower._radios.pozyx.protocol import (
    DONE,
    FAILED,
    INTERRUPTS,
    Local,
    PozyxRadio,
    RefusedError,
)

_RANGING = Ranging(0.0, 0.025, 16)
_DO_RANGING, _CLEAR_DEVICES, _GET_RANGE = 0xB5, 0xC3, 0xC7
_LIST_HOLDS = 20
_OVERRUN = 0.004  # Seconds of the guard between turns that a round may take.
_STORED_RANGE = struct.Struct("<Iih")  # The device's time in ms, millimetres, dBm.
_FIRST_POLL, _POLL, _PATIENCE = 0.012, 0.001, 0.1  # The vendor's client waits as long.
_READ_OUT = re.compile(rb"F,c7,([0-9a-f]{4}),11\s*D,01([0-9a-f]{20})(?![0-9a-f])", re.IGNORECASE)


def _fresh(address: int, stored: bytes, last: dict[int, bytes]) -> Range | None:
    """The device keeps each anchor's last range, and gives that whether or not it is new."""
    _, millimetres, dbm = _STORED_RANGE.unpack(stored)
    repeated, last[address] = last.get(address) == stored, stored
    if repeated or millimetres < 0 or not any(stored):
        return None
    return Range(address, millimetres / 1000, float(dbm))


class PozyxTag(PozyxRadio, Tag):
    Options = TurnOptions

    _last: dict[int, bytes]

    @classmethod
    def ranging(cls, options: TurnOptions) -> Ranging:
        return options.applied_to(_RANGING)

    @classmethod
    def read_capture(cls, data: bytes) -> list[Range]:
        if b"f,c7," not in data.lower():
            raise ValueError(
                "a Pozyx's replies name no anchor; capture both directions of its port"
            )
        last: dict[int, bytes] = {}
        found = (
            _fresh(int(address[2:] + address[:2], 16), bytes.fromhex(stored.decode()), last)
            for address, stored in (match.groups() for match in _READ_OUT.finditer(data))
        )
        return [each for each in found if each]

    def identify(self) -> Device:
        self._last = {}
        self._times: deque[float] = deque(maxlen=5)  # That its last good exchanges took.
        device = super().identify()
        self._clear_list()
        return device

    def range(self, addresses: Sequence[int]) -> list[Range]:
        self.check_ceiling(self.read().power_dbm)  # It reboots without a word.
        if len(self._listed.union(addresses)) > _LIST_HOLDS:
            self._clear_list()
        measured: list[tuple[Range | None, float]] = []
        for address in addresses:
            if (
                measured
                and self.link.now() + median_low(self._times or [0]) > self.turn_ends + _OVERRUN
            ):
                break  # It would run into another's turn.
            measured.append((self._range_with(address), self.link.now()))
        now = self.link.now()
        return [replace(each, age=now - time) for each, time in measured if each]

    def _clear_list(self) -> None:
        """Each anchor that it ranges with takes a place in its list of devices."""
        Local(self.link).call(_CLEAR_DEVICES, b"")
        self._listed: set[int] = set()

    def _range_with(self, address: int) -> Range | None:
        local, anchor, started = Local(self.link), address.to_bytes(2, "little"), self.link.now()
        local.read(INTERRUPTS)  # Reading clears old flags.
        local.call(_DO_RANGING, anchor)
        self._listed.add(address)
        deadline, expired = self.link.now() + _PATIENCE, False
        self.link.pause(_FIRST_POLL)
        while not expired:
            expired = self.link.now() > deadline
            flags = local.read(INTERRUPTS)[0]
            if flags & FAILED:
                return None
            if flags & DONE:
                self._times.append(self.link.now() - started)
                try:
                    stored = local.call(_GET_RANGE, anchor, _STORED_RANGE.size)
                except RefusedError:  # The vendor's client passes over this too.
                    self._clear_list()
                    return None
                return _fresh(address, stored, self._last)
            self.link.pause(_POLL)
        return None
