"""How long it takes from a decision until a pose shows its ranges. All times are seconds."""

import math
from dataclasses import dataclass

from ros_locpower._models.medium import GUARD, Ranging
from ros_locpower._scheduling.schedule import LONGEST_DELAY, ON_AFTER, ON_BEFORE
from ros_locpower._scheduling.slots import Slots, takes_turns
from ros_locpower._site import Anchor, Site

COMMAND_LATENCY = 0.05  # From an epoch until a radio acts on its command.
POSE_LATENCY = 0.1  # From a turn's end until the agent's pose shows its ranges.
_PREPARING = 0.04  # For a driver to set an anchor's power before waking it.


def time_to_range(anchor: Anchor) -> float:
    """From deciding to wake an anchor until an agent that takes no turns has a range from it."""
    radio = anchor.capabilities
    ever_stops = radio.can_switch_off or (len(radio.levels_dbm) > 1 and not radio.live_change)
    return COMMAND_LATENCY + radio.wake_time * ever_stops + radio.ranging_period


def shortest_burst(anchor: Anchor) -> float:
    return max(anchor.capabilities.min_interval, time_to_range(anchor))


@dataclass(frozen=True)
class Timing:
    period: float  # Between epochs.
    ranging_period: float  # Between the rounds of an agent that has no tag in the site file.
    waking: float  # The longest `time_to_range`.
    notice: float  # From an epoch to the earliest turn that it can give.
    away: float  # The other zones' time on the channel.
    slot: float  # The longest turn, with its guard.
    frame: float  # In which each tag has one slot of its own.
    around_turn: float  # What an anchor is on for besides its turn. NaN if it is never off.

    @classmethod
    def of(cls, site: Site) -> "Timing":
        makes = {a.tag.radio for a in (*site.agents, *site.patterns) if a.tag and takes_turns(a)}
        radios = [each.capabilities for each in site.anchors if each.radio in makes]
        wake_time = max((r.wake_time for r in radios if r.can_switch_off), default=math.nan)
        to_listen = GUARD if math.isnan(wake_time) else _PREPARING + wake_time + ON_BEFORE
        period, share, slots = 1 / site.rate, site.channel_share, Slots(site)
        return cls(
            period,
            max(each.capabilities.ranging_period for each in site.anchors),
            max(map(time_to_range, site.anchors)),
            period + LONGEST_DELAY + to_listen,  # Announced twice, so one schedule may be lost.
            (share.of - 1) * share.window,
            slots.length,
            slots.frame,
            wake_time + ON_BEFORE + ON_AFTER,
        )

    def lead(self, ranging: Ranging | None = None) -> float:
        """How long a prior must last: until what the next epoch decides has had its effect."""
        if ranging is None:
            return self.period + self.waking
        if ranging.own_period is not None:
            return self.period + ranging.own_period + COMMAND_LATENCY
        return self.period + self.notice + self.away + ranging.longest_turn + POSE_LATENCY

    @property
    def horizon(self) -> float:
        """A turn that would start later than this from now is left for a later epoch to give."""
        return self.notice + self.period + self.slot + self.away
