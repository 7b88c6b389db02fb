"""A validated site."""

import re
from dataclasses import astuple, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ros_locpower._allocation.links import RealLink
from ros_locpower._radios.capabilities import Capabilities
from ros_locpower._site.schema import Agent, Transform, Wall


@dataclass(frozen=True)
class Anchor:
    id: str
    position: tuple[float, float, float]
    radio: str
    port: str | None
    max_power_dbm: float | None
    options: Any  # The radio's own `Options`.
    capabilities: Capabilities
    driver: str | None
    link: RealLink

    @property
    def ceiling_dbm(self) -> float:
        return self.capabilities.levels_dbm[-1]


@dataclass(frozen=True)
class Site:
    path: Path
    files: tuple[Path, ...]  # All that it was read from.
    frame: str
    rate: float
    power_budget_dbm: float | None
    anchors: tuple[Anchor, ...]
    agents: tuple[Agent, ...]
    patterns: tuple[Agent, ...]
    transforms: tuple[Transform, ...]
    walls: tuple[Wall, ...]

    @cached_property
    def anchor_positions(self) -> NDArray[np.float64]:
        return np.array([anchor.position for anchor in self.anchors])

    @cached_property
    def ceilings_dbm(self) -> NDArray[np.float64]:
        return np.array([anchor.ceiling_dbm for anchor in self.anchors])

    @cached_property
    def link(self) -> RealLink:
        """Every anchor's link in one, with an array for each field."""
        return RealLink(*np.array([astuple(anchor.link) for anchor in self.anchors]).T)

    def agent_found_on(self, topic: str, namespace: str = "/") -> Agent | None:
        """The agent that the first matching pattern makes of a topic, unless one is listed."""
        if any(resolve_topic(agent.topic, namespace) == topic for agent in self.agents):
            return None
        for pattern in self.patterns:
            if part := pattern_match(pattern, topic, namespace):
                name = pattern.id.replace("*", part) or part
                return pattern.model_copy(update={"id": name, "topic": topic})
        return None


def pattern_match(pattern: Agent, topic: str, namespace: str) -> str | None:
    """The part of `topic` that the pattern's * stands for."""
    before, after = resolve_topic(pattern.topic, namespace).split("*")
    found = re.fullmatch(f"{before}([^/]+){after}", topic)
    return found[1] if found else None


def resolve_topic(topic: str, namespace: str = "/") -> str:
    return topic if topic.startswith("/") else f"{namespace.rstrip('/')}/{topic}"
