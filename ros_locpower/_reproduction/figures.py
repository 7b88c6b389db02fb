"""Which runs make up each of the paper's Figures 3 to 7."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

NUSS = (0.0, 0.05, 0.10, 0.15)


@dataclass(frozen=True)
class Case:
    radar: bool
    senders: int  # anchors or transmitters
    others: int  # agents or receivers
    nuss: float | None = None  # None in the experiments with no uncertainty
    method: str = "nominal"
    directions: int = 16

    def by(self, algorithm: str) -> Case:
        return replace(self, **ALGORITHMS[algorithm])


ALGORITHMS: Mapping[str, Mapping[str, Any]] = {
    "SOCP": {"method": "nominal"},
    "SDP": {"method": "sdp"},
    "uniform": {"method": "uniform"},
    "non-robust": {"method": "nominal"},
    # The robust program has no closed form; at this M, C_M is about 1e-4.
    "optimum": {"method": "upper", "directions": 512},
    "four cones": {"method": "efficient"},
    "robust SDP": {"method": "robust_sdp"},
    "adaptive": {"method": "adaptive"},
    "upper": {"method": "upper"},
    "lower": {"method": "lower"},
    **{
        f"{side}, M = {count}": {"method": side, "directions": count}
        for count in (4, 8, 16)
        for side in ("upper", "lower")
    },
}


@dataclass(frozen=True)
class Panel:
    name: str
    title: str
    x_label: str
    x: tuple[float, ...]
    networks: Mapping[str, Callable[[Any], Case]]  # by label, each from x to its case
    algorithms: tuple[str, ...]
    quantity: Literal["power", "speb"] = "power"

    def cases(self, network: str, algorithm: str) -> list[Case]:
        return [self.networks[network](x).by(algorithm) for x in self.x]


def _each(
    counts: Iterable[int], noun: str, case: Callable[[int, Any], Case]
) -> dict[str, Callable[[Any], Case]]:
    return {f"{n} {noun}{'s' * (n > 1)}": partial(case, n) for n in counts}


_EXACT = ("SOCP", "SDP", "uniform")
_ROBUST = ("optimum", "four cones", "robust SDP")
_BOUNDS = tuple(name for name in ALGORITHMS if "M = " in name)
_UNCERTAIN = _each((1, 2), "agent", lambda agents, nuss: Case(False, 8, agents, nuss))

PANELS = (
    Panel(
        "3a",
        "Wireless network, no uncertainty",
        "Anchors",
        (4, 6, 9, 12),
        _each((1, 2, 4, 8), "agent", lambda agents, anchors: Case(False, anchors, agents)),
        _EXACT,
    ),
    Panel(
        "3b",
        "Wireless network, no uncertainty",
        "Agents",
        (1, 2, 4, 8),
        _each((4, 6, 9, 12), "anchor", lambda anchors, agents: Case(False, anchors, agents)),
        _EXACT,
    ),
    Panel("4a", "M directions, 8 anchors", "NUSS", NUSS, _UNCERTAIN, ("optimum", *_BOUNDS)),
    Panel(
        "4b",
        "M directions, 8 anchors, NUSS 0.15",
        "M",
        (4, 6, 8, 12, 16, 32),
        _each((1, 2), "agent", lambda agents, m: Case(False, 8, agents, 0.15, directions=m)),
        ("optimum", "upper", "lower"),
    ),
    Panel(
        "5a",
        "Robust algorithms, 8 anchors",
        "NUSS",
        NUSS,
        _UNCERTAIN,
        (*_ROBUST, "adaptive", "non-robust"),
    ),
    Panel(
        "5b",
        "Robust algorithms, 8 anchors",
        "NUSS",
        NUSS,
        {"1 agent": _UNCERTAIN["1 agent"]},
        (*_ROBUST, "non-robust"),
        "speb",
    ),
    Panel(
        "6",
        "Radar network, no uncertainty",
        "Transmitters",
        (1, 2, 4, 6, 8),
        _each((1, 2, 4, 8), "receiver", lambda receivers, senders: Case(True, senders, receivers)),
        _EXACT,
    ),
    Panel(
        "7",
        "Radar network, 6 transmitters",
        "NUSS",
        NUSS,
        _each((2, 6, 10), "receiver", lambda receivers, nuss: Case(True, 6, receivers, nuss)),
        (*_ROBUST, "adaptive"),
    ),
)
