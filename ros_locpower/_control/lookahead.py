"""Looking past the epoch: an anchor that must wake for one agent should serve the next ones too.

The allocator sees only the agents that are short now, and to it most anchors are equally good.
Nothing here can make a command unsafe. It sets prices, and it raises powers.
"""

from collections.abc import Sequence

import numpy as np

from ros_locpower._allocation.levels import Choices
from ros_locpower._allocation.links import Array, dbm, watts
from ros_locpower._allocation.scene import Scene

URGENCY = 2.0  # How sharply an agent's claim rises as its error nears its requirement.
SPREAD = 0.9  # The most useless anchor costs this much more than the most useful.
SOON = 0.5  # An agent is due soon once it has used up this share of its allowed variance.
HEADROOM_DB = 6.0


class Lookahead:
    def __init__(self, scene: Scene, ceilings: Array) -> None:
        offsets = scene.anchors[None] - scene.agents[:, None]
        distances = np.maximum(np.linalg.norm(offsets, axis=2), 0.1)
        reach = np.sqrt(np.trace(scene.regions, axis1=1, axis2=2) / 2)
        link = scene.link
        loss_db = 0.0 if scene.loss_db is None else scene.loss_db
        gains_db = link.received_dbm(0.0, distances + reach[:, None]) - loss_db
        self._needed_dbm = link.sensitivity_dbm + link.margin_db - gains_db
        self._heard = self._needed_dbm <= dbm(ceilings)

        covariances = np.linalg.inv(scene.priors)
        allowed = scene.accuracies**2
        self._used = np.trace(covariances, axis1=1, axis2=2) / allowed
        # The variance that one range removes, by the Kalman update: |P u|^2 / (u' P u + R).
        directions = offsets[..., :2] / distances[..., None]
        leverage = directions @ covariances
        spread = (leverage * directions).sum(axis=2) + link.noise**2 + link.bias**2
        self._relief = self._heard * (leverage**2).sum(axis=2) / spread / allowed[:, None]

    def prices(self) -> Array:
        """For each anchor, a factor on the cost of being on."""
        benefits = np.minimum(self._used, 1.0) ** URGENCY @ np.minimum(self._relief, 1.0)
        return 1.0 + SPREAD * (1.0 - benefits / max(benefits.max(), 1e-12))

    def generous(self, powers: Array, choices: Sequence[Choices], rising: Array) -> Array:
        """Raise the `rising` anchors to reach every agent that is due soon, with headroom.

        A burst lost to a fade costs a second burst, and a few decibels cost next to nothing.
        """
        wanted = self._heard & (self._used >= SOON)[:, None]
        needed_dbm = np.where(wanted, self._needed_dbm, -np.inf).max(axis=0, initial=-np.inf)
        targets = np.maximum(powers, watts(needed_dbm + HEADROOM_DB))
        raised = powers.copy()
        for index in np.flatnonzero(rising):
            levels = choices[index].powers
            raised[index] = levels[min(np.searchsorted(levels, targets[index]), len(levels) - 1)]
        return raised
