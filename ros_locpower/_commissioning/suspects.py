"""The wrong anchors of a whole recording, from all its ranges and not only those of the loop."""

from collections.abc import Iterator, Sequence

import numpy as np

from ros_locpower._estimation.explanations import Suspect
from ros_locpower._estimation.rounds import FEWEST_ANCHORS, Round, height_of, leaving_out
from ros_locpower._estimation.wrong_anchors import examine, finish
from ros_locpower._recordings import Journey
from ros_locpower._site import Site

_ROUNDS = 150  # Of each robot, spread over its journey.
_LONGEST_GAP = 2.5  # Seconds between two ranges, across which one is interpolated.
_MOST_FAULTS = 4


def wrong_anchors(site: Site, journeys: Sequence[Journey]) -> list[Suspect]:
    rounds = [each for journey in journeys for each in _rounds(site, journey)]
    named: list[Suspect] = []
    for _ in range(_MOST_FAULTS):
        rounds = leaving_out(rounds, [each.index for each in named])
        if not rounds or not (found := finish(examine(site, rounds))):
            break
        named += found
    return named


def _rounds(site: Site, journey: Journey) -> Iterator[Round]:
    """Each anchor's range at a few times, from the two before and the two after."""
    times, anchors, metres = journey.ranges[journey.ranges[:, 2] > 0].T
    if not len(times):
        return
    at = np.unique(np.quantile(times, np.linspace(0, 1, max(_ROUNDS, 10 * len(site.anchors)))))
    at = at[np.unique(np.floor(at), return_index=True)[1]]
    ranged, blurs = np.full((2, len(at), len(site.anchors)), np.nan)
    for anchor in np.unique(anchors[anchors < len(site.anchors)]).astype(int).tolist():
        own, values = times[anchors == anchor], metres[anchors == anchor]
        after = np.searchsorted(own, at)
        gaps = np.r_[own, np.inf][after] - np.r_[-np.inf, own][after]
        nearest = np.minimum(np.r_[own, np.inf][after] - at, at - np.r_[-np.inf, own][after])
        usable = (gaps < _LONGEST_GAP) | (nearest < 0.1)
        ranged[usable, anchor] = np.interp(at[usable], own, values)
        blurs[:, anchor] = journey.agent.speed * nearest / 3
    height = height_of(site, journey.agent)
    for row, blur in zip(ranged, blurs, strict=True):
        if len(heard := np.flatnonzero(np.isfinite(row))) >= FEWEST_ANCHORS:
            yield Round(journey.agent.id, height, heard, row[heard], blur[heard])
