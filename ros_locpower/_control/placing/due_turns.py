"""One epoch's new turns: the agents that are due, then their anchors, and then a gap for each."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ros_locpower._allocation.discrete.allocator import LevelAllocator
from ros_locpower._allocation.discrete.rounds import Rounds
from ros_locpower._control import demand
from ros_locpower._control.agent_state import AgentState
from ros_locpower._control.anchor_state import FULL_POWER
from ros_locpower._control.decision import CHANNEL_FULL, NO_TIME, OVER_POWER_BUDGET, Cause
from ros_locpower._control.placing.base import Epoch, Plan
from ros_locpower._control.progress import PATIENCE
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._scheduling import choice, deadlines, placing
from ros_locpower._scheduling.bookings import Booking, Bookings
from ros_locpower._scheduling.interference import Interference
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._solvers.program import Deadline
from ros_locpower._units import Array, Indices, dbm


@dataclass
class DueTurns:
    epoch: Epoch
    states: Mapping[str, AgentState]
    bookings: Bookings
    interference: Interference
    allocator: LevelAllocator
    levels: Array  # Anchors by the watts that each can take. Zeros for one that is dead.
    plan: Plan  # For the other agents.
    budget: float
    allowance: Callable[[AgentState], float]  # For a busy host.
    lost_share: float
    is_hurried: bool  # The last epoch ran out of time.
    refused: Mapping[str, Cause]  # Those that the last epoch kept waiting.
    causes: dict[str, Cause] = field(default_factory=dict)  # Of those that are due and got none.
    answers: list[Rounds] = field(default_factory=list)

    def book(self, prediction: Prediction, clock: Deadline) -> None:
        """The neediest first, in batches of about what the channel carries in an epoch."""
        now, timing, may_overlap = (
            self.epoch.now,
            self.epoch.timing,
            self.interference.allows_overlap,
        )
        prediction = demand.expected(prediction, self.states, self.bookings)
        terms = now, timing.frame, self.budget < math.inf
        rests = np.array([demand.rests_for(self.states[name], *terms) for name in prediction.ids])
        breaks = np.maximum(demand.breaks(prediction, self.states), rests)
        queue, starts, width = self._queue(prediction, breaks, rests)
        soonest = (timing.notice + timing.period + timing.away) * np.array(
            [name not in self.refused for name in prediction.ids]
        )
        in_time = now + np.maximum.reduce([breaks, soonest, rests + timing.period + timing.slot])
        start_by = dict(zip(prediction.ids, in_time.tolist(), strict=True))
        waiting = [prediction.ids[row] for row in queue.tolist()]
        self.causes = dict.fromkeys(waiting, CHANNEL_FULL)
        for first in range(0, len(queue), width):
            rows = queue[first : first + width]
            if not may_overlap:  # If they may, the gap depends on the anchors.
                starts[rows] = [
                    self.bookings.first_gap(start, 0.0) for start in starts[rows].tolist()
                ]
            if not len(rows := rows[starts[rows] <= now + timing.horizon]):
                continue
            # Past the deadline, one more batch gets turns, which cost little to find.
            is_last = not clock.running()
            self.is_hurried |= is_last
            booked = self._place(self._choose(prediction.only(rows), starts[rows]), start_by)
            if is_last or (width > 1 and not booked):
                break
        if self.is_hurried:
            self.causes = {n: NO_TIME if c is CHANNEL_FULL else c for n, c in self.causes.items()}

    def _queue(
        self, prediction: Prediction, breaks: Array, rests: Array
    ) -> tuple[Indices, Array, int]:
        """The rows that are due, the latest start that is in time for each, and a batch's size."""
        timing, load, may_overlap = (
            self.epoch.timing,
            self.bookings.load,
            self.interference.allows_overlap,
        )
        size = self.bookings.usual_size
        own = [self.states[name] for name in prediction.ids]
        durations = np.array([demand.duration(each, size) + self.allowance(each) for each in own])
        ends = (
            breaks
            - deadlines.margin(timing, load, self.lost_share, may_overlap)
            - prediction.delays
        )
        ends -= self._disturbance(own)
        lanes = deadlines.lanes(prediction.site, load, may_overlap)
        latest = deadlines.latest_starts(ends, durations, lanes)
        is_due = (latest < timing.notice + timing.period) | (breaks < prediction.leads)
        is_due &= rests < timing.notice + timing.period
        latest = np.maximum(latest, rests)
        queue = deadlines.by_need(prediction, timing.notice - breaks)
        width = math.ceil(lanes * timing.period / durations.min(initial=timing.slot))
        if (
            self.bookings.holds or self.budget < math.inf
        ):  # One turn's anchors limit the next one's.
            width = 1
        return queue[is_due[queue]], self.epoch.now + np.maximum(latest, timing.notice), width

    def _disturbance(self, states: Sequence[AgentState]) -> float:
        """Rule 15: seconds for which a faulty robot's turn can keep another's waiting."""
        now, timing = self.epoch.now, self.epoch.timing
        if self.budget < math.inf and any(each.progress.over_since < now for each in states):
            return timing.notice + timing.slot + timing.period
        return timing.slot * any(booking.is_fallback for booking in self.bookings)

    def _choose(self, agents: Prediction, starts: Array) -> list[Booking]:
        """A turn for each agent that has any link, as yet without regard for the other turns."""
        site, timing, may_overlap = agents.site, self.epoch.timing, self.interference.allows_overlap
        given, levels = np.maximum(self.plan.steady, self.bookings.powers()), self.levels
        costs = FULL_POWER * levels / np.maximum(levels[:, -1:], 1e-300)
        if may_overlap:  # A booked anchor stays as quiet as the turns around its own count on.
            levels = np.where(given[:, None] > 0, np.minimum(levels, given[:, None]), levels)
        waits = self.bookings.free_at(starts[0], timing.slot) - starts[0]
        waits = np.where(levels[:, -1], waits, np.inf)
        wishes = demand.wishes(agents, self.states, starts, waits, self.bookings.holds)
        # Short of time, fewer and larger turns spend the saving and keep the accuracy.
        network = choice.aimed(wishes, timing, 1.0 if self.is_hurried else self.bookings.load)
        rounds, tags_dbm = choice.choose(
            self.allocator, network, wishes, levels, costs, may_overlap, self.epoch.deadline
        )
        self.answers.append(rounds)
        wanted = []
        for name, tag, start, power_dbm, anchors, powers in zip(
            agents.ids, wishes.tags, starts.tolist(), tags_dbm.tolist(), *rounds[:2], strict=True
        ):
            names = tuple(site.anchors[each].id for each in anchors.tolist())
            turn = Turn(name, names, start, tag.ranging.duration(len(names)), power_dbm)
            wanted.append(Booking(turn, anchors, powers))
            given[anchors] = np.maximum(given[anchors], powers)
            if not names:
                del self.causes[name]
        if may_overlap:
            footprints = self.interference.footprints(network, *rounds[:2], tags_dbm, dbm(given))
            wanted = [replace(b, footprint=f) for b, f in zip(wanted, footprints, strict=True)]
        return [booking for booking in wanted if booking.turn.anchors]

    def _place(self, wanted: list[Booking], start_by: Mapping[str, float]) -> int:
        """Book those that the budget and the channel have room for, and count them."""
        latest, count = self.epoch.now + self.epoch.timing.horizon, 0
        in_the_way = placing.obstructions(self.bookings, wanted, self.interference)
        for booking in wanted:
            name = booking.turn.agent
            if not (affordable := self._affordable(booking)):
                continue
            state, among = self.states[name], in_the_way(affordable)
            in_time = min(start_by[name], latest)
            booking = placing.placed(
                self.bookings, affordable, among, self.allowance(state), in_time
            )
            if booking.turn.start > latest:
                continue
            if booking.turn.start > start_by[name]:
                cause = NO_TIME if self.is_hurried else self.refused.get(name, CHANNEL_FULL)
                booking = replace(booking, delayed_by=cause.detail)
            self.bookings.add(booking)
            state.links.use(booking.anchors, booking.turn.end)
            if self.causes[name] is CHANNEL_FULL:
                del self.causes[name]
            count += 1
        return count

    def _affordable(self, booking: Booking) -> Booking | None:
        """None if it must wait for other turns to end.

        It is cut down instead if there are none, or if its agent has waited for too long.
        """
        if self.budget == math.inf:
            return booking
        spare = self.plan.spare  # On anyway, so it costs the budget nothing.
        booked = self.bookings.powers(with_fallbacks=False) * (spare == 0)
        counted = np.maximum(self.plan.steady, booked)
        fitted = placing.within_budget(booking, counted, self.budget + spare.sum(), self.levels)
        if fitted is not booking:
            self.causes[booking.turn.agent] = OVER_POWER_BUDGET
        over_for = self.epoch.now - self.states[booking.turn.agent].progress.over_since
        return fitted if fitted is booking or not booked.any() or over_for > PATIENCE else None
