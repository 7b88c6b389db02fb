"""Watching whether ranges do for an agent what the link model promised.

Usually a burst lifts an agent clear of its requirement. If it stays short, either the demand is
steady and the anchors are holding it, or they are not: an unmapped wall, a fade, or a bias that
more ranges on the same link cannot remove. Then its planning target tightens, step by step, until
it has every anchor in reach, and relaxes once the covariance has come down.
"""

from dataclasses import dataclass

import numpy as np

from ros_locpower._allocation.links import Array
from ros_locpower._control.anchors import JITTER, LATENCY, time_to_range
from ros_locpower._control.outlook import Outlook
from ros_locpower._site import Site

_STEP = 0.8
_TIGHTEST = 0.1
_RELAX = 1.05
_OVERDUE = 0.5  # Seconds: an agent this near its limit has no time for anchors that fail it.


@dataclass
class _Episode:
    """A stretch of epochs in which an agent needs anchors."""

    judged_at: float
    variance: float
    factor: float = 1.0
    holding: bool = False


class Feedback:
    def __init__(self, site: Site) -> None:
        self._patience = max(map(time_to_range, site.anchors)) - LATENCY - JITTER
        self._episodes: dict[str, _Episode] = {}

    @property
    def demand_is_steady(self) -> bool:
        """Whether some agent depends on anchors for good, and they are holding it."""
        return any(episode.holding for episode in self._episodes.values())

    def targets(self, outlook: Outlook, now: float, lead: float) -> Array:
        """The accuracy to plan for, which is never looser than the requirement."""
        targets = outlook.accuracies.copy()
        short = outlook.errors(lead) > targets
        overdue = outlook.errors(_OVERDUE) > targets
        variances = np.trace(outlook.covariances, axis1=1, axis2=2)
        episodes = {}
        for index in np.flatnonzero(short):
            name, variance = outlook.ids[index], float(variances[index])
            episode = episodes[name] = self._episodes.get(name) or _Episode(now, variance)
            if now - episode.judged_at >= self._patience:
                # A covariance that never changes is a constant, or old news: it cannot respond.
                episode.holding = not overdue[index] or variance == episode.variance
                step = _RELAX if episode.holding else _STEP
                episode.factor = min(max(episode.factor * step, _TIGHTEST), 1.0)
                episode.judged_at, episode.variance = now, variance
            targets[index] *= episode.factor
        self._episodes = episodes
        return targets
