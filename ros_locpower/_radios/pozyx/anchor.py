"""A Pozyx as an anchor: the device on the port, or one that it reaches over the air."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from ros_locpower._radios.capabilities import Capabilities
from ros_locpower._radios.options import RadioOptions, Whole
from ros_locpower._radios.pozyx.protocol import AIR_TIME, PozyxRadio
from ros_locpower._radios.pozyx.tag import PozyxTag


class PozyxOptions(RadioOptions):
    remote_id: Annotated[Whole, Field(ge=1, le=0xFFFF)] | None = None  # Zero would be everyone.

    @property
    def air_address(self) -> int | None:
        return self.remote_id or super().air_address

    def with_address(self, address: int) -> RadioOptions:
        if address == 0:
            raise ValueError("0 is no Pozyx's address: it stands for all of them")
        return super().with_address(address)


class Pozyx(PozyxRadio):
    Options = PozyxOptions
    as_tag = PozyxTag

    @classmethod
    def capabilities(cls, options: Any, max_power_dbm: float | None) -> Capabilities:
        local = super().capabilities(options, max_power_dbm)
        return replace(local, min_interval=0.5, air_time=AIR_TIME) if options.remote_id else local

    @classmethod
    def port_conflict(cls, options: Sequence[PozyxOptions]) -> str | None:
        if len({each.remote_id for each in options}) < len(options):
            return "Pozyx anchors on one port each need their own remote_id; only one may have none"
        return None
