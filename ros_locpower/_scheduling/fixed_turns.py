"""Turns that no program chooses: tags' own slots, and drivers' traffic over the air."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from ros_locpower._scheduling.bookings import Booking, Bookings
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._scheduling.slots import Slots, remote_groups
from ros_locpower._scheduling.timing import Timing
from ros_locpower._site import Agent, Site
from ros_locpower._units import Array

REMOTE_PERIOD = 1.0  # Seconds between a driver's checks over the air.
_NOBODY = np.zeros(0, np.intp), np.zeros(0)


class FixedTurns:
    def __init__(self, site: Site, bookings: Bookings) -> None:
        self._site, self._bookings, self._slots = site, bookings, Slots(site)
        self._columns = {anchor.id: index for index, anchor in enumerate(site.anchors)}
        self._remote_due = {group[0].id: -math.inf for group in remote_groups(site)}

    def book_own_slots(
        self, agent: Agent, now: float, timing: Timing, ceilings: Array
    ) -> list[Booking]:
        """Keep free, and serve, the turns that this agent's tag would take by itself."""
        slots = self._slots.of_agent(agent, now + timing.notice)
        return [self._book(turn, ceilings) for turn in self._free(slots, now, timing)]

    def book_instead(
        self, agent: Agent, now: float, timing: Timing, ceilings: Array
    ) -> list[Booking]:
        """If another robot that a pattern found has its next slot, the same in the first gap."""
        turn = next(self._slots.of_agent(agent, now + timing.notice))
        start = self._bookings.first_gap(turn.start, turn.duration)
        # Further ahead than the slots themselves, which may leave no gap.
        is_near = start < now + timing.horizon + 2 * self._ahead(timing)
        return [self._book(replace(turn, start=start), ceilings)] if is_near else []

    def book_remote_traffic(self, unreached: Collection[str], now: float, timing: Timing) -> None:
        """A driver gets one request a second, or its whole slot until it has found its anchors."""
        earliest = now + timing.notice
        for name, due in self._remote_due.items():
            slot = next(self._slots.of_driver(name, earliest))
            if not set(unreached).isdisjoint(slot.anchors):
                for turn in self._free(self._slots.of_driver(name, earliest), now, timing):
                    self._bookings.add(Booking(turn, *_NOBODY))
            if due <= earliest:
                duration = self._site.anchors[self._columns[name]].capabilities.air_time
                start = self._bookings.first_gap(earliest, duration)
                if start < now + timing.horizon:
                    turn = replace(slot, start=start, duration=duration)
                    self._bookings.add(Booking(turn, *_NOBODY))
                    self._remote_due[name] = earliest + REMOTE_PERIOD

    def _ahead(self, timing: Timing) -> float:
        """Slots are booked this much further ahead than other turns, so they find room first."""
        return timing.period + timing.slot

    def _free(self, turns: Iterator[Turn], now: float, timing: Timing) -> Iterator[Turn]:
        """Those that are near enough to be announced, and are neither booked nor in the way."""
        horizon = now + timing.horizon + self._ahead(timing)
        for turn in takewhile(lambda each: each.start < horizon, turns):
            if self._bookings.first_gap(turn.start, turn.duration) == turn.start:
                yield turn

    def _book(self, turn: Turn, ceilings: Array) -> Booking:
        anchors = np.array([self._columns[name] for name in turn.anchors])
        self._bookings.add(booking := Booking(turn, anchors, ceilings[anchors], is_fallback=True))
        return booking
