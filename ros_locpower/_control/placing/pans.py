"""Tags that take no orders: all that can be done is to keep on the anchors that they pick."""

from functools import cached_property

import numpy as np

from ros_locpower._control.placing.base import Epoch, Placer, Plan, Promise
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._models import pans
from ros_locpower._units import Array, Mask, dbm, lengths, watts

_AROUND = np.append(0.0, np.exp(2j * np.pi * np.arange(8) / 8))
_LINGER = 60.0  # Seconds that an anchor stays on unneeded, since each switching spends flash.


class Pans(Placer):
    @cached_property
    def _needed_at(self) -> Array:
        return np.full(len(self._anchors), -np.inf)

    def place(self, epoch: Epoch, prediction: Prediction, plan: Plan) -> Plan:
        """Keep on what the tags would pick anywhere that they can get to while four anchors rejoin.

        Priors play no part. A tag that hears no anchor sleeps for up to a minute.
        """
        waking = max(anchor.capabilities.wake_time for anchor in self._site.anchors)
        reaches = prediction.speeds * (prediction.ages + waking + pans.MAX_ANCHORS * pans.JOIN_TIME)
        reaches += 3 * prediction.errors(waking)
        for name, position, reach in zip(
            prediction.ids, prediction.positions, reaches, strict=True
        ):
            places = position + reach * np.c_[_AROUND.real, _AROUND.imag, 0 * _AROUND.real]
            picks = self._picks(name, places, epoch.ceilings, epoch.now)
            self._needed_at[picks.any(axis=0)] = epoch.now
        needed = epoch.ceilings * (self._needed_at > epoch.now - _LINGER)
        return plan._replace(held=np.maximum(plan.held, needed))

    def promise(self, epoch: Epoch, prediction: Prediction, plan: Plan) -> Promise:
        awake = plan.commanded * [anchor.is_ranging(epoch.now) for anchor in self._anchors]
        powers = np.zeros((len(prediction.ids), len(awake)))
        for row, name in enumerate(prediction.ids):
            picked = self._picks(name, prediction.positions[[row]], awake, epoch.now)[0]
            powers[row] = picked * np.minimum(awake, watts(self._states[name].tag_ceiling_dbm))
        return Promise(powers, prediction.leads - epoch.timing.period, {})

    def _picks(self, name: str, places: Array, powers: Array, now: float) -> Mask:
        site, state = self._site, self._states[name]
        picks = np.zeros((len(places), len(powers)), dtype=bool)
        if state.tag_fault(now) or not (tag := state.agent.tag):
            return picks
        distances = lengths(places[:, None] - site.anchor_positions)
        loss_db, _ = site.obstacles.effects(places)
        audible = site.link.received_dbm(dbm(powers), distances) - loss_db
        for row, heard in enumerate(audible >= site.link.sensitivity_dbm):
            anchors = (site.anchors[index] for index in np.flatnonzero(heard).tolist())
            names = pans.pick(
                places[row], {a.id: a.position for a in anchors if a.radio == tag.radio}
            )
            picks[row] = [anchor.id in names for anchor in site.anchors]
        return picks
