"""What one epoch decides."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from ros_locpower._allocation.links import Array
from ros_locpower._scheduling.schedule import Schedule
from ros_locpower._site import Site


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
        return self in (Reason.NO_POSE, Reason.UNREACHABLE, Reason.OVER_BUDGET)


@dataclass(frozen=True)
class Verdict:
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
        names = ("id", "required", "certified", "detail")
        return {name: getattr(self, name) for name in names} | {"reason": int(self.reason)}


@dataclass(frozen=True)
class Decision:
    time: float
    powers_dbm: Array  # In the site's order. Minus infinity is off.
    agents: tuple[Verdict, ...]
    trouble: str  # Why this command is safer than it is thrifty, if it is.
    schedule: Schedule = field(default_factory=Schedule)
    channel_full: tuple[str, ...] = ()  # The agents that are at risk for want of a turn.

    @property
    def sufficient(self) -> bool:
        return not any(verdict.reason.at_risk for verdict in self.agents)


def anchor_fields(site: Site, powers_dbm: Array) -> list[dict[str, Any]]:
    """For each anchor, the fields of an `AnchorPower` message."""
    return [
        {"id": anchor.id, "on": dbm > -math.inf, "power_dbm": dbm if dbm > -math.inf else 0.0}
        for anchor, dbm in zip(site.anchors, powers_dbm.tolist(), strict=True)
    ]
