"""Looking past the epoch: an anchor that must wake for one agent should serve the next ones too.

The allocator sees only the agents that are short now, and to it most anchors are equally good.
Nothing here can make a command unsafe: it sets prices, and it raises powers. So it may count on
what is likely, where the check counts only on what is sure.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from ros_locpower._allocation.levels import Choices
from ros_locpower._allocation.links import Array, Mask, dbm, watts
from ros_locpower._allocation.scene import Scene

URGENCY = 4.5
SPREAD = 0.9
SOON = 0.5
HEADROOM_DB = 6.0
_FADING_DB = 4.0
RB = 0.2
STALE = 0.3


class Lookahead:
    def __init__(self, scene: Scene, ceilings: Array) -> None:
        offsets = scene.anchors[None] - scene.agents[:, None]
        distances = np.maximum(np.linalg.norm(offsets, axis=2), 0.1)
        link = scene.link
        loss_db = 0.0 if scene.loss_db is None else scene.loss_db
        gains_db = link.received_dbm(0.0, distances) - loss_db
        self._needed_dbm = link.sensitivity_dbm + link.margin_db - gains_db
        self._chances = ndtr((dbm(ceilings) + gains_db - link.sensitivity_dbm) / _FADING_DB)
        self._directions = offsets[..., :2] / distances[..., None]
        self._variances = link.noise**2 + RB * link.bias**2
        self._covariances = np.linalg.inv(scene.priors)
        self._allowed = scene.accuracies**2

    def prices(self, waking: Mask, ranging: Mask) -> Array:
        """For each anchor, a factor on the cost of being on."""
        covariances = self._covariances
        for anchor in np.flatnonzero(waking):
            covariances = covariances - self._reductions(covariances, [anchor])[:, 0]
        used = self._used(covariances)
        relief = np.trace(self._reductions(covariances, slice(None)), axis1=2, axis2=3)
        relief = relief / self._allowed[:, None] * np.where(ranging, STALE, 1.0)
        weights = np.exp(URGENCY * np.minimum(used, 1.2))
        benefits = weights @ -np.expm1(-URGENCY * relief)
        return 1.0 + SPREAD * (1.0 - benefits / max(benefits.max(), 1e-12))

    def generous(self, powers: Array, choices: Sequence[Choices], rising: Mask) -> Array:
        """Raise the `rising` anchors to reach every agent that is due soon, with headroom.

        A burst lost to a fade costs a second burst, and a few decibels cost next to nothing.
        """
        wanted = (self._chances > 0.5) & (self._used(self._covariances) >= SOON)[:, None]
        needed_dbm = np.where(wanted, self._needed_dbm, -np.inf).max(axis=0, initial=-np.inf)
        targets = np.maximum(powers, watts(needed_dbm + HEADROOM_DB))
        raised = powers.copy()
        for index in np.flatnonzero(rising):
            levels = choices[index].powers
            raised[index] = levels[min(np.searchsorted(levels, targets[index]), len(levels) - 1)]
        return raised

    def _used(self, covariances: Array) -> Array:
        """The share of its allowed variance that each agent has used up."""
        return np.trace(covariances, axis1=1, axis2=2) / self._allowed

    def _reductions(self, covariances: Array, anchors: list[int] | slice) -> Array:
        """What a burst from each anchor is expected to take off each covariance.

        This is the Kalman update, P u u' P / (u' P u + R), times the chance of being heard.
        """
        directions = self._directions[:, anchors]
        leverage = directions @ covariances
        spread = (leverage * directions).sum(axis=2) + self._variances[anchors]
        scaled = leverage * (self._chances[:, anchors] / spread)[..., None]
        return scaled[..., :, None] * leverage[..., None, :]
