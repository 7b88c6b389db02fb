"""A validated site."""

import re
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from pydantic import InstanceOf

from ros_locpower._files.errors import InputError, shown, some_of, suggestion
from ros_locpower._models.link import RealLink
from ros_locpower._models.medium import Ranging
from ros_locpower._radios.capabilities import Capabilities
from ros_locpower._site.obstacles import FloorMap, Obstacles
from ros_locpower._site.polygons import Polygon, shape_of
from ros_locpower._site.schema import (
    AgentKeys,
    Area,
    Battery,
    ChannelShare,
    KeepOut,
    Transform,
    Wall,
)


@dataclass(frozen=True)
class Station:
    """A radio of the site, on a wall or on a robot."""

    id: str
    radio: str
    port: str | None
    max_power_dbm: float | None
    options: Any  # The radio's own `Options`.
    capabilities: Capabilities

    @property
    def ceiling_dbm(self) -> float:
        return self.capabilities.levels_dbm[-1]


@dataclass(frozen=True)
class Anchor(Station):
    position: tuple[float, float, float]
    address: int | None  # On the air.
    driver: str | None
    link: RealLink
    range_offset: float = 0.0  # Metres by which its ranges are known to be long.
    battery: Battery | None = None


class Currents(NamedTuple):
    """Amperes that an anchor draws in each state. `waking` is on, and in no exchange with a tag."""

    ranging: float
    waking: float
    off: float
    board: float

    @classmethod
    def of(cls, radio: Capabilities, battery: Battery | None) -> "Currents":
        ranging = radio.on_current if radio.ranging_current is None else radio.ranging_current
        sheet = cls(ranging, radio.on_current, radio.off_current, 0.0)
        measured = {name: getattr(battery, f"{name}_ma", None) for name in cls._fields}
        return sheet._replace(**{name: ma / 1e3 for name, ma in measured.items() if ma is not None})


@dataclass(frozen=True)
class AgentTag(Station):
    """Its id is its agent's."""

    ranging: Ranging


class Agent(AgentKeys):
    tag: InstanceOf[AgentTag] | None = None

    def named(self, name: str, topic: str) -> "Agent":
        """One of the robots that this pattern stands for."""
        tag = self.tag and replace(self.tag, id=name)
        part = pattern_match(self, resolve_topic(topic), "/") if self.is_pattern else None
        odometry = self.odometry and self.odometry.replace("*", part or name)
        return self.model_copy(
            update={"id": name, "topic": topic, "tag": tag, "odometry": odometry}
        )


