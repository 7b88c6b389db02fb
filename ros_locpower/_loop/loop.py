"""The one closed loop. A simulation and a recording differ only in the source of its ranges."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

from ros_locpower._estimation.localiser import Estimate, Localiser
from ros_locpower._loop.anchors import Anchors
from ros_locpower._loop.hosts import Hosts
from ros_locpower._loop.metrics import Metrics, Sample
from ros_locpower._loop.policies import Policy, Ranged, Situation
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._scheduling.timing import COMMAND_LATENCY
from ros_locpower._site import Agent, Site
from ros_locpower._units import Array

PoseSink = Callable[[Agent, Estimate], None]


class Source(Protocol):
    """Robots that move and measure. Each has a row, in the order of `agents`."""

    agents: Sequence[Agent]
    localisers: Sequence[Localiser]
    anchors: Anchors
    times: Array  # Of each tick.
    ticks_per_epoch: int
    commands_from: float  # Until then every anchor is on, unless tags need turns.

    def advance(self, tick: int, turns: Sequence[Turn], metrics: Metrics) -> list[list[Ranged]]:
        """Make the `turns` that have begun, feed the localisers, and return each one's ranges."""

    def scored(self, tick: int) -> Sequence[int]:
        """The rows that count."""

    def truth(self, tick: int, row: int, time: float) -> complex | None: ...


def run(
    site: Site, source: Source, policy: Policy, seed: int = 0, sink: PoseSink | None = None
) -> Metrics:
    agents, anchors, period = source.agents, source.anchors, 1 / site.rate
    hosts, metrics, unscored = Hosts(site, agents, anchors, seed), Metrics(site), Metrics(site)
    unreported: list[list[Ranged]] = [[] for _ in agents]
    faults = Counter[tuple[str, str]]()
    origin = float(source.times[0])  # Of the clock that leaves out what is not scored.
    shunned: frozenset[int] = frozenset()
    for tick, now in enumerate(source.times.tolist()):
        rows, is_epoch = source.scored(tick), tick % source.ticks_per_epoch == 0
        origin = now - metrics.duration if is_epoch else origin
        turns = hosts.turns_until(now)
        heard = source.advance(tick, turns, metrics if rows else unscored)
        for turn in turns if rows else ():
            metrics.add_turn(replace(turn, start=turn.start - origin))
        metrics.ranges += sum(len(heard[row]) for row in rows)
        for earlier, ranges in zip(unreported, heard, strict=True):
            earlier += ranges
        if not is_epoch:
            continue
        estimates = [localiser.estimate(now) for localiser in source.localisers]
        orders = policy(Situation(now, estimates, unreported, anchors.worn_out))
        unreported = [[] for _ in agents]
        if orders.shunned != shunned:
            for localiser in source.localisers:
                localiser.shun(shunned := orders.shunned)
        if site.has_tags or now >= source.commands_from:
            hosts.send(orders, now)
        if sink:
            for agent, estimate in zip(agents, estimates, strict=True):
                sink(agent, estimate._replace(time=now))
        if rows:
            powers_dbm, on, awake = anchors.over(now + COMMAND_LATENCY, period)
            samples = [_sample(site, source, tick, row, estimates[row]) for row in rows]
            metrics.add(powers_dbm, on, samples, awake)
            metrics.distrusted += orders.distrusted
            faults.update(
                (agents[r].id, f) for r in rows if (f := source.localisers[r].odometry_fault)
            )
    for agent, localiser in zip(agents, source.localisers, strict=True):
        if orders.over_network and (fault := localiser.height_fault):  # Baselines need no cause.
            metrics.notes.append(f"{agent.id}: {fault}")
    for (name, fault), epochs in faults.items():
        metrics.notes.append(f"{name}, for {epochs * period:.0f} s: {fault}")
    metrics.flash_writes = int(anchors.flash_writes.sum())
    return metrics


def _sample(site: Site, source: Source, tick: int, row: int, estimate: Estimate) -> Sample:
    true = source.truth(tick, row, estimate.time)
    return Sample.of(site, source.agents[row], estimate.position, estimate.covariance, true)
