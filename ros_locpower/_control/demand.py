"""What agents that take turns need of the channel: who is due, by when, and on which links."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ros_locpower._control.agent_state import AgentState
from ros_locpower._estimation.prediction import AUDIT_ANCHORS, Prediction
from ros_locpower._scheduling import deadlines
from ros_locpower._scheduling.bookings import Bookings
from ros_locpower._scheduling.choice import Wishes
from ros_locpower._site import AgentTag
from ros_locpower._units import Array, lengths

UNANSWERED = 2.0  # Seconds after which a turn that no pose shows is given up on.
_HELD = 10.0  # The price of an anchor that another turn holds, in links: any free ones are better.


@dataclass(frozen=True)
class DemandParams:
    longest_rest: float = 2.0  # Seconds between the turns of an agent that they do not help.


PARAMS = DemandParams()


def expected(
    prediction: Prediction, states: Mapping[str, AgentState], bookings: Bookings
) -> Prediction:
    """With what the booked turns will take off each covariance."""
    site, now, rows = prediction.site, prediction.time, {n: r for r, n in enumerate(prediction.ids)}
    ahead, owners, anchors = -prediction.ages, list[int](), list[int]()
    for booking in bookings:
        if (row := rows.get(booking.turn.agent)) is not None:
            links, used = states[booking.turn.agent].links, booking.anchors
            anchors += (used[~links.barred(now)[used]] if links.any_barred else used).tolist()
            owners += [row] * (len(anchors) - len(owners))
            ahead[row] = booking.turn.end - now
    sights = site.anchor_positions[anchors] - prediction.positions[owners]
    sights = sights[:, :2] / (lengths(sights)[:, None] + 1e-9)
    information = np.zeros_like(prediction.covariances)
    np.add.at(information, owners, sights[:, :, None] * sights[:, None])
    return prediction.after(information / deadlines.link_variance(site), ahead)


def breaks(prediction: Prediction, states: Mapping[str, AgentState]) -> Array:
    """Seconds until each agent passes its requirement, or needs an audit.

    One that stays short is due again when its last turn is over, and not ever earlier.
    """
    served = np.array([states[name].links.last_used for name in prediction.ids]) - prediction.time
    audited = prediction.audits & (served < -UNANSWERED - prediction.delays)
    lasts = np.minimum(prediction.lasts, np.where(audited, prediction.leads, math.inf))
    return np.maximum(lasts, served)


def rests_for(state: AgentState, now: float, frame: float, has_budget: bool) -> float:
    """Rule 15: seconds from now before which an agent that turns do not help gets no other.

    It has no more than its own slots would give it. A turn holds its part of a budget for as long
    as it is announced, so under one it has less still.
    """
    is_failing = state.progress.is_failing(now)
    if not (is_failing or state.is_doubted):
        return -math.inf
    rest = math.inf if is_failing and has_budget else frame
    return state.links.last_used + min(rest, PARAMS.longest_rest) - now


def wishes(
    prediction: Prediction,
    states: Mapping[str, AgentState],
    starts: Array,
    waits: Array,
    are_held: bool,
) -> Wishes:
    """For turns at these times, which would have to wait so many seconds for each anchor."""
    now, own = prediction.time, [states[name] for name in prediction.ids]
    misses = np.array([each.links.misses for each in own])
    tags, makes = list(map(_tag, own)), prediction.site.makes
    if are_held:  # The next turn can only follow at once if this one leaves it a choice of others.
        tags = [_at_most(tag, int((makes == tag.radio).sum() - 1) // 2) for tag in tags]
    prices = np.array([each.links.prices(at) for each, at in zip(own, starts, strict=True)])
    prices += _HELD * (waits > 0) * (1 + waits)
    prices[makes != np.array([tag.radio for tag in tags])[:, None]] = np.inf
    retries = np.zeros(prices.shape, dtype=bool)
    for row, state in enumerate(own):
        # Once it is over its requirement, silent links are merely dear: it has nothing to lose.
        if state.links.any_missed and state.progress.over_since > now:
            retries[row] = state.links.retries(now) & np.isfinite(prices[row])
            prices[row, state.links.silent(now)] = np.inf
        if len(state.links.wrong):
            prices[row, state.links.wrong], retries[row, state.links.wrong] = np.inf, False
        if (examined := state.links.examined) is not None:
            prices[row, examined], retries[row] = np.inf, np.arange(len(makes)) == examined
    ahead = np.maximum(starts, [each.links.last_used for each in own]) - now
    return Wishes(prediction, tags, ahead, prices, misses > 0, retries)


def duration(state: AgentState, anchors: float) -> float:
    assert state.agent.tag is not None
    return state.agent.tag.ranging.duration(anchors) + state.tag_health.overhead


def _at_most(tag: AgentTag, anchors: int) -> AgentTag:
    if not AUDIT_ANCHORS <= anchors < tag.ranging.max_anchors:
        return tag
    return replace(tag, ranging=replace(tag.ranging, max_anchors=anchors))


def _tag(state: AgentState) -> AgentTag:
    """As its node reports it."""
    tag, ceiling_dbm = state.agent.tag, state.tag_ceiling_dbm
    assert tag is not None
    if ceiling_dbm < tag.ceiling_dbm:
        tag = replace(tag, capabilities=replace(tag.capabilities, levels_dbm=(ceiling_dbm,)))
    if overhead := state.tag_health.overhead:
        tag = replace(
            tag, ranging=replace(tag.ranging, round_time=tag.ranging.round_time + overhead)
        )
    return tag
