"""A UWB650 as an anchor: switched by its receiver, or put to sleep through a modem line."""

from dataclasses import replace
from typing import Literal

from ros_locpower._radios.base import Device, RadioError, Setting
from ros_locpower._radios.capabilities import Capabilities
from ros_locpower._radios.options import RadioOptions
from ros_locpower._radios.uwb650.protocol import Uwb650Radio
from ros_locpower._radios.uwb650.tag import Uwb650Tag

_PIN_TIME = 0.03  # The manual's longest, to fall asleep or to wake.
_PIN_WAITS = (_PIN_TIME, 0.005, 0.015, 0.05, 0.1, 0.3)


class Uwb650Options(RadioOptions):
    sleep_line: Literal["rts", "dtr"] | None = None  # Wired to the CS pin. Asserted is low: asleep.


class Uwb650(Uwb650Radio):
    Options = Uwb650Options
    as_tag = Uwb650Tag

    _has_pin = False
    _asleep = False
    _awake: Setting  # As last read. A sleeping module answers nothing.
    _power_on_waking: float

    @classmethod
    def capabilities(cls, options: RadioOptions, max_power_dbm: float | None) -> Capabilities:
        capabilities = super().capabilities(options, max_power_dbm)
        if isinstance(options, Uwb650Options) and options.sleep_line:
            return replace(capabilities, wake_time=_PIN_TIME, off_current=0.0023)
        return capabilities

    def identify(self) -> Device:
        line = self.options.sleep_line
        self._asleep = False
        self._has_pin = bool(line) and self.link.set_line(line, False)
        if self._has_pin:
            self.link.pause(2 * _PIN_TIME)  # Opening the port asserted the line.
        device = super().identify()
        if line and not self._has_pin:
            remark = "its port has no modem lines, so off is only its receiver off"
            return replace(device, remark="; ".join(filter(None, [device.remark, remark])))
        return device

    def read(self) -> Setting:
        if self._asleep and b"Exit Sleep" not in self.link.transcript():
            return Setting(False, self._power_on_waking)
        self._asleep, self._awake = False, super().read()
        return self._awake

    def set_power(self, power_dbm: float) -> float:
        self._power_on_waking = power_dbm
        return power_dbm if self._asleep else super().set_power(power_dbm)

    def switch(self, on: bool) -> None:
        if not self._has_pin:
            super().switch(on)
        elif on:
            self._wake()
        elif not self._asleep:
            self._power_on_waking = self._awake.power_dbm
            self._move_pin(asleep=True)

    def _wake(self) -> None:
        if self._asleep:
            self._move_pin(asleep=False)
            if self._power_on_waking != self._awake.power_dbm:
                super().set_power(self._power_on_waking)
        if not self._awake.on:
            super().switch(True)

    def _move_pin(self, asleep: bool) -> None:
        line, word = self.options.sleep_line, "Enter Sleep" if asleep else "Exit Sleep"
        self.link.transcript()
        self.link.set_line(line, asleep)
        heard = b""
        for wait in _PIN_WAITS:
            self.link.pause(wait)
            heard += self.link.transcript()
            if word.encode() in heard:
                self._asleep = asleep
                return
        raise RadioError(f"the radio did not say {word!r}; is {line.upper()} wired to its CS pin?")
