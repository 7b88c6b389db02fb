"""The one channel that all radios share, for the simulator and the emulated site alike.

It knows what a round of ranging takes, and that an exchange is lost if another drowns it. How far a
signal gets is the `Propagation`'s business. Left out:

- Channels and preamble codes. Every radio of a site is taken to disturb every other.
- A receiver that locks on to a weak frame which came first, and interferers that add up.
- Other users of the band, and the slots of a PANS network, which only collide among themselves.
- A failed exchange that takes longer than a good one. No vendor says how long it takes.
- Oscillator drift between a tag and its anchors.
"""

import math
from bisect import bisect_right, insort
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple, Protocol

GUARD = 0.010  # Seconds between turns: 5 ms for the hosts' clocks, and 5 ms for their latency.
CAPTURE_DB = 6.0  # By which a frame must outdo another to be received. No vendor gives a figure.
_LONGEST_ROUND = 0.1  # Seconds of ranges, past which a turn takes no more anchors.
_REMEMBERED = 2.5  # Seconds for which an exchange can still be found to have overlapped another.
_END = attrgetter("end")


@dataclass(frozen=True)
class Ranging:
    """What ranging costs one make of tag. Times are seconds from the host's request."""

    round_time: float  # What a round takes besides its ranges: serial lines, starting a session.
    range_time: float  # What each anchor adds. Zero if a round holds the channel throughout.
    max_anchors: int  # In one round.
    own_period: float | None = None  # Of a tag that takes no orders, and picks its own anchors.
    lock_time: float = 0.0  # After a round, for which anchors that stay on hear no other tag.
    unarmed: "Ranging | None" = None  # If its rounds are armed: what one costs that is not.

    def __post_init__(self) -> None:
        times = self.round_time, self.range_time
        if not (min(times) >= 0 and 0 < sum(times) < math.inf and self.max_anchors >= 1):
            raise ValueError(f"a round needs a finite time and at least one anchor, found {self}")

    @property
    def takes_turns(self) -> bool:
        return self.own_period is None

    @property
    def alone(self) -> "Ranging":
        """For a tag that has no schedule, whose anchors cannot be armed for it."""
        return self.unarmed or self

    @cached_property
    def most_anchors(self) -> int:
        """In one turn. A longer one would gain little, and keep the other agents waiting."""
        fitting = _LONGEST_ROUND / self.range_time + 1e-9 if self.range_time else math.inf
        return max(int(min(self.max_anchors, fitting)), 1)

    @cached_property
    def longest_turn(self) -> float:
        return self.duration(self.most_anchors)

    def duration(self, anchors: float) -> float:
        return self.round_time + self.range_time * anchors

    def span(self, start: float, index: int, anchors: int = 0) -> tuple[float, float]:
        """When a round that began at `start` is on the air for number `index` of its anchors."""
        if self.unarmed or not self.range_time:  # Its anchors share the frames of the whole round.
            return start, start + self.duration(anchors or index + 1)
        first = start + self.round_time / 2 + self.range_time * index
        return first, first + self.range_time


class Measurement(NamedTuple):
    range: float
    variance: float
    received_dbm: float


@dataclass
class Exchange:
    sender: str
    anchor: str
    start: float
    end: float
    sender_dbm: float
    anchor_dbm: float | None  # None if the anchor is not listening.
    collided: bool = False


class Propagation(Protocol):
    """The paths between tags and anchors as they are now. Both go by their ids."""

    def position(self, tag: str) -> tuple[float, float, float]: ...

    def carries(self, tag: str, anchor: str, power_dbm: float) -> bool:
        """Whether a frame sent at this power, from either end, arrives."""

    def measure(self, tag: str, anchor: str, anchor_dbm: float) -> Measurement:
        """The range that a completed exchange gives."""

    def drowns(self, other: Exchange, victim: Exchange) -> bool:
        """Whether either end of `victim` gets `other` within `CAPTURE_DB` of its own signal."""


class Medium:
    """Call `transmit` by the time an exchange starts, and `outcome` once it has ended."""

    def __init__(self, propagation: Propagation) -> None:
        self.propagation = propagation
        self.exchanges = 0
        self.collisions = 0
        self._recent: list[Exchange] = []

    def transmit(self, exchange: Exchange) -> Exchange:
        recent = self._recent  # By their ends, so only the last few can overlap.
        del recent[: bisect_right(recent, exchange.start - _REMEMBERED, key=_END)]
        for other in recent[bisect_right(recent, exchange.start, key=_END) :]:
            if exchange.collided and other.collided:
                continue
            if other.start < exchange.end and other.sender != exchange.sender:
                for victim, cause in (exchange, other), (other, exchange):
                    if not victim.collided and self.propagation.drowns(cause, victim):
                        victim.collided, self.collisions = True, self.collisions + 1
        insort(recent, exchange, key=_END)
        self.exchanges += 1
        return exchange

    def outcome(self, exchange: Exchange) -> Measurement | None:
        """A range needs the tag's poll to reach the anchor, and the reply to reach the tag."""
        if exchange.collided or exchange.anchor_dbm is None:
            return None
        weaker_dbm = min(exchange.sender_dbm, exchange.anchor_dbm)
        if not self.propagation.carries(exchange.sender, exchange.anchor, weaker_dbm):
            return None
        return self.propagation.measure(exchange.sender, exchange.anchor, exchange.anchor_dbm)
