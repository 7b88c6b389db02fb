"""The `options` of an anchor in the site file."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ros_locpower._files.errors import shown
from ros_locpower._files.fields import Id, Positive, Strict

_WHOLE = re.compile(r"[0-9]{1,12}|0[xX][0-9a-fA-F]{1,12}")


def _to_whole(value: Any) -> int:
    text = value.strip() if isinstance(value, str) else repr(value)
    if not _WHOLE.fullmatch(text):
        raise ValueError(f"expected a whole number such as 2000 or 0x6e2a, found {shown(value)}")
    return int(text, 16 if "x" in text.lower() else 10)


Whole = Annotated[int, BeforeValidator(_to_whole)]
Address = Annotated[Whole, Field(le=0xFFFF)]
WakeTime = Annotated[Positive, Field(le=60)]


class RadioOptions(Strict):
    """The options of every radio. A radio with more of them subclasses this."""

    baud_rate: Annotated[Whole, Field(ge=300, le=4_000_000)] = 115200
    identity: Id | None = None  # As `locpower probe` prints it. Any other radio is refused.


class FlashOptions(RadioOptions):
    """The options of a radio whose changes write flash, or may."""

    flash_budget: Whole = 0  # Writes over the radio's whole life. Zero forbids every change.
