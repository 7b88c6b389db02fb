"""Rule 14: whether an agent's covariance answers to the ranges that it is given."""

import math
from collections import deque
from dataclasses import dataclass

from ros_locpower._control.decision import Cause

PATIENCE = 3.0  # Seconds over its requirement, within which an agent loses its verdict.


@dataclass(frozen=True)
class ProgressParams:
    margin: float = 1.12  # On a certified figure, over the worst that recent fixes delivered.
    # Factors on the accuracy that is planned for, where anchors are held on.
    start: float = 0.95  # A link used lately repeats its bias, and gives less than the model says.
    tighten: float = 0.85  # After each fix that does not hold the agent.
    relax: float = 1.05  # After each that does. Slow, so that it does not swing.


PARAMS = ProgressParams()
TIGHTEST = 0.1  # By then every anchor in reach is on.
_FIXES_REMEMBERED = 16
_CLEAR = 5.0  # Seconds.


class Progress:
    """Variances are traces, in square metres."""

    def __init__(self) -> None:
        self.over_since = math.inf  # The stamp from which its poses have been over the requirement.
        self.tried_at = -math.inf  # When its latest fix was due.
        self.changed_at = -math.inf  # The stamp of the last variance that differed.
        self.variance = math.nan
        self._promised: tuple[float, float] | None = None  # A bound, and by when.
        self.cause: Cause | None = None  # Why the last epoch found it at risk, if it did.
        self._at_risk_at = -math.inf
        self._relapse: Cause | None = None
        self._best = math.inf  # Variance, since that promise.
        self._shortfalls = deque([1.0], maxlen=_FIXES_REMEMBERED)
        self.rest()

    def observe(self, time: float, variance: float, allowed: float) -> None:
        self.over_since = min(self.over_since, time) if variance > allowed else math.inf
        if abs(variance - self.variance) > 0:
            self.changed_at = time
        self.variance, self._best = variance, min(self._best, variance)
        if self._promised and time >= self._promised[1]:
            self._shortfalls.append(max(math.sqrt(self._best) / self._promised[0], 1.0))
            self._promised = None

    def promise(self, bound: float, due: float) -> float:
        """The error to expect of a fix that the check bounds so, and that should show when `due`.

        The check takes each range to be new, and a real localiser gets less from them than that.
        """
        if self._promised is None:
            self._promised, self._best = (bound, due), math.inf
        return bound * PARAMS.margin * max(self._shortfalls)

    def wavering(self, cause: Cause | None, now: float) -> Cause | None:
        """Take why it is at risk, if it is. If not, return why it was, until it has stayed clear.

        That is only for one that has lost its verdict twice in a short time.
        """
        was_at_risk, self.cause = self.cause, cause
        if not cause:
            return self._relapse if now - self._at_risk_at < _CLEAR else None
        is_relapse = self._relapse if was_at_risk else now - self._at_risk_at < 2 * _CLEAR
        self._relapse, self._at_risk_at = cause if is_relapse else None, now
        return None

    def is_failing(self, now: float) -> bool:
        """It has stayed over its requirement in spite of its fixes."""
        return self.over_since + PATIENCE < now and self.over_since < self.tried_at

    def rest(self) -> None:
        """It needs no anchors at present."""
        self.factor, self.is_held = PARAMS.start, False
        self._judged: tuple[float, float] | None = None

    def adapt(self, now: float, interval: float, has_room: bool) -> None:
        """Once an `interval`, tighten its target unless the anchors that are on are holding it."""
        then, before = self._judged = self._judged or (now, self.variance)
        if now - then >= interval:
            # A covariance that never changes is a constant, or old news: it cannot respond.
            self.is_held = has_room or self.variance == before
            step = PARAMS.relax if self.is_held else PARAMS.tighten
            self.factor = min(max(self.factor * step, TIGHTEST), 1.0)
            self._judged = now, self.variance
