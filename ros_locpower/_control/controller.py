"""The controller that the live node, the simulator and replay all call."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ros_locpower._certificate.worst_case import worst_case
from ros_locpower._control.agent_state import AgentState, predict
from ros_locpower._control.anchor_state import (
    LATENCY,
    AnchorState,
    all_on,
    lead_time,
    ranging_period,
)
from ros_locpower._control.decision import AgentResult, Decision, Plan, explain
from ros_locpower._control.ideal_air import IdealAir
from ros_locpower._control.integrity import held_on
from ros_locpower._control.names import enrol
from ros_locpower._control.turns import Turns
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._files.errors import shown
from ros_locpower._scheduling.schedule import Schedule
from ros_locpower._scheduling.slots import takes_turns
from ros_locpower._site import Agent, Site
from ros_locpower._site.schema import MAX_ACCURACY, MIN_ACCURACY
from ros_locpower._solvers.program import Deadline
from ros_locpower._units import dbm, watts

_CHECK_SHARE = 0.25  # Of the time until an epoch's deadline, which planning leaves to the check.
_LEAP = 0.5  # Seconds by which an epoch is late, from which on the clock may have been set.


class Doubt(NamedTuple):
    agents: Sequence[str]  # Those whose place is in doubt, although they have a pose.
    reason: str = ""  # Empty where the agents' results or a parameter tell it already.


class Controller:
    """Give poses to its `tracks` and drivers' reports to its `anchors`, and call `step`.

    A pose stamped more than `longest_lag` seconds ago is taken to be stamped by another clock,
    and is aged from its arrival instead.
    """

    _latest: float
    _stepped_at: float | None

    def __init__(self, site: Site, method: str = "adaptive", longest_lag: float = 3600.0) -> None:
        self.site = site
        site.obstacles.prepare()  # Not in the first epoch, which has a deadline.
        self.force_on = False
        self.tracks: dict[str, AgentState] = {}
        makes = {agent.tag.radio for agent in (*site.agents, *site.patterns) if agent.tag}
        self.anchors = [AnchorState(anchor, anchor.radio in makes) for anchor in site.anchors]
        self._method = method
        self._longest_lag = longest_lag
        self._has_met_an_agent = False
        self.requested: dict[str, float] = {}  # Kept, for a robot that leaves and returns.
        self._restart()
        for agent in site.agents:
            self.add_agent(agent)

    def step(self, now: float, deadline: float | None = None) -> Decision:
        """Decide one epoch. `deadline` is by `time.monotonic`; without it, runs repeat exactly."""
        prediction = self._predict(now)
        doubt = self._find_doubt(prediction)
        plan_by = deadline and deadline - _CHECK_SHARE * max(deadline - time.monotonic(), 0.0)
        plan = self._allocate(prediction, doubt, plan_by)
        plan = self._give_turns(prediction, doubt, plan, plan_by)
        results = self._check(prediction, plan, check_by := Deadline(deadline))
        if check_by.expired and not plan.fallback_reason:
            plan = plan._replace(fallback_reason="the check ran out of time, so bounds are loose")
        return self._command(prediction, plan, results)

    @property
    def channel_load(self) -> float:
        return min(self._turns.scheduler.load, 1.0)

    def add_agent(self, agent: Agent) -> AgentState:
        self._has_met_an_agent = True
        state = AgentState(agent, self.site, self._longest_lag)
        enrol(state, self.tracks, self.site)
        state.accuracy = self.requested.get(state.agent.id) or agent.accuracy
        return state

    def require(self, agent: str, accuracy: float) -> None:
        """Change an agent's requirement, or raise ValueError. Zero returns to the site file's."""
        if agent not in self.tracks:
            raise ValueError(f"no agent is called {shown(agent)}")
        if accuracy != 0 and not MIN_ACCURACY <= accuracy <= MAX_ACCURACY:
            raise ValueError(f"{accuracy} is neither 0 nor from {MIN_ACCURACY} to {MAX_ACCURACY} m")
        self.requested[agent] = accuracy
        self.tracks[agent].accuracy = accuracy or self.tracks[agent].agent.accuracy

    def notice_time(self, now: float) -> None:
        """Start afresh if the clock has jumped back: a looping bag, or a world reset."""
        if now < self._latest:
            self._restart()
        elif _LEAP < now - self._latest - 1 / self.site.rate < math.inf:
            for state in self.tracks.values():  # A clock that leaps on makes growth seem slow.
                state.learning.serve(now, None)
        self._latest = now

    def _restart(self) -> None:
        self._latest, self._stepped_at = -math.inf, None
        self._ideal_air = IdealAir(self.site, self.anchors, self.tracks, self._method)
        self._turns = Turns(self.site, self.tracks, self.anchors)
        for state in self.tracks.values():
            state.forget()
        for anchor in self.anchors:
            anchor.restart()

    def _notice_slow_radios(self) -> None:
        anchors = tuple(state.anchor for state in self.anchors)
        if any(new is not old for new, old in zip(anchors, self.site.anchors, strict=True)):
            self.site = replace(self.site, anchors=anchors)
            self._ideal_air = IdealAir(self.site, self.anchors, self.tracks, self._method)

    def _lateness(self, now: float) -> float:
        """If this epoch is late, as under overload, the next may be too, so plan for longer."""
        previous, self._stepped_at = self._stepped_at, now
        return 0.0 if previous is None else max(now - previous - 1 / self.site.rate, 0.0)

    def _predict(self, now: float) -> Prediction:
        """Grow each prior for as long as this epoch's decision must last."""
        self.notice_time(now)
        self._notice_slow_radios()
        lateness, untagged = self._lateness(now), lead_time(self.site)
        posed = [each for each in self.tracks.values() if each.pose and not each.is_parked]
        leads = [
            self._turns.lead(t.agent.tag, t.tag_health.lateness) if t.agent.tag else untagged
            for t in posed
        ]
        return predict(self.site, posed, np.add(leads, lateness), now)

    def _find_doubt(self, prediction: Prediction) -> Doubt | None:
        """Rule 3: what, if anything, calls for every anchor."""
        stranded = prediction.stranded(dbm(all_on(self.anchors, prediction.time)))
        unposed = any(each.pose is None for each in self.tracks.values())
        if self.force_on or unposed or not self._has_met_an_agent:
            return Doubt(stranded)
        if stranded:
            hint = "check its frame and height, and for obstacles and dead anchors"
            return Doubt(stranded, f"agent {stranded[0]} is out of every anchor's reach; {hint}")
        return None

    def _allocate(
        self, prediction: Prediction, doubt: Doubt | None, deadline: float | None
    ) -> Plan:
        """The powers that last the whole epoch, for agents without a tag."""
        reason = doubt.reason if doubt else "the deadline had passed before planning began"
        try:
            if not doubt and (deadline is None or time.monotonic() < deadline):
                plan = self._ideal_air.plan(prediction.only(self._untagged(prediction)), deadline)
                return self._with_spare_anchors(prediction, plan)
        except Exception as error:  # Whatever went wrong, robots still need their anchors.
            logging.getLogger(__name__).exception("planning failed")
            reason = f"planning failed: {error!r}"
        return Plan(all_on(self.anchors, prediction.time), reason)

    def _with_spare_anchors(self, prediction: Prediction, plan: Plan) -> Plan:
        """Rule 13. Doubt overrides the power budget, and a routine audit does not."""
        states = [self.tracks[name] for name in prediction.ids]
        doubted = np.array([s.witness.is_contradicted or s.is_out_of_step for s in states], bool)
        audited = prediction.audits & np.array([s.agent.tag is None for s in states], bool)
        if not (doubted.any() or audited.any()):
            return plan
        ceilings = all_on(self.anchors, prediction.time)
        held = held_on(prediction, doubted, audited, ceilings)
        powers = np.where(held, ceilings, plan.powers)
        budget_dbm = self.site.power_budget_dbm
        affordable = budget_dbm is None or powers.sum() <= watts(budget_dbm)
        return plan._replace(powers=powers) if affordable or doubted.any() else plan

    def _give_turns(
        self, prediction: Prediction, doubt: Doubt | None, plan: Plan, deadline: float | None
    ) -> Plan:
        """Book a turn for each tag that is due, and add what tags need of the anchors."""
        if not self.site.has_tags:
            return plan
        try:
            return self._turns.plan(prediction, plan, doubt.agents if doubt else (), deadline)
        except Exception as error:
            logging.getLogger(__name__).exception("scheduling failed")
            self._turns.fall_back(prediction.time)
            return Plan(all_on(self.anchors, prediction.time), f"scheduling failed: {error!r}")

    def _check(
        self, prediction: Prediction, plan: Plan, deadline: Deadline
    ) -> tuple[AgentResult, ...]:
        """Certify each agent on exactly the ranges that it will have."""
        network, kept_waiting = prediction.network(), set[str]()
        if self.site.has_tags:
            links = self._turns.link_powers(prediction, plan.commanded)
            links[self._untagged(prediction)] = plan.powers
            network = network.limited_to(links, plan.commanded)
            kept_waiting = self._turns.kept_waiting(prediction, links)
        needy = np.flatnonzero(np.sqrt(network.prior_error) > network.accuracies)
        certified = worst_case(network, plan.commanded, needy, deadline.running)
        return explain(self.tracks, prediction, network, certified, plan.over_budget, kept_waiting)

    def _command(
        self, prediction: Prediction, plan: Plan, results: tuple[AgentResult, ...]
    ) -> Decision:
        """A dead anchor counts for nothing, but is asked to be on."""
        now = prediction.time
        self._note_turns(now)
        self._note_served(prediction, plan)
        for anchor, power in zip(self.anchors, plan.powers.tolist(), strict=True):
            anchor.commit(anchor.ceiling if anchor.is_dead(now) else power, now)
        steady = np.array([anchor.power for anchor in self.anchors])
        powers_dbm = np.round(dbm(np.maximum(steady, plan.commanded)), 9)
        schedule = self._turns.schedule(steady) if self.site.has_tags else Schedule()
        return Decision(now, powers_dbm, results, plan.fallback_reason, schedule)

    def _note_turns(self, now: float) -> None:
        """Tell the `Learning` of each agent whose turn is at hand by when it should show."""
        scheduler = self._turns.scheduler
        for turn in (booking.turn for booking in scheduler.bookings):
            if turn.agent in self.tracks and 0 <= turn.start - now < 1 / self.site.rate:
                learning = self.tracks[turn.agent].learning
                scheduler.note_outcome(learning.take_turn(now, turn.end + LATENCY))

    def _note_served(self, prediction: Prediction, plan: Plan) -> None:
        """Tell each agent whether it may be getting ranges, and whether they are for its sake."""
        now, period = prediction.time, 1 / self.site.rate
        is_serving = plan.commanded.any()
        # An anchor that is taken for dead, or is on for another's turn, may answer too.
        if not (is_serving or any(anchor.is_dead(now) for anchor in self.anchors)):
            return
        fix_by = now + lead_time(self.site) - period - ranging_period(self.site)
        lit = set(np.flatnonzero(plan.powers).tolist())
        booked = {booking.turn.agent for booking in self._turns.scheduler.bookings}
        for name, is_needy in zip(prediction.ids, prediction.needy.tolist(), strict=True):
            state = self.tracks[name]
            if scheduled := takes_turns(state.agent):
                is_needy |= name in booked
            else:
                state.learning.serve(now, fix_by if is_needy and lit else None, lit)
            if is_serving and (is_needy or (state.agent.tag and not scheduled)):
                state.note_served(period)

    def _untagged(self, prediction: Prediction) -> list[int]:
        return [row for row, id in enumerate(prediction.ids) if not self.tracks[id].agent.tag]
