"""Giving out turns: each agent's comes just before its bound would break."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from ros_locpower._estimation.prediction import AUDIT_ANCHORS, Prediction
from ros_locpower._models.medium import GUARD
from ros_locpower._models.regions import enclosing_radius
from ros_locpower._radios.capabilities import round_up
from ros_locpower._scheduling.anchor_choice import (
    best_size,
    choose_anchors,
    least_gains_db,
    next_level,
)
from ros_locpower._scheduling.bookings import Booking, Bookings
from ros_locpower._scheduling.interference import Interference
from ros_locpower._scheduling.schedule import LONGEST_DELAY, ON_AFTER, ON_BEFORE, Turn
from ros_locpower._scheduling.slots import Slots, remote_groups, takes_turns
from ros_locpower._site import Agent, Site, Tag
from ros_locpower._solvers.program import Deadline
from ros_locpower._units import Array, dbm, watts


@dataclass(frozen=True)
class SchedulerParams:
    latency: float = 0.1  # Seconds from a turn's end until the agent's pose shows its ranges.
    slack: float = 0.1  # Seconds by which a turn comes earlier still.
    preparing: float = 0.04  # Seconds for a driver to set an anchor's power before waking it.
    unanswered: float = 2.0  # Seconds after which a turn that no pose shows is given up on.
    load_memory: float = 5.0  # Seconds over which the channel's load is averaged.
    loss_memory: float = 100.0  # Turns over which the share that is lost is averaged.
    lossy: float = 0.03  # From this share on, a quiet channel leaves time for a whole second try.
    most_lateness: float = 0.05  # Seconds that a turn on a quiet channel waits for a busy host.
    remote_period: float = 1.0  # Seconds between a driver's checks over the air.
    # Where turns overlap, every link aims this far over its margin. Equal signals disturb least.
    headroom_db: float = 14.0
    most_refusals: int = 12  # Agents tried in vain in one epoch, after which the rest wait too.


PARAMS = SchedulerParams()


class Scheduler:
    """Each epoch call `begin`, book the turns that have fixed times, and then `serve`."""

    def __init__(self, site: Site) -> None:
        self.bookings = Bookings(site)
        self.load = 1.0  # The share of the channel taken lately. At first, everyone is due.
        self.waiting: set[str] = set()  # Agents that are due, and found the channel full.
        self.over_budget: set[str] = set()  # The same for the site's power budget.
        self._site, self._period = site, 1 / site.rate
        self._slots = Slots(site)
        self._columns = {anchor.id: index for index, anchor in enumerate(site.anchors)}
        self._makes = np.array([anchor.radio for anchor in site.anchors])
        self._link_variance = float(np.median(site.link.bias**2 + site.link.noise**2))
        self._used_at: dict[str, Array] = {}  # For each agent, the end of each link's last turn.
        self._remote_due = {group[0].id: -math.inf for group in remote_groups(site)}
        radios = {a.tag.radio for a in (*site.agents, *site.patterns) if a.tag and takes_turns(a)}
        wake_times = [
            anchor.capabilities.wake_time
            for anchor in site.anchors
            if anchor.radio in radios and anchor.capabilities.can_switch_off
        ]
        self._on_time = max(wake_times, default=math.nan) + ON_BEFORE + ON_AFTER
        waking = max(wake_times) + ON_BEFORE + PARAMS.preparing if wake_times else GUARD
        # Every turn is announced twice, so that one schedule may be lost.
        self._notice = self._period + LONGEST_DELAY + waking
        share = site.channel_share
        self._away = (share.of - 1) * share.window  # The other zones' time.
        self._interference = Interference(site)
        self._now = -math.inf
        self._usual_size = 3.0  # Anchors a turn, lately.
        self._lost_share = 0.0

    def note_outcome(self, was_lost: bool) -> None:
        self._lost_share += (was_lost - self._lost_share) / PARAMS.loss_memory

    def allowing_for(self, lateness: float, tag: Tag) -> Tag:
        """With turns long enough to start late in, as far as the channel has time to spare."""
        taken = self.load * (2 if self._away else 1)  # Whole turns may fill only half a window.
        extra = min(lateness, PARAMS.most_lateness * (1 - taken))
        if self._away:
            extra = min(extra, self._site.channel_share.window - GUARD - tag.ranging.longest_turn)
        if extra <= 0:
            return tag
        return replace(tag, ranging=replace(tag.ranging, round_time=tag.ranging.round_time + extra))

    def lead(self, tag: Tag) -> float:
        """How long a prior must last: until a turn given in the next epoch has had its effect."""
        return self._period + self._notice + self._away + tag.ranging.longest_turn + PARAMS.latency

    @property
    def _horizon(self) -> float:
        """A turn that would start later than this is left for a later epoch to give."""
        return self._now + self._notice + self._period + self._slots.length + self._away

    def begin(self, now: float, pose_times: Mapping[str, float]) -> None:
        """Forget the turns whose ranges are in their agents' poses by now, or never will be."""

        def is_pending(turn: Turn) -> bool:
            shown = pose_times.get(turn.agent, now) >= turn.end + PARAMS.latency
            return not shown and now < turn.end + PARAMS.unanswered

        self.bookings.keep([each for each in self.bookings if is_pending(each.turn)])
        known = {*pose_times, *(each.turn.agent for each in self.bookings)}
        self._used_at = {name: self._used_at[name] for name in self._used_at.keys() & known}
        if math.isfinite(self._now):
            self.load *= math.exp((self._now - now) / PARAMS.load_memory)
        self._now, self.waiting, self.over_budget = now, set(), set()

    def book_own_slots(self, agents: Iterable[Agent], ceilings: Array) -> None:
        """Keep free, and serve, the turns that these agents' tags would take by themselves."""
        for agent in agents:
            for turn in self._bookable(self._slots.of_agent(agent, self._now + self._notice)):
                anchors = np.array([self._columns[name] for name in turn.anchors])
                self._book(Booking(turn, anchors, ceilings[anchors]))

    def book_remote_traffic(self, unreached: Iterable[str]) -> None:
        """A driver gets one request a second, or its whole slot until it has found its anchors."""
        earliest, nobody = self._now + self._notice, np.zeros(0, np.intp)
        for name, due in self._remote_due.items():
            slots = self._slots.of_driver(name, earliest)
            slot = next(self._slots.of_driver(name, earliest))
            if not set(unreached).isdisjoint(slot.anchors):
                for turn in self._bookable(slots):
                    self._book(Booking(turn, nobody, np.zeros(0)))
            if due <= earliest:
                duration = self._site.anchors[self._columns[name]].capabilities.air_time
                start = self.bookings.first_gap(earliest, duration)
                if start < self._horizon:
                    turn = replace(slot, start=start, duration=duration)
                    self._book(Booking(turn, nobody, np.zeros(0)))
                    self._remote_due[name] = earliest + PARAMS.remote_period

    def serve(
        self,
        prediction: Prediction,
        tags: Sequence[Tag],
        lateness: Sequence[float],
        levels: Sequence[Array],
        steady: Array,
        budget: float | None,
        clock: Deadline,
    ) -> list[str]:
        """Book a turn for each agent that cannot wait, and return those that time ran out for.

        `levels` are the watts that each anchor can take, none if dead. It has `steady` anyway.
        """
        expected, breaks = self._expect(prediction)
        earliest, hurried = self._now + self._notice, []
        may_overlap = self._interference.allows_overlap
        slowed = list(map(self.allowing_for, lateness, tags))
        for row, latest in self._queue(prediction, slowed, breaks):
            name, tag, wanted = prediction.ids[row], tags[row], max(earliest, latest)
            start = (
                wanted if may_overlap else self.bookings.first_gap(wanted, tag.ranging.duration(1))
            )
            if start > self._horizon or len(self.waiting) >= PARAMS.most_refusals:
                self.waiting.add(name)
                continue
            if not clock.running():
                hurried.append(name)
                continue
            agent = replace(prediction.only([row]), covariances=expected[[row]])
            booking = self._turn_for(agent, slowed[row], start, levels, steady, clock)
            if booking is None:
                continue
            in_time = max(earliest + self._period + self._away, breaks[row])
            booking = self._placed(booking, tag, min(in_time, self._horizon))
            if (start := booking.turn.start) > self._horizon:
                self.waiting.add(name)
            elif booking := self._within(budget, booking, levels):
                self._usual_size += (len(booking.anchors) - self._usual_size) / 20
                self._book(replace(booking, kept_waiting=start > in_time))
        return hurried

    def link_powers(self, prediction: Prediction, tags: Sequence[Tag], powers: Array) -> Array:
        """Agents by anchors: the watts of each scheduled link's weaker direction, else zero."""
        rows = {name: row for row, name in enumerate(prediction.ids)}
        links = np.zeros((len(rows), len(powers)))
        for booking in self.bookings:
            if (row := rows.get(booking.turn.agent)) is not None:
                tag_dbm = min(booking.turn.power_dbm, tags[row].ceiling_dbm)
                both_ways = np.minimum(powers[booking.anchors], watts(tag_dbm))
                links[row, booking.anchors] = np.maximum(links[row, booking.anchors], both_ways)
        return links

    def _expect(self, prediction: Prediction) -> tuple[Array, Array]:
        """Covariances as of each pose, less what booked turns will take off, and when each breaks.

        An agent that stays short is due again when its last turn is over, not ever earlier, so
        that one whose ranges do not help cannot keep the others from the channel.
        """
        covariances = prediction.covariances.copy()
        rows = {name: row for row, name in enumerate(prediction.ids)}
        for booking in self.bookings:
            if (row := rows.get(booking.turn.agent)) is not None:
                elapsed = booking.turn.end - self._now + prediction.ages[row]
                growth = (prediction.growth_rates[row] * elapsed + 1e-9) * np.eye(2)
                sights = self._site.anchor_positions[booking.anchors] - prediction.positions[row]
                sights = sights[:, :2] / (np.linalg.norm(sights, axis=1, keepdims=True) + 1e-9)
                information = np.linalg.inv(covariances[row] + growth)
                information += sights.T @ sights / self._link_variance
                covariances[row] = np.linalg.inv(information) - growth
        room = prediction.accuracies**2 - np.trace(covariances, axis1=1, axis2=2)
        lasts = room / np.maximum(2 * prediction.growth_rates, 1e-9) - prediction.ages
        served = np.array([self._links_used(name).max() for name in prediction.ids])
        unanswered = served > self._now - PARAMS.unanswered - prediction.delays
        lasts = np.where(
            prediction.audits & ~unanswered, np.minimum(lasts, prediction.leads), lasts
        )
        return covariances, np.maximum(self._now + lasts, served)

    def _queue(
        self, prediction: Prediction, tags: Sequence[Tag], breaks: Array
    ) -> list[tuple[int, float]]:
        """The agents that are due, neediest first, each with the latest start that is in time.

        Turns are packed backwards from their deadlines, so a crowd that is coming starts early.
        """
        earliest, due, following = self._now + self._notice, [], math.inf
        # A channel with room to spare leaves time to make up for a turn that is lost.
        retry = self._notice + min(self._lost_share / PARAMS.lossy, 1.0) * 2.5 * self._period
        margin = PARAMS.latency + PARAMS.slack + max(1 - self.load, 0.0) * retry + self._away
        lanes = 1 / self._site.channel_share.of  # How many turns the channel carries at a time.
        if self._interference.allows_overlap:
            # Crowds are local here, and packing does not foresee them.
            margin, lanes = (
                margin + min(self.load, 1.0) * self._notice,
                lanes * max(1.5 * self.load, 1.0),
            )
        for row in np.argsort(-breaks, kind="stable").tolist():
            ranging = tags[row].ranging
            end = min(breaks[row] - margin - prediction.delays[row], following - GUARD / lanes)
            duration = ranging.duration(self._usual_size)
            following = end - duration / lanes
            if (
                following < earliest + self._period
                or breaks[row] < self._now + prediction.leads[row]
            ):
                due.append((row, min(following, end - duration)))
        # Once overdue, need is how fast the error outgrows the requirement. It never stops rising.
        overdue = earliest - breaks
        pace = np.maximum(2 * prediction.growth_rates / prediction.accuracies**2, 0.01)
        need = np.where(overdue > 0, np.minimum(overdue, 1e6) * pace, overdue)
        return sorted(due, key=lambda each: -need[each[0]])

    def _placed(self, booking: Booking, tag: Tag, start_by: float) -> Booking:
        """In the first gap, and without its allowance for lateness if that would make it wait."""
        turn, clear = booking.turn, self._clear_of(booking)
        duration, bare = turn.duration, tag.ranging.duration(len(turn.anchors))
        start = self.bookings.first_gap(turn.start, duration, clear)
        if start > start_by and bare < duration:
            start, duration = self.bookings.first_gap(turn.start, bare, clear), bare
        return replace(booking, turn=replace(turn, start=start, duration=duration))

    def _clear_of(self, booking: Booking) -> set[Booking]:
        """The booked turns that this one may overlap."""
        if booking.footprint is None:
            return set()
        turn = booking.turn
        others = [
            (each, each.footprint)
            for each in self.bookings
            if each.footprint
            and each.turn.end + GUARD > turn.start
            and each.turn.agent != turn.agent
        ]
        conflicts = self._interference.conflicts(booking.footprint, [each for _, each in others])
        return {each for (each, _), conflict in zip(others, conflicts, strict=True) if not conflict}

    def _turn_for(
        self,
        agent: Prediction,
        tag: Tag,
        start: float,
        levels: Sequence[Array],
        steady: Array,
        clock: Deadline,
    ) -> Booking | None:
        used_at = self._links_used(agent.ids[0])
        ahead = max(start, used_at.max()) - self._now
        network = agent.network(ahead, ahead + agent.leads - self._notice)
        _, target = best_size(
            float(network.prior_error[0]),
            float(agent.accuracies[0] ** 2),
            self._link_variance,
            tag.ranging,
            self._on_time,
            min(self.load, 1.0),
        )
        tops = np.array([each[-1] if len(each) else 0.0 for each in levels])
        ceilings = np.minimum(tops, watts(tag.ceiling_dbm)) * (self._makes == tag.radio)
        may_overlap, given = self._interference.allows_overlap, steady
        if may_overlap:  # A booked anchor stays as quiet as the turns around its own count on.
            given = np.maximum(steady, self.bookings.powers(len(levels)))
            ceilings = np.where(given > 0, np.minimum(ceilings, given), ceilings)
        anchors, powers = choose_anchors(
            replace(network, accuracies=np.minimum(math.sqrt(target), agent.accuracies)),
            levels,
            ceilings,
            np.maximum(start - used_at, 0.0),
            (AUDIT_ANCHORS * bool(agent.audits[0]), tag.ranging.most_anchors),
            clock,
            keep_near=may_overlap,
        )
        if not len(anchors):
            return None
        names = tuple(self._site.anchors[each].id for each in anchors.tolist())
        turn = Turn(agent.ids[0], names, start, tag.ranging.duration(len(names)), tag.ceiling_dbm)
        if not may_overlap:
            return Booking(turn, anchors, powers)
        links_db, link = least_gains_db(network)[anchors], self._site.link.select(anchors)
        aims_dbm = link.sensitivity_dbm + link.margin_db + PARAMS.headroom_db - links_db
        tag_dbm = round_up(float(aims_dbm.max()), tag.capabilities.levels_dbm)
        aims = np.minimum(watts(aims_dbm), ceilings[anchors]).tolist()
        powers = np.array(
            [next_level(aim, levels[each]) for aim, each in zip(aims, anchors, strict=True)]
        )
        sent_dbm = np.append(tag_dbm, dbm(np.maximum(powers, given[anchors])))
        spread = float(enclosing_radius(network.regions)[0])
        footprint = self._interference.footprint(
            network.agents[0], spread, anchors, sent_dbm, links_db
        )
        return Booking(
            replace(turn, power_dbm=tag_dbm),
            anchors,
            np.maximum(powers, given[anchors]),
            False,
            footprint,
        )

    def _within(
        self, budget: float | None, booking: Booking, levels: Sequence[Array]
    ) -> Booking | None:
        """The booking if the budget allows it, or None if it must wait for other turns to end.

        With nothing to wait for, its strongest anchors are turned down or left out.
        """
        booked = self.bookings.powers(len(levels))
        powers = booking.powers.copy()
        while budget is not None and (
            booked.sum() + np.maximum(powers - booked[booking.anchors], 0.0).sum() > budget
        ):
            self.over_budget.add(booking.turn.agent)
            if booked.any() or not powers.any():
                return None
            own = levels[booking.anchors[powers.argmax()]]
            powers[powers.argmax()] = own[own < powers.max()].max(initial=0.0)
        kept = powers > 0
        names = tuple(name for name, on in zip(booking.turn.anchors, kept, strict=True) if on)
        turn = replace(booking.turn, anchors=names)
        return (
            replace(booking, turn=turn, anchors=booking.anchors[kept], powers=powers[kept])
            if names
            else None
        )

    def _bookable(self, turns: Iterator[Turn]) -> Iterator[Turn]:
        """Those that are near enough to be announced, and are neither booked nor in the way."""
        horizon = self._now + self._notice + 2 * (self._period + self._slots.length) + self._away
        for turn in takewhile(lambda each: each.start < horizon, turns):
            if self.bookings.first_gap(turn.start, turn.duration) == turn.start:
                yield turn

    def _book(self, booking: Booking) -> None:
        self.bookings.add(booking)
        self.load += (
            (booking.turn.duration + GUARD) * self._site.channel_share.of / PARAMS.load_memory
        )
        np.maximum.at(self._links_used(booking.turn.agent), booking.anchors, booking.turn.end)

    def _links_used(self, agent: str) -> Array:
        if agent not in self._used_at:
            self._used_at[agent] = np.full(len(self._site.anchors), -math.inf)
        return self._used_at[agent]
