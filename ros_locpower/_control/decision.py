"""What one epoch decides."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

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


class Cause(NamedTuple):
    """Why an agent falls short."""

    reason: Reason
    detail: str


CHANNEL_FULL = Cause(Reason.OVER_BUDGET, "the channel is full, and its turn does not come in time")
NO_TIME = Cause(Reason.OVER_BUDGET, "the controller has too little time for this many robots")
OVER_POWER_BUDGET = Cause(
    Reason.OVER_BUDGET, "the site's power budget is too small to meet the requirement"
)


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
        return [result.id for result in self.agents if result.detail == CHANNEL_FULL.detail]

    @property
    def sufficient(self) -> bool:
        return not any(result.reason.at_risk for result in self.agents)


def anchor_fields(site: Site, powers_dbm: Array) -> list[dict[str, Any]]:
    """For each anchor, the fields of an `AnchorPower` message."""
    return [
        {"id": anchor.id, "on": dbm > -math.inf, "power_dbm": dbm if dbm > -math.inf else 0.0}
        for anchor, dbm in zip(site.anchors, powers_dbm.tolist(), strict=True)
    ]
