"""A DWM1001 as an anchor: switched by a new mode in flash, and a reset."""

from dataclasses import replace
from functools import partial

from ros_locpower._radios.base import Device, RadioError, read_twice
from ros_locpower._radios.capabilities import FACTORY_DBM
from ros_locpower._radios.dwm1001.protocol import (
    ACTIVE,
    FLASH_TIMEOUT,
    GET_MODE,
    IS_ANCHOR,
    Dwm1001Radio,
)
from ros_locpower._radios.dwm1001.tag import Dwm1001Tag

_SET_ANCHOR = 0x07
_IS_INITIATOR, _IS_BRIDGE = 0x10, 0x08


def anchor_configuration(mode: bytes, on: bool) -> bytes:
    """The bytes that keep every flag of the mode that was read. The two layouts differ."""
    roles = (mode[1] & (_IS_INITIATOR | _IS_BRIDGE)) << 3
    encryption_led_ble_update = mode[0] & 0x3C
    return bytes([roles | encryption_led_ble_update | (ACTIVE if on else 0), mode[1] >> 6])


class Dwm1001(Dwm1001Radio):
    as_tag = Dwm1001Tag

    _is_initiator: bool

    def identify(self) -> Device:
        device = super().identify()
        if not self._is_initiator:
            return device
        reason = "it is the initiator, from which the other anchors take their timing"
        remark = "; ".join(filter(None, [reason, device.remark]))
        return replace(device, powers_dbm=(FACTORY_DBM,), can_switch_off=False, remark=remark)

    def switch(self, on: bool) -> None:
        mode = read_twice(partial(self._ask, GET_MODE))
        if mode[1] & _IS_INITIATOR and not on:
            raise RadioError("the radio has become the initiator, so it stays on")
        self._ask(_SET_ANCHOR, anchor_configuration(mode, on), FLASH_TIMEOUT)
        self._reset()

    def _check_role(self, roles: int) -> None:
        if not roles & IS_ANCHOR:
            raise RadioError("the radio is set up as a tag, not as an anchor")
        self._is_initiator = bool(roles & _IS_INITIATOR)
