"""The fewest spots that give every need its share: greedy choice, then swaps to save one more."""

from collections.abc import Callable, Sequence

import numpy as np

from ros_locpower._commissioning.needs import LinkTable, best_turns
from ros_locpower._models.fisher import shortfall
from ros_locpower._units import Array, Indices, Mask

_ON_THE_WAY = 0.5  # What a point that is nearly served counts for, where a served one counts 1.
_SATISFIED = 0.2  # The weight of a need that has its share, against one that lacks it.


class Layout:
    """A set of spots, and what each other spot would add, kept up to date point by point."""

    def __init__(self, links: LinkTable, need: Indices, most: Array, spots: int) -> None:
        """`need` and `most` say, for each point, whose it is and how many links a turn holds."""
        self.chosen = np.zeros(spots, dtype=bool)
        self._links, self._need, self._most = links, need, most
        self._sizes = np.bincount(need)
        self._starts = np.searchsorted(links.point, np.arange(len(need) + 1))
        by_spot = np.argsort(links.anchor, kind="stable")
        self._points_of = np.split(
            links.point[by_spot], np.searchsorted(links.anchor[by_spot], np.arange(1, spots))
        )
        self.served = np.zeros(len(need), dtype=bool)
        self._worth = np.zeros(len(need))
        self._gains, self._scores = np.zeros(len(links.point)), np.zeros((len(self._sizes), spots))
        self._update(np.arange(len(need)))

    @property
    def shares(self) -> Array:
        return np.asarray(np.bincount(self._need, self.served) / self._sizes)

    def worth(self, weights: Array) -> float:
        return float(weights[self._need] @ self._worth)

    def weights(self, goals: Array) -> Array:
        return np.where(self.shares < goals, 1.0, _SATISFIED) / self._sizes

    def set(self, spot: int, is_chosen: bool) -> None:
        self.chosen[spot] = is_chosen
        self._update(self._points_of[spot])

    def best_spot(self, weights: Array, barred: int = -1) -> int | None:
        scores = np.where(self.chosen, 0.0, weights @ self._scores)
        scores[[barred] * (barred >= 0)] = 0.0
        return int(scores.argmax()) if scores.max() > 1e-9 else None

    def _update(self, points: Indices) -> None:
        counts = self._starts[points + 1] - self._starts[points]
        local = np.arange(len(points)).repeat(counts)
        entries = np.arange(len(local)) + (self._starts[points] - counts.cumsum() + counts)[local]
        links = self._links.take(entries)._replace(point=local)
        full, fewer = best_turns(
            links.take(np.flatnonzero(self.chosen[links.anchor])), self._most[points]
        )
        self.served[points], self._worth[points] = shortfall(full) <= 0, _worth(full)
        gains = np.zeros(len(entries))
        wanting = np.flatnonzero(~self.served[points][local])
        trials = fewer[:, local[wanting]] + links.gains[:, wanting]
        gains[wanting] = np.maximum(_worth(trials) - self._worth[points][local[wanting]], 0.0)
        cells = self._need[points][local] * len(self.chosen) + links.anchor
        changes = np.bincount(cells, gains - self._gains[entries], self._scores.size)
        self._scores += changes.reshape(self._scores.shape)
        self._gains[entries] = gains


def _worth(information: Array) -> Array:
    """Both eigenvalues must reach about 2, and each counts for how far it has come."""
    spread = np.hypot(information[1], information[2])
    progress = sum(np.minimum(information[0] + sign * spread, 4.0) for sign in (-1, 1)) / 8
    return np.where(shortfall(information) <= 0, 1.0, _ON_THE_WAY * progress)


def fill(layout: Layout, goals: Array, barred: int = -1, tick: Callable[[], object] = bool) -> bool:
    """Add the best spot until every need has its share. False if none helps before that."""
    while (lacking := layout.shares < goals).any():
        if (spot := layout.best_spot(layout.weights(goals) * lacking, barred)) is None:
            return False
        layout.set(spot, True)
        tick()
    return True


def thin(layout: Layout, goals: Array, kept: Mask, tick: Callable[[], object] = bool) -> None:
    """Take out the spot that is missed least, for as long as moving the others makes up for it."""
    while (
        len(free := np.flatnonzero(layout.chosen & ~kept).tolist() or ())
        and (layout.shares >= goals).all()
    ):
        before, weights = layout.chosen.copy(), layout.weights(goals)
        layout.set(max(free, key=lambda spot: _without(layout, spot, weights)), False)
        if not _swap_until_met(layout, goals, kept, tick):
            for spot in np.flatnonzero(layout.chosen != before).tolist():
                layout.set(spot, before[spot])
            return


def add_spares(layout: Layout, goals: Array, tick: Callable[[], object] = bool) -> Sequence[int]:
    """Until every need keeps its share whichever one spot fails. Return those that none covers."""
    uncovered, count = set(), 0
    while count < (count := int(layout.chosen.sum())):
        for spot in np.flatnonzero(layout.chosen).tolist():
            layout.set(spot, False)
            if spot not in uncovered and not fill(layout, goals, spot, tick):
                uncovered.add(spot)
            layout.set(spot, True)
    return sorted(uncovered)


def _without(layout: Layout, spot: int, weights: Array) -> float:
    layout.set(spot, False)
    worth = layout.worth(weights)
    layout.set(spot, True)
    return worth


def _swap_until_met(layout: Layout, goals: Array, kept: Mask, tick: Callable[[], object]) -> bool:
    best = -np.inf
    while best + 1e-9 < (best := float(np.minimum(layout.shares, goals).sum())):
        for spot in np.flatnonzero(layout.chosen & ~kept).tolist():
            if (layout.shares >= goals).all():
                return True
            weights = layout.weights(goals)
            layout.set(spot, False)
            better = layout.best_spot(weights)
            layout.set(spot if better is None else better, True)
            tick()
    return bool((layout.shares >= goals).all())
