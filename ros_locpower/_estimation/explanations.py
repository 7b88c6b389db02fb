"""Fitting rounds of ranges to the site as filed, or with one anchor free, or with two swapped."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ros_locpower._estimation.anchor_fit import (
    BIAS,
    OFFSETS,
    SCALE,
    TURN,
    Evidence,
    Fit,
    Places,
    Sightings,
    Steps,
    Unknowns,
    X,
    Y,
    Z,
    distances_of,
    fit,
    locate,
    loss,
    trilaterated,
    weights_by_view,
    without,
)
from ros_locpower._estimation.rounds import FEWEST_ANCHORS, Round
from ros_locpower._site import Site
from ros_locpower._units import Indices

DECISIVE = 3.0  # The log of the odds by which one explanation must beat another.
_GROSS = 16.0  # The cost as filed, under which no two anchors can be swapped.
LEAST_FAULT = 0.6  # Metres. Less may be the work of obstacles, or of an antenna.
# Deviations on a sound site: an anchor's place and bias, a tag's offset, and the ranges' scale.
_FILED, _LEAST_BIAS, _OFFSET, _SCALE = 0.05, 0.1, 0.3, 0.03
_ALL_PAIRED = 8  # Anchors, up to which every swap is tried.
_STEPS = 10
_FEWEST_FAR = 4  # Ranges. A new place can be made to suit a few outliers.
_TRIED = 5  # Of the anchors that fit worst.


@dataclass(frozen=True)
class Suspect:
    index: int
    id: str
    shift: complex  # From where it is filed to where its ranges put it.
    excess: float  # Metres by which they are long.
    text: str
    is_sure: bool = True  # Or else only one of several candidates.


class Explanation(NamedTuple):
    anchors: tuple[int, ...]  # One that is free, or two that are swapped.
    fit: Fit


def _evidence(site: Site, rounds: Sequence[Round], heard: Indices, places: Places) -> Evidence:
    """With the anchors that were `heard` at these places, as surely as a site file gives them."""
    _, _, *columns = zip(*rounds, strict=True)
    indices, metres, blur = map(np.concatenate, columns)
    station = np.repeat(np.arange(len(rounds)), [len(each.anchors) for each in rounds])
    tags, tag = np.unique([each.tag for each in rounds], return_inverse=True)
    heights, height_spreads = np.array([each.height for each in rounds]).T
    anchors, anchor = [site.anchors[each] for each in heard], np.searchsorted(heard, indices)
    offset, noise, bias = np.array([(a.range_offset, a.link.noise, a.link.bias) for a in anchors]).T
    bias = np.maximum(bias, _LEAST_BIAS)
    spread = np.hypot(np.hypot(noise, bias)[anchor], blur)
    ranges = Sightings(
        station,
        anchor,
        tag[station],
        lever=0j * metres,
        rise=site.anchor_positions[indices, 2] - heights[station],
        metres=metres - offset[anchor],
        short=spread,
        long=1.5 * spread,
        weight=np.ones(len(metres)),
    )
    filed = np.column_stack([places.real, places.imag, 0 * bias])
    prior = Unknowns(np.zeros((len(rounds), 4)), filed, np.zeros(OFFSETS + len(tags)))
    known = prior.filled(np.inf)
    known.stations[:, Z], known.stations[:, TURN] = height_spreads, 1.0
    known.anchors[:, :BIAS], known.anchors[:, BIAS] = _FILED, bias
    known.shared[:], known.shared[SCALE] = _OFFSET, _SCALE
    return Evidence(ranges, None, prior, known)


def _level(rounds: Sequence[Round]) -> Steps:
    """Steps that say nothing but that each tag keeps its height."""
    deviations = np.full((len(rounds) - 1, 4), 1e6)
    deviations[[one.tag == other.tag for one, other in pairwise(rounds)], Z] = 0.01
    return Steps(np.zeros(len(deviations), complex), np.zeros(len(deviations)), deviations)


class Case:
    """Its anchors are numbered among those that were `heard`, and lie about the first."""

    def __init__(self, site: Site, rounds: Sequence[Round], is_level: bool = False) -> None:
        self.heard = np.unique(np.concatenate([each.anchors for each in rounds]))
        self._site, self._origin = site, complex(*site.anchor_positions[self.heard[0], :2])
        self._filed = site.anchor_positions[:, :2] @ [1, 1j] - self._origin
        evidence = _evidence(site, rounds, self.heard, self._filed[self.heard])
        start = trilaterated(evidence, evidence.prior)
        ranges = evidence.ranges._replace(weight=weights_by_view(evidence.ranges, start))
        self.evidence = replace(evidence, ranges=ranges, steps=_level(rounds) if is_level else None)
        # How many independent ranges are left when each round has its place.
        self.spare = float(ranges.weight @ (1 - 3 / np.bincount(ranges.station)[ranges.station]))
        self.filed = fit(self.evidence, start, _STEPS)

    def fitted(self, evidence: Evidence) -> Fit:
        return fit(evidence, trilaterated(evidence, evidence.prior), _STEPS)

    def sharpness(self, least_cost: float) -> float:
        """Ranges that some explanation fits far more closely than `bias` says weigh more."""
        return float(np.clip(min(12, (self.spare + 4) / 2) / (least_cost + 1), 1, 3))

    def _worst(self) -> list[int]:
        ranges = self.evidence.ranges
        costs = ranges.weight * loss(self.filed.misses, ranges.short, ranges.long)[0]
        totals = (
            np.bincount(ranges.anchor, costs)
            + (self.filed.values.anchors[:, BIAS] / _LEAST_BIAS) ** 2 / 2
        )
        often = np.bincount(ranges.anchor) >= FEWEST_ANCHORS
        return [each for each in np.argsort(-totals).tolist() if often[each]][:_TRIED]

    def explanations(self) -> Iterator[Explanation]:
        worst = self._worst()
        # Two wrong ranges in a round of four can put the blame on any anchor.
        paired = self.heard if len(self.heard) <= _ALL_PAIRED else self.heard[worst]
        pairs = set(combinations(sorted(paired.tolist()), 2))
        for anchor in worst:
            found, index = self.freed(anchor), int(self.heard[anchor])
            yield Explanation((index,), found)
            apart = abs(self._filed - found.values.places[anchor])
            if (other := int(apart.argmin())) != index:
                pairs.add((min(index, other), max(index, other)))
        for pair in sorted(pairs) if self.filed.cost > _GROSS else ():
            if math.dist(*self._site.anchor_positions[list(pair)]) > LEAST_FAULT:
                found = self._swapped(*pair)
                yield Explanation(pair, found)

    def freed(self, anchor: int, columns: tuple[int, ...] = (X, Y, BIAS)) -> Fit:
        known = self.evidence.deviations.copy()
        known.anchors[anchor, list(columns)] = np.array([30.0, 30.0, 1.0])[list(columns)]
        evidence = replace(self.evidence, deviations=known)
        start = self.fitted(without(evidence, anchor)).values
        if X in columns:
            places, costs = locate(evidence, start, anchor)
            near = places[
                (costs + np.minimum(abs(places - start.places[anchor]), DECISIVE)).argmin()
            ]
            start.anchors[anchor, :BIAS] = near.real, near.imag
        return fit(evidence, start, _STEPS)

    def _swapped(self, one: int, other: int) -> Fit:
        order = np.arange(len(self._filed))
        order[[one, other]] = other, one
        ranges, prior = self.evidence.ranges, self.evidence.prior.copy()
        hung = order[self.heard]
        prior.anchors[:, X], prior.anchors[:, Y] = self._filed[hung].real, self._filed[hung].imag
        heights = self._site.anchor_positions[:, 2]
        rise = ranges.rise + (heights[hung] - heights[self.heard])[ranges.anchor]
        return self.fitted(replace(self.evidence, ranges=ranges._replace(rise=rise), prior=prior))

    def accounts_for_its_ranges(self, explanation: Explanation) -> bool:
        """The best of the explanations may still be a bad one, if the true one was not tried."""
        ranges = self.evidence.ranges
        own = np.isin(self.heard[ranges.anchor], explanation.anchors)
        return bool(np.mean((abs(explanation.fit.misses) < 3 * ranges.long)[own]) > 0.75)

    def is_large(self, explanation: Explanation) -> bool:
        """Whether a fair share of its ranges are far from those that the filed place would give."""
        if len(explanation.anchors) > 1:
            return True
        anchor, values = np.searchsorted(self.heard, explanation.anchors[0]), explanation.fit.values
        ranges = self.evidence.ranges.only(self.evidence.ranges.anchor == anchor)
        filed = distances_of(ranges, values._replace(anchors=self.evidence.prior.anchors))
        apart = distances_of(ranges, values) + values.anchors[anchor, BIAS] - filed
        shift = abs(values.places[anchor] - self.evidence.prior.places[anchor])
        size = max(shift, abs(np.median(apart)))
        far = np.count_nonzero(abs(apart) > LEAST_FAULT * 2 / 3)
        return bool(size > LEAST_FAULT and far >= max(_FEWEST_FAR, len(apart) / 5))

    def ids(self, explanation: Explanation) -> list[str]:
        return [self._site.anchors[index].id for index in explanation.anchors]

    def suspects(self, explanation: Explanation) -> list[Suspect]:
        ids, (index, *_) = self.ids(explanation), explanation.anchors
        if len(ids) > 1:
            pairs = list(zip(explanation.anchors, ids, strict=True))
            return [
                Suspect(
                    one,
                    name,
                    complex(self._filed[other] - self._filed[one]),
                    0.0,
                    f"it is swapped with {partner}: its ranges put it at {self._at(other, 0)}",
                )
                for (one, name), (other, partner) in (pairs, pairs[::-1])
            ]
        anchor = int(np.searchsorted(self.heard, index))
        moved, long = self.freed(anchor, (X, Y)), self.freed(anchor, (BIAS,))
        shift = complex(moved.values.places[anchor] - self._filed[index])
        excess = float(long.values.anchors[anchor, BIAS])
        place = f"{self._at(index, shift)}, {abs(shift):.1f} m from where it is filed"
        length = f"its ranges are all {abs(excess):.1f} m {'long' if excess > 0 else 'short'}"
        if moved.cost < long.cost:
            rival = f", or else {length}" * (long.cost < moved.cost + DECISIVE)
            return [Suspect(index, ids[0], shift, 0.0, f"its ranges put it at {place}{rival}")]
        rival = f", or else it is at {place}" * (moved.cost < long.cost + DECISIVE)
        hint = "check its antenna delay, its height and what stands before it"
        return [Suspect(index, ids[0], 0j, excess, f"{length}{rival}; {hint}")]

    def _at(self, index: int, shift: complex) -> str:
        place = self._origin + self._filed[index] + shift
        return f"({round(place.real, 1) + 0:.1f}, {round(place.imag, 1) + 0:.1f})"  # Never -0.0.
