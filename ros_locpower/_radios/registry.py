"""The radios by name: ours, and those that other packages add through an entry point."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import entry_points
from inspect import get_annotations

from ros_locpower._radios.base import Radio, Tag
from ros_locpower._radios.capabilities import Capabilities
from ros_locpower._radios.dwm1001.anchor import Dwm1001
from ros_locpower._radios.dwm3001cdk.anchor import Dwm3001Cdk
from ros_locpower._radios.options import RadioOptions
from ros_locpower._radios.pozyx.anchor import Pozyx
from ros_locpower._radios.uci.anchor import Uci
from ros_locpower._radios.uwb650.anchor import Uwb650

ENTRY_POINT_GROUP = "ros_locpower.radios"

# A table, because colcon installs no entry points for this package.
_BUILT_IN: dict[str, type[Radio]] = {
    "dwm1001": Dwm1001,
    "dwm3001cdk": Dwm3001Cdk,
    "pozyx": Pozyx,
    "uci": Uci,
    "uwb650": Uwb650,
}


def radio_names() -> list[str]:
    return sorted({*_BUILT_IN, *entry_points(group=ENTRY_POINT_GROUP).names})


def radio_type(name: str) -> type[Radio]:
    """Raise KeyError for an unknown name, and ValueError for an added radio that is broken."""
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    entry = entry_points(group=ENTRY_POINT_GROUP)[name]
    try:
        loaded = entry.load()
    except Exception as error:
        raise ValueError(f"radio {name!r} cannot be loaded from {entry.value}: {error}") from error
    if not (isinstance(loaded, type) and issubclass(loaded, Radio)):
        raise ValueError(f"radio {name!r}: {entry.value} is not a ros_locpower.radios.Radio")
    return loaded


def capabilities_of(
    radio: type[Radio], options: RadioOptions, max_power_dbm: float | None
) -> Capabilities:
    """The radio's capabilities, with the user's `wake_time` even if the radio knows of none."""
    capabilities = radio.capabilities(options, max_power_dbm)
    if issubclass(radio, Tag):
        capabilities = replace(capabilities, can_switch_off=False)
    # An added radio's own field of that name may mean anything, and is its own to apply.
    owners = [each for each in type(options).__mro__ if "wake_time" in get_annotations(each)]
    if owners == [RadioOptions] and options.wake_time is not None:
        return replace(capabilities, wake_time=options.wake_time)
    return capabilities


def port_conflict(anchors: Sequence[tuple[str, RadioOptions]]) -> str | None:
    """Why these anchors, each a radio's name and its options, cannot share one port."""
    if len(anchors) < 2:
        return None
    names = sorted({name for name, _ in anchors})
    if len(names) > 1:
        return f"one port cannot reach different radios ({', '.join(names)})"
    options = [each for _, each in anchors]
    if len({each.baud_rate for each in options}) > 1:
        return "one port cannot have two baud rates"
    return radio_type(names[0]).port_conflict(options)
