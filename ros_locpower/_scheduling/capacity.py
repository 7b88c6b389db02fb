"""How many robots one channel holds, by a closed form. `simulate` is the test of it."""

import math
from collections.abc import Iterator
from functools import cache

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


@cache
def usual_ranging(radio: str) -> Ranging | None:
    """That of this make's tag with no options, if it can be one."""
    tag = radio_type(radio).as_tag
    try:
        return tag.ranging(tag.Options()) if tag else None
    except ValueError:  # It has options that must be given.
        return None


def airtime(site: Site, agent: Agent, ranging: Ranging) -> float:
    """The share of the channel that this agent takes when the channel is busy."""
    if ranging.own_period is not None:
        return ranging.round_time / ranging.own_period
    allowed, growth = agent.accuracy**2, max(2 * agent.drift**2, 1e-9)
    link_variance = deadlines.link_variance(site)
    count, reached = deadlines.best_size(ranging, allowed, allowed, link_variance, math.nan, 1.0)
    # A localiser must also learn each link's bias, which a fix alone does not show.
    reached += link_variance / 12
    silence = (allowed - reached) / growth - POSE_LATENCY - deadlines.PARAMS.slack
    # Anchors that a turn holds make the next one wait, unless there are enough for both.
    holds = [
        a.capabilities.hold_time for a in site.anchors if agent.tag and a.radio == agent.tag.radio
    ]
    turn = ranging.duration(count) + max(
        [GUARD, *(holds if len(holds) <= 2 * AUDIT_ANCHORS else ())]
    )
    # A turn that is long beside the silence leaves little room to make up for a lost one.
    return turn / max(silence - turn / 2, turn)


def robots_held(site: Site) -> int | None:
    """Robots like the site's, in the same mix, if each took turns. None if a make has no tag."""
    shares = []
    for agent in (*site.agents, *site.patterns):
        ranging = agent.tag.ranging if agent.tag else usual_ranging(site.anchors[0].radio)
        if ranging is None:
            return None
        shares.append(airtime(site, agent, ranging))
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
