"""What emulated radios really do on the air, whatever their firmware says."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ros_locpower._models.medium import Exchange, Measurement, Medium

_LOSS_AT_A_METRE_DB = 48.7  # At 6.5 GHz.
_SENSITIVITY_DBM = -94.0
_VARIANCE = 0.03**2

Point = tuple[float, float, float]
FACTORY_DBM = -14.3


class ControlFrame(NamedTuple):
    """With which a FiRa initiator opens a round."""

    start: float
    length: float  # Of the round.
    peers: Sequence[int]
    stops: bool = False  # There is no round, and the peers are to end their sessions.


class FreeSpace:
    def __init__(self, anchors: dict[str, Point]) -> None:
        self.anchors = anchors
        self.tags: dict[str, Point] = {}  # Any other is on the floor, amid the anchors.

    def position(self, tag: str) -> Point:
        if tag in self.tags:
            return self.tags[tag]
        x, y, _ = (sum(axis) / len(axis) for axis in zip(*self.anchors.values(), strict=True))
        return x, y, 0.0

    def drowns(self, other: Exchange, victim: Exchange) -> bool:
        return True

    def carries(self, tag: str, anchor: str, power_dbm: float) -> bool:
        return self.measure(tag, anchor, power_dbm).received_dbm >= _SENSITIVITY_DBM

    def measure(self, tag: str, anchor: str, anchor_dbm: float) -> Measurement:
        distance = math.dist(self.position(tag), self.anchors[anchor])
        loss_db = _LOSS_AT_A_METRE_DB + 20 * math.log10(max(distance, 0.1))
        return Measurement(distance, _VARIANCE, anchor_dbm - loss_db)


@dataclass(eq=False)
class Ether:
    """The medium, and the anchors that tags can find on it."""

    medium: Medium = field(default_factory=lambda: Medium(FreeSpace({})))
    anchors: list["Transceiver"] = field(default_factory=list)

    def find(self, network: Hashable, address: int) -> "Transceiver | None":
        """The anchor that would answer. If several would, their replies spoil each other."""
        found = [
            each
            for each in self.anchors
            if each.address == address and each.network == network and each.on
        ]
        return found[0] if len(found) == 1 else None


@dataclass(eq=False)
class Transceiver:
    power_dbm: float = FACTORY_DBM
    on: bool = True
    ranging_from: float = -math.inf
    stubborn: bool = False  # A fault: it says OK to changes, and makes none.
    flash_writes: int = 0
    highest_commanded_dbm: float = -math.inf  # What it boots with is nobody's command.
    highest_ranged_dbm: float = -math.inf  # As a tag.

    name: str = ""  # Its id in the site.
    position: Point = (0.0, 0.0, 0.0)
    address: int = 0
    network: Hashable = None  # All that two radios must have in common to range.
    channel: Ether = field(default_factory=Ether)
    on_ranged: Callable[[Measurement, float], None] = lambda measurement, now: None
    # Of a FiRa responder: it is told of each frame that reaches it, and says if it takes part.
    on_control_frame: Callable[[ControlFrame], bool] | None = None

    _on_seconds: float = 0.0
    _counted_to: float = math.inf

    def radiated_dbm(self, now: float) -> float | None:
        return self.power_dbm if self.on and now >= self.ranging_from else None

    def start_counting(self, now: float) -> None:
        self._on_seconds, self._counted_to = 0.0, now

    def on_seconds(self, now: float) -> float:
        return self._on_seconds + (max(now - self._counted_to, 0.0) if self.on else 0.0)

    def boot(self, on: bool, power_dbm: float, now: float, wake_time: float) -> None:
        self._switch(on, now)
        self.power_dbm, self.ranging_from = power_dbm, now + wake_time

    def obey(self, on: bool, power_dbm: float, now: float, wake_time: float = 0.0) -> None:
        if on and not self.on:
            self.ranging_from = now + wake_time
        if on and (not self.on or power_dbm != self.power_dbm):
            self.highest_commanded_dbm = max(self.highest_commanded_dbm, power_dbm)
        self._switch(on, now)
        self.power_dbm = power_dbm

    def transmit(self, start: float, end: float) -> Exchange:
        """Take the channel, whether or not anyone will answer."""
        return self.channel.medium.transmit(
            Exchange(self.name, "", start, end, self.power_dbm, None)
        )

    def open_round(self, frame: ControlFrame) -> list[tuple[int, Exchange]]:
        """Start an exchange with each peer. Those that do not take part will not answer."""
        carries, polls = self.channel.medium.propagation.carries, []
        joining = [
            each
            for each in self.channel.anchors
            if each.on and each.on_control_frame and each.network == self.network
            if each is not self and carries(self.name, each.name, self.power_dbm)
            if each.on_control_frame(frame)
        ]
        names = {each.address: each.name for each in self.channel.anchors if each.on_control_frame}
        for peer in frame.peers:
            anchor = next((each for each in joining if each.address == peer), None)
            name, end = anchor.name if anchor else names.get(peer, ""), frame.start + frame.length
            poll = Exchange(self.name, name, frame.start, end, self.power_dbm, None)
            poll.anchor_dbm = anchor.power_dbm if anchor else None
            polls.append((peer, self.channel.medium.transmit(poll)))
        return polls

    def conclude(self, exchange: Exchange, address: int) -> Measurement | None:
        """Call as a ranging exchange ends."""
        self.highest_ranged_dbm = max(self.highest_ranged_dbm, exchange.sender_dbm)
        anchor = self.channel.find(self.network, address)
        if anchor is None or anchor is self:
            return None
        if anchor.on_control_frame is None:
            exchange.anchor, exchange.anchor_dbm = anchor.name, anchor.radiated_dbm(exchange.start)
        measurement = self.channel.medium.outcome(exchange)
        if measurement is not None:
            stronger_db = exchange.sender_dbm - (exchange.anchor_dbm or 0.0)
            at_anchor = measurement._replace(received_dbm=measurement.received_dbm + stronger_db)
            anchor.on_ranged(at_anchor, exchange.end)
        return measurement

    def _switch(self, on: bool, now: float) -> None:
        self._on_seconds, self._counted_to = self.on_seconds(now), max(self._counted_to, now)
        self.on = on
