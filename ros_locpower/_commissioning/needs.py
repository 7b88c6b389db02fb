"""What a site asks for, place by place, and whether one turn can give it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ros_locpower._allocation import formulations
from ros_locpower._models.fisher import squared_error
from ros_locpower._models.network import Network
from ros_locpower._site import Agent, Site
from ros_locpower._site.floor import WholeFloor, antenna_height
from ros_locpower._site.polygons import points_in
from ros_locpower._site.schema import Area
from ros_locpower._units import EVERY, Array, Indices, dbm, watts

MOST_NEEDS = 12  # Kinds of agent. Past that, the loosest requirements are left out.
_POINTS, _BATCH = 6000, 400_000  # On the floor, and links at once.
ROOM = 0.85  # Of an area's accuracy. A turn that does no better leaves no time to drift.
VAGUE = np.array([[0.02], [0.0], [0.0]])  # A prior that tells one bearing from none, and no more.


@dataclass(frozen=True, eq=False)
class Need:
    """One kind of agent, all over the floor or in one area."""

    agent: Agent
    accuracy: float
    points: Array
    area: Area | None = None
    is_one_of_several: bool = False

    @property
    def most_anchors(self) -> float:
        return self.agent.tag.ranging.most_anchors if self.agent.tag else math.inf

    @property
    def name(self) -> str:
        place = f"in {self.area.id}" if self.area else "on the floor"
        whose = f" for {self.agent.id or self.agent.topic}" * self.is_one_of_several
        return f"{self.accuracy:g} m {place}{whose}"


class LinkTable(NamedTuple):
    """The links that are heard, in order of their points. An SPEB of 1 is required."""

    point: Indices
    anchor: Indices
    gains: Array  # (3, links)

    def take(self, which: Indices) -> "LinkTable":
        return LinkTable(self.point[which], self.anchor[which], self.gains[:, which])


def needs_of(site: Site, floor: WholeFloor) -> list[Need]:
    kinds: dict[tuple[object, ...], Agent] = {}
    for agent in sorted((*site.agents, *site.patterns), key=lambda each: each.accuracy):
        tag = agent.tag and (agent.tag.radio, agent.tag.ceiling_dbm, agent.tag.ranging.most_anchors)
        kinds.setdefault((agent.height, tag), agent)
    agents, points = list(kinds.values())[:MOST_NEEDS], floor.points(_POINTS)
    needs = [Need(agent, agent.accuracy, points) for agent in agents]
    for area in site.areas:
        within = points_in(area.polygon)
        within = within[free] if (free := floor.contains(within)).any() else within
        needs += [Need(a, min(a.accuracy, area.accuracy), within, area) for a in agents]
    return [replace(need, is_one_of_several=len(agents) > 1) for need in needs]


def links_of(site: Site, need: Need) -> LinkTable:
    """With every anchor at its ceiling, each link at the weaker of its two directions."""
    tag, powers, parts = need.agent.tag, watts(site.ceilings_dbm), []
    if tag:
        powers = watts(np.minimum(dbm(powers), tag.ceiling_dbm)) * (site.makes == tag.radio)
    step = max(_BATCH // len(powers), 1)
    for first in range(0, len(need.points), step):
        points = need.points[first : first + step]
        places = np.c_[points, np.full(len(points), antenna_height(site, need.agent))]
        nothing, ones = np.zeros((len(places), 2, 2)), np.ones(len(places))
        network = Network(
            site.anchor_positions, site.link, places, nothing, nothing, need.accuracy * ones
        )
        loss_db, bias = site.obstacles.effects(places)
        network = replace(network, loss_db=loss_db, bias=bias, headroom=need.agent.headroom * ones)
        gains = formulations.nominal(network, np.arange(len(places))).gains(EVERY, powers)
        point, anchor = np.nonzero(gains[0] > 0)
        parts.append(LinkTable(point + first, anchor, gains[:, point, anchor].astype(np.float32)))
    return joined(parts)


def joined(parts: Sequence[LinkTable]) -> LinkTable:
    return LinkTable(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def best_turns(links: LinkTable, most: Array) -> tuple[Array, Array]:
    """Each point's information from the `most` links of one turn, and from one link fewer.

    Where there are more links than that, the best is added one at a time.
    """
    is_crowded = np.bincount(links.point, minlength=len(most)) >= most
    crowded = is_crowded[links.point]
    sums = [np.bincount(links.point[~crowded], g[~crowded], len(most)) for g in links.gains]
    full, links = np.array(sums, float), links.take(np.flatnonzero(crowded))
    fewer, taken = full.copy(), 0
    while len(links.point):
        errors = squared_error(VAGUE + full[:, links.point] + links.gains)
        is_first = np.diff(links.point, prepend=-1) > 0
        least = np.minimum.reduceat(errors, np.flatnonzero(is_first))[is_first.cumsum() - 1]
        best = np.flatnonzero(errors == least)
        best = best[np.diff(links.point[best], prepend=-1) > 0]
        points, taken = links.point[best], taken + 1
        fewer[:, points] = full[:, points]
        full[:, points] += links.gains[:, best]
        left = most[links.point] > taken
        left[best] = False
        links = links.take(np.flatnonzero(left))
    return full, fewer


def errors_of(site: Site, need: Need) -> Array:
    """Metres RMS at each point after one turn, with no prior."""
    information, _ = best_turns(links_of(site, need), np.full(len(need.points), need.most_anchors))
    return need.accuracy * np.sqrt(squared_error(information))


def area_warnings(errors: Mapping[Need, Array], share: float = 0.95) -> Iterator[str]:
    """The areas in which robots will miss their accuracy, by each need's `errors_of`."""
    for need, each in errors.items():
        if need.area is None:
            continue
        if (reached := share_within(each, need.accuracy)) < share:
            yield f"{need.name} is reached on only {reached:.0%} of it: see `locpower place`"
        elif share_within(each, ROOM * need.accuracy) < share / 2:
            yield f"{need.name} is only just reached, so a robot drifts out of it between turns"


def share_within(errors: Array, accuracy: float) -> float:
    return float(np.mean(errors <= accuracy)) if len(errors) else 0.0
