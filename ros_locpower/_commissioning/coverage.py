"""What a site can deliver with every anchor on, and what its owner should know beforehand."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ros_locpower._certificate.worst_case import worst_case
from ros_locpower._files.errors import some_of
from ros_locpower._models.network import Network
from ros_locpower._scheduling.capacity import limits_exceeded
from ros_locpower._scheduling.timing import Timing
from ros_locpower._site import Agent, Site
from ros_locpower._site.floor import Floor, antenna_height, floor_level
from ros_locpower._site.routes import blocked_routes
from ros_locpower._units import Array, watts

MAX_MAPS = 12
_MOST_POINTS, _FEWEST_POINTS = 6000, 100
_MOST_WORK = 2e7  # Points times anchors times walls.
_WIDEST_SPACING = 250.0  # Metres between neighbouring anchors.
_NOTABLE = 0.05  # Of the floor.


@dataclass(frozen=True)
class Coverage:
    """The error of one fix with no prior, on a grid of rows by columns. NaN is off the floor."""

    xs: Array
    ys: Array
    errors: Array
    unbiased_errors: Array

    @classmethod
    def of(cls, site: Site, height: float, headroom: float = 0.0) -> "Coverage":
        floor = Floor(site)
        xs, ys = _grid(site, floor)
        points = np.stack([*np.meshgrid(xs, ys), np.full((len(ys), len(xs)), height)], axis=-1)
        inside = floor.contains(points[..., :2])
        places = points[inside]
        loss_db, bias = site.obstacles.effects(places)
        nothing = np.zeros((len(places), 2, 2))
        maps = np.full((2, *inside.shape), np.nan)
        network = Network(
            site.anchor_positions,
            site.link,
            places,
            nothing,
            nothing,
            np.ones(len(places)),
            loss_db,
            headroom=np.full(len(places), headroom),
        )
        biased, unbiased = replace(network, bias=bias), replace(site.link, bias=0.0)
        for errors, each in zip(maps, (biased, replace(network, link=unbiased)), strict=True):
            errors[inside] = worst_case(each, watts(site.ceilings_dbm))
        return cls(xs, ys, *maps)

    def share(self, accuracy: float, unbiased: bool = False) -> float:
        errors = self.unbiased_errors if unbiased else self.errors
        return float(np.sum(errors <= accuracy) / max(np.sum(~np.isnan(errors)), 1))


@dataclass(frozen=True)
class Reach:
    """Where the agents that share an accuracy and a height can have it."""

    accuracy: float
    agents: list[Agent]
    coverage: Coverage

    @property
    def share(self) -> float:
        return self.coverage.share(self.accuracy)


def reaches(site: Site) -> list[Reach]:
    """The tightest `MAX_MAPS` requirements, tightest first."""
    groups: dict[tuple[float, tuple[float, float]], list[Agent]] = {}
    for agent in (*site.agents, *site.patterns):
        heights = antenna_height(site, agent), agent.headroom
        groups.setdefault((agent.accuracy, heights), []).append(agent)
    mapped = sorted(groups)[:MAX_MAPS]
    coverages = {heights: Coverage.of(site, *heights) for heights in {each for _, each in mapped}}
    return [Reach(key[0], groups[key], coverages[key[1]]) for key in mapped]


def warnings_for(site: Site, found: list[Reach]) -> Iterator[str]:
    if mistake := _wrong_unit(site):
        yield mistake
        if floor_level(site):  # The heights bear it out, so all else that seems wrong follows.
            return
    yield from _map_warnings(site)
    yield from site.name_warnings()
    yield from (f"{cause}, so it cannot be simulated" for cause in blocked_routes(site))
    for reach in found:
        unbiased = reach.coverage.share(reach.accuracy, unbiased=True)
        if unbiased - reach.share > _NOTABLE:
            yield (
                f"link bias puts {reach.accuracy:g} m out of reach on {unbiased - reach.share:.0%} "
                "of the floor; more power cannot help, but more anchors or a smaller bias can"
            )
        if 1 - unbiased > _NOTABLE:
            yield (
                f"{reach.accuracy:g} m is out of reach on {1 - unbiased:.0%} of the floor even "
                "without bias: too few anchors are in range there, or they are nearly in line"
            )
        if (
            max(agent.drift for agent in reach.agents) * math.sqrt(2 * Timing.of(site).lead())
            >= reach.accuracy
        ):
            yield f"drift uses up {reach.accuracy:g} m within a wake-up, so anchors stay on"
    if (level := floor_level(site)) and any(a.height is None for a in site.agents + site.patterns):
        yield (
            f"the anchors' z look like altitudes, so the floor is taken to be at {level:g} m here; "
            "a localiser in the plane says 0, so give each agent its `height`"
        )
    if not found:
        yield "the site lists no agent, so every anchor stays on"
    yield from limits_exceeded(site)
    yield from always_on_warnings(site)
    sessions = {
        a.id: a.options.session
        for a in site.anchors
        if a.port and a.radio == "dwm3001cdk" and a.address is None
    }
    counts = Counter(sessions.values())
    if alike := [name for name, session in sessions.items() if counts[session] > 1]:
        yield f"give each anchor an `address`, or they answer to one address: {some_of(alike)}"
    makes = {agent.tag.radio for agent in (*site.agents, *site.patterns) if agent.tag}
    if nameless := [a.id for a in site.anchors if a.radio in makes and a.address is None]:
        yield f"real tags cannot ask for anchors that have no `address`: {some_of(nameless)}"
    if loose := [anchor.id for anchor in site.anchors if anchor.port is None]:
        yield f"these anchors have no port, so no driver will control them: {some_of(loose)}"


def _wrong_unit(site: Site) -> str | None:
    places = np.unique(site.anchor_positions[:, :2], axis=0)
    spacing = np.median(KDTree(places).query(places, 2)[0][:, 1]) if len(places) > 1 else 0.0
    if spacing < _WIDEST_SPACING:
        return None
    heights = np.abs(site.anchor_positions[:, 2]).max()
    unit = "centimetres" if 50 < heights < 600 and spacing < 3000 else "millimetres"
    return (
        f"the nearest anchors are {spacing / 1000:.3g} kilometres apart, so the positions look "
        f"like {unit}; a site file is in metres, and a survey can have a `unit`"
    )


def _map_warnings(site: Site) -> Iterator[str]:
    if site.map is None:
        return
    # An anchor on an outer wall may be just past the edge of a tightly cropped map.
    around = site.map.anchors[:, None] + np.array([0, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
    on_map = (site.map.grid.at(around, outside=255) != 255).any(axis=1)
    if lost := [anchor.id for anchor, on in zip(site.anchors, on_map, strict=True) if not on]:
        yield f"these anchors are off the map, so check its origin and resolution: {some_of(lost)}"


def always_on_warnings(site: Site) -> Iterator[str]:
    fixed = [anchor for anchor in site.anchors if not anchor.capabilities.can_switch_off]
    sparing = [anchor.id for anchor in fixed if getattr(anchor.options, "flash_budget", 1) == 0]
    if sparing:
        yield (
            "switching these anchors writes their flash, so they stay on until the option "
            f"`flash_budget` allows some writes: {some_of(sparing)}"
        )
    if others := [anchor.id for anchor in fixed if anchor.id not in sparing]:
        yield f"these anchors cannot be switched off, and save no supply energy: {some_of(others)}"


def _grid(site: Site, floor: Floor) -> tuple[Array, Array]:
    affordable = _MOST_WORK / len(site.anchors) / max(len(site.walls), 10)
    points = min(max(affordable, _FEWEST_POINTS), _MOST_POINTS)
    size = floor.high - floor.low
    counts = np.clip(np.round(size / math.sqrt(size.prod() / points)), 4, points / 4).astype(int)
    xs, ys = (
        low + (np.arange(n) + 0.5) * span / n
        for low, span, n in zip(floor.low, size, counts, strict=True)
    )
    return xs, ys
