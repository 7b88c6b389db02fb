"""Rule 13: a localiser that follows its ranges well, and states far too small a covariance.

Comparing places cannot show it, for it is in the right place just after each fix. But a fix moves
an honest pose by about as much as it takes off the variance, and this one by many times that.
"""

import math

_TIMES = 16.0  # The understated variance that is weighed against an honest one.
_MOST_OF_ONE, _CAUGHT, _CLEARED = 4.0, 8.5, 1.0  # Logs of odds. No two fixes decide.
_MEMORY = 0.9  # Of the sums from one fix to the next, and of a swerve from pose to pose.
_LARGEST = 100.0


class Understatement:
    def __init__(self) -> None:
        self.factor = 1.0  # On the stated covariance.
        self._odds = self._moved = self._gained = self._swerve = 0.0

    @property
    def is_suspected(self) -> bool:
        return self.factor == 1 and self._odds > _CLEARED / 2

    @property
    def is_likely(self) -> bool:
        return self._odds > _MOST_OF_ONE / 2

    def note_swerve(self, swerve: float) -> None:
        """Square metres by which a pose with no fix left its course. A jump is no surer."""
        self._swerve = max(swerve, _MEMORY * self._swerve)

    def weigh(self, jump: float, gain: float, slip: float) -> None:
        """Square metres: the pose's jump, the stated variance that it lost, and its usual slip."""
        noise = self._swerve + slip
        honest, understated = gain + noise, _TIMES * gain + noise
        odds = jump / honest - jump / understated - math.log(understated / honest)
        odds = max(min(odds, _MOST_OF_ONE), -_MOST_OF_ONE / 2)
        self._odds = min(max(self._odds + odds, 0.0), 2 * _CAUGHT)
        kept = _MEMORY * bool(self._odds)
        self._moved, self._gained = kept * (self._moved + jump), kept * (self._gained + gain)
        if self._odds < (_CAUGHT if self.factor == 1 else _CLEARED):
            self.factor = 1.0
            return
        seen = min(max(self._moved / self._gained, _TIMES / 4), _LARGEST)
        if not 2 / 3 < seen / self.factor < 3 / 2:  # Each change looks like a fix, or like drift.
            self.factor = seen
