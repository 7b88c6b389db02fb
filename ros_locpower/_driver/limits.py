"""The only way to a radio: it keeps every change under the ceiling and within the flash budget."""

import math
import time
from collections import deque
from collections.abc import Sequence
from statistics import median_low

from ros_locpower._driver.persistence import FactoryMemory, FlashLedger, Records, record_name
from ros_locpower._radios.base import (
    Device,
    Fallback,
    NoReplyError,
    Radio,
    RadioError,
    Range,
    Setting,
    Transport,
)
from ros_locpower._radios.base import Tag as TagRadio
from ros_locpower._radios.capabilities import FACTORY_DBM, SAME_DB, round_up
from ros_locpower._radios.registry import radio_type
from ros_locpower._radios.serial import PortError
from ros_locpower._site import AgentTag, Station

_TRUSTED_FOR = 0.3  # Seconds after a reading, in which the radio is taken not to have rebooted.


def describe(setting: Setting) -> str:
    return f"on at {setting.power_dbm:g} dBm" if setting.on else "off"


def cause_of(error: Exception) -> str:
    if isinstance(error, RadioError):
        return str(error)
    return f"{type(error).__name__} in the radio's code: {error}"


def alike(one: Setting, other: Setting) -> bool:
    """The power of a radio that is off does not matter."""
    return one.on == other.on and (not one.on or abs(one.power_dbm - other.power_dbm) < SAME_DB)


