"""Between the controller's values and messages."""

import math
from typing import Any

from builtin_interfaces.msg import Time
from std_msgs.msg import Header

from ros_locpower._control.agent_state import TagHealth
from ros_locpower._control.anchor_state import Health
from ros_locpower._control.decision import Decision, anchor_fields
from ros_locpower._scheduling import schedule
from ros_locpower._site import Site
from ros_locpower._units import Array, seconds
from ros_locpower.msg import (
    AgentAccuracy,
    AgentStatus,
    AnchorPower,
    AnchorState,
    RangingSchedule,
    Turn,
)


def anchor_powers(site: Site, powers_dbm: Array) -> list[AnchorPower]:
    return [AnchorPower(**fields) for fields in anchor_fields(site, powers_dbm)]


def agent_status(header: Header, decision: Decision) -> AgentStatus:
    agents = [AgentAccuracy(**result.fields()) for result in decision.agents]
    return AgentStatus(header=header, agents=agents)


def health(state: Any) -> Health:
    if state.state in (AnchorState.UNKNOWN, AnchorState.DEAD):
        return Health(dead=True, unreached=state.state == AnchorState.UNKNOWN)
    return Health(
        waking=state.state == AnchorState.WAKING,
        ceiling_dbm=state.ceiling_dbm if math.isfinite(state.ceiling_dbm) else math.inf,
        can_turn_down=state.can_turn_down,
        can_switch_off=state.can_switch_off,
    )


def stamp(time: float) -> Time:
    whole, nanoseconds = divmod(round(time * 1e9), 10**9)
    return Time(sec=whole, nanosec=nanoseconds)


def turn_message(turn: schedule.Turn) -> Turn:
    return Turn(
        agent=turn.agent,
        anchor_ids=list(turn.anchors),
        start=stamp(turn.start),
        duration=turn.duration,
        power_dbm=turn.power_dbm,
    )


def read_schedule(message: Any) -> schedule.Schedule:
    turns = tuple(
        schedule.Turn(t.agent, tuple(t.anchor_ids), seconds(t.start), t.duration, t.power_dbm)
        for t in message.turns
    )
    return schedule.Schedule(
        turns, tuple(message.agents), tuple(message.timed_anchors), message.valid_for
    )


def schedule_message(command: Any, turns: schedule.Schedule) -> RangingSchedule:
    """The schedule that goes with this `PowerCommand`."""
    return RangingSchedule(
        header=command.header,
        controller=command.controller,
        sequence=command.sequence,
        shadow=command.shadow,
        valid_for=turns.valid_for,
        agents=list(turns.agents),
        timed_anchors=list(turns.timed_anchors),
        turns=list(map(turn_message, turns.turns)),
    )


def tag_health(status: Any, overhead: float = 0.0) -> TagHealth:
    ceiling_dbm = status.ceiling_dbm if math.isfinite(status.ceiling_dbm) else math.inf
    lateness = status.lateness if status.lateness > 0 else 0.0  # Not NaN either.
    return TagHealth(
        status.working,
        status.following,
        ceiling_dbm,
        status.cause,
        status.clock_fault,
        lateness,
        overhead,
    )
