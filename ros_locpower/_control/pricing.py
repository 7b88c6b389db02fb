"""Looking past the epoch: an anchor that must wake for one agent should serve the next ones too.

The allocator sees only the agents that are short now, and to it most anchors are equally good.
Nothing here can make a command unsafe: it sets prices, and it raises powers. So it may count on
what is likely, where the check counts only on what is sure.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ros_locpower._allocation.discrete.allocator import Levels
from ros_locpower._models.fisher import inverses
from ros_locpower._models.link import RealLink
from ros_locpower._models.network import Network
from ros_locpower._units import Array, Mask, dbm, lengths, watts


@dataclass(frozen=True)
class PricingParams:
    """Tuned in closed loop, on other seeds than the benchmark's. On-time is flat around each."""

    urgency: float = 4.5  # How sharply an agent's claim rises as its error nears its requirement.
    price_range: float = 0.9  # Under 1, so that one poor anchor is cheaper than two good ones.
    due_soon: float = 0.5  # The share of its allowed variance that an agent has used up.
    headroom_db: float = 2.0  # Over the margin, since a faded burst costs a second burst.
    fading_db: float = 4.0  # The scatter of real links about their path-loss line.
    new_bias: float = 0.2  # The share of a link's bias variance that a localiser has yet to learn.
    staleness: float = 0.7  # The share of a link just used that repeats what is known.
    fresh_after: float = 3.0  # Seconds in which that fades.
    staying_on: float = 0.8  # Under a steady demand, keeping an anchor beats waking the best.


PARAMS = PricingParams()


class Pricing:
    """`trust` scales the chance that each agent hears each anchor."""

    def __init__(self, network: Network, link: RealLink, ceilings: Array, trust: Array) -> None:
        offsets = network.anchors[None] - network.agents[:, None]
        distances = np.maximum(lengths(offsets), 0.1)
        loss_db = 0.0 if network.loss_db is None else network.loss_db
        gains_db = link.received_dbm(0.0, distances) - loss_db
        self._needed_dbm = link.sensitivity_dbm + link.margin_db - gains_db
        self._in_reach = ndtr((dbm(ceilings) + gains_db - link.sensitivity_dbm) / PARAMS.fading_db)
        self._chances = trust * self._in_reach
        self._directions = offsets[..., :2] / distances[..., None]
        self._variances = np.asarray(link.noise**2 + PARAMS.new_bias * link.bias**2)
        self._covariances = inverses(network.priors)
        self._allowed = network.accuracies**2

    def prices(self, waking: Mask, silences: Array) -> Array:
        """For each anchor, a factor on the cost of being on. `silences` are since it ranged."""
        covariances = self._covariances
        for anchor in np.flatnonzero(waking).tolist():
            root = self._reductions(covariances, [anchor])
            covariances = covariances - root.transpose(0, 2, 1) * root
        roots = self._reductions(covariances, slice(None))
        relief = np.einsum("kni,kni->kn", roots, roots)
        novelty = 1 - PARAMS.staleness * np.exp(-silences / PARAMS.fresh_after)
        relief *= novelty / self._allowed[:, None]
        # The benefit is the fall in the fleet's sum of exp(urgency * used): a soft maximum.
        claims = np.exp(PARAMS.urgency * np.minimum(self._used(covariances), 1.2))
        benefits = claims @ -np.expm1(-PARAMS.urgency * relief)
        return 1.0 + PARAMS.price_range * (1.0 - benefits / max(benefits.max(), 1e-12))

    def generous(self, choices: Sequence[Levels]) -> Array:
        """Each anchor's least choice that reaches every agent that is due soon, with headroom.

        A burst lost to a fade costs a second burst, and a few decibels cost next to nothing.
        """
        due = self._used(self._covariances) >= PARAMS.due_soon
        wanted = (self._in_reach > 0.5) & due[:, None]
        needed_dbm = np.where(wanted, self._needed_dbm, -np.inf).max(axis=0, initial=-np.inf)
        targets = watts(needed_dbm + PARAMS.headroom_db).tolist()
        return np.array(
            [
                each.powers[min(bisect_left(each.powers, target), len(each.powers) - 1)]
                for each, target in zip(choices, targets, strict=True)
            ]
        )

    def _used(self, covariances: Array) -> Array:
        """The share of its allowed variance that each agent has used up."""
        return np.trace(covariances, axis1=1, axis2=2) / self._allowed

    def _reductions(self, covariances: Array, anchors: list[int] | slice) -> Array:
        """(K, N, 2): a burst from each anchor is expected to take r r' off each covariance.

        That is the Kalman update, P u u' P / (u' P u + R), times the chance of being heard.
        """
        directions = self._directions[:, anchors]
        leverage = directions @ covariances
        spread = np.einsum("kni,kni->kn", leverage, directions) + self._variances[anchors]
        return leverage * np.sqrt(self._chances[:, anchors] / spread)[..., None]
