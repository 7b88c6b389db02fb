"""Keeping anchors on that a plan would let go too early.

A plan is right for the end of its lead time. Two gaps remain: the moment before its new anchors
have woken, and the rest that a radio needs before it can be woken again.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ros_locpower._allocation.discrete.allocator import Levels
from ros_locpower._control.anchor_state import LONGEST_WAIT, AnchorState, fixed
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._models.network import Network
from ros_locpower._scheduling.timing import time_to_range
from ros_locpower._units import Array, Mask

Allocate = Callable[[Network, Sequence[Levels]], Array]


def hand_over(
    powers: Array, anchors: Sequence[AnchorState], prediction: Prediction, allocate: Allocate
) -> Array:
    """Make before break: ranging anchors go on as they are while agents depend on them."""
    now = prediction.time
    ranging = [anchor.is_ranging(now) for anchor in anchors]
    leaving = [
        live and power < anchor.power and anchor.interrupted_by(power)
        for anchor, power, live in zip(anchors, powers, ranging, strict=True)
    ]
    waking = [
        time_to_range(anchor.anchor)
        for anchor, power, live in zip(anchors, powers, ranging, strict=True)
        if power > 0 and (not live or anchor.interrupted_by(power))
    ]
    if not waking:
        return powers
    unbroken = [
        power if live and not anchor.interrupted_by(power) else 0.0
        for anchor, power, live in zip(anchors, powers, ranging, strict=True)
    ]
    return _keep_needed(powers, anchors, leaving, unbroken, prediction, max(waking), allocate)


def keep_reserve(
    powers: Array, anchors: Sequence[AnchorState], prediction: Prediction, allocate: Allocate
) -> Array:
    """An anchor goes off only if the others can cover for it until it may be woken again."""
    now = prediction.time
    rests = np.array(
        [
            anchor.anchor.capabilities.min_interval + time_to_range(anchor.anchor)
            if power == 0 and anchor.power > 0 and not anchor.is_dead(now)
            else 0.0
            for anchor, power in zip(anchors, powers, strict=True)
        ]
    )
    # Slowest first: quick radios can cover for a slow one, but not the other way round.
    for rest in np.unique(rests[rests > 0])[::-1].tolist():
        at_hand = [
            power if anchor.is_held(now) or anchor.is_dead(now) or own > rest else anchor.ceiling
            for anchor, power, own in zip(anchors, powers, rests, strict=True)
        ]
        powers = _keep_needed(powers, anchors, rests == rest, at_hand, prediction, rest, allocate)
    return powers


def _keep_needed(
    powers: Array,
    anchors: Sequence[AnchorState],
    leaving: Sequence[bool] | Mask,
    others: Sequence[float],
    prediction: Prediction,
    ahead: float,
    allocate: Allocate,
) -> Array:
    """Keep the fewest of the `leaving` anchors that, with the `others`, last `ahead` seconds."""
    if not any(leaving) or np.all(prediction.errors(ahead) <= prediction.accuracies):
        return powers
    choices = [
        Levels(np.array([0.0, anchor.power]), np.array([0.0, 1.0])) if leaves else fixed(other)
        for anchor, leaves, other in zip(anchors, leaving, others, strict=True)
    ]
    # Robots cross a hall within a slow radio's rest. It is woken early if they come to need it.
    travel = min(ahead, LONGEST_WAIT + prediction.leads.min())
    kept = allocate(prediction.network(ahead, travel), choices)
    return np.where(np.logical_and(leaving, kept > 0), kept, powers)
