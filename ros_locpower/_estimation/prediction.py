"""From poses, which describe the past, to the priors and regions that a command must cover."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ros_locpower._models.fisher import inverses, updated
from ros_locpower._models.network import Network
from ros_locpower._models.regions import ellipse, enclosing_radius
from ros_locpower._site import Site
from ros_locpower._units import Array, Indices, Mask, lengths

# Square metres on each axis, so that a covariance that is a line can be inverted.
_LEAST_GROWTH = 1e-9
_DEVIATIONS_99 = 2.576
AUDIT_ANCHORS = 4  # Two for the position, one for the ranges' offset, and one to spare.


@dataclass(frozen=True)
class Prediction:
    """The agents that have a usable pose, as arrays."""

    site: Site
    time: float
    ids: tuple[str, ...]
    positions: Array
    covariances: Array  # As reported.
    ages: Array
    growth_rates: Array  # Square metres a second, on each axis.
    speeds: Array
    accuracies: Array
    leads: Array  # Seconds for which this epoch's decision must last.
    delays: Array  # The part of that by which its fixes have been seen to come late.
    audits: Mask  # It is to range now, with anchors to spare.
    heights: Array  # The lowest and highest that it may ever have, and the deviation of its z.
    aims: Array  # The accuracy to plan for, which is an area's on the way to it.

    def only(self, rows: Sequence[int] | Indices) -> "Prediction":
        rows = np.asarray(rows, dtype=np.intp)
        arrays = (values[rows] for values in list(vars(self).values())[3:])
        ids = tuple(map(self.ids.__getitem__, rows.tolist()))
        return Prediction(self.site, self.time, ids, *arrays)

    def after(self, information: Array, ahead: Array) -> "Prediction":
        """What holds once each agent has had ranges with this information, `ahead` seconds on."""
        grown = self.grown(ahead)
        return replace(self, covariances=self.covariances + updated(grown, information) - grown)

    @property
    def lasts(self) -> Array:
        """Seconds from now until each passes its requirement on its prior alone."""
        room = self.accuracies**2 - self.variances
        return np.maximum(room / np.maximum(2 * self.growth_rates, 1e-9) - self.ages, -1e6)

    def grown(self, ahead: float | Array) -> Array:
        """Each covariance `ahead` seconds from now, if no range comes meanwhile."""
        return self.covariances + self._growth(ahead)[:, None, None] * np.eye(2)

    def _growth(self, ahead: float | Array) -> Array:
        # The relative term outweighs any rounding that `Pose.vet` lets through.
        least = _LEAST_GROWTH + 4e-6 * self.variances
        return np.maximum(self.growth_rates * (self.ages + ahead), least)

    @property
    def variances(self) -> Array:
        """The traces of the covariances, as reported."""
        return self.covariances[:, 0, 0] + self.covariances[:, 1, 1]

    def errors(self, ahead: float | Array) -> Array:
        """Metres RMS, `ahead` seconds from now, on the prior alone."""
        return np.sqrt(self.variances + 2 * self._growth(ahead))

    @property
    def needy(self) -> Mask:
        """Whose prior alone does not last for its lead."""
        return self.errors(self.leads) > self.accuracies

    def hears(self, rows: Indices, powers_dbm: Array) -> Mask:
        """For these agents and each anchor: whether the link has its margin where the pose is."""
        link, positions = self.site.link, self.positions[rows]
        distances = lengths(positions[:, None] - self.site.anchor_positions)
        received_dbm = link.received_dbm(powers_dbm, distances)
        if self.site.obstacles:
            received_dbm -= self.site.obstacles.effects(positions)[0]
        return np.asarray(received_dbm >= link.threshold_dbm)

    def regions(self, ahead: float | Array, travel: float | Array) -> Array:
        """Where each agent may be after `travel` seconds, by its covariance after `ahead`."""
        return ellipse(self.grown(ahead), self.speeds * (self.ages + travel))

    def network(
        self, ahead: float | Array | None = None, travel: float | Array | None = None
    ) -> Network:
        """The problem for a command that must hold for `ahead` seconds, or else for the leads.

        Regions cover where agents can get to in that time, or in `travel` seconds if given.
        """
        ahead = self.leads if ahead is None else ahead
        regions = self.regions(ahead, ahead if travel is None else travel)
        site, priors = self.site, inverses(self.grown(ahead))
        loss_db = bias = None
        if site.obstacles:
            loss_db, bias = site.obstacles.effects(self.positions, enclosing_radius(regions))
        positions, headroom = self._in_height(ahead)
        agents = positions, priors, regions, self.accuracies
        return Network(site.anchor_positions, site.link, *agents, loss_db, bias, headroom)

    def _in_height(self, ahead: float | Array) -> tuple[Array, Array | None]:
        """Positions in the middle of the heights that agents can get to, and half their span."""
        lowest, highest, deviations = self.heights.T
        if np.array_equal(lowest, highest):
            return self.positions, None
        reach = _DEVIATIONS_99 * deviations + self.speeds * (self.ages + ahead)
        low, high = (np.clip(self.positions[:, 2] + s * reach, lowest, highest) for s in (-1, 1))
        return np.column_stack([self.positions[:, :2], (low + high) / 2]), (high - low) / 2