@dataclass(frozen=True)
class Site:
    path: Path
    files: tuple[Path, ...]  # All that it was read from.
    frame: str
    rate: float
    power_budget_dbm: float | None
    channel_share: ChannelShare
    anchors: tuple[Anchor, ...]
    agents: tuple[Agent, ...]
    patterns: tuple[Agent, ...]
    transforms: tuple[Transform, ...]
    walls: tuple[Wall, ...]
    map: FloorMap | None = None
    areas: tuple[Area, ...] = ()
    outline: Polygon | None = None
    keep_out: tuple[KeepOut, ...] = ()

    def distances_to_areas(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Points by areas, in metres. Zero inside."""
        return np.asarray(shapely.distance(shapely.points(points)[:, None], self._area_shapes))

    def area_at(self, place: complex) -> Area | None:
        """The tightest."""
        within = (
            shapely.intersects_xy(self._area_shapes, place.real, place.imag) if self.areas else ()
        )
        return min(compress(self.areas, within), key=lambda area: area.accuracy, default=None)

    @cached_property
    def _area_shapes(self) -> list[Any]:
        return [shape_of(area.polygon) for area in self.areas]

    @cached_property
    def obstacles(self) -> Obstacles:
        return Obstacles(self.walls, self.map, self.anchor_positions)

    @cached_property
    def anchor_positions(self) -> NDArray[np.float64]:
        return np.array([anchor.position for anchor in self.anchors])

    @cached_property
    def makes(self) -> NDArray[np.str_]:
        return np.array([anchor.radio for anchor in self.anchors])

    @cached_property
    def ceilings_dbm(self) -> NDArray[np.float64]:
        return np.array([anchor.ceiling_dbm for anchor in self.anchors])

    @cached_property
    def link(self) -> RealLink:
        """Every anchor's link in one, with an array for each field."""
        return RealLink(*np.array([astuple(anchor.link) for anchor in self.anchors]).T)

    @cached_property
    def has_tags(self) -> bool:
        return any(agent.tag for agent in (*self.agents, *self.patterns))

    def anchor_index(self, name: str | int) -> int | None:
        """Of the anchor with this id or, failing that, this address in decimal or in hex."""
        by_id, by_address = self._anchor_indices
        text = str(name).strip()
        if text in by_id:
            return by_id[text]
        if not re.fullmatch(r"(0[xX])?[0-9a-fA-F]{1,12}", text):
            return None
        return by_address.get(int(text) if text.isdigit() else int(text, 16))

    @cached_property
    def _anchor_indices(self) -> tuple[dict[str, int], dict[int | None, int]]:
        numbered = list(enumerate(self.anchors))
        return {a.id: index for index, a in numbered}, {a.address: index for index, a in numbered}

    def agent_called(self, name: str) -> Agent:
        """The listed agent with this id, or else the one that a pattern would give it."""
        for agent in self.agents:
            if agent.id == name:
                return agent
        for pattern in self.patterns:
            before, _, after = (pattern.id or "*").partition("*")
            if found := re.fullmatch(
                f"{re.escape(before)}(\\w+){re.escape(after)}", name, re.ASCII
            ):
                return pattern.named(name, pattern.topic.replace("*", found[1]))
        hint = suggestion(name, [agent.id for agent in self.agents[:20]]) if self.agents else ""
        raise InputError(f"{self.path}: no agent is called {shown(name)}; {hint}".rstrip("; "))

    def ros_name(self, agent_id: str) -> str:
        """The NAME of an agent's topics, such as `NAME/ranges`."""
        return self._ros_names.get(agent_id) or ros_names([agent_id])[0]

    @cached_property
    def _ros_names(self) -> dict[str, str]:
        ids = [agent.id for agent in self.agents]
        return dict(zip(ids, ros_names(ids), strict=True))

    def denotes(self, agent: Agent) -> bool:
        """Whether a node that is given this agent's id takes it for this one, and no namesake."""
        try:
            topic = self.agent_called(agent.id).topic
        except InputError:
            return False
        return agent.topic == topic or (topic[0] != "/" and agent.topic.endswith(f"/{topic}"))

    def name_warnings(self) -> Iterator[str]:
        """The clashes of names that the file alone shows. The controller finds the others."""
        ids = [agent.id for agent in self.agents]
        numbered = [id for id in ids if self.ros_name(id) != ros_names([id])[0]]
        if numbered:
            topics = some_of([f"{id} on {self.ros_name(id)}/ranges" for id in numbered])
            yield (
                "a topic's name keeps only an id's ASCII letters and digits, so these agents are "
                f"told apart by their place in the list, and change topics if it does: {topics}"
            )
        first: dict[str, Agent] = {}
        for pattern in self.patterns:
            name = ros_names([(pattern.id or "*").replace("*", "r1")])[0]
            if (other := first.setdefault(name, pattern)) is not pattern:
                yield (
                    f"the patterns {other.topic} and {pattern.topic} give two robots one name if "
                    "the * is the same in both; give each an `id` with its own ASCII letters, "
                    "such as tug-*"
                )

    def agent_found_on(self, topic: str, namespace: str = "/") -> Agent | None:
        """The agent that the first matching pattern makes of a topic, unless one is listed."""
        if any(resolve_topic(agent.topic, namespace) == topic for agent in self.agents):
            return None
        for pattern in self.patterns:
            if part := pattern_match(pattern, topic, namespace):
                return pattern.named(pattern.id.replace("*", part) or part, topic)
        return None


def pattern_match(pattern: Agent, topic: str, namespace: str) -> str | None:
    """The part of `topic` that the pattern's * stands for."""
    before, after = resolve_topic(pattern.topic, namespace).split("*")
    found = re.fullmatch(f"{before}([^/]+){after}", topic)
    return found[1] if found else None


def resolve_topic(topic: str, namespace: str = "/") -> str:
    return topic if topic.startswith("/") else f"{namespace.rstrip('/')}/{topic}"


def ros_names(ids: list[str]) -> list[str]:
    """Each id as a distinct name of letters, digits and single underscores."""
    names: dict[str, None] = {}
    for index, text in enumerate(ids):
        name = "_".join(re.findall(r"[A-Za-z0-9]+", text))
        if not name[:1].isalpha():
            name = f"id_{name}".rstrip("_")
        while name in names:
            name = f"{name}_{index}"
        names[name] = None
    return list(names)
