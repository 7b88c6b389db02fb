"""Reading a site file."""

import os
from pathlib import Path

import numpy as np

from ros_locpower._files.document import Document, read_document
from ros_locpower._files.errors import shown
from ros_locpower._models.medium import GUARD
from ros_locpower._site.anchors import read_anchors
from ros_locpower._site.defaults import with_defaults
from ros_locpower._site.nav2_map import read_map
from ros_locpower._site.obstacles import FloorMap
from ros_locpower._site.occupancy_grid import FREE, places_of
from ros_locpower._site.polygons import inside, points_in
from ros_locpower._site.schema import SiteFile
from ros_locpower._site.site import Agent, Site, resolve_topic
from ros_locpower._site.survey import survey_path
from ros_locpower._site.tags import read_agents


def load_site(path: str | os.PathLike[str], *, unsurveyed: bool = False) -> Site:
    """Return the site, or raise `InputError` with the place and cause of what is wrong.

    An `unsurveyed` site's anchors may lack positions, which are then NaN.
    """
    path = Path(path).expanduser()
    return site_of(read_document(path), path, unsurveyed)


def site_of(document: Document, path: Path, unsurveyed: bool = False) -> Site:
    """The files that the document names are relative to `path`."""
    document = with_defaults(document)
    file = document.validate(SiteFile)
    if unsurveyed and not file.survey:
        nowhere = {"position": (np.nan,) * 3}
        entries = tuple(a if a.position else a.model_copy(update=nowhere) for a in file.anchors)
        file = file.model_copy(update={"anchors": entries})
    _check_agents(file, document)
    _check_geometry(file, document)
    anchors = read_anchors(file, document, path.parent)
    agents = read_agents(file, document, anchors)
    _check_share(file, document, agents)
    files = [path, *([survey_path(file.survey, path.parent)] if file.survey else [])]
    floor_map = None
    if file.map:
        files.append(path.parent / os.path.expanduser(file.map.file))  # noqa: PTH111
        grid, image = read_map(files[-1])
        files.append(image)
        places = np.array([complex(*anchor.position[:2]) for anchor in anchors])
        floor_map = FloorMap(grid, places, file.map.loss_db, file.map.bias)
    _check_areas(file, document, floor_map)
    return Site(
        path=path,
        files=tuple(files),
        frame=file.frame,
        rate=file.rate,
        power_budget_dbm=file.power_budget_dbm,
        channel_share=file.channel_share,
        anchors=anchors,
        agents=tuple(agent for agent in agents if not agent.is_pattern),
        patterns=tuple(agent for agent in agents if agent.is_pattern),
        transforms=tuple(file.transforms),
        walls=tuple(file.walls),
        map=floor_map,
        areas=file.areas,
        outline=file.outline,
        keep_out=file.keep_out,
    )


def _check_agents(file: SiteFile, document: Document) -> None:
    for index, agent in enumerate(file.agents):
        if not agent.is_pattern and not agent.id:
            raise document.error(("agents", index, "id"), "is missing")
        if agent.is_pattern and agent.id and "*" not in agent.id:
            cause = "a topic pattern finds many agents; leave the id out, or put a * in it"
            raise document.error(("agents", index, "id"), cause)
    _refuse_repeats(document, "agents", "id", [agent.id for agent in file.agents])
    topics = [resolve_topic(agent.topic) for agent in file.agents]
    _refuse_repeats(document, "agents", "topic", topics)


def _check_share(file: SiteFile, document: Document, agents: list[Agent]) -> None:
    share = file.channel_share
    if share.part > share.of:
        raise document.error(("channel_share", "part"), f"must be from 1 to `of`, {share.of}")
    turns = [
        a.tag.ranging.alone.longest_turn for a in agents if a.tag and a.tag.ranging.takes_turns
    ]
    if share.of > 1 and (needed := max(turns, default=0.0) + GUARD) > share.window + 1e-9:
        cause = f"a turn takes {needed:g} s; give every zone a window of that or more"
        raise document.error(("channel_share", "window"), cause)


def _check_geometry(file: SiteFile, document: Document) -> None:
    frames = [transform.frame for transform in file.transforms]
    uses = [f"{item.frame} for {item.agent or 'every agent'}" for item in file.transforms]
    _refuse_repeats(document, "transforms", "frame", uses)
    if file.frame in frames:
        location = ("transforms", frames.index(file.frame), "frame")
        raise document.error(location, "is the site's own frame, which needs no transform")
    ids = [agent.id for agent in file.agents]
    closed_fleet = not any(agent.is_pattern for agent in file.agents)
    for index, transform in enumerate(file.transforms):
        if closed_fleet and transform.agent not in (None, *ids):
            cause = f"no agent is called {shown(transform.agent)}"
            raise document.error(("transforms", index, "agent"), cause)
    for index, wall in enumerate(file.walls):
        if wall.start[:2] == wall.end[:2]:
            raise document.error(("walls", index, "to"), "the wall has no length")


def _check_areas(file: SiteFile, document: Document, floor_map: FloorMap | None) -> None:
    _refuse_repeats(document, "areas", "id", [area.id for area in file.areas])
    for index, area in enumerate(file.areas):
        points, at = points_in(area.polygon), ("areas", index, "polygon")
        if floor_map and not (floor_map.grid.at(places_of(points)) == FREE).any():
            raise document.error(
                at, "is off the map's free floor; check its corners and their unit"
            )
        if file.outline and not inside(file.outline, points).any():
            raise document.error(at, "is outside the `outline`; check its corners and their unit")
    if floor_map is None:
        return
    for index, zone in enumerate(file.keep_out):
        if (floor_map.grid.at(places_of(points_in(zone.polygon)), outside=255) == 255).all():
            cause = "is off the map; check its corners and their unit"
            raise document.error(("keep_out", index, "polygon"), cause)


def _refuse_repeats(document: Document, section: str, key: str, values: list[str]) -> None:
    first: dict[str, int] = {}
    for index, value in enumerate(values):
        if value and first.setdefault(value, index) != index:
            cause = f"duplicate {key} {shown(value)}, as in {section}[{first[value]}]"
            raise document.error((section, index, key), cause)
