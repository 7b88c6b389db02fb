"""The anchors and powers of one turn, by the paper's cone program with prior knowledge."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ros_locpower._allocation import formulations
from ros_locpower._allocation.discrete import selection
from ros_locpower._models import fisher
from ros_locpower._models.link import RealLink
from ros_locpower._models.medium import GUARD, Ranging
from ros_locpower._models.network import Network
from ros_locpower._models.regions import enclosing_radius
from ros_locpower._solvers.program import Deadline
from ros_locpower._units import Array, Indices, dbm, watts


@dataclass(frozen=True)
class SelectionParams:
    candidates: int = 16  # The strongest links. Weaker ones add bearings that these have already.
    repeat_price: float = 1.0  # Of a link just used, whose next range mostly repeats its bias.
    fresh_after: float = 5.0  # Seconds in which that price fades.
    reach_db: float = 6.0  # Where turns overlap, a link this much weaker costs twice as much.
    efficiency: float = 0.8  # Of real bearings and heights, against a perfect ring.
    air_price: float = 100.0  # Anchor-seconds that a second of a half-full channel is worth, x 2.


PARAMS = SelectionParams()


def best_size(
    variance: float,
    allowed: float,
    link_variance: float,
    ranging: Ranging,
    on_time: float,
    load: float,
) -> tuple[int, float]:
    """How many anchors buy the longest silence for their cost, and the variance that they reach.

    `on_time` is what each anchor is on for besides the turn, or NaN if that costs nothing. On a
    quiet channel anchors' time is what counts, and on a busy one the channel's.
    """
    counts = np.arange(1, ranging.most_anchors + 1)
    reached = 4 / (4 / variance + PARAMS.efficiency * counts / link_variance)
    # One range pins one direction, however good it is.
    reached[0] = variance / 2 + 1 / (2 / variance + PARAMS.efficiency / link_variance)
    durations = ranging.round_time + ranging.range_time * counts
    price = PARAMS.air_price * load**2 / max(1 - load, 0.01) + 1
    costs = price * (durations + GUARD) + np.nan_to_num(counts * (durations + on_time))
    worth = (min(variance, allowed) - reached) / costs
    best = int(worth.argmax()) if worth.max() > 0 else len(counts) - 1
    return best + 1, float(reached[best])


def least_gains_db(network: Network) -> Array:
    """Between each anchor and the network's one agent, anywhere in its region."""
    assert isinstance(network.link, RealLink)
    distances = np.linalg.norm(network.anchors - network.agents, axis=1)
    gains_db = network.link.received_dbm(0.0, distances + enclosing_radius(network.regions))
    return gains_db if network.loss_db is None else gains_db - network.loss_db[0]


def choose_anchors(
    network: Network,
    levels: Sequence[Array],
    ceilings: Array,
    silences: Array,
    counts: tuple[int, int],
    clock: Deadline,
    keep_near: bool = False,
) -> tuple[Indices, Array]:
    """Anchors, and their watts, that bring the network's one agent to its accuracy.

    `counts` are the fewest and the most to take.
    `ceilings` are the most that each link can have in both directions. If that accuracy is out
    of reach, the answer is the nearest to it. `silences` are seconds since each link was used.
    """
    link = network.link
    assert isinstance(link, RealLink)
    needed_dbm = link.sensitivity_dbm + link.margin_db - least_gains_db(network)
    usable = np.argsort(needed_dbm - dbm(ceilings), kind="stable")[: PARAMS.candidates]
    usable = usable[ceilings[usable] > 0]
    cones = formulations.sampled(network.only(usable), np.zeros(1, np.intp)).cones(ceilings[usable])
    heard = cones.gains[0].any(axis=0)
    if not heard.any():
        # Every wall that could be in the way has counted. It may be clear of them, so try in turn.
        tried = usable[np.argsort(-silences[usable], kind="stable")[: counts[1]]]
        return tried, np.array([next_level(ceilings[n], levels[n]) for n in tried.tolist()])
    usable, cones = usable[heard], replace(cones, gains=cones.gains[..., heard])

    prices = 1 + PARAMS.repeat_price * np.exp(-silences[usable] / PARAMS.fresh_after)
    if keep_near:  # A weak link needs a wide silence around it.
        prices *= 2 ** ((needed_dbm[usable] - needed_dbm[usable].min()) / PARAMS.reach_db)
    on = np.ones(len(usable), dtype=bool)
    if fisher.shortfall(cones.at(on.astype(float))).max() < -1e-6 and clock.running():
        on, _ = selection.choose(cones, prices, clock)
    fewest, most = counts
    on[np.argsort(np.where(on, 0.0, prices), kind="stable")[:fewest]] = True
    while on.sum() > most:
        on[_least_missed(cones, on, prices)] = False

    chosen = usable[on]
    wanted = np.minimum(watts(needed_dbm), ceilings)
    return chosen, np.array([next_level(wanted[each], levels[each]) for each in chosen.tolist()])


def _least_missed(cones: fisher.Cones, on: np.ndarray, prices: Array) -> int:
    lit = np.flatnonzero(on)
    together = cones.at(on.astype(float))
    # By the shortfall, which stays finite where a region's edge hears too few anchors.
    without = fisher.shortfall(together[..., None] - cones.gains[..., lit]).mean(axis=0)
    return int(lit[((without - fisher.shortfall(together).mean()) / prices[lit]).argmin()])


def next_level(power: float, levels: Array) -> float:
    return float(levels[min(int(np.searchsorted(levels, power * (1 - 1e-9))), len(levels) - 1)])
