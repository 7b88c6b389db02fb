"""From the agents that are due to their turns: what the allocator is asked, and what it answers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ros_locpower._allocation.discrete.allocator import LevelAllocator
from ros_locpower._allocation.discrete.rounds import Menu, Rounds
from ros_locpower._estimation.prediction import AUDIT_ANCHORS, Prediction
from ros_locpower._models.network import Network
from ros_locpower._radios.capabilities import round_up
from ros_locpower._scheduling import deadlines, interference
from ros_locpower._scheduling.timing import Timing
from ros_locpower._site import AgentTag
from ros_locpower._units import Array, Mask, watts


class Wishes(NamedTuple):
    """A row for each agent that is due."""

    prediction: Prediction  # With what its booked turns will bring.
    tags: Sequence[AgentTag]
    ahead: Array  # Seconds until its turn.
    prices: Array  # Of each of its links. Infinite for one that it cannot have.
    missed: Mask  # Links whose last round gave nothing.
    retries: Mask  # Silent or doubtful links, of which the strongest is tried besides.


def aimed(wishes: Wishes, timing: Timing, load: float) -> Network:
    """The agents as they will be at their turns, each with the accuracy that its turn aims for."""
    agents, ahead = wishes.prediction, wishes.ahead
    network = agents.network(ahead, ahead + agents.leads - timing.notice)
    terms = deadlines.link_variance(agents.site), timing.around_turn, min(load, 1.0)
    aims = [
        deadlines.best_size(tag.ranging, variance, allowed, *terms)[1]
        for tag, variance, allowed in zip(
            wishes.tags, network.prior_error.tolist(), network.required.tolist(), strict=True
        )
    ]
    return replace(network, accuracies=np.minimum(np.sqrt(aims), network.accuracies))


def choose(
    allocator: LevelAllocator,
    network: Network,
    wishes: Wishes,
    levels: Array,
    costs: Array,
    may_overlap: bool,
    deadline: float | None,
) -> tuple[Rounds, Array]:
    """Each turn's anchors and their watts, and its tag's own power in dBm."""
    link, gains_db, prices = wishes.prediction.site.link, network.least_gains_db, wishes.prices
    headroom_db = interference.PARAMS.headroom_db * may_overlap
    if may_overlap:
        weaker_db = gains_db.max(axis=1, keepdims=True) - gains_db
        prices = prices * 2 ** np.minimum(weaker_db / interference.PARAMS.reach_db, 10.0)
    tags_dbm = np.array([tag.ceiling_dbm for tag in wishes.tags])
    most = np.array([tag.ranging.most_anchors for tag in wishes.tags])
    spare_db = gains_db + tags_dbm[:, None] - link.threshold_dbm
    retries = wishes.retries & (spare_db > 0)
    is_retrying = retries.any(axis=1) & (most > 2)
    menu = Menu(
        levels,
        costs,
        prices,
        np.where(wishes.missed, np.inf, headroom_db),  # It may have faded, so it gets the most.
        watts(tags_dbm),
        AUDIT_ANCHORS * wishes.prediction.audits,
        most - is_retrying,
    )
    rounds = allocator.solve_each(network, menu, deadline)
    for row in np.flatnonzero(is_retrying).tolist():
        retried = np.where(retries[row], spare_db[row], -np.inf).argmax()
        rounds.anchors[row] = np.append(rounds.anchors[row], retried)
        rounds.powers[row] = np.append(rounds.powers[row], levels[retried, -1])
    for row, anchors in enumerate(rounds.anchors if may_overlap else ()):
        needed_dbm = tags_dbm[row] - spare_db[row, anchors].min(initial=np.inf) + headroom_db
        tags_dbm[row] = round_up(needed_dbm, wishes.tags[row].capabilities.levels_dbm)
    return rounds, tags_dbm
