"""A UCI board as an anchor: a FiRa responder, for one round at a time or for good."""

import math

from ros_locpower._radios.base import Device, Setting
from ros_locpower._radios.uci.options import UciAnchorOptions
from ros_locpower._radios.uci.protocol import OPEN_SHAPE, ArmedRound, UciRadio
from ros_locpower._radios.uci.session import SLOT, STOPPED_OVER_THE_AIR, TAG_ADDRESS, Shape
from ros_locpower._radios.uci.tag import UciTag

_EARLY = 0.005  # It listens from this long before a round, for the hosts' clocks.
_EARLIER = 0.008  # The same if its host starts it, and may be late.
_USUAL_SHAPE = Shape(200, 25, 0)  # That of Qorvo's client, for tags that are not ours.
_WATCH_PERIOD = 0.05


class Uci(UciRadio):
    Options = UciAnchorOptions
    as_tag = UciTag

    options: UciAnchorOptions

    def identify(self) -> Device:
        self.address = self.options.air_address or 1
        return super().identify()

    def read(self) -> Setting:
        is_active = self._check_session()
        if self._armed is None:
            self._on = self._resume() or is_active
            self.session.is_running |= is_active
        return Setting(self._on, self._power_dbm)

    def set_power(self, power_dbm: float) -> float:
        super().set_power(power_dbm)
        if self._on:
            self.switch(True)
        return power_dbm

    def switch(self, on: bool) -> None:
        self.disarm()
        self._on = on
        if on:
            shape = OPEN_SHAPE if self.options.has_tags else _USUAL_SHAPE
            self.session.configure(self._parameters(self.address, [TAG_ADDRESS], shape))
            self.session.start()

    def arm(self, start: float, duration: float, anchors: int) -> None:
        shape = self._shape(duration, anchors)
        if shape.rounds > 1:  # A tag that starts late misses the first window.
            shape = shape._replace(rounds=shape.rounds + 1)
        armed = ArmedRound(start - _EARLY, start + duration, shape, [TAG_ADDRESS])
        if not self._is_self_timed:
            armed.send_at = start - _EARLIER - self.start_time
        elif armed.start < self.link.now() + self.start_time + 2 * SLOT:
            armed.send_at = -math.inf  # It is too late for the clock, but perhaps not for the tag.
        self._arm(armed)

    def attend(self) -> float:
        if (armed := self._armed) is None:
            self.session.board.listen()
            self._resume()
            return self.link.now() + _WATCH_PERIOD if self._on else math.inf
        if (again := self._follow(armed)) is not None:
            return again
        now = self.link.now()
        if now >= armed.end or (self.session.rounds and not self.session.is_running):
            return math.inf
        over = armed.start + _EARLY + (armed.shape.slots + 1) * SLOT  # It may soon be needed again.
        return min(over, armed.end) if now < over else armed.end

    def _resume(self) -> bool:
        """A tag that stops by itself stops its anchors too, even those that are on for good."""
        stopped = not self.session.is_running and self.session.end_reason == STOPPED_OVER_THE_AIR
        if self._on and stopped:
            self.switch(True)
        return self._on and stopped
