"""What a package needs to add a radio. See docs/adding-a-radio.md."""

from ros_locpower._models.medium import Ranging
from ros_locpower._radios.base import Device, Fallback, Radio, RadioError, Range, Setting, Tag
from ros_locpower._radios.capabilities import Capabilities, levels_up_to
from ros_locpower._radios.options import FlashOptions, RadioOptions

__all__ = [
    "Capabilities",
    "Device",
    "Fallback",
    "FlashOptions",
    "Radio",
    "RadioError",
    "RadioOptions",
    "Range",
    "Ranging",
    "Setting",
    "Tag",
    "levels_up_to",
]
