"""Who needs a turn, by when, and how good a one. Plain functions of arrays, one row an agent."""

from dataclasses import dataclass

import numpy as np

from ros_locpower._estimation.prediction import Prediction
from ros_locpower._models.medium import GUARD, Ranging
from ros_locpower._scheduling.timing import POSE_LATENCY, Timing
from ros_locpower._site import Site
from ros_locpower._units import Array, Indices


@dataclass(frozen=True)
class DeadlineParams:
    slack: float = 0.1  # Seconds by which every turn comes early.
    lossy: float = 0.03  # From this share of lost turns on, there is time for a whole second try.
    lanes_per_load: float = 1.5  # Turns that can overlap, for each that lately has.
    efficiency: float = 0.8  # Of real bearings and heights, against a perfect ring.
    air_price: float = 100.0  # Anchor-seconds that a second of a half-full channel is worth, x 2.


PARAMS = DeadlineParams()
_LEAST_PACE = 0.01  # So that the need of a robot that does not drift rises too.


def margin(timing: Timing, load: float, lost_share: float, may_overlap: bool) -> float:
    """Seconds by which a turn should end before its agent passes its requirement."""
    # A lost turn shows two epochs later. Only a channel with room to spare allows for that.
    second_try = timing.notice + min(lost_share / PARAMS.lossy, 1.0) * (
        2 * timing.period + POSE_LATENCY
    )
    # Where turns overlap, crowds are local, and packing does not foresee them.
    crowds = timing.notice * may_overlap
    busy = min(load, 1.0)
    return POSE_LATENCY + PARAMS.slack + timing.away + (1 - busy) * second_try + busy * crowds


def lanes(site: Site, load: float, may_overlap: bool) -> float:
    """How many turns the channel carries at a time."""
    return max(PARAMS.lanes_per_load * load * may_overlap, 1.0) / site.channel_share.of


def latest_starts(ends: Array, durations: Array, lanes: float) -> Array:
    """Packed backwards from when they must end, so that a crowd which is coming starts early."""
    order = np.argsort(-ends, kind="stable")
    widths = (durations[order] + GUARD) / lanes
    taken = np.cumsum(widths)
    packed = np.empty_like(ends)
    packed[order] = np.minimum.accumulate(ends[order] + taken - widths) - taken + widths
    return packed - durations / min(lanes, 1.0)


def by_need(prediction: Prediction, overdue: Array) -> Indices:
    """Once overdue, need is how far the error has outgrown the requirement, so nobody starves."""
    pace = np.maximum(2 * prediction.growth_rates / prediction.accuracies**2, _LEAST_PACE)
    return np.argsort(-overdue * np.where(overdue > 0, pace, 1.0), kind="stable")


def link_variance(site: Site) -> float:
    return float(np.median(site.link.bias**2 + site.link.noise**2))


def best_size(
    ranging: Ranging,
    variance: float,
    allowed: float,
    link_variance: float,
    around_turn: float,
    load: float,
) -> tuple[int, float]:
    """How many anchors buy the longest silence for their cost, and the variance that they reach.

    On a quiet channel anchors' time is what counts, and on a busy one the channel's.
    """
    price = PARAMS.air_price * load**2 / max(1 - load, 0.01) + 1
    options = []
    for count in range(1, ranging.most_anchors + 1):
        information = PARAMS.efficiency * count / link_variance
        reached = 4 / (4 / variance + information)
        if count == 1:  # One range pins one direction, however good it is.
            reached = variance / 2 + 1 / (2 / variance + information)
        duration = ranging.duration(count)
        on_time = count * (duration + around_turn) if around_turn >= 0 else 0.0
        worth = (min(variance, allowed) - reached) / (price * (duration + GUARD) + on_time)
        options.append((max(worth, 0.0), count, reached))
    return max(options)[1:]
