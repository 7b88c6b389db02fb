"""What the driver knows of one radio."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum

from ros_locpower._driver.anchors.arbiter import Setpoint
from ros_locpower._driver.limits import LimitedRadio, describe
from ros_locpower._radios.base import Fallback


class State(IntEnum):
    """The constants of the message AnchorState."""

    UNKNOWN = 0
    OFF = 1
    WAKING = 2
    ON = 3
    LOWEST = 4
    DEAD = 5


@dataclass(frozen=True)
class RadioReport:
    id: str
    ceiling_dbm: float
    state: State = State.UNKNOWN
    power_dbm: float = 0.0
    can_turn_down: bool = False
    can_switch_off: bool = False
    cause: str = ""
    identity: str = ""
    details: Mapping[str, object] = field(default_factory=dict, compare=False)
    timed: bool = False  # It is on only around its turns.
    fallback: Fallback = field(default_factory=Fallback)

    @property
    def news(self) -> "RadioReport":
        """What is worth telling at once. A timed anchor's switching is not."""
        return replace(self, state=State.OFF, power_dbm=0.0, timed=False) if self.timed else self


def dead(last: RadioReport, cause: str, details: Mapping[str, object]) -> RadioReport:
    return RadioReport(
        last.id,
        last.ceiling_dbm,
        State.DEAD,
        cause=cause,
        identity=last.identity,
        details={**last.details, **details},
    )


def confirmed(
    radio: LimitedRadio,
    setpoint: Setpoint,
    waking: bool,
    notes: Iterable[str],
    details: Mapping[str, object],
) -> RadioReport:
    """The report on a radio that answers."""
    state = _state(radio, setpoint, waking)
    causes = [radio.defect or _refusal(radio, setpoint), radio.slowness, setpoint.cause, *notes]
    causes.append(radio.fallback.cause)
    details = {
        "firmware": radio.device.firmware,
        "remark": radio.device.remark,
        "read back": describe(radio.found),
        **details,
    }
    if radio.ledger.cost:
        details["flash writes"] = f"{radio.ledger.spent} of {radio.ledger.budget}"
    return RadioReport(
        radio.station.id,
        radio.station.ceiling_dbm,
        state,
        power_dbm=0.0 if state in (State.OFF, State.DEAD) else radio.nominal_dbm,
        can_turn_down=radio.can_turn_down,
        can_switch_off=radio.can_switch_off,
        cause="; ".join(filter(None, causes)),
        identity=radio.device.identity or "",
        details=details,
        fallback=radio.fallback,
    )


def _state(radio: LimitedRadio, setpoint: Setpoint, waking: bool) -> State:
    if radio.defect:
        return State.DEAD
    if not radio.found.on:
        return State.OFF
    if waking:
        return State.WAKING
    lowest = setpoint.level_dbm is None and radio.found == radio.setting_for(None)
    return State.LOWEST if lowest and radio.can_turn_down else State.ON


def _refusal(radio: LimitedRadio, setpoint: Setpoint) -> str:
    """Why the anchor will not reach its setpoint, beyond what the controller knows of its make."""
    if setpoint.level_dbm is not None:
        refused = setpoint.level_dbm < radio.station.ceiling_dbm and not radio.can_turn_down
    elif radio.station.capabilities.can_switch_off:
        refused = not radio.can_switch_off
    else:
        refused = not radio.can_turn_down
    return radio.restriction if refused else ""
