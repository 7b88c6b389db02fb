"""What an agent's covariances show of it: how fast they grow, and how long ranges take to help."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class LearningParams:
    shortest_step: float = 0.15  # Seconds. Over less, jitter in the stamps would pass for growth.
    memory: float = 5.0  # Seconds in which a rate that is no longer seen fades.
    coasting_memory: float = 120.0  # The same for one that quickens, while no heading is known.
    least_share: float = 0.25  # Of the site's rate: a robot that stands may set off at any time.
    unaided_after: float = 1.0  # Seconds without anchors, after which all growth is the robot's.
    slower: float = 0.95  # Growth under this share of the learnt rate lowers it.
    delays: int = 8  # The longest of these is planned for.
    longest_delay: float = 4.0  # Seconds. More than this is a fault, and no habit.


PARAMS = LearningParams()
_QUICK = 2.0  # Times the stated rate. Under it, growth is the drift of odometry.
_LEAP = 5.0  # Times the last rate, or the allowed variance. Over it, a localiser is in doubt.


class Learning:
    """Variances are traces, in square metres. `drift` is where the growth rate starts."""

    def __init__(self, drift: float) -> None:
        self.stated_rate = self.growth_rate = drift**2  # On each axis.
        self.delay = 0.0  # Seconds by which fixes come later than the radios' figures say.
        self._last: tuple[float, float] | None = None
        self._last_rate = 0.0
        self._peak_rate = 0.0  # That a growth which quickens has on reaching the requirement.
        self._served_at, self._has_ranged = -math.inf, False
        self._expected_at: float | None = None
        self._awaited: Collection[int] = ()
        self._delays: deque[float] = deque(maxlen=PARAMS.delays)

    @property
    def coasts(self) -> bool:
        """Its variance has lately grown as one does that has no odometry."""
        return self._peak_rate > _QUICK * self.stated_rate

    def serve(self, now: float, fix_by: float | None, anchors: Collection[int] = ()) -> None:
        """It may be getting ranges from `anchors` now, which should show by any `fix_by`."""
        self._served_at = now
        if self._expected_at is None:
            self._expected_at, self._awaited = fix_by, anchors

    def hear(self, anchor: int) -> None:
        """If another anchor is the one to answer, those that were awaited were not merely slow."""
        self._has_ranged = True  # Perhaps with anchors that a watchdog or another zone keeps on.
        if self._awaited and anchor not in self._awaited:
            self._expected_at = None

    def take_turn(self, now: float, fix_by: float) -> bool:
        """Return whether the turn before was lost: if it has not shown by now, it is not late."""
        was_lost = self._expected_at is not None and now > self._expected_at
        self._served_at, self._expected_at, self._awaited = now, fix_by, ()
        return was_lost

    def observe(
        self, time: float, variance: float, allowed: float = math.inf, has_heading: bool = True
    ) -> None:
        """Without odometry a variance grows faster and faster, and ranges hide that for good.

        So a pose that has no heading is planned for at the rate that it will have at the `allowed`
        variance, and that rate is long remembered.
        """
        last, last_rate = self._last, self._last_rate
        self._observe(time, variance)
        if has_heading:
            self._peak_rate = 0.0
        elif last and self._last is not last:
            elapsed, rate = abs(time - last[0]), self._last_rate
            self._peak_rate *= math.exp(-elapsed / PARAMS.coasting_memory)
            quickens = _QUICK * self.stated_rate < last_rate < rate < _LEAP * last_rate
            if quickens and variance < _LEAP * allowed:
                squared = rate**2 + (rate - last_rate) / elapsed * (allowed - variance)
                self._peak_rate = max(self._peak_rate, math.sqrt(max(squared, 0.0)))
            self.growth_rate = max(self.growth_rate, self._peak_rate)

    def _observe(self, time: float, variance: float) -> None:
        if self._has_ranged:
            self._served_at, self._has_ranged = max(self._served_at, time), False
        then, before = self._last or (-math.inf, variance)
        if variance < before:
            self._note_fix(then)
        if variance < before or not 0 <= time - then < math.inf:
            self._last, self._last_rate = (time, variance), 0.0
        elif time - then >= PARAMS.shortest_step:
            rate = (variance - before) / (time - then) / 2
            # A rate counts once it is seen twice: a single leap is a localiser in doubt.
            # Nor does a single slow step count, which is what a clock that jumps on makes.
            seen, faster = sorted((rate, self._last_rate))
            slower = seen > 0 and faster < PARAMS.slower * self.growth_rate
            unaided = then - self._served_at > PARAMS.unaided_after and slower
            self._adapt(seen, time - then, unaided)
            self._last, self._last_rate = (time, variance), rate
            return
        if variance < before and math.isfinite(then) and time > then:
            self._adapt(0.0, time - then, unaided=False)

    def _adapt(self, seen: float, seconds: float, unaided: bool) -> None:
        """Up at once, and down slowly. Ranges hide growth, so only a time without lowers it."""
        least = self.stated_rate * (PARAMS.least_share if unaided else 1.0)
        goal = max(seen, min(least, self.growth_rate), 1e-12)
        kept = math.exp(-seconds / PARAMS.memory)
        self.growth_rate = max(goal * (self.growth_rate / goal) ** kept, seen)

    def _note_fix(self, last_without: float) -> None:
        expected_at, self._expected_at = self._expected_at, None
        if expected_at is not None and last_without - expected_at < PARAMS.longest_delay:
            self._delays.append(max(last_without - expected_at, 0.0))
            self.delay = max(self._delays)
