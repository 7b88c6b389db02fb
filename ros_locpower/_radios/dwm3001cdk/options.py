"""A DWM3001CDK's options, and which SDK they stand for before any device is seen."""

import re
from dataclasses import replace
from typing import Annotated

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from ros_locpower._files.errors import shown
from ros_locpower._files.fields import Text
from ros_locpower._radios.dwm3001cdk.session import (
    SDK_NAMES,
    SHORTEST_BLOCK,
    Session,
    parse_responder_line,
)
from ros_locpower._radios.options import RadioOptions, Whole

# By SDK: a pause of 0.1 s, on 0.1.1 an initiation time of 1 s, and then the wait for a block.
PAUSES, WAKE_TIMES = {0: 1.1, 1: 0.1}, {0: 1.3, 1: 0.4}
_QUICK_WAKE_TIME = 0.2
# One line that the firmware can take for nothing but RESPF, and that fits its 256-byte buffer.
_SESSION = re.compile(r"RESPF( [A-Za-z0-9 :=,\[\]-]{1,240})?", re.IGNORECASE | re.ASCII)


def _one_session_line(line: str) -> str:
    if not _SESSION.fullmatch(line):
        raise ValueError(
            f"expected one RESPF command such as 'RESPF -ADDR=1 -PADDR=0', found {shown(line)}"
        )
    return line


class CdkOptions(RadioOptions):
    """As they stand, a tag's. It runs the session of the site's anchors."""

    sdk: Annotated[Whole, Field(le=1)] | None = None

    _settings: Session = PrivateAttr(Session())

    @property
    def settings(self) -> Session:
        return self._settings

    @property
    def planned_sdk(self) -> int | None:
        return 1 if self.sdk is None else self.sdk

    def planned_wake_time(self, sdk: int) -> float:
        is_quick = sdk == 1 and self.settings.block <= SHORTEST_BLOCK
        return _QUICK_WAKE_TIME if is_quick else WAKE_TIMES[sdk]

    def in_session(self, settings: Session) -> "CdkOptions":
        options = self.model_copy()
        options._settings = settings
        return options


class CdkAnchorOptions(CdkOptions):
    session: Annotated[Text, AfterValidator(_one_session_line)] = "RESPF"

    _has_tags: bool = PrivateAttr(False)
    _block: int | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _one_sdk(self) -> "CdkAnchorOptions":
        written = self.written.sdk
        if written is not None and self.sdk not in (None, written):
            raise ValueError(f"sdk is {self.sdk}, and the session is one for {SDK_NAMES[written]}")
        return self

    @property
    def written(self) -> Session:
        return parse_responder_line(self.session)

    @property
    def settings(self) -> Session:
        address, written = self.air_address, self.written
        responders = () if address is None else (address,)
        return replace(written, responders=responders, block=self._block or written.block)

    @property
    def air_address(self) -> int | None:
        return next(iter(self.written.responders), self._address)

    @property
    def has_tags(self) -> bool:
        return self._has_tags

    @property
    def planned_sdk(self) -> int | None:
        """None if nothing tells. It is then planned for with the best of both."""
        for sdk in (self.sdk, self.written.sdk):
            if sdk is not None:
                return sdk
        return 1 if self._has_tags or self._address is not None else None

    def planned_wake_time(self, sdk: int) -> float:
        """Our tags pause as long as it does. Awake any sooner, it would lock on to the last one."""
        return PAUSES[sdk] if self._has_tags and sdk == 1 else super().planned_wake_time(sdk)

    def with_block(self, milliseconds: int) -> "CdkAnchorOptions":
        options = self.model_copy()
        options._block = milliseconds
        return options

    def with_address(self, address: int) -> RadioOptions:
        if address == self.written.initiator:
            raise ValueError(f"{address} is the address of the tags")
        return super().with_address(address)

    def with_tags(self) -> RadioOptions:
        options = self.model_copy()
        options._has_tags = True
        return options
