"""Tags that take orders: each is booked a turn just before its agent would pass its requirement."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ros_locpower._allocation.discrete.allocator import LevelAllocator
from ros_locpower._control.agent_state import AgentState
from ros_locpower._control.anchor_state import AnchorState, level_table
from ros_locpower._control.decision import Cause, Reason
from ros_locpower._control.demand import UNANSWERED
from ros_locpower._control.placing.base import Epoch, Placer, Plan, Promise
from ros_locpower._control.placing.due_turns import DueTurns
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._scheduling.bookings import Bookings
from ros_locpower._scheduling.fixed_turns import FixedTurns
from ros_locpower._scheduling.interference import Interference
from ros_locpower._scheduling.schedule import Schedule, Turn
from ros_locpower._scheduling.slots import takes_turns
from ros_locpower._scheduling.timing import POSE_LATENCY, Timing
from ros_locpower._site import Site
from ros_locpower._solvers.program import Deadline
from ros_locpower._units import watts


@dataclass(frozen=True)
class TurnParams:
    loss_memory: float = 100.0  # Turns over which the share that is lost is averaged.
    most_lateness: float = 0.05  # Seconds that a turn on a quiet channel waits for a busy host.


PARAMS = TurnParams()
_VALID_FOR_EPOCHS, _VALID_AT_LEAST = 3, 1.0  # A schedule outlasts two that are lost.
_UNHEARD = Cause(Reason.UNREACHABLE, "its tag hears no schedule, and its own slots do not suffice")


class Turns(Placer):
    def __init__(
        self,
        site: Site,
        states: Mapping[str, AgentState],
        anchors: Sequence[AnchorState],
        allocator: LevelAllocator,
    ) -> None:
        super().__init__(site, states, anchors, allocator)
        self.bookings = Bookings(site)
        self._fixed, self._interference = FixedTurns(site, self.bookings), Interference(site)
        self._causes: dict[str, Cause] = {}
        self._lost_share = 0.0
        self._was_hurried = False

    def lead(self, state: AgentState, timing: Timing) -> float:
        return (
            super().lead(state, timing) + state.tag_health.overhead + self._allowance(state, timing)
        )

    def place(self, epoch: Epoch, prediction: Prediction, plan: Plan) -> Plan:
        states = [each for each in self._states.values() if takes_turns(each.agent)]
        self._settle_past_turns(epoch)
        self._book_fixed_turns(epoch, states)
        able = [row for row, name in enumerate(prediction.ids) if self._takes_orders(name, epoch)]
        plan = self._book_due_turns(epoch, prediction.only(able), plan)
        schedule = Schedule(
            turns=tuple(booking.turn for booking in self.bookings),
            agents=tuple(state.agent.id for state in states),
            valid_for=max(_VALID_FOR_EPOCHS * epoch.timing.period, _VALID_AT_LEAST),
        )
        timed = np.minimum(self.bookings.powers(), epoch.ceilings)
        return plan._replace(timed=timed, schedule=schedule)

    def promise(self, epoch: Epoch, prediction: Prediction, plan: Plan) -> Promise:
        """Rule 9: the links of the turns that each tag will make."""
        rows = {name: row for row, name in enumerate(prediction.ids)}
        powers, commanded = np.zeros((len(rows), len(self._anchors))), plan.commanded
        ends, causes = np.full(len(rows), math.inf), dict(self._causes)
        for booking in self.bookings:
            turn, anchors = booking.turn, booking.anchors
            if (row := rows.get(turn.agent)) is None:
                continue
            state = self._states[turn.agent]
            if state.tag_fault(epoch.now) or state.is_out_of_step:
                continue
            if booking.delayed_by:
                causes[turn.agent] = Cause(Reason.OVER_BUDGET, booking.delayed_by)
            elif booking.is_fallback or self._takes_orders(turn.agent, epoch):
                tag_power = watts(min(turn.power_dbm, state.tag_ceiling_dbm))
                both_ways = np.minimum(commanded[anchors], tag_power)
                powers[row, anchors] = np.maximum(powers[row, anchors], both_ways)
                ends[row] = turn.end
        for name in prediction.ids:
            state = self._states[name]
            if not self._takes_orders(name, epoch) and not state.tag_fault(epoch.now):
                causes[name] = _UNHEARD
        return Promise(powers, ends + POSE_LATENCY + prediction.delays - epoch.now, causes)

    def follow_up(self, epoch: Epoch, prediction: Prediction, plan: Plan) -> None:
        """Tell the `Learning` of each agent whose turn is at hand by when it should show."""
        for turn in plan.schedule.turns:
            if turn.agent in self._states and 0 <= turn.start - epoch.now < epoch.timing.period:
                was_lost = self._states[turn.agent].learning.take_turn(
                    epoch.now, turn.end + POSE_LATENCY
                )
                self._lost_share += (was_lost - self._lost_share) / PARAMS.loss_memory
        needy = {prediction.ids[row] for row in np.flatnonzero(prediction.needy).tolist()}
        served = needy | {turn.agent for turn in plan.schedule.turns}
        for name in served & self._states.keys() if plan.commanded.any() else ():
            self._states[name].note_served(epoch.timing.period)

    def _takes_orders(self, name: str, epoch: Epoch) -> bool:
        state = self._states[name]
        follows = state.tag_health.following or not epoch.is_obeyed
        return follows and not state.tag_fault(epoch.now)

    def _allowance(self, state: AgentState, timing: Timing) -> float:
        """Seconds by which a busy host's turns are longer, as far as the channel has time."""
        if not (state.tag_health.lateness and state.agent.tag):
            return 0.0
        taken = self.bookings.load * (2 if timing.away else 1)  # Turns may fill only half a window.
        room = self._site.channel_share.window - timing.slot if timing.away else math.inf
        return max(min(state.tag_health.lateness, PARAMS.most_lateness * (1 - taken), room), 0.0)

    def _settle_past_turns(self, epoch: Epoch) -> None:
        """Forget the turns whose ranges are in their agents' poses by now, or never will be."""

        def is_over(turn: Turn) -> bool:
            state, shows_at = self._states.get(turn.agent), turn.end + POSE_LATENCY
            seen = state.pose_time - state.learning.delay if state and state.pose else epoch.now
            return seen >= shows_at or epoch.now >= turn.end + UNANSWERED

        for booking in self.bookings.advance(epoch.now, is_over):
            turn, anchors = booking.turn, booking.anchors
            if (state := self._states.get(turn.agent)) and epoch.is_obeyed:
                state.progress.tried_at = turn.end
                if self._takes_orders(turn.agent, epoch) or (
                    booking.is_fallback and not state.tag_fault(epoch.now)
                ):
                    state.links.settle(anchors[epoch.ceilings[anchors] > 0], turn.start)

    def _book_fixed_turns(self, epoch: Epoch, states: Sequence[AgentState]) -> None:
        """Tags that may be ranging by themselves get just those turns, as do those in doubt."""
        now, timing, ceilings = epoch.now, epoch.timing, epoch.ceilings
        for state in states:
            if state.agent.id in epoch.in_doubt or state.may_range_alone(now, epoch.is_obeyed):
                for booking in self._fixed.book_own_slots(state.agent, now, timing, ceilings):
                    state.links.use(booking.anchors, booking.turn.end)
        lost = (
            each for each in states if not each.pose and self._takes_orders(each.agent.id, epoch)
        )
        for state in sorted(lost, key=lambda each: each.links.last_used):
            if state.links.last_used < now - timing.frame:
                for booking in self._fixed.book_instead(state.agent, now, timing, ceilings):
                    state.links.use(booking.anchors, booking.turn.end)
        unreached = [each.anchor.id for each in self._anchors if each.is_unreached]
        self._fixed.book_remote_traffic(unreached, now, timing)

    def _book_due_turns(self, epoch: Epoch, prediction: Prediction, plan: Plan) -> Plan:
        clock = Deadline(epoch.deadline)
        due = DueTurns(
            epoch,
            self._states,
            self.bookings,
            self._interference,
            self._allocator,
            level_table(self._anchors, epoch.now),
            plan,
            self._budget,
            partial(self._allowance, timing=epoch.timing),
            self._lost_share,
            self._was_hurried,
            self._causes,
        )
        due.book(prediction, clock)
        self._causes, self._was_hurried = due.causes, bool(due.answers) and not clock.running()
        for answer in due.answers:
            self._shortcoming(answer.solver, answer.failure, False)
        return plan.because(self._shortcoming("none", "", self._was_hurried))
