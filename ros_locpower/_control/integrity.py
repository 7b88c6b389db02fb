"""Rule 13: testing an agent's pose and covariance against the ranges that it has heard.

A filter of our own follows the pose's steady motion, but not its jumps at each fix, and makes its
own fixes from the same ranges. A localiser that uses them well ends up in nearly the same place.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ros_locpower._control.understatement import Understatement
from ros_locpower._estimation.ekf import RangeFilter, range_to
from ros_locpower._estimation.prediction import AUDIT_ANCHORS, Prediction
from ros_locpower._site import Site
from ros_locpower._units import Array, Mask, dbm, lengths


@dataclass(frozen=True)
class IntegrityParams:
    memory: float = 10.0  # Seconds over which the difference is averaged.
    largest_share: float = 0.2  # That one round has of the average, however long the silence was.
    largest_ratio: float = 2.0  # That one round counts for, so that outliers alone prove nothing.
    # Both filters have the same ranges, so honest ones differ by far less than either errs.
    contradicts: float = 0.65  # The squared difference, over the sum of their variances.
    cleared: float = 0.3  # The same, to be trusted again.
    owns_up: float = 2.0  # A pose that claims this many times its accuracy gets help untested.
    settling: float = 8.0  # Seconds in which one that has just found itself finds its heading.
    fix: float = 0.95  # A variance that falls below this share of the last has had a fix.
    surprising: float = 3.0  # Deviations.
    longest_lag: float = 0.6  # Seconds between a range and a pose that can still be matched.
    most_missed: int = 60  # Ranges in a row that cannot be, before the user is told.
    # Seconds between rounds with anchors to spare. They double while nothing is amiss.
    first_audit: float = 30.0
    longest_audit: float = 120.0
    audit_early: float = 0.7  # The share of that after which a round that is due anyway will do.
    audit_lasts: float = 5.0  # Seconds for which one is tried.
    misplaced: float = 1.0  # Metres around a doubted pose, from which anchors may be heard.


PARAMS = IntegrityParams()


class Witness:
    """Its filter's position is how far off the pose is. Times are on the agent's own clock."""

    def __init__(self, site: Site, drift: float) -> None:
        self.error = 0.0  # Metres by which the ranges have lately put the agent elsewhere.
        self.claimed = 0.0  # What its covariance said meanwhile.
        self.is_contradicted = False
        self.missed = 0  # Ranges since the last that had a pose of nearly the same time.
        self.is_vague = False  # Its pose owns up to more than can be tested.
        self.understatement = Understatement()
        self.shunned: frozenset[int] = frozenset()
        # For rule 16: a range's anchor, its metres over the pose's distance, and its surprise.
        self.tested: deque[tuple[int, float, float]] = deque(maxlen=256)
        self._site, self._drift = site, drift
        self._unmatched: deque[tuple[float, int, float]] = deque(maxlen=64)
        self._filter: RangeFilter | None = None
        self._is_placed = self._is_suspect = self._was_fix = False
        self._ratio, self._searched_at = 0.0, -math.inf
        self._last: tuple[float, complex, float] | None = None
        self._velocities: deque[complex] = deque(maxlen=3)
        self._jumped, self._spread = 0j, 0.0  # Since the filter last had a range.
        self._tested_at, self._audited_at = -math.inf, math.inf
        self._audit_period, self._ranged_at = PARAMS.first_audit, math.inf
        self._used = bytearray(len(site.anchors))
        self._heard_at: dict[int, float] = {}
        self._surprised_by: int | None = None
        self._agreed_since, self._allowed, self._spared_at = math.inf, math.inf, -math.inf

    def hear(self, time: float, anchor: int, metres: float) -> None:
        self._unmatched.append((time, anchor, metres))
        self.missed += 1
        if self._audited_at == math.inf:
            self._audited_at = time
        self._ranged_at = time

    def shun(self, anchors: frozenset[int]) -> None:
        """Stop testing by these. What a wrong anchor has caused is not held against the agent."""
        if any(self._used[each] for each in anchors - self.shunned):
            self._filter, self._is_placed, self.understatement = None, False, Understatement()
            self._ratio, self.is_contradicted, self._is_suspect = 0.0, False, False
            self._searched_at = self._ranged_at
        self.shunned = anchors

    @property
    def is_blind(self) -> bool:
        return self.missed > PARAMS.most_missed

    def audit_urgency(self, time: float) -> float:
        """From 1 on, an audit is due. Zero if it has never heard a range: then nobody listens."""
        if self._is_suspect and time - self._tested_at < PARAMS.audit_lasts:
            return math.inf
        if time - self._audited_at > self._audit_period + PARAMS.audit_lasts:  # Try again later.
            self._audited_at = time
        # A covariance that is understated asks for no ranges, and so would never be tested.
        silence, period = time - self._ranged_at, self._audit_period
        if self.understatement.is_suspected:
            sooner = PARAMS.settling / (2 if self.understatement.is_likely else 1)
            period = sooner if 0 < silence < PARAMS.first_audit else period
        elif 2 * self._drift**2 * silence > self._allowed:
            period = min(period, 1.25 * PARAMS.first_audit)
        return max(time - self._audited_at, 0.0) / period

    def observe(
        self,
        time: float,
        position: complex,
        height: float,
        variance: float,
        accuracy: float,
        headroom: float = 0.0,
    ) -> None:
        """Take the tag's place by a pose, and test it on the ranges that came before it.

        With `headroom`, the pose does not tell where within that of `height` the tag is.
        """
        self.is_vague, self._allowed = variance > (PARAMS.owns_up * accuracy) ** 2, accuracy**2
        # Ranges that come before any usable pose are those of its search too.
        has_searched = self._last is None and self._searched_at == -math.inf and self._unmatched
        if self._tested_at == -math.inf and (self.is_vague or has_searched):
            self._searched_at = time
        if self.is_vague:
            self._last, self._is_placed = None, False
            self._unmatched.clear()
            self.missed = 0
            return
        velocity = self._follow(time, position, variance)
        if not self._unmatched or velocity is None:
            return
        ranges = [each for each in self._unmatched if 0 <= time - each[0] < PARAMS.longest_lag]
        self._unmatched = deque((each for each in self._unmatched if each[0] > time), 64)
        if not ranges:
            return
        self.missed = 0
        if self._filter is None:
            self._filter = RangeFilter(0j, np.eye(2))
        if not self._is_placed:
            self._filter.place(0j, (variance + accuracy**2) * np.eye(2))
            self._jumped, self._spread, self._is_placed = 0j, 0.0, True
        self._filter.shift(-self._jumped, self._spread)
        self._jumped, self._spread = 0j, 0.0
        if headroom:
            self._filter.free_height(headroom)
        for heard_at, anchor, metres in ranges:
            moved = velocity * (time - heard_at)
            measured = range_to(self._site, anchor, metres, position - moved, height)
            miss = measured.metres - math.hypot(*measured.place)
            if anchor in self.shunned:
                self.tested.append((anchor, miss, 0.0))
                continue
            innovation, deviation = self._filter.update(measured, 0j, abs(moved / 2) ** 2)
            self.tested.append((anchor, miss, innovation / deviation))
            self._used[anchor] = True
            is_surprising = abs(innovation) > PARAMS.surprising * deviation
            if is_surprising and self._surprised_by not in (None, anchor):
                self._filter.shift(0j, innovation**2)  # Two in a row are no outliers.
                self._filter.update(measured)
            self._surprised_by = anchor if is_surprising else None
            self._heard_at[anchor] = time
        self._heard_at = {a: t for a, t in self._heard_at.items() if time - t < PARAMS.audit_lasts}
        if len(self._heard_at) >= min(AUDIT_ANCHORS, len(self._site.anchors)):
            if time - self._audited_at > PARAMS.audit_early * self._audit_period:
                self._audit_period = min(2 * self._audit_period, PARAMS.longest_audit)
            self._audited_at = time
        if not self._is_settling(time):
            self._judge(time, self._filter, variance, accuracy)
        elif abs(self._filter.position) > PARAMS.owns_up * accuracy:  # Look again afterwards.
            self._audited_at = self._searched_at + PARAMS.settling - self._audit_period

    def _is_settling(self, time: float) -> bool:
        return 0 <= time - self._searched_at < PARAMS.settling

    def _follow(self, time: float, position: complex, variance: float) -> complex | None:
        """Note the pose's motion since the last one, and return its steady velocity."""
        last, self._last = self._last, (time, position, variance)
        if last is None or time <= last[0] or not (self._filter or self._unmatched):
            return None
        seconds, step = time - last[0], position - last[1]
        self._spread += max((variance - last[2]) / 2, self._drift**2 * seconds)
        is_fix = variance < PARAMS.fix * last[2] and bool(self._velocities)
        if self._velocities and not (is_fix or self._was_fix):
            self.understatement.note_swerve(abs(step - self._velocities[-1] * seconds) ** 2)
        self._was_fix = is_fix
        self._velocities.append(step / seconds)
        # The one that is most like the others, since a fix makes the pose jump.
        velocity = min(self._velocities, key=lambda v: sum(abs(v - w) for w in self._velocities))
        if is_fix:
            jump = step - velocity * seconds
            noise = self._drift**2 * seconds + abs(velocity * seconds / 3) ** 2
            self._jumped, self._spread = self._jumped + jump, self._spread + noise
            if self._unmatched and not self._is_settling(time):
                gain = (last[2] - variance) / self.understatement.factor
                self.understatement.weigh(abs(jump) ** 2, gain, self._drift**2 * seconds)
        if self._filter:
            self._filter.travel(abs(velocity) * seconds)
        return velocity

    def _judge(self, time: float, ours: RangeFilter, variance: float, accuracy: float) -> None:
        elapsed, self._tested_at = abs(time - self._tested_at), time
        error, own_variance = abs(ours.position), ours.covariance[0, 0] + ours.covariance[1, 1]
        # At first its localiser goes by the ranges of its search too, which our filter lacks.
        is_new = 0 <= time - self._searched_at < 2 * PARAMS.settling
        least = accuracy**2 * (2 if is_new else 0.5)
        ratio = error**2 / (variance + min(max(own_variance, least), 4 * accuracy**2))
        share = min(-math.expm1(-elapsed / PARAMS.memory), PARAMS.largest_share)
        self._ratio += share * (min(ratio, PARAMS.largest_ratio) - self._ratio)
        self._is_suspect = ratio > PARAMS.contradicts
        if self._ratio > PARAMS.cleared:
            self._audit_period = PARAMS.first_audit
        if self.is_contradicted and self.error > 2 * max(error, accuracy):
            # It has come back, and our filter took part of its old error for the links' biases.
            self._filter, self._is_placed, self.error = None, False, error
        if ratio > PARAMS.contradicts and not (
            self.is_contradicted and 0.7 * self.error < error < 1.4 * self.error
        ):
            self.error, self.claimed = error, math.sqrt(variance)
        # With every anchor on its claim shrinks, so a harmless difference would keep them on.
        agrees = ratio < PARAMS.cleared or error < accuracy
        self._agreed_since = min(self._agreed_since, time) if agrees else math.inf
        if not self.is_contradicted:
            self._agreed_since = math.inf
        elif time - self._agreed_since > PARAMS.audit_lasts / 2:  # The average would take 20 s.
            self._filter, self._is_placed, self._ratio = None, False, 0.0
        limit = PARAMS.cleared if self.is_contradicted else PARAMS.contradicts
        if self._ratio > limit and not self.is_contradicted:
            # The fault may be in our own filter's biases, so it starts afresh on the spare anchors.
            self._filter, self._is_placed = None, False
            if error**2 < 4 * variance and time - self._spared_at > PARAMS.first_audit:
                # Within the pose's own 99% circle, that second opinion comes before any blame.
                self._ratio, self._spared_at, self._is_suspect = PARAMS.cleared, time, True
        self.is_contradicted = self._ratio > limit


def audits_due(prediction: Prediction, urgencies: Array) -> Mask:
    return urgencies > np.where(prediction.needy, PARAMS.audit_early, 1.0)


def held_on(prediction: Prediction, ceilings: Array, doubted: bool) -> Mask:
    """Every anchor that these agents may hear if they are `doubted`, or else an audit's few."""
    site, positions = prediction.site, prediction.positions
    distances = lengths(positions[:, None] - site.anchor_positions)
    # A doubted pose may well be on the wrong side of an obstacle's edge.
    loss_db = site.obstacles.sure_loss_db(positions, PARAMS.misplaced * doubted)
    spare_db = (
        site.link.received_dbm(dbm(ceilings), distances) - loss_db - site.link.sensitivity_dbm
    )
    strongest = (-spare_db).argsort(axis=1).argsort(axis=1) < AUDIT_ANCHORS
    return np.asarray(((spare_db > -site.link.margin_db) & (strongest | doubted)).any(axis=0))
