"""Serving tags that take no orders: all that can be done is to keep on the anchors they pick."""

import numpy as np

from ros_locpower._estimation.prediction import Prediction
from ros_locpower._models import pans
from ros_locpower._site import Site, Tag
from ros_locpower._units import Array, Mask, dbm, lengths, watts

_AROUND = np.append(0.0, np.exp(2j * np.pi * np.arange(8) / 8))
_LINGER = 60.0  # Seconds that an anchor stays on unneeded, since each switching spends flash.


class PansAnchors:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._needed_at = np.full(len(site.anchors), -np.inf)

    def needed(self, prediction: Prediction, tags: list[Tag], ceilings: Array) -> Mask:
        """What the tags would pick anywhere that they can get to while four anchors rejoin.

        Priors play no part. A tag that hears no anchor sleeps for up to a minute.
        """
        waking = max(anchor.capabilities.wake_time for anchor in self._site.anchors)
        reaches = prediction.speeds * (prediction.ages + waking + pans.MAX_ANCHORS * pans.JOIN_TIME)
        reaches += 3 * prediction.errors(waking)
        for tag, position, reach in zip(tags, prediction.positions, reaches, strict=True):
            places = position + reach * np.c_[_AROUND.real, _AROUND.imag, 0 * _AROUND.real]
            self._needed_at[self._picks(places, tag, ceilings).any(axis=0)] = prediction.time
        return self._needed_at > prediction.time - _LINGER

    def link_powers(self, prediction: Prediction, tags: list[Tag], powers: Array) -> Array:
        """Agents by anchors: the watts of each picked link's weaker direction, else zero."""
        links = np.zeros((len(tags), len(powers)))
        for row, tag in enumerate(tags):
            picked = self._picks(prediction.positions[[row]], tag, powers)[0]
            links[row] = picked * np.minimum(powers, watts(tag.ceiling_dbm))
        return links

    def _picks(self, places: Array, tag: Tag, powers: Array) -> Mask:
        site = self._site
        distances = lengths(places[:, None] - site.anchor_positions)
        loss_db, _ = site.obstacles.effects(places)
        audible = site.link.received_dbm(dbm(powers), distances) - loss_db
        picks = np.zeros(distances.shape, dtype=bool)
        for row, heard in enumerate(audible >= site.link.sensitivity_dbm):
            anchors = (site.anchors[index] for index in np.flatnonzero(heard).tolist())
            names = pans.pick(
                places[row], {a.id: a.position for a in anchors if a.radio == tag.radio}
            )
            picks[row] = [anchor.id in names for anchor in site.anchors]
        return picks
