"""`locpower place`: from a draft of a site to its new anchors, and what stands in their way."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ros_locpower._commissioning.coverage import reaches
from ros_locpower._commissioning.needs import (
    ROOM,
    LinkTable,
    Need,
    best_turns,
    joined,
    links_of,
    needs_of,
)
from ros_locpower._commissioning.placement import search
from ros_locpower._commissioning.placement.site_file import Draft
from ros_locpower._commissioning.placement.spots import spots_of
from ros_locpower._files.errors import InputError, some_of
from ros_locpower._models.fisher import shortfall
from ros_locpower._site import Site
from ros_locpower._site.floor import WholeFloor, floor_level
from ros_locpower._site.occupancy_grid import places_of
from ros_locpower._units import Array, Indices, Mask

_SPOTS_AT_ONCE = 100  # Few enough for each to keep all of its rays on the map.
_PLENTY = 8  # Spots in range. With so many, their number is not what is wrong.
_GRIDS_DIFFER = 0.02  # The most that two grids over one floor do in their share.

Progress = Callable[[str], object]  # Told of each step, by the name of its stage.


class Offer(NamedTuple):
    """Every link between the needs' points and the file's anchors, and then the spots."""

    needs: list[Need]  # The site's own, and then its areas' again with some room, and with more.
    asked: int  # How many are its own.
    spots: Array
    kept: Mask  # The file's own anchors.
    links: LinkTable
    need: Indices  # Of each point, as is the next.
    most: Array

    def layout(self) -> search.Layout:
        layout = search.Layout(self.links, self.need, self.most, len(self.kept))
        for anchor in np.flatnonzero(self.kept).tolist():
            layout.set(anchor, True)
        return layout


class Placement(NamedTuple):
    site: Site
    keys: dict[str, Any]  # Of its file.
    added: int
    obstacles: list[str]  # Why the share cannot be had, if it cannot.


def offer_of(site: Site, on_ceiling: bool, progress: Progress = bool) -> Offer:
    if not (site.map or site.outline):
        raise InputError(f"{site.path}: needs a `map` or an `outline`, to say where the floor is")
    if not (site.agents or site.patterns):
        raise InputError(
            f"{site.path}: agents: needs at least one, whose `accuracy` is planned for"
        )
    (*old, like), floor = site.anchors, WholeFloor(site)
    if floor_level(site) and any(each.height is None for each in (*site.agents, *site.patterns)):
        raise InputError(
            f"{site.path}: anchors at a z of {like.position[2]:g} m need each agent's `height`; "
            "--height is in metres"
        )
    asked, spots = needs_of(site, floor), spots_of(site, floor, on_ceiling)
    needs = asked + [
        replace(each, accuracy=room * each.accuracy)
        for each in asked
        for room in ((ROOM, ROOM**2) if each.area else ())
    ]
    if not len(needs[0].points):
        raise InputError(f"{site.path}: has no free floor; check its map and its outline")
    anchors = [*old, *(replace(like, position=(x, y, like.position[2])) for x, y in spots.tolist())]
    firsts, parts = np.cumsum([0, *(len(each.points) for each in needs)]), []
    for first in range(0, len(anchors), _SPOTS_AT_ONCE):
        some = replace(site, anchors=tuple(anchors[first : first + _SPOTS_AT_ONCE]))
        some = replace(some, map=site.map and site.map.seen_from(places_of(some.anchor_positions)))
        for need, offset in zip(needs, firsts, strict=False):
            point, anchor, gains = links_of(some, need)
            parts.append(LinkTable(point + offset, anchor + first, gains))
        progress("looking from each spot")
    if not parts:
        raise InputError(f"{site.path}: keep_out: leaves no place for an anchor")
    links, owner = joined(parts), np.arange(len(needs)).repeat(np.diff(firsts))
    links = links.take(np.argsort(links.point, kind="stable"))
    most = np.array([each.most_anchors for each in needs], float)[owner]
    return Offer(needs, len(asked), spots, np.arange(len(anchors)) < len(old), links, owner, most)


def place(
    draft: Draft, share: float, on_ceiling: bool, with_spares: bool, progress: Progress = bool
) -> Placement:
    """Where no number of anchors gives a need its share, it gets that share of what can be had."""
    offer = offer_of(draft.site, on_ceiling, progress)
    servable = shortfall(best_turns(offer.links, offer.most)[0]) <= 0
    possible = np.bincount(offer.need, servable) / np.bincount(offer.need)
    obstacles = list(_obstacles(draft.site, offer, servable, share, on_ceiling))
    goals, layout = np.where(possible < share, share * possible, share), offer.layout()
    goals[offer.asked :] *= possible[offer.asked :] >= share  # Room is not worth chasing in part.
    search.fill(layout, goals, tick=lambda: progress("adding anchors"))
    if obstacles and not layout.chosen[~offer.kept].any():
        raise InputError(f"{draft.site.path}: {obstacles[0]}")
    search.thin(layout, goals, offer.kept, lambda: progress("moving them to save one"))
    # `check` also gives a share of the anchors' hull, on a grid of its own. Both are to agree.
    while 0 < (lack := share - _hull_share(draft, offer, layout)) < _GRIDS_DIFFER:
        raised = np.minimum(layout.shares + lack, possible) * (goals > 0)
        if not search.fill(layout, raised) or min((possible - layout.shares)[goals > 0]) <= 0:
            break
    lonely = (
        search.add_spares(layout, goals, lambda: progress("adding spares")) if with_spares else ()
    )
    site, keys = draft.with_anchors(offer.spots[layout.chosen[~offer.kept]])
    if lonely:
        ids = [site.anchors[n].id for n in layout.chosen.cumsum()[lonely] - 1]
        obstacles.append(f"no spot is left that could stand in for {some_of(ids)}")
    return Placement(site, keys, int(layout.chosen[~offer.kept].sum()), obstacles)


def _hull_share(draft: Draft, offer: Offer, layout: search.Layout) -> float:
    site, _ = draft.with_anchors(offer.spots[layout.chosen[~offer.kept]])
    return min(reach.share for reach in reaches(site))


def _obstacles(
    site: Site, offer: Offer, servable: Mask, share: float, on_ceiling: bool
) -> Iterator[str]:
    link = site.anchors[-1].link
    for index, need in enumerate(offer.needs[: offer.asked]):
        if (possible := (own := servable[offer.need == index]).mean()) >= share:
            continue
        failing = ((offer.need == index) & ~servable).nonzero()[0]
        heard = np.median(np.bincount(offer.links.point, minlength=len(servable))[failing])
        most = min(need.most_anchors, max(heard, 1))
        best = 2 * math.hypot(link.bias, link.noise) / math.sqrt(most)
        x, y = need.points[~own][len(failing) // 2]
        cause = f"too few spots are in range and in clear view of places such as ({x:.1f}, {y:.1f})"
        cause += "; try --ceiling" * (not on_ceiling) + "; see to `keep_out`" * bool(site.keep_out)
        cause += "; check that the floor is in metres" * (not own.any())
        if need.area and not WholeFloor(site).contains(need.points).any():
            cause = "it is cut off from the map's largest floor; open its door on the map"
        elif best > 0.9 * need.accuracy and heard >= min(need.most_anchors, _PLENTY):
            cause = (
                f"a turn holds {most:.0f} anchors, whose `bias` of {link.bias:g} m "
                f"allows {best:.3f} m at best; ask for less, or calibrate the links"
            )
        yield f"no number of anchors gives {need.name} more than {possible:.0%}: {cause}"
