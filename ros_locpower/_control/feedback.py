"""Asking more for agents whose ranges are not doing what the link model promised.

An unmapped wall, a fade or a shared bias leaves an agent's covariance high while the model says
that all is well. Its planning target then tightens, step by step, until it has every anchor in
reach, and relaxes once the covariance has come down.
"""

from dataclasses import dataclass

import numpy as np

from ros_locpower._allocation.links import Array
from ros_locpower._control.anchors import RANGING_PERIOD
from ros_locpower._control.outlook import Outlook

_STEP = 0.8
_TIGHTEST = 0.1


@dataclass
class _Episode:
    """A stretch of epochs in which an agent needs anchors."""

    judged_at: float
    variance: float
    factor: float = 1.0


class Feedback:
    def __init__(self) -> None:
        self._episodes: dict[str, _Episode] = {}

    def factors(self, outlook: Outlook, now: float, lead: float) -> Array:
        """A factor of at most 1 on each agent's accuracy. Anchors get `lead` seconds to work."""
        factors = np.ones(len(outlook.ids))
        short = outlook.errors(lead) > outlook.accuracies
        overdue = outlook.errors(RANGING_PERIOD) > outlook.accuracies
        variances = np.trace(outlook.covariances, axis1=1, axis2=2)
        episodes = {}
        for index in np.flatnonzero(short):
            name, variance = outlook.ids[index], variances[index]
            episode = episodes[name] = self._episodes.get(name) or _Episode(now, variance)
            # A covariance that never changes is a constant, or old news: it cannot respond.
            if now - episode.judged_at >= lead and variance != episode.variance:
                step = _STEP if overdue[index] else _STEP**-0.25
                episode.factor = float(np.clip(episode.factor * step, _TIGHTEST, 1.0))
                episode.judged_at, episode.variance = now, variance
            factors[index] = episode.factor
        self._episodes = episodes
        return factors
