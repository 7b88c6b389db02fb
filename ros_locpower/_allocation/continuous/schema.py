"""The keys of a problem file, and what each may hold."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ros_locpower._files.errors import shown
from ros_locpower._files.fields import MAX_COORDINATE, Id, Number, Position, Strict, to_number
from ros_locpower._solvers.program import Objective

MAX_ANCHORS = 2_000
MAX_AGENTS = 20_000
MAX_CONSTRAINTS = 2_000
# Magnitudes stay within this factor of 1, so that no product of them leaves floating point.
_LARGEST = 1e30


def _is_pair(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return len(value) == 2
    sized = getattr(value, "ndim", 1) > 0 and hasattr(value, "__len__")
    return sized and not isinstance(value, str | bytes | Mapping | set) and len(value) == 2


def _to_interval(value: Any) -> tuple[float, float]:
    low, high = map(to_number, value if _is_pair(value) else (value, value))
    if low > high:
        raise ValueError(f"expected [lowest, highest], found {shown(value)}")
    if not all(end == 0 or 1 / _LARGEST <= end <= _LARGEST for end in (low, high)):
        raise ValueError(
            f"should be 0, or from {1 / _LARGEST:g} to {_LARGEST:g}, found {shown(value)}"
        )
    return low, high


def _to_covariance(value: Any) -> tuple[float, float, float]:
    if not _is_pair(value) or not all(map(_is_pair, value)):
        raise ValueError(f"expected [[xx, xy], [xy, yy]] in square metres, found {shown(value)}")
    xx, xy, yx, yy = (to_number(entry) for row in value for entry in row)
    if min(xx, yy) <= 0:
        raise ValueError("needs variances above zero; leave it out if there is no prior")
    if min(xx, yy) < 1e-18 or max(xx, yy) > 1e15:
        raise ValueError("needs variances from 1e-18 to 1e15 square metres")
    scale = math.sqrt(xx * yy)
    if abs(xy - yx) > 1e-6 * scale:
        raise ValueError(f"is not symmetric: {xy:g} and {yx:g} differ")
    xy = (xy + yx) / 2
    if abs(xy) > scale or xx * yy - xy * xy < 1e-13 * (xx + yy) ** 2:
        raise ValueError("is not positive definite, or is too thin to invert")
    return xx, xy, yy


Interval = Annotated[tuple[float, float], BeforeValidator(_to_interval)]
Covariance = Annotated[tuple[float, float, float], BeforeValidator(_to_covariance)]
Watts = Annotated[Number, Field(ge=0, le=_LARGEST)]
Signed = Annotated[Number, Field(ge=-_LARGEST, le=_LARGEST)]


class LinkEntry(Strict):
    zeta: Interval
    beta: Annotated[Number, Field(ge=0, le=4)] = 1.0


class ReceiverEntry(Strict):
    id: Id
    position: Position


class AnchorEntry(ReceiverEntry):
    max_power: Watts | None = None


class Located(ReceiverEntry):
    accuracy: Annotated[Number, Field(ge=1e-6, le=1e6)]
    covariance: Covariance | None = None
    radius: Annotated[Number, Field(ge=0, le=MAX_COORDINATE)] | None = None


class AgentEntry(Located):
    zeta: dict[Id, Interval] | None = None


class TargetEntry(Located):
    zeta: dict[Id, dict[Id, Interval]] | None = None  # by transmitter, then by receiver


class ConstraintEntry(Strict):
    weights: Annotated[dict[Id, Signed], Field(min_length=1)]
    min: Signed | None = None
    max: Signed | None = None


class Common(Strict):
    link: LinkEntry
    objective: Objective = "least_power"
    budget: Annotated[Watts, Field(gt=0)] | None = None
    constraints: list[ConstraintEntry] = Field(default=[], max_length=MAX_CONSTRAINTS)


class WirelessFile(Common):
    anchors: list[AnchorEntry] = Field(min_length=1, max_length=MAX_ANCHORS)
    agents: list[AgentEntry] = Field(max_length=MAX_AGENTS)


class RadarFile(Common):
    transmitters: list[AnchorEntry] = Field(min_length=1, max_length=MAX_ANCHORS)
    receivers: list[ReceiverEntry] = Field(min_length=1, max_length=MAX_ANCHORS)
    targets: list[TargetEntry] = Field(max_length=MAX_AGENTS)
