"""Which turns may be on the air at once: those that leave each other's signals well clear."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ros_locpower._models.medium import CAPTURE_DB
from ros_locpower._site import Site
from ros_locpower._units import Array, Indices, Mask


@dataclass(frozen=True)
class InterferenceParams:
    # Over what a receiver needs. Both paths fade by about 4 dB, and several turns may add up.
    fade_margin_db: float = 7.0


PARAMS = InterferenceParams()


@dataclass(frozen=True, eq=False)
class Footprint:
    """A turn's radios: its tag first, and then its anchors."""

    place: Array  # The tag's, give or take `spread` metres.
    spread: float
    anchors: Indices
    sent_dbm: Array
    weakest_dbm: Array  # The weakest signal that each must receive.
    to_anchors_db: Array  # The most gain from the tag to each anchor of the site.


class Interference:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._margin_db = CAPTURE_DB + PARAMS.fade_margin_db
        self._rows_db: dict[int, Array] = {}

    @cached_property
    def allows_overlap(self) -> bool:
        """Whether the site's far end is that much weaker than an anchor's neighbours."""
        places = self._site.anchor_positions
        corner = int(np.linalg.norm(places - places.mean(axis=0), axis=1).argmax())
        gains_db = np.sort(self._from_anchor(corner))[::-1]
        return len(gains_db) >= 8 and bool(gains_db[4] - gains_db[-4] > self._margin_db)

    def footprint(
        self, place: Array, spread: float, anchors: Indices, sent_dbm: Array, links_db: Array
    ) -> Footprint:
        """`links_db` is the least gain between the tag and each of these anchors."""
        weakest_dbm = np.append((sent_dbm[1:] + links_db).min(), sent_dbm[0] + links_db)
        gains_db = self._to_anchors_db(place, spread)
        return Footprint(place, spread, anchors, sent_dbm, weakest_dbm, gains_db)

    def conflicts(self, new: Footprint, others: list[Footprint]) -> Mask:
        """For each of the others, whether either would disturb a radio of the other."""
        if not others:
            return np.zeros(0, dtype=bool)
        spread = new.spread + max(other.spread for other in others)
        places = np.array([other.place for other in others])
        to_tags_db = self._clear_gain_db(new.place, places, spread)
        from_anchors_db = np.array([self._from_anchor(each) for each in new.anchors.tolist()])
        excess_db = np.empty((len(others), 2))  # Between the two tags, and on any other path.
        for row, other in enumerate(others):
            gains_db = np.empty((len(new.sent_dbm), len(other.sent_dbm)))
            gains_db[0, 0], gains_db[0, 1:] = to_tags_db[row], new.to_anchors_db[other.anchors]
            gains_db[1:, 0] = other.to_anchors_db[new.anchors]
            gains_db[1:, 1:] = from_anchors_db[:, other.anchors]
            theirs = new.sent_dbm[:, None] - other.weakest_dbm
            ours = other.sent_dbm - new.weakest_dbm[:, None]
            paths_db = (gains_db + np.maximum(theirs, ours) + self._margin_db).ravel()
            excess_db[row] = paths_db[0], paths_db[1:].max()
        # Obstacles between tags are slow to find, so only where they decide it.
        open_ = (excess_db[:, 0] > 0) & (excess_db[:, 1] <= 0)
        excess_db[open_, 0] -= self._site.obstacles.least_loss_db(new.place[None], places[open_])[0]
        return np.asarray(~(excess_db.max(axis=1) <= 0))  # What is not a number conflicts too.

    def _from_anchor(self, index: int) -> Array:
        if index not in self._rows_db:
            self._rows_db[index] = self._to_anchors_db(self._site.anchor_positions[index], 0.0)
        return self._rows_db[index]

    def _to_anchors_db(self, place: Array, spread: float) -> Array:
        loss_db = self._site.obstacles.sure_loss_db(place[None], spread)[0]
        return self._clear_gain_db(place, self._site.anchor_positions, spread) - loss_db

    def _clear_gain_db(self, place: Array, others: Array, spread: float) -> Array:
        """By the kindest path loss of any anchor's link."""
        link = self._site.link
        decades = np.log10(np.maximum(np.linalg.norm(others - place, axis=1) - spread, 1e-3))
        return -np.min(link.path_loss_db) - 10 * np.min(link.path_loss_exponent) * decades
