"""The part of an epoch that concerns agents with tags: their turns, and the links that count."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ros_locpower._allocation.links import Array
from ros_locpower._allocation.program import Clock
from ros_locpower._control.anchors import LATENCY, AnchorPlan, all_on
from ros_locpower._control.track import Track
from ros_locpower._estimation.prediction import Outlook
from ros_locpower._scheduling.pans import PansAnchors
from ros_locpower._scheduling.schedule import Schedule
from ros_locpower._scheduling.scheduler import Scheduler
from ros_locpower._scheduling.slots import takes_turns
from ros_locpower._site import Site, Tag

_VALID_FOR_EPOCHS, _VALID_AT_LEAST = 3, 1.0  # A schedule outlasts two that are lost.


class Tags:
    def __init__(self, site: Site, tracks: Mapping[str, Track], anchors: Sequence[AnchorPlan]):
        self.scheduler = Scheduler(site)
        self._site, self._tracks, self._anchors = site, tracks, anchors
        self._pans = PansAnchors(site)

    def lead(self, tag: Tag) -> float:
        if tag.ranging.own_period is None:
            return self.scheduler.lead(tag)
        return 1 / self._site.rate + tag.ranging.own_period + LATENCY

    def book_fixed_turns(self, now: float, in_doubt: Sequence[str]) -> None:
        """Tags that may be ranging by themselves get just those turns, as do those `in_doubt`."""
        scheduled = [track for track in self._tracks.values() if takes_turns(track.agent)]
        self.scheduler.begin(now, {t.agent.id: t.pose_time for t in scheduled if t.pose})
        alone = [t.agent for t in scheduled if t.may_range_alone(now) or t.agent.id in in_doubt]
        self.scheduler.book_own_slots(alone, all_on(self._anchors, now))
        self.scheduler.book_remote_traffic([a.anchor.id for a in self._anchors if a.is_unreached])

    def give_turns(self, outlook: Outlook, budget: float | None, deadline: float | None) -> None:
        now = outlook.time
        levels = [np.zeros(0) if each.is_dead(now) else each.levels for each in self._anchors]
        _, part, tags = self._working(outlook, scheduled=True)
        self.scheduler.serve(part, tags, levels, budget, Clock(deadline))

    def steady_powers(self, outlook: Outlook) -> Array:
        """What anchors must have all the time, for tags that pick their own."""
        ceilings = all_on(self._anchors, outlook.time)
        _, part, tags = self._working(outlook, scheduled=False)
        return ceilings * self._pans.needed(part, tags, ceilings)

    def link_powers(self, outlook: Outlook, powers: Array) -> Array:
        """Agents by anchors: what each link that will really range has. Rule 9."""
        links = np.zeros((len(outlook.ids), len(powers)))
        rows, part, tags = self._working(outlook, scheduled=True)
        links[rows] = self.scheduler.link_powers(part, tags, powers)
        rows, part, tags = self._working(outlook, scheduled=False)
        awake = [anchor.is_ranging(outlook.time) for anchor in self._anchors]
        links[rows] = self._pans.link_powers(part, tags, powers * awake)
        return links

    def schedule(self, steady: Array) -> Schedule:
        """Anchors that have no `steady` power are needed only around their turns."""
        return Schedule(
            turns=tuple(booking.turn for booking in self.scheduler.bookings),
            agents=tuple(name for name, track in self._tracks.items() if takes_turns(track.agent)),
            timed_anchors=tuple(
                plan.anchor.id
                for plan, power in zip(self._anchors, steady.tolist(), strict=True)
                if not power and plan.anchor.capabilities.can_switch_off
            ),
            valid_for=max(_VALID_FOR_EPOCHS / self._site.rate, _VALID_AT_LEAST),
        )

    def _working(self, outlook: Outlook, scheduled: bool) -> tuple[list[int], Outlook, list[Tag]]:
        """The rows of the agents whose tags work and do, or do not, take turns."""
        rows, tags = [], []
        for row, name in enumerate(outlook.ids):
            track = self._tracks[name]
            tag = track.agent.tag
            if tag and tag.ranging.takes_turns == scheduled and not track.tag_fault(outlook.time):
                rows.append(row)
                tags.append(_held_under(tag, track.tag_health.ceiling_dbm))
        return rows, outlook.only(rows), tags


def _held_under(tag: Tag, ceiling_dbm: float) -> Tag:
    """The robot's own site file may set a lower ceiling than ours."""
    if ceiling_dbm >= tag.ceiling_dbm - 0.01:
        return tag
    return replace(tag, capabilities=replace(tag.capabilities, levels_dbm=(ceiling_dbm,)))
