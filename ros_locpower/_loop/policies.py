"""Ways to decide the anchors' powers: ours, and the baselines that it is compared with."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ros_locpower._control.anchor_state import Health
from ros_locpower._control.controller import Controller
from ros_locpower._control.learning import Learning
from ros_locpower._estimation.localiser import Estimate
from ros_locpower._estimation.poses import Pose
from ros_locpower._scheduling.schedule import ON_BEFORE, Schedule, Turn
from ros_locpower._scheduling.slots import takes_turns
from ros_locpower._scheduling.timing import COMMAND_LATENCY, Timing, shortest_burst, time_to_range
from ros_locpower._site import Agent, Site
from ros_locpower._units import Array, Indices, Mask

Ranged = tuple[float, int, float]  # A range: when, the anchor's index, and metres.


class Situation(NamedTuple):
    """What a policy is told each epoch."""

    time: float
    estimates: Sequence[Estimate]  # For each agent, as is the next.
    ranges: Sequence[Sequence[Ranged]]  # Since the last report.
    worn_out: Mask  # Anchors whose flash budget is spent.


class Orders(NamedTuple):
    powers_dbm: Array
    schedule: Schedule = Schedule()
    over_network: bool = False  # Baselines are spared its losses, delays and clocks.
    distrusted: int = 0  # Agents whose covariance is.
    shunned: frozenset[int] = frozenset()  # Anchors that localisers are to leave out.


Policy = Callable[[Situation], Orders]

_EXACT = 1e-6  # Seconds: epochs are computed, so two equal times may differ by rounding.


def locpower(site: Site, agents: Sequence[Agent], controller: Controller | None = None) -> Policy:
    controller = controller or Controller(site)
    tracks = [controller.tracks.get(each.id) or controller.add_agent(each) for each in agents]

    def decide(report: Situation) -> Orders:
        now = report.time
        for track, estimate, ranges in zip(tracks, *report[1:3], strict=True):
            place = estimate.position.real, estimate.position.imag, estimate.height
            (xx, xy), (yx, yy) = estimate.covariance.tolist()
            for heard in ranges:
                track.hear(*heard)
            pose = Pose(
                *(estimate.time, site.frame, place, (xx, xy, yx, yy)),
                yaw=estimate.heading,
                height_variance=estimate.height_variance,
                yaw_variance=estimate.heading_variance,
            )
            track.observe(pose, now)
        for index in np.flatnonzero(report.worn_out).tolist():
            controller.anchors[index].report(Health(can_turn_down=False, can_switch_off=False), now)
        decision = controller.step(now)
        distrusted = sum(bool(track.contradiction) for track in tracks)
        shunned = controller.suspicion.shunned
        return Orders(decision.powers_dbm, decision.schedule, True, distrusted, shunned)

    return decide


def always_on(site: Site, agents: Sequence[Agent]) -> Policy:
    """No controller: every anchor at its ceiling, and each tag ranging by itself in its slot."""
    return lambda _: Orders(site.ceilings_dbm)


def nearest_four(site: Site, agents: Sequence[Agent], period: float) -> Policy:
    """Tags take evenly spaced turns with their four nearest anchors, which are on only for that.

    One that an earlier turn still holds would not answer, so the next nearest stands in.
    """
    rows = [row for row, agent in enumerate(agents) if takes_turns(agent)]
    names, makes = tuple(agents[row].id for row in rows), site.makes.tolist()
    ahead = (
        max(anchor.capabilities.wake_time for anchor in site.anchors) + ON_BEFORE + COMMAND_LATENCY
    )
    timed = tuple(anchor.id for anchor in site.anchors if anchor.capabilities.can_switch_off)
    spacing, given = period / max(len(rows), 1), None
    turns: list[Turn] = []
    holds = np.array([anchor.capabilities.hold_time for anchor in site.anchors])
    free_at = np.full(len(holds), -math.inf)

    def decide(report: Situation) -> Orders:
        nonlocal given, turns
        first = math.ceil((report.time + ahead) / spacing) if given is None else given
        given = math.ceil((report.time + ahead + 1 / site.rate) / spacing)
        turns = [turn for turn in turns if turn.end > report.time]
        for number in range(first, given) if rows else ():
            row = rows[number % len(rows)]
            name, tag = agents[row].id, agents[row].tag
            assert tag is not None
            distances = abs(site.anchor_positions[:, :2] @ [1, 1j] - report.estimates[row].position)
            order = np.lexsort((distances, (holds > 0) & (free_at > number * spacing))).tolist()
            chosen = [each for each in order if makes[each] == tag.radio][:4]
            anchors = tuple(site.anchors[each].id for each in chosen)
            duration = tag.ranging.duration(len(anchors))
            turns.append(Turn(name, anchors, number * spacing, duration, tag.ceiling_dbm))
            free_at[chosen] = turns[-1].end + holds[chosen]
        return Orders(
            site.ceilings_dbm,
            Schedule(tuple(turns), names, timed * (len(rows) == len(agents))),
        )

    return decide


def all_or_nothing(site: Site, agents: Sequence[Agent]) -> Policy:
    """Every anchor on whenever any prior falls short, by the controller's own timing rules."""
    allowed = np.array([agent.accuracy**2 for agent in agents])
    learnings = [Learning(agent.drift) for agent in agents]
    burst = max(map(shortest_burst, site.anchors))
    lead = Timing.of(site).lead()
    rest = max(anchor.capabilities.min_interval + time_to_range(anchor) for anchor in site.anchors)
    on, woken_at = True, -math.inf

    def decide(report: Situation) -> Orders:
        nonlocal on, woken_at
        now = report.time
        variances = np.array([each.covariance.trace() for each in report.estimates])
        for row, (learning, estimate) in enumerate(zip(learnings, report.estimates, strict=True)):
            learning.observe(
                now, variances.item(row), allowed.item(row), estimate.heading_variance < 1
            )
            if on:
                learning.serve(now, None)
        growth = 2 * np.array([each.growth_rate for each in learnings])
        ahead = max(lead, rest) if on else lead
        short = np.any(variances + growth * ahead > allowed)
        if short and not on:
            woken_at = now
        on = bool(short) or now - woken_at < burst - _EXACT
        return Orders(np.where(on, site.ceilings_dbm, -np.inf))

    return decide


def round_robin(site: Site, order: Indices, duty: float, bursts: int) -> Policy:
    """Anchors take evenly spaced turns in `order`, each `bursts` times the shortest it can."""
    epochs = bursts * math.ceil(max(map(shortest_burst, site.anchors)) * site.rate - _EXACT)
    turn = epochs / site.rate
    period = turn / duty
    starts = np.argsort(order) * period / len(order)
    return lambda report: Orders(
        np.where((report.time + _EXACT - starts) % period < turn, site.ceilings_dbm, -np.inf)
    )
