"""What the driver knows of one anchor."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum


class State(IntEnum):
    """The constants of the message AnchorState."""

    UNKNOWN = 0
    OFF = 1
    WAKING = 2
    ON = 3
    LOWEST = 4
    DEAD = 5


@dataclass(frozen=True)
class Report:
    id: str
    ceiling_dbm: float
    state: State = State.UNKNOWN
    power_dbm: float = 0.0
    can_turn_down: bool = False
    can_switch_off: bool = False
    cause: str = ""
    identity: str = ""
    details: Mapping[str, object] = field(default_factory=dict, compare=False)
