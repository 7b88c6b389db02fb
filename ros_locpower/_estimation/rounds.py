"""Ranges that one tag took at about one time, enough of them to test each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ros_locpower._site import Agent, Site
from ros_locpower._site.floor import antenna_height
from ros_locpower._units import Array, Indices

FEWEST_ANCHORS = 4  # Two for the place, one for the ranges' offset, and one to spare.
_STATED_HEIGHT, _USUAL_HEIGHT = 0.7, 1.5  # Metres by which a tag may be off each.


class Round(NamedTuple):
    tag: str
    height: tuple[float, float]  # And its deviation.
    anchors: Indices
    metres: Array
    blur: Array  # Metres by which the tag may have moved between each range and the others.


def round_of(
    site: Site, agent: Agent, heard: Sequence[tuple[float, int, float]], lasts: float
) -> Round | None:
    """From each anchor's last range, of those times, anchors and metres, within `lasts` seconds."""
    latest = {each[1]: each for each in heard if abs(heard[-1][0] - each[0]) <= lasts}
    if len(latest) < FEWEST_ANCHORS:
        return None
    times, anchors, metres = np.array(list(latest.values())).T
    blur = agent.speed * abs(times - np.median(times))
    return Round(agent.id, height_of(site, agent), anchors.astype(np.intp), metres, blur)


def height_of(site: Site, agent: Agent) -> tuple[float, float]:
    spread = _USUAL_HEIGHT if agent.height is None else _STATED_HEIGHT
    return antenna_height(site, agent), max(spread, agent.headroom)


def leaving_out(rounds: Sequence[Round], anchors: Sequence[int]) -> list[Round]:
    """Those that still have an anchor to spare."""
    kept = ((each, ~np.isin(each.anchors, anchors)) for each in rounds)
    return [
        Round(each.tag, each.height, each.anchors[rows], each.metres[rows], each.blur[rows])
        for each, rows in kept
        if rows.sum() >= FEWEST_ANCHORS
    ]
