"""Which turns may be on the air at once: those that leave each other's signals well clear."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ros_locpower._models.medium import CAPTURE_DB
from ros_locpower._models.network import Network
from ros_locpower._models.regions import enclosing_radius
from ros_locpower._site import Site
from ros_locpower._units import Array, Indices, Mask, dbm, lengths


@dataclass(frozen=True)
class InterferenceParams:
    # Over what a receiver needs. Both paths fade by about 4 dB, and several turns may add up.
    fade_margin_db: float = 7.0
    headroom_db: float = 14.0  # Every link aims this far over its margin: equals disturb least.
    reach_db: float = 6.0  # A link this much weaker needs a wider silence, and costs twice as much.


PARAMS = InterferenceParams()


class Footprint(NamedTuple):
    """A turn's radios: its tag first, and then its anchors. Stacked, it is that of many turns."""

    place: Array  # The tag's, give or take `spread` metres.
    spread: Array
    anchors: Indices  # Filled up to a common length by repeating the last.
    sent_dbm: Array
    weakest_dbm: Array  # The weakest signal that each must receive.
    to_anchors_db: Array  # The most gain from the tag to each anchor of the site.


class Interference:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._margin_db = CAPTURE_DB + PARAMS.fade_margin_db
        self._rows_db: dict[int, Array] = {}
        tags = (agent.tag for agent in (*site.agents, *site.patterns) if agent.tag)
        self._most_anchors = max((tag.ranging.most_anchors for tag in tags), default=1)

    @cached_property
    def allows_overlap(self) -> bool:
        """Whether the site's far end is that much weaker than an anchor's neighbours."""
        places = self._site.anchor_positions
        corner = int(np.linalg.norm(places - places.mean(axis=0), axis=1).argmax())
        gains_db = np.sort(self._from_anchor(corner))[::-1]
        return len(gains_db) >= 8 and bool(gains_db[4] - gains_db[-4] > self._margin_db)

    def footprints(
        self,
        network: Network,
        anchors: Sequence[Indices],
        powers: Sequence[Array],
        tags_dbm: Array,
        most_dbm: Array,
    ) -> list[Footprint]:
        """Of a turn for each agent. An anchor sends from its turn's `powers` up to `most_dbm`."""
        filled, least = self._filled(anchors), self._filled(powers)
        links_db = np.take_along_axis(network.least_gains_db, filled, axis=1)
        sent_dbm, spreads = most_dbm[filled], enclosing_radius(network.regions)
        stacked = (
            network.agents,
            spreads,
            filled,
            np.column_stack([tags_dbm, sent_dbm]),
            np.column_stack([(dbm(least) + links_db).min(axis=1), tags_dbm[:, None] + links_db]),
            self._to_anchors_db(network.agents, spreads),
        )
        return list(map(Footprint, *stacked))

    def conflicts(self, new: Sequence[Footprint], others: Sequence[Footprint]) -> Mask:
        """New turns by others: whether either would disturb a radio of the other."""
        ours, theirs = (
            Footprint(*map(np.array, zip(*each, strict=True))) for each in (new, others)
        )
        between_db = np.array([[*map(self._from_anchor, row)] for row in ours.anchors.tolist()])
        gains_db = np.concatenate([ours.to_anchors_db[:, None], between_db], axis=1)
        # Over all of a new turn's radios, for each anchor of the site.
        loudest_dbm = (gains_db + ours.sent_dbm[..., None]).max(axis=1)
        tenderest_db = (gains_db - ours.weakest_dbm[..., None]).max(axis=1)
        at_anchors_db = np.maximum(
            loudest_dbm[:, theirs.anchors.T] - theirs.weakest_dbm.T[1:],
            tenderest_db[:, theirs.anchors.T] + theirs.sent_dbm.T[1:],
        ).max(axis=1)
        # The same at the other turns' tags, to which each path's gain is still to be added.
        unequal_db = np.maximum(
            ours.sent_dbm[..., None] - theirs.weakest_dbm[:, 0],
            theirs.sent_dbm[:, 0] - ours.weakest_dbm[..., None],
        )
        at_tags_db = (theirs.to_anchors_db.T[ours.anchors] + unequal_db[:, 1:]).max(axis=1)
        spreads = ours.spread[:, None] + theirs.spread
        tags_db = self._clear_gain_db(ours.place, theirs.place, spreads) + unequal_db[:, 0]
        clear = np.maximum(at_anchors_db, at_tags_db) <= -self._margin_db  # NaN conflicts too.
        # Obstacles between tags are slow to find, so only where they decide it.
        one, other = np.nonzero(clear & (tags_db > -self._margin_db))
        tags_db[one, other] -= self._site.obstacles.least_loss_db(
            ours.place[one], theirs.place[other]
        )
        return np.asarray(~(clear & (tags_db <= -self._margin_db)))

    def _filled(self, rows: Sequence[NDArray[Any]]) -> NDArray[Any]:
        slots = np.arange(self._most_anchors)
        return np.array([row.take(slots, mode="clip") if len(row) else 0 * slots for row in rows])

    def _from_anchor(self, index: int) -> Array:
        if index not in self._rows_db:
            place = self._site.anchor_positions[[index]]
            self._rows_db[index] = self._to_anchors_db(place, np.zeros(1))[0]
        return self._rows_db[index]

    def _to_anchors_db(self, places: Array, spreads: Array) -> Array:
        gains_db = self._clear_gain_db(places, self._site.anchor_positions, spreads[:, None])
        return gains_db - self._site.obstacles.sure_loss_db(places, spreads)

    def _clear_gain_db(self, places: Array, others: Array, spreads: Array) -> Array:
        """By the kindest path loss of any anchor's link."""
        link = self._site.link
        decades = np.log10(np.maximum(lengths(others - places[:, None]) - spreads, 1e-3))
        return -np.min(link.path_loss_db) - 10 * np.min(link.path_loss_exponent) * decades
