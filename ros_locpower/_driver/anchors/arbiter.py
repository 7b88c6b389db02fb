"""From every controller's commands to one setpoint per anchor. Time is an argument."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ros_locpower._radios.capabilities import SAME_DB, Capabilities, round_up
from ros_locpower._scheduling.schedule import Turn

_REMEMBERED_CONTROLLERS = 64  # Per zone, besides those that are fresh.


@dataclass(frozen=True)
class Command:
    powers_dbm: Iterable[tuple[str, float | None]]  # By anchor id. None is off.
    controller: str = ""
    sequence: int = 0  # Zero if the sender does not count.
    stamp: float = 0.0  # Zero if the sender has no clock.
    age: float = 0.0  # The receiver's clock less the stamp.


@dataclass(frozen=True)
class Setpoint:
    level_dbm: float | None  # None is off.
    cause: str = ""  # Why this is not what was commanded.
    by_watchdog: bool = False
    expires: float = field(default=math.inf, compare=False)  # When to ask again.
    turns: tuple[Turn, ...] | None = None  # If not None, it needs to be on only around these.
    announced: tuple[Turn, ...] = ()  # All that it has, for a radio that is armed for each.

    @property
    def rank(self) -> float:
        return -math.inf if self.level_dbm is None else self.level_dbm


_OFF = Setpoint(None)


@dataclass(frozen=True)
class _LastCommand:
    """A controller's last accepted command."""

    sequence: int
    stamp: float
    expires: float
    setpoints: dict[str, Setpoint]


@dataclass
class _Zone:
    controllers: dict[str, _LastCommand] = field(
        default_factory=dict
    )  # Least recently heard first.
    covers: set[str] = field(default_factory=set)  # Every anchor that it has ever named.
    refusal: str = ""  # Why its last command was refused.


class Arbiter:
    """The higher setpoint wins, and doubt means the ceiling."""

    def __init__(
        self, anchors: Mapping[str, Capabilities], zones: Iterable[str], watchdog: float
    ) -> None:
        self._anchors = anchors
        self._zones = {name: _Zone() for name in zones}
        self._watchdog = watchdog

    def hear(self, zone_name: str, command: Command, now: float) -> str:
        """Take a command, or return why not. A refused command does not feed the watchdog."""
        zone = self._zones[zone_name]
        zone.refusal = self._refusal(command, zone.controllers.get(command.controller), now)
        if zone.refusal:
            return zone.refusal
        setpoints: dict[str, Setpoint] = {}
        for anchor_id, power in command.powers_dbm:
            if anchor_id in self._anchors:
                setpoint = _setpoint_for(power, self._anchors[anchor_id], now + self._watchdog)
                setpoints[anchor_id] = _highest([setpoint, setpoints.get(anchor_id, setpoint)])
        zone.covers.update(setpoints)
        zone.controllers.pop(command.controller, None)
        zone.controllers[command.controller] = _LastCommand(
            command.sequence, command.stamp, now + self._watchdog, setpoints
        )
        for name in list(zone.controllers)[:-_REMEMBERED_CONTROLLERS]:
            if zone.controllers[name].expires <= now:
                del zone.controllers[name]
        return ""

    def setpoint(self, anchor_id: str, now: float) -> Setpoint:
        ceiling = self._anchors[anchor_id].ceiling_dbm
        setpoints = []
        for name, zone in self._zones.items():
            fresh = [heard for heard in zone.controllers.values() if heard.expires > now]
            named = [heard.setpoints[anchor_id] for heard in fresh if anchor_id in heard.setpoints]
            # A zone that has never spoken might cover any anchor.
            if not named and (anchor_id in zone.covers or not zone.controllers):
                return Setpoint(ceiling, self._silence(name, zone), by_watchdog=True)
            setpoints += named
        if not setpoints:
            return Setpoint(ceiling, "no command names it", by_watchdog=True)
        winner = _highest(setpoints)
        return Setpoint(
            winner.level_dbm, winner.cause, expires=min(each.expires for each in setpoints)
        )

    def wanting_on(self, anchor_id: str, now: float) -> list[tuple[str, str]]:
        """The zones and controllers whose fresh commands have this anchor on."""
        return [
            (zone_name, controller)
            for zone_name, zone in self._zones.items()
            for controller, heard in zone.controllers.items()
            if heard.expires > now and heard.setpoints.get(anchor_id, _OFF).level_dbm is not None
        ]

    def controllers(self, now: float) -> dict[str, int]:
        """How many controllers are commanding each zone."""
        return {
            name: sum(heard.expires > now for heard in zone.controllers.values())
            for name, zone in self._zones.items()
        }

    def _refusal(self, command: Command, last: _LastCommand | None, now: float) -> str:
        if command.stamp and abs(command.age) > self._watchdog:
            side = "old" if command.age > 0 else "future"
            return f"commands carry {side} stamps; check the clocks and use_sim_time"
        if last is None:
            return ""
        if command.sequence:
            # A sender without a name counts from one again when it restarts.
            restarted = not command.controller and last.expires <= now
            out_of_order = command.sequence < last.sequence and not restarted
            repeated = command.sequence == last.sequence or out_of_order
        else:
            repeated = command.stamp != 0 and command.stamp <= last.stamp
            repeated &= command.stamp == last.stamp or last.expires > now  # Clocks can jump back.
        return "commands are repeated or out of order" if repeated else ""

    def _silence(self, name: str, zone: _Zone) -> str:
        source = f" from zone {name}" if len(self._zones) > 1 else ""
        return f"no fresh command{source}" + (f": {zone.refusal}" if zone.refusal else "")


def _setpoint_for(power_dbm: float | None, radio: Capabilities, expires: float) -> Setpoint:
    if power_dbm is None:
        return Setpoint(None, expires=expires)
    if not math.isfinite(power_dbm):
        return Setpoint(radio.ceiling_dbm, "the commanded power is not finite", expires=expires)
    cause = ""
    if power_dbm > radio.ceiling_dbm + SAME_DB:
        cause = "the commanded power is over its ceiling"
    elif power_dbm < radio.levels_dbm[0] - SAME_DB:
        cause = "the commanded power is under its lowest level"
    return Setpoint(round_up(power_dbm, radio.levels_dbm), cause, expires=expires)


def _highest(setpoints: list[Setpoint]) -> Setpoint:
    return max(setpoints, key=lambda setpoint: setpoint.rank)
