"""The interface between the driver and one make of radio."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar

from ros_locpower._models.medium import Ranging
from ros_locpower._radios.capabilities import SAME_DB, Capabilities
from ros_locpower._radios.options import RadioOptions

REPLY_TIMEOUT = 0.5

T = TypeVar("T")


class RadioError(Exception):
    """A radio did not do as asked. The message becomes the cause in the anchor's status."""


class NoReplyError(RadioError):
    """Nothing that answers the request came in time."""


class Transport(Protocol):
    """A radio's way to its device. The driver owns the port behind it."""

    def send(self, request: bytes) -> None:
        """Pass over unread input, and write `request` in one piece."""

    def ask(
        self, request: bytes, parse: Callable[[bytes], T | None], timeout: float = REPLY_TIMEOUT
    ) -> T:
        """Send, and call `parse` on all that has arrived until it returns other than None."""

    def transcript(self) -> bytes:
        """Return what has arrived since the last call, asked for or not; the newest 8 KiB."""

    def pause(self, seconds: float) -> None:
        """Wait. No other port is held up."""

    def now(self) -> float:
        """Seconds on the monotonic clock."""

    def await_turn(self, seconds: float) -> None:
        """Wait until the channel is ours for this long. For requests that go over the air."""

    def set_line(self, line: str, asserted: bool) -> bool:
        """Set the modem line "rts" or "dtr". Return False if the port has none."""


class FactorySettings(Protocol):
    def recall(self, name: str, read: Callable[[], int]) -> int:
        """Return a register's value from before any driver lowered it, reading it if none has.

        `name` must be unique to the device and the register; empty if the device tells no id.
        """


@dataclass(frozen=True)
class Device:
    """What was found at the end of a transport."""

    identity: str | None  # The device's own id, if it tells one.
    firmware: str
    powers_dbm: tuple[float, ...]  # Every power it can be set to, ascending.
    can_switch_off: bool = True
    was_stopped: bool = False  # It was ranging, and had to be stopped to be identified.
    remark: str = ""  # Why it can do less than others of its make, or what else to know.
    wake_time: float | None = None  # What this firmware needs, unless the user has stated one.
    address: int | None = None  # On the air, if that is the device's own setting.


@dataclass(frozen=True)
class Setting:
    on: bool
    power_dbm: float


@dataclass(frozen=True)
class Fallback:
    """What a radio that can be armed has found that it cannot do."""

    timed_by_host: bool = False  # `attend` starts its rounds, so a late host makes them late.
    overhead: float = 0.0  # Seconds that each turn needs beyond what the site file plans.
    cause: str = ""


class Radio(ABC):
    """One anchor's radio. It is used from one thread, and raises RadioError when it fails."""

    Options: ClassVar[type[RadioOptions]] = RadioOptions
    as_tag: "ClassVar[type[Tag] | None]" = None  # The same make on a robot, if it can be one.

    def __init__(self, link: Transport, options: Any, ceiling_dbm: float, factory: FactorySettings):
        self.link = link
        self.options = options
        self.ceiling_dbm = ceiling_dbm
        self.factory = factory

    @classmethod
    @abstractmethod
    def capabilities(cls, options: Any, max_power_dbm: float | None) -> Capabilities:
        """What such an anchor can do. Raise ValueError, with the cause, if it cannot be used."""

    @classmethod
    def port_conflict(cls, options: Sequence[Any]) -> str | None:
        """Why several anchors of this make, with these options, cannot share a port."""
        return "each of these radios needs a port of its own"

    @classmethod
    def agreed(cls, options: Sequence[Any]) -> Sequence[Any]:
        """The options of all of a site's anchors of this make, once each has seen the others'."""
        return options

    @abstractmethod
    def identify(self) -> Device:
        """Find out what is there. Called first, and again after every fault."""

    @abstractmethod
    def read(self) -> Setting:
        """Ask the device for its setting, without disturbing its ranging."""

    @abstractmethod
    def set_power(self, power_dbm: float) -> float:
        """Set one of the device's powers, and return the power read back. On stays on."""

    def switch(self, on: bool) -> None:
        """Start or stop ranging. A radio that cannot switch off leaves this out."""
        raise RadioError("this radio cannot be switched")

    # The rest is for a radio whose capabilities say `can_be_armed`. Times are those of `link.now`.

    def arm(self, start: float, duration: float, anchors: int) -> None:
        """Answer in this turn of so many anchors, at the power last set, and else be off."""
        raise RadioError("this radio cannot be armed")

    def attend(self) -> float:
        """Do what is due, and return when to be called again: infinity once a turn is over."""
        return math.inf

    def disarm(self) -> "list[Range] | None":
        """End the turn, or call it off. Return its ranges, or None if no round was made."""
        return None

    def fallback(self) -> Fallback:
        return Fallback()


@dataclass(frozen=True)
class Range:
    address: int  # The anchor's, on the air.
    metres: float
    received_dbm: float | None = None
    age: float = 0.0  # Seconds from its measurement until `Tag.range` returned.


class Tag(Radio):
    """One robot's radio. `read` calls it on while it is ready to range, and it is not switched."""

    prints_ranges: ClassVar[bool] = False  # It can stream them, for `read_capture` to find.
    binary_output: ClassVar[bool] = False  # That stream has no lines.

    turn_ends: float = math.inf  # On `link.now`, for the round that `range` is asked for.

    @classmethod
    @abstractmethod
    def ranging(cls, options: Any) -> Ranging:
        """What a round costs, as the controller plans with it."""

    @abstractmethod
    def range(self, addresses: Sequence[int]) -> list[Range]:
        """Range once with each anchor, and leave the channel free. Those that fail are left out.

        A tag that takes no orders is given no addresses, and returns what is new, without waiting.
        """

    def arm_round(self, start: float, duration: float, addresses: Sequence[int]) -> None:
        """Have the round start by itself, in this turn. For a tag that can be armed."""
        raise RadioError("this radio cannot be armed")

    @classmethod
    def among(cls, options: Any, anchors: Sequence[Any]) -> Any:
        """Its options, given those of its make's anchors. Raise ValueError if it cannot join."""
        return options

    @classmethod
    def read_capture(cls, data: bytes) -> list[Range]:
        """The ranges in saved output of such a radio. Raise ValueError if it cannot be read."""
        raise ValueError("this radio's output cannot be read from a capture")

    def check_ceiling(self, power_dbm: float) -> None:
        """Call before each round, with the power that the device has now."""
        if power_dbm > self.ceiling_dbm + SAME_DB:
            raise RadioError(
                f"the radio is at {power_dbm:g} dBm, over its ceiling, perhaps after a reboot"
            )


def read_twice(read: Callable[[], T]) -> T:
    """Read a value that will be kept or written back. These protocols have no checksum."""
    value = read()
    if read() != value:
        raise RadioError("garbled replies: two readings of one setting differ")
    return value
