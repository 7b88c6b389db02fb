"""What one epoch decides."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ros_locpower._control.agent_state import AgentState
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._models.network import Network
from ros_locpower._scheduling.schedule import Schedule
from ros_locpower._site import Site
from ros_locpower._units import Array


class Reason(IntEnum):
    """Why an agent's certified accuracy is what it is. The numbers are `AgentAccuracy`'s."""

    NO_POSE = 0
    PRIOR_SUFFICIENT = 1
    CERTIFIED = 2
    UNREACHABLE = 3
    OVER_BUDGET = 4
    PARKED = 5

    @property
    def at_risk(self) -> bool:
        return self in _AT_RISK


_AT_RISK = Reason.NO_POSE, Reason.UNREACHABLE, Reason.OVER_BUDGET


class Plan(NamedTuple):
    powers: Array  # Watts, for the whole epoch.
    fallback_reason: str = ""
    over_budget: frozenset[str] = frozenset()
    turn_powers: Array | float = 0.0  # Watts, around each anchor's turns.

    @property
    def commanded(self) -> Array:
        return np.maximum(self.powers, self.turn_powers)


class AgentResult(NamedTuple):
    """One agent's outcome. Without a pose it has no position, and its errors are infinite."""

    id: str
    required: float
    certified: float
    reason: Reason
    detail: str
    position: Array | None = None
    region: Array | None = None

    def fields(self) -> dict[str, Any]:
        """Those of an `AgentAccuracy` message."""
        return {
            "id": self.id,
            "required": self.required,
            "certified": self.certified,
            "detail": self.detail,
            "reason": int(self.reason),
        }


@dataclass(frozen=True)
class Decision:
    time: float
    powers_dbm: Array  # In the site's order. Minus infinity is off.
    agents: tuple[AgentResult, ...]
    fallback_reason: str  # Why this command is safer than it is thrifty, if it is.
    schedule: Schedule = field(default_factory=Schedule)

    @property
    def channel_full(self) -> list[str]:
        """The agents that are at risk for want of a turn."""
        return [result.id for result in self.agents if result.detail == _CHANNEL_FULL]

    @property
    def sufficient(self) -> bool:
        return not any(result.reason.at_risk for result in self.agents)


def anchor_fields(site: Site, powers_dbm: Array) -> list[dict[str, Any]]:
    """For each anchor, the fields of an `AnchorPower` message."""
    return [
        {"id": anchor.id, "on": dbm > -math.inf, "power_dbm": dbm if dbm > -math.inf else 0.0}
        for anchor, dbm in zip(site.anchors, powers_dbm.tolist(), strict=True)
    ]


_DETAILS = {
    Reason.PRIOR_SUFFICIENT: "its pose is accurate enough without new ranges",
    Reason.CERTIFIED: "the commanded anchors meet the requirement",
    Reason.UNREACHABLE: "the available anchors cannot meet the requirement where it may be",
    Reason.OVER_BUDGET: "the site's power budget is too small to meet the requirement",
    Reason.PARKED: "silent for longer than parked_after",
}


_CHANNEL_FULL = "the channel is full, and its turn does not come in time"


def explain(
    states: Mapping[str, AgentState],
    prediction: Prediction,
    network: Network,
    certified: Array,
    over_budget: Collection[str],
    kept_waiting: Collection[str],
) -> tuple[AgentResult, ...]:
    """`certified` is the check's result, on the powers to be sent, for the prediction's agents."""
    rows = {name: row for row, name in enumerate(prediction.ids)}
    unaided, bounds = np.sqrt(network.prior_error).tolist(), certified.tolist()

    def judge(name: str, state: AgentState) -> AgentResult:
        required = state.accuracy
        if name not in rows:
            reason = Reason.PARKED if state.pose else Reason.NO_POSE
            unheard = state.pose_fault or f"no pose yet on {state.agent.topic}"
            detail = _DETAILS.get(reason, unheard)
            return AgentResult(name, required, math.inf, reason, detail)
        row, detail = rows[name], ""
        bound = min(bounds[row], unaided[row])
        if unaided[row] <= required:
            reason = Reason.PRIOR_SUFFICIENT
        elif name in kept_waiting:
            reason, detail, bound = Reason.OVER_BUDGET, _CHANNEL_FULL, unaided[row]
        elif bound <= required:
            reason = Reason.CERTIFIED
        elif name in over_budget:
            reason = Reason.OVER_BUDGET
        else:
            reason, detail = Reason.UNREACHABLE, state.tag_fault(prediction.time)
            if state.is_out_of_step:
                detail = detail or "its clock is off, so its turns cannot be counted on"
            detail = detail or state.silence(prediction.time)
        place = network.agents[row], network.regions[row]
        return AgentResult(name, required, bound, reason, detail or _DETAILS[reason], *place)

    return tuple(judge(name, state) for name, state in states.items())
