"""How many robots one channel holds, by a closed form. benchmarks/capacity.py is the test of it."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ros_locpower._estimation.prediction import AUDIT_ANCHORS
from ros_locpower._models import pans
from ros_locpower._models.medium import GUARD, Ranging
from ros_locpower._radios.registry import radio_type
from ros_locpower._scheduling import deadlines
from ros_locpower._scheduling.fixed_turns import REMOTE_PERIOD
from ros_locpower._scheduling.interference import Interference
from ros_locpower._scheduling.slots import remote_groups, takes_turns
from ros_locpower._scheduling.timing import POSE_LATENCY
from ros_locpower._site import Agent, Site

_USUAL_PERIOD = 0.2
_IN_AREAS = 0.25  # Of its time, a robot is taken to be in the tightest area or on its way there.
_HEADING_ERROR = 0.025  # Radians, between turns.
_LONGEST_SILENCE = 5.0  # Seconds. With fewer turns, a fleet takes minutes to find its headings.
_GRID_DILUTION = 1.15  # That of anchors on a square grid, which `best_size` allows for.


@cache
def usual_ranging(radio: str) -> Ranging | None:
    """That of this make's tag with no options, if it can be one."""
    tag = radio_type(radio).as_tag
    try:
        return tag.ranging(tag.Options()) if tag else None
    except ValueError:  # It has options that must be given.
        return None


def _dilution(site: Site) -> float:
    """How many times the variance on a grid a fix has here, as in a corridor. At least 1."""
    anchors = site.anchor_positions
    if len(np.unique(anchors[:, :2], axis=0)) < 4:
        return 1.0
    places = anchors[Delaunay(anchors[:, :2], qhull_options="QJ").simplices].mean(axis=1)
    places[:, 2] = 0.0
    distances, nearest = KDTree(anchors).query(places, 4)
    bearings = (anchors[nearest] - places[:, None])[..., :2] / (distances[..., None] + 1e-9)
    information = bearings.transpose(0, 2, 1) @ bearings + 0.01 * np.eye(2)  # They may be in line.
    variances = np.trace(np.linalg.inv(information), axis1=1, axis2=2)
    return max(float(np.median(variances)) / _GRID_DILUTION, 1.0)


def _airtime(site: Site, agent: Agent, ranging: Ranging, link_variance: float) -> float:
    """The share of the channel that this agent takes when the channel is busy."""
    if ranging.own_period is not None:
        return ranging.round_time / ranging.own_period
    tightest = min([agent.accuracy, *(area.accuracy for area in site.areas)])
    inside, outside = (
        _airtime_at(site, agent, ranging, each, link_variance)
        for each in (tightest, agent.accuracy)
    )
    return _IN_AREAS * inside + (1 - _IN_AREAS) * outside


def _airtime_at(
    site: Site, agent: Agent, ranging: Ranging, accuracy: float, link_variance: float
) -> float:
    allowed = accuracy**2
    count, reached = deadlines.best_size(ranging, allowed, allowed, link_variance, math.nan, 1.0)
    # A localiser must also learn each link's bias, which a fix alone does not show.
    room = max(allowed - reached - link_variance / 16, 0.0)
    # Its variance grows with the time by drift, and with the time's square by its heading's error.
    drifting, veering = agent.drift**2, (agent.speed * _HEADING_ERROR) ** 2
    silence = room / max(drifting + math.sqrt(drifting**2 + veering * room), 1e-9)
    silence = min(silence - POSE_LATENCY - deadlines.PARAMS.slack, _LONGEST_SILENCE)
    # Anchors that a turn holds make the next one wait: always if they are few, and else at times.
    holds = [
        a.capabilities.hold_time for a in site.anchors if agent.tag and a.radio == agent.tag.radio
    ]
    wait = max(holds, default=0.0) / (1 if len(holds) <= 2 * AUDIT_ANCHORS else 2)
    turn = ranging.duration(count) + max(wait, GUARD)
    # A turn that is long beside the silence leaves little room to make up for a lost one.
    return turn / max(silence - turn / 2, turn)


def robots_held(site: Site) -> int | None:
    """Robots like the site's, in the same mix, if each took turns. None if a make has no tag."""
    shares, link_variance = [], deadlines.link_variance(site) * _dilution(site)
    for agent in (*site.agents, *site.patterns):
        ranging = agent.tag.ranging if agent.tag else usual_ranging(site.anchors[0].radio)
        if ranging is None:
            return None
        shares.append(_airtime(site, agent, ranging, link_variance))
    remote = sum(group[0].capabilities.air_time + GUARD for group in remote_groups(site))
    free = max(1 / site.channel_share.of - remote / REMOTE_PERIOD, 0.0)
    return min(math.floor(free * len(shares) / sum(shares) + 1e-9), 100_000) if shares else None


def limits_exceeded(site: Site) -> Iterator[str]:
    """What these radios cannot carry, each with the limit."""
    agents = (*site.agents, *site.patterns)
    held = robots_held(site)
    if site.has_tags and held is not None and len(site.agents) > held:
        more = (
            ", unless far-apart turns overlap: see `simulate`" * Interference(site).allows_overlap
        )
        yield (
            f"too many robots: the site lists {len(site.agents)}, and the channel holds {held}"
            + more
        )
    if untagged := [agent for agent in agents if agent.tag is None]:
        yield from _ideal_air_limits(site, len(untagged))
        if site.has_tags:
            yield "agents without a `tag` range outside any turn, and collide with the others"
    if any(map(takes_turns, agents)) and any(a.tag and not takes_turns(a) for a in agents):
        yield "tags that take no turns disturb those that do, unless they are on another channel"
    if (count := sum(a.radio == "dwm1001" for a in site.anchors)) > pans.ANCHOR_SEATS:
        yield f"at most {pans.ANCHOR_SEATS} of the {count} DWM1001 anchors may hear each other"


def _ideal_air_limits(site: Site, robots: int) -> Iterator[str]:
    period = max(anchor.capabilities.ranging_period for anchor in site.anchors)
    if period > _USUAL_PERIOD:
        yield (
            f"the `session` has a ranging block of {period * 1e3:.0f} ms, so robots drift that "
            f"long between fixes; use {_USUAL_PERIOD * 1e3:.0f} ms or less"
        )
    for radio in dict.fromkeys(anchor.radio for anchor in site.anchors):
        ranging, count = usual_ranging(radio), sum(a.radio == radio for a in site.anchors)
        if ranging is None:
            continue
        if count > ranging.max_anchors:
            yield (
                f"too many responders for an ideal air: a {radio} tag ranges with "
                f"{ranging.max_anchors} anchors a round, and the site has {count}"
            )
        duration = (
            ranging.duration(min(count, ranging.max_anchors, 4)) + GUARD * ranging.takes_turns
        )
        if robots > (carried := max(math.floor(period / duration + 1e-9), 1)):
            yield (
                f"too many robots for an ideal air: one channel of {radio} carries {carried} "
                f"ranging {1 / period:g} times a second, and the site has {robots}"
            )


def ideal_air_note(site: Site) -> str:
    """Empty if every agent has a tag."""
    if all(agent.tag for agent in (*site.agents, *site.patterns)):
        return ""
    return (
        "An ideal air is assumed for agents without a `tag`: each ranges with every anchor that is "
        "on, in every round, however many robots there are."
    )