class LimitedRadio:
    """Call `identify` and `read` before anything else."""

    device: Device
    found: Setting  # As last read back.

    def __init__(self, station: Station, transport: Transport, records: Records) -> None:
        self.station = station
        self._records = records
        self._factory = FactoryMemory(station, records)
        radio = radio_type(station.radio)
        if isinstance(station, AgentTag):
            assert radio.as_tag is not None
            radio = radio.as_tag
        self._radio = radio(transport, station.options, station.ceiling_dbm, self._factory)
        self.ledger = FlashLedger(station, None, records)
        self._powers: tuple[float, ...] = ()
        self.is_armed = False
        self.read_at = -math.inf  # On the monotonic clock.
        self._read_times: deque[float] = deque(maxlen=5)

    def identify(self) -> Device:
        self.is_armed = False
        self.device = self._radio.identify()
        self._powers = tuple(sorted(filter(self._within_ceiling, self.device.powers_dbm)))
        if self.ledger.name != record_name(self.station, self.device.identity):
            self.ledger = FlashLedger(self.station, self.device.identity, self._records)
        self.ledger.load()
        return self.device

    def read(self) -> Setting:
        started = time.monotonic()
        self.found = self._radio.read()
        self.read_at = time.monotonic()
        self._read_times.append(self.read_at - started)
        return self.found

    @property
    def make(self) -> Radio:
        """For `probe` alone, since it goes round the limits."""
        return self._radio

    @property
    def read_time(self) -> float:
        return median_low(self._read_times)

    @property
    def wake_time(self) -> float:
        return max(self.station.capabilities.wake_time, self.device.wake_time or 0.0)

    @property
    def slowness(self) -> str:
        """Says so if the anchor wakes later than the controller plans with."""
        planned = self.station.capabilities.wake_time
        if self.wake_time == planned or isinstance(self.station, AgentTag):
            return ""
        return (
            f"its firmware wakes in {self.wake_time:g} s, and the site plans with {planned:g} s: "
            "set its option sdk or wake_time"
        )

    @property
    def defect(self) -> str:
        """Why it cannot be relied on, however well its radio obeys."""
        if not self._powers:
            reason = f": {self.device.remark}" if self.device.remark else ""
            return f"it cannot be turned down to its ceiling{reason}"
        stated, found = self.station.options.air_address, self.device.address
        if None not in (stated, found) and stated != found:
            return (
                f"its address is {found:#06x}, and the site file says {stated:#06x}: no tag can "
                "reach it, or its radio is another anchor's"
            )
        return self._factory.lost

    @property
    def fallback(self) -> Fallback:
        return self._radio.fallback() if self.station.capabilities.can_be_armed else Fallback()

    @property
    def restriction(self) -> str:
        """Why it may not be turned down or switched off."""
        if not self.ledger.affords(1, restoring=False):
            return self.ledger.shortage
        if self._factory.unrecorded:
            return self._factory.unrecorded
        if not self.station.capabilities.can_switch_off:
            return "its radio cannot switch off"
        limited = len(self.device.powers_dbm) < 2 or not self.device.can_switch_off
        return self.device.remark if limited else "its ceiling is its lowest level"

    @property
    def can_turn_down(self) -> bool:
        if len(self._powers) < 2 or self._factory.unrecorded or self._factory.lost:
            return False
        return self.found.power_dbm < self._powers[-1] or self.ledger.affords(1, restoring=False)

    @property
    def can_switch_off(self) -> bool:
        able = self.station.capabilities.can_switch_off and self.device.can_switch_off
        return able and self.ledger.affords(int(self.found.on), restoring=False)

    @property
    def is_over_ceiling(self) -> bool:
        return self.found.on and not self._within_ceiling(self.found.power_dbm)

    @property
    def is_surely_within_ceiling(self) -> bool:
        """Whether it cannot have rebooted to a higher power since it was read."""
        harmless = all(map(self._within_ceiling, self.device.powers_dbm))
        recent = time.monotonic() < self.read_at + _TRUSTED_FOR
        return self._within_ceiling(self.found.power_dbm) and (harmless or recent)

    @property
    def nominal_dbm(self) -> float:
        """The level that the power read back stands for. Registers rarely hit one exactly."""
        for level in reversed(self.station.capabilities.levels_dbm if self._powers else ()):
            if round_up(level, self._powers) == self.found.power_dbm:
                return level
        return self.found.power_dbm

    def setting_for(self, level_dbm: float | None) -> Setting:
        """The least that gives this level or, for None, is closest to off."""
        if not self._powers:
            return Setting(not self.can_switch_off, self.found.power_dbm)
        if level_dbm is None and self.can_switch_off:
            return Setting(False, self.found.power_dbm)
        if self.can_turn_down:
            lowest = self._powers[0]
            wanted = Setting(
                True, round_up(lowest if level_dbm is None else level_dbm, self._powers)
            )
            changes = (not self.found.on) + (wanted.power_dbm != self.found.power_dbm)
            if self.ledger.affords(changes, restoring=False):
                return wanted
        return Setting(True, self._powers[-1])

    def reach(self, target: Setting) -> None:
        """Change what differs from a result of `setting_for`, and read it back.

        A radio that will not take the power is still left on if that is within its ceiling, and
        off if not.
        """
        if self.is_armed:
            self.disarm()
        power, refusal = self.found.power_dbm, None
        if self._needs_power(target):
            try:
                power = self._set_power(target.power_dbm)
            except (NoReplyError, PortError):
                raise
            except RadioError as error:
                power, refusal = self.read().power_dbm, error
        on = target.on and (self._within_ceiling(power) or not self.device.can_switch_off)
        switching = on != self.found.on and (on or self.can_switch_off)
        if switching:
            self.ledger.spend(restoring=on)
            self._radio.switch(on)
        self.read()
        lost_power = self.found.on and self.found.power_dbm != power == target.power_dbm
        if switching and on and lost_power and power in self._powers:
            self._set_power(power)  # Switching on was a reset.
            self.read()
        if not alike(self.found, target):
            raise refusal or RadioError(
                f"the radio accepted {describe(target)}, and reads {describe(self.found)}"
            )

    def preset(self, power_dbm: float) -> None:
        """Give a radio that is off the power that it is to wake at."""
        self.found = Setting(False, self._set_power(power_dbm))
        if self.found.power_dbm != power_dbm:
            raise RadioError(
                f"the radio accepted {power_dbm:g} dBm, and reads {self.found.power_dbm:g} dBm"
            )

    def switch(self, on: bool) -> None:
        """Switch without reading back, which is left to the next check."""
        self.ledger.spend(restoring=on)
        self._radio.switch(on)
        self.found = Setting(on, self.found.power_dbm)

    def range(self, addresses: Sequence[int], turn_ends: float = math.inf) -> list[Range]:
        self._tag().turn_ends = turn_ends
        return self._tag().range(addresses)

    def arm(self, start: float, duration: float, anchors: int, power_dbm: float) -> None:
        """With a power from `setting_for`."""
        if self.found.on:
            self.switch(False)
        if self.found.power_dbm != power_dbm:
            self.preset(power_dbm)
        self.is_armed = True
        self._radio.arm(start, duration, anchors)

    def arm_round(self, start: float, duration: float, addresses: Sequence[int]) -> None:
        self.is_armed = True
        self._tag().arm_round(start, duration, addresses)

    def attend(self) -> float:
        return self._radio.attend()

    def disarm(self) -> list[Range] | None:
        self.is_armed = False
        return self._radio.disarm()

    def _tag(self) -> TagRadio:
        assert isinstance(self._radio, TagRadio)
        if self.is_over_ceiling:
            raise RadioError("it is over its ceiling, so it does not range")
        return self._radio

    def release(self) -> None:
        """Call when leaving the radio as last read."""
        if self.found.power_dbm == FACTORY_DBM:
            self._factory.forget()

    def _set_power(self, power_dbm: float) -> float:
        self.ledger.spend(restoring=power_dbm == self._powers[-1])
        return self._radio.set_power(power_dbm)

    def _needs_power(self, target: Setting) -> bool:
        if not target.on or target.power_dbm not in self._powers:
            return False
        if self.found.on:
            return target.power_dbm != self.found.power_dbm
        if not self.ledger.cost:
            return True  # It may have rebooted to a higher power since it was read.
        last_write = not self.ledger.affords(2, restoring=True)  # That one is for switching on.
        needless = last_write and self._within_ceiling(self.found.power_dbm)
        return target.power_dbm != self.found.power_dbm and not needless

    def _within_ceiling(self, power_dbm: float) -> bool:
        return power_dbm <= self.station.ceiling_dbm + SAME_DB
