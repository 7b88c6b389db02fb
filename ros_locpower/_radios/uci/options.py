"""A UCI board's options."""

from typing import Literal

from pydantic import PrivateAttr

from ros_locpower._files.fields import Flag
from ros_locpower._radios.options import RadioOptions, TurnOptions

ATTENUATIONS_DB = (4, 8)  # Of the antenna sets 1 and 2, once they are installed.


class UciOptions(RadioOptions):
    levels: Flag = False  # `locpower probe --install-levels` has been run on it.
    timed_by: Literal["radio", "host"] = "radio"

    @property
    def attenuations_db(self) -> tuple[int, ...]:
        return ATTENUATIONS_DB if self.levels else ()


class UciAnchorOptions(UciOptions):
    _has_tags: bool = PrivateAttr(False)

    @property
    def has_tags(self) -> bool:
        return self._has_tags

    def with_address(self, address: int) -> RadioOptions:
        if address in (0, 0xFFFF):
            raise ValueError(f"{address} is the address of {'all' if address else 'the tags'}")
        return super().with_address(address)

    def with_tags(self) -> RadioOptions:
        options = self.model_copy()
        options._has_tags = True
        return options


class UciTagOptions(UciOptions, TurnOptions):
    pass
