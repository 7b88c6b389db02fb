"""The `options` of an anchor or a tag in the site file."""

import re
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PrivateAttr

from ros_locpower._files.errors import shown
from ros_locpower._files.fields import Id, NonNegative, Positive, Strict
from ros_locpower._models.medium import Ranging

_WHOLE = re.compile(r"[0-9]{1,12}|0[xX][0-9a-fA-F]{1,12}")


def to_whole(value: Any) -> int:
    text = value.strip() if isinstance(value, str) else repr(value)
    if not _WHOLE.fullmatch(text):
        raise ValueError(f"expected a whole number such as 2000 or 0x6e2a, found {shown(value)}")
    return int(text, 16 if "x" in text.lower() else 10)


Whole = Annotated[int, BeforeValidator(to_whole)]
Address = Annotated[Whole, Field(le=0xFFFF)]
WakeTime = Annotated[Positive, Field(le=60)]


class RadioOptions(Strict):
    """The options of every radio. A radio with more of them subclasses this."""

    baud_rate: Annotated[Whole, Field(ge=300, le=4_000_000)] = 115200
    identity: Id | None = None  # As `locpower probe` prints it. Any other radio is refused.
    wake_time: WakeTime | None = None  # As measured, in place of the make's.

    _address: int | None = PrivateAttr(None)

    @property
    def air_address(self) -> int | None:
        """The anchor's address on the air, if the site file tells it."""
        return self._address

    def with_address(self, address: int) -> "RadioOptions":
        """Raise ValueError if the radio cannot have this address, or the options give another."""
        if self.air_address not in (None, address):
            raise ValueError(f"is {address}, and the anchor's options make it {self.air_address}")
        options = self.model_copy()
        options._address = address
        return options

    def with_tags(self) -> "RadioOptions":
        """The same for an anchor that the site's own tags range with."""
        return self


class TurnOptions(RadioOptions):
    """The options of a tag that asks its anchors one after another."""

    round_time: Annotated[NonNegative, Field(le=10)] | None = None
    range_time: Annotated[Positive, Field(le=10)] | None = None

    def applied_to(self, ranging: Ranging) -> Ranging:
        measured = self.model_dump(include={"round_time", "range_time"}, exclude_none=True)
        return replace(ranging, **measured)


class FlashOptions(RadioOptions):
    """The options of a radio whose changes write flash, or may."""

    flash_budget: Whole = 0  # Writes over the radio's whole life. Zero forbids every change.
