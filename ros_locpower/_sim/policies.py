"""Ways to decide the anchors' powers: ours, and the baselines that it is compared with."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ros_locpower._allocation.links import Array, Indices
from ros_locpower._control.anchors import lead_time, shortest_burst, time_to_range
from ros_locpower._control.controller import Controller
from ros_locpower._control.poses import Pose
from ros_locpower._sim.fleet import Robot
from ros_locpower._site import Site

# From the time, the estimated positions and their covariances, to a power in dBm for each anchor.
Policy = Callable[[float, Array, Array], Array]

_EXACT = 1e-6  # Seconds: epochs are computed, so two equal times may differ by rounding.


def locpower(site: Site, robots: Sequence[Robot]) -> Policy:
    controller = Controller(replace(site, agents=()))
    tracks = [controller.add_agent(robot.agent) for robot in robots]

    def decide(now: float, positions: Array, covariances: Array) -> Array:
        for track, position, covariance in zip(tracks, positions, covariances, strict=True):
            pose = Pose(
                now, site.frame, tuple(position.tolist()), tuple(covariance.ravel().tolist())
            )
            track.observe(pose, now)
        return controller.step(now).powers_dbm

    return decide


def always_on(site: Site) -> Policy:
    return lambda *_: site.ceilings_dbm


def all_or_nothing(site: Site, robots: Sequence[Robot]) -> Policy:
    """Every anchor on whenever any prior falls short, by the controller's own timing rules."""
    allowed = np.array([robot.agent.accuracy**2 for robot in robots])
    growth = np.array([2 * robot.agent.drift**2 for robot in robots])
    burst = max(map(shortest_burst, site.anchors))
    lead = lead_time(site)
    rest = max(anchor.capabilities.min_interval + time_to_range(anchor) for anchor in site.anchors)
    on, woken_at = True, -math.inf

    def decide(now: float, _: Array, covariances: Array) -> Array:
        nonlocal on, woken_at
        ahead = max(lead, rest) if on else lead
        short = np.any(np.trace(covariances, axis1=1, axis2=2) + growth * ahead > allowed)
        if short and not on:
            woken_at = now
        on = bool(short) or now - woken_at < burst - _EXACT
        return np.where(on, site.ceilings_dbm, -np.inf)

    return decide


def round_robin(site: Site, order: Indices, duty: float, bursts: int) -> Policy:
    """Anchors take evenly spaced turns in `order`, each `bursts` times the shortest it can."""
    epochs = bursts * math.ceil(max(map(shortest_burst, site.anchors)) * site.rate - _EXACT)
    turn = epochs / site.rate
    period = turn / duty
    starts = np.argsort(order) * period / len(order)
    return lambda now, *_: np.where(
        (now + _EXACT - starts) % period < turn, site.ceilings_dbm, -np.inf
    )
