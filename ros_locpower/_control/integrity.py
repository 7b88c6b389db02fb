"""Rule 13: testing an agent's pose and covariance against the ranges that it has heard.

A filter of our own estimates how far off the pose is, beside the ranges' offset, scale and biases.
A localiser that has used the same ranges well leaves it next to nothing to find.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ros_locpower._estimation.ekf import RangeFilter, range_to
from ros_locpower._estimation.prediction import AUDIT_ANCHORS, Prediction
from ros_locpower._site import Site
from ros_locpower._site.walls import wall_effects
from ros_locpower._units import Array, Mask, dbm


@dataclass(frozen=True)
class IntegrityParams:
    error_lasts: float = 2.0  # Seconds over which a pose's error is renewed.
    memory: float = 8.0  # Seconds over which contradictions are averaged.
    largest_share: float = 0.25  # That one round has of the average, however long the silence was.
    contradicts: float = 1.0  # Times the error that it claims and needs, in squares.
    cleared: float = 0.5  # The same, to be trusted again.
    surprising: float = 3.0  # Deviations.
    longest_lag: float = 0.6  # Seconds between a range and a pose that can still be matched.
    # Seconds without a round with anchors to spare: the next one that is due anyway gets them,
    # then one is asked for, and then that is given up.
    audit_after: float = 30.0
    audit_by: float = 45.0
    audit_lasts: float = 5.0


PARAMS = IntegrityParams()


class Witness:
    def __init__(self, site: Site) -> None:
        self.error = 0.0  # Metres by which the ranges have lately put the agent elsewhere.
        self.claimed = 0.0  # What its covariance said meanwhile.
        self.is_contradicted = False
        self._site = site
        self._unmatched: deque[tuple[float, int, float]] = deque(maxlen=64)
        self._filter: RangeFilter | None = None
        self._last: tuple[float, complex] | None = None
        self._velocities: deque[complex] = deque(maxlen=3)
        self._tested_at, self._audited_at = -math.inf, math.inf
        self._heard_at: dict[int, float] = {}
        self._surprised_by: int | None = None

    def hear(self, time: float, anchor: int, metres: float) -> None:
        if 0 < metres < 1e4:
            self._unmatched.append((time, anchor, metres))

    def unaudited_for(self, time: float) -> float:
        """Zero if it has never heard a range: then there is nobody to listen to."""
        if time - self._audited_at > PARAMS.audit_by + PARAMS.audit_lasts:  # Try again later.
            self._audited_at = time
        return max(time - self._audited_at, 0.0)

    def observe(
        self, time: float, position: complex, height: float, variance: float, accuracy: float
    ) -> None:
        """Take the tag's place by a pose, and test it on the ranges that came before it."""
        if self._filter is None and not self._unmatched:
            self._last = time, position
            return
        if self._last and time > self._last[0]:
            self._velocities.append((position - self._last[1]) / (time - self._last[0]))
        self._last = time, position
        ranges = [each for each in self._unmatched if 0 <= time - each[0] < PARAMS.longest_lag]
        self._unmatched = deque((each for each in self._unmatched if each[0] > time), 64)
        if not ranges or not self._velocities:
            return
        # A fix makes the pose jump, so take the velocity that is most like the others.
        velocity = min(self._velocities, key=lambda v: sum(abs(v - w) for w in self._velocities))
        elapsed, self._tested_at = min(abs(time - self._tested_at), 1e4), time
        if self._filter is None:
            self._filter, self._audited_at = RangeFilter(0j, np.eye(2)), time
        self._filter.travel(abs(velocity) * elapsed)
        self._filter.forget_position(
            math.exp(-elapsed / PARAMS.error_lasts), variance + accuracy**2 + self.error**2
        )
        for heard_at, anchor, metres in ranges:
            lag = time - heard_at
            measured = range_to(self._site, anchor, metres, position - velocity * lag, height)
            innovation, deviation = self._filter.update(measured, 0j, abs(velocity * lag / 2) ** 2)
            self._note(
                anchor, time, innovation if abs(innovation) > PARAMS.surprising * deviation else 0.0
            )
        self._judge(abs(self._filter.position), variance, accuracy, elapsed)

    def _note(self, anchor: int, time: float, surprise: float) -> None:
        assert self._filter is not None
        if surprise and self._surprised_by not in (None, anchor):  # Two in a row are no outliers.
            self._filter.move(0j, surprise**2)
        self._surprised_by = anchor if surprise else None
        self._heard_at = {
            a: t for a, t in self._heard_at.items() if time - t < 2 * PARAMS.error_lasts
        }
        self._heard_at[anchor] = time
        if len(self._heard_at) >= min(AUDIT_ANCHORS, len(self._site.anchors)):
            self._audited_at = time

    def _judge(self, error: float, variance: float, accuracy: float, elapsed: float) -> None:
        share = min(-math.expm1(-elapsed / PARAMS.memory), PARAMS.largest_share)
        self.error = math.sqrt((1 - share) * self.error**2 + share * error**2)
        self.claimed = math.sqrt((1 - share) * self.claimed**2 + share * variance)
        limit = PARAMS.cleared if self.is_contradicted else PARAMS.contradicts
        self.ratio = self.error**2 / (self.claimed**2 + accuracy**2 / 2)
        self.is_contradicted = self.ratio > limit


def audits_due(prediction: Prediction, unaudited: Array) -> Mask:
    needy = prediction.errors(prediction.leads) > prediction.accuracies
    return unaudited > np.where(needy, PARAMS.audit_after, PARAMS.audit_by)


def held_on(prediction: Prediction, doubted: Mask, audited: Mask, ceilings: Array) -> Mask:
    """Every anchor that a `doubted` agent may hear, and the strongest few for an `audited` one."""
    site, rows = prediction.site, np.flatnonzero(doubted | audited)
    distances = np.linalg.norm(prediction.positions[rows, None] - site.anchor_positions, axis=2)
    loss_db, _ = wall_effects(site.walls, prediction.positions[rows], site.anchor_positions)
    spare_db = (
        site.link.received_dbm(dbm(ceilings), distances) - loss_db - site.link.sensitivity_dbm
    )
    strongest = (-spare_db).argsort(axis=1).argsort(axis=1) < AUDIT_ANCHORS
    audible = spare_db > -site.link.margin_db
    return np.asarray((audible & (strongest | doubted[rows, None])).any(axis=0))
