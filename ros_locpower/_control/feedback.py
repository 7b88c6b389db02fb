"""Watching whether ranges do for an agent what the link model promised.

Usually a burst lifts an agent clear of its requirement. If it stays short, either the demand is
steady and the anchors are holding it, or they are not: an unmapped wall, a fade, or a bias that
more ranges on the same link cannot remove. Then its planning target tightens, step by step, until
it has every anchor in reach, and the links that did nothing for it are doubted for a while.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ros_locpower._control.anchor_state import JITTER, LATENCY, time_to_range
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._site import Site
from ros_locpower._units import Array, Mask


@dataclass(frozen=True)
class FeedbackParams:
    """The first five are factors on an accuracy."""

    start: float = 0.9  # A link used lately repeats its bias, and gives less than the model says.
    tighten: float = 0.8  # When ranges do not come, or the requirement is missed ever further.
    nudge: float = 0.96  # When they help, but not enough.
    relax: float = 1.05  # When they hold it. Slow, so that it does not swing.
    tightest: float = 0.1  # By then every anchor in reach is on.
    unheard: float = 0.95  # A variance that grows by this share of pure drift has had no ranges.
    doubt_lasts: float = 60.0  # Seconds in which doubt of a link fades to nothing.


PARAMS = FeedbackParams()


@dataclass
class _Episode:
    """A stretch of epochs in which an agent needs anchors."""

    judged_at: float
    variance: float
    counts: Array
    factor: float = PARAMS.start
    holding: bool = False


class Feedback:
    def __init__(self, site: Site, counts: Callable[[str], Array]) -> None:
        """`counts` tells how many ranges an agent is known to have had from each anchor."""
        self._counts = counts
        self._time_to_range = max(map(time_to_range, site.anchors))
        self._patience = self._time_to_range - LATENCY - JITTER
        self._never = np.full(len(site.anchors), -np.inf)
        self._episodes: dict[str, _Episode] = {}
        self._failed_at: dict[str, Array] = {}  # For each agent, when each anchor last failed it.

    @property
    def demand_is_steady(self) -> bool:
        """Whether some agent depends on anchors for good, and they are holding it."""
        return any(episode.holding for episode in self._episodes.values())

    def targets(self, prediction: Prediction, ranged: Mask) -> Array:
        """Accuracies to plan for, never looser than required. `ranged` anchors had their turn."""
        targets = prediction.accuracies.copy()
        variances = prediction.variances.tolist()
        episodes = {}
        for index in np.flatnonzero(prediction.needy).tolist():
            name, variance = prediction.ids[index], variances[index]
            episode = episodes[name] = self._episodes.get(name) or _Episode(
                prediction.time, variance, self._counts(name).copy()
            )
            patience = self._patience + prediction.delays.item(index)
            if prediction.time - episode.judged_at >= patience:
                step = self._judge(episode, variance, prediction, index, ranged)
                episode.factor = min(max(episode.factor * step, PARAMS.tightest), 1.0)
                episode.judged_at, episode.variance = prediction.time, variance
                episode.counts = self._counts(name).copy()
            targets[index] *= episode.factor
        self._episodes = episodes
        self._failed_at = {n: self._failed_at[n] for n in prediction.ids if n in self._failed_at}
        return targets

    def _judge(
        self, episode: _Episode, variance: float, prediction: Prediction, index: int, ranged: Mask
    ) -> float:
        """Note how the agent has fared since it was last judged, and return its target's step."""
        drift_rate, rise = 2 * prediction.growth_rates.item(index), variance - episode.variance
        room = prediction.accuracies.item(index) ** 2 - variance
        room -= drift_rate * prediction.ages.item(index)
        # A covariance that never changes is a constant, or old news: it cannot respond.
        episode.holding = bool(room >= drift_rate * self._time_to_range or rise == 0)
        name = prediction.ids[index]
        earlier, counts = self._failed_at.get(name, self._never), self._counts(name)
        unaided = rise > PARAMS.unheard * drift_rate * (prediction.time - episode.judged_at)
        if np.count_nonzero(counts):  # They say which anchors answered; a covariance only hints.
            answered = counts > episode.counts
            self._failed_at[name] = np.select(
                [answered, ranged], [-np.inf, prediction.time], earlier
            )
            unaided |= bool(ranged.any() and not answered.any())
        elif unaided and not episode.holding:
            self._failed_at[name] = np.where(ranged, prediction.time, earlier)
        if episode.holding:
            return PARAMS.relax
        if unaided:
            return PARAMS.tighten
        return PARAMS.tighten if room < 0 < rise else PARAMS.nudge

    def trust(self, prediction: Prediction) -> Array:
        """From 0 to 1, for each agent and anchor."""
        failed_at = np.array([self._failed_at.get(name, self._never) for name in prediction.ids])
        return np.minimum((prediction.time - failed_at) / PARAMS.doubt_lasts, 1.0)
