"""The controller that the live node, the simulator and replay all call."""

import logging
import math
import time
from dataclasses import replace

import numpy as np

from ros_locpower._allocation.discrete.allocator import LevelAllocator
from ros_locpower._control import verdicts
from ros_locpower._control.agent_state import AgentState, predict
from ros_locpower._control.anchor_state import AnchorState, all_on, outage
from ros_locpower._control.areas import notice_areas
from ros_locpower._control.decision import AgentResult, Decision
from ros_locpower._control.integrity import held_on
from ros_locpower._control.names import enrol
from ros_locpower._control.placing.base import Epoch, Placer, Plan
from ros_locpower._control.placing.hold import Hold
from ros_locpower._control.placing.pans import Pans
from ros_locpower._control.placing.turns import Turns
from ros_locpower._control.suspicion import Suspicion
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._files.errors import shown
from ros_locpower._scheduling.timing import Timing
from ros_locpower._site import Agent, Site
from ros_locpower._site.schema import MAX_ACCURACY, MIN_ACCURACY
from ros_locpower._solvers.program import Deadline
from ros_locpower._units import dbm

METHODS = ("adaptive", "upper")
_CHECK_SHARE = 0.25  # Of the time until an epoch's deadline, which planning leaves to the check.
_LEAP = 0.5  # Seconds by which an epoch is late, from which on the clock may have been set.

Parts = dict[Placer, Prediction]  # Each way of placing, with its own agents.


def way_of(agent: Agent) -> type[Placer]:
    return Hold if not agent.tag else Turns if agent.tag.ranging.takes_turns else Pans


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
        self.is_obeyed = True  # Not so in shadow mode, or in a replay.
        self.tracks: dict[str, AgentState] = {}
        makes = {agent.tag.radio for agent in (*site.agents, *site.patterns) if agent.tag}
        self.anchors = [AnchorState(anchor, anchor.radio in makes) for anchor in site.anchors]
        self._allocator = LevelAllocator(method)
        self._longest_lag = longest_lag
        self._has_met_an_agent = False
        self.requested: dict[str, float] = {}  # Kept, for a robot that leaves and returns.
        self._restart()
        for agent in site.agents:
            self.add_agent(agent)

    def step(self, now: float, deadline: float | None = None) -> Decision:
        """Decide one epoch. `deadline` is by `time.monotonic`; without it, runs repeat exactly."""
        prediction, parts = self._predict(now)
        plan_by = deadline and deadline - _CHECK_SHARE * max(deadline - time.monotonic(), 0.0)
        epoch = Epoch(now, self.timing, all_on(self.anchors, now), plan_by, self.is_obeyed)
        epoch, plan = self._find_doubt(epoch, prediction)
        plan = self._place(epoch, parts, plan)
        results = self._check(epoch, prediction, parts, plan, clock := Deadline(deadline))
        plan = plan.because("the check ran out of time, so bounds are loose" * clock.expired)
        return self._command(epoch, parts, plan, results)

    @property
    def channel_load(self) -> float:
        turns = self._placers.get(Turns)
        return min(turns.bookings.load, 1.0) if isinstance(turns, Turns) else 0.0

    def add_agent(self, agent: Agent) -> AgentState:
        self._has_met_an_agent = True
        state = AgentState(agent, self.site, self._longest_lag)
        enrol(state, self.tracks, self.site)
        state.own_accuracy = self.requested.get(state.agent.id) or agent.accuracy
        return state

    def require(self, agent: str, accuracy: float) -> None:
        """Change an agent's requirement, or raise ValueError. Zero returns to the site file's."""
        if agent not in self.tracks:
            raise ValueError(f"no agent is called {shown(agent)}")
        if accuracy != 0 and not MIN_ACCURACY <= accuracy <= MAX_ACCURACY:
            raise ValueError(f"{accuracy} is neither 0 nor from {MIN_ACCURACY} to {MAX_ACCURACY} m")
        self.requested[agent] = accuracy
        self.tracks[agent].own_accuracy = accuracy or self.tracks[agent].agent.accuracy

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
        self.timing = Timing.of(self.site)
        self.suspicion = Suspicion(self.site, self.tracks)
        # `Hold` also lets anchors rest, so it is there without any agent of its own.
        ways = {Hold, *map(way_of, (*self.site.agents, *self.site.patterns))}
        self._placers: dict[type[Placer], Placer] = {
            way: way(self.site, self.tracks, self.anchors, self._allocator)
            for way in (Hold, Pans, Turns)
            if way in ways
        }
        for state in self.tracks.values():
            state.forget()
        for anchor in self.anchors:
            anchor.restart()

    def _notice_slow_radios(self) -> None:
        anchors = tuple(state.anchor for state in self.anchors)
        if any(new is not old for new, old in zip(anchors, self.site.anchors, strict=True)):
            self.site = replace(self.site, anchors=anchors)
            self.timing = Timing.of(self.site)

    def _lateness(self, now: float) -> float:
        """If this epoch is late, as under overload, the next may be too, so plan for longer."""
        previous, self._stepped_at = self._stepped_at, now
        return 0.0 if previous is None else max(now - previous - 1 / self.site.rate, 0.0)

    def _predict(self, now: float) -> tuple[Prediction, Parts]:
        """Grow each prior for as long as this epoch's decision must last."""
        self.notice_time(now)
        self._notice_slow_radios()
        self.suspicion.listen(now)
        posed = [each for each in self.tracks.values() if each.pose and not each.is_parked]
        rows: dict[Placer, list[int]] = {placer: [] for placer in self._placers.values()}
        leads = np.full(len(posed), self._lateness(now))
        for row, state in enumerate(posed):
            placer = self._placers[way_of(state.agent)]
            rows[placer].append(row)
            leads[row] += placer.lead(state, self.timing)
        notice_areas(self.site, posed, leads, now)
        prediction = predict(self.site, posed, leads, now)
        self.suspicion.ask(prediction)
        return prediction, {placer: prediction.only(own) for placer, own in rows.items()}

    def _find_doubt(self, epoch: Epoch, prediction: Prediction) -> tuple[Epoch, Plan]:
        """The anchors that doubt calls for: all of them by rules 3 and 5, and some by rule 13."""
        needy, ceilings = np.flatnonzero(prediction.needy), epoch.ceilings
        stranded = needy[~prediction.hears(needy, dbm(ceilings)).any(axis=1)].tolist()
        epoch = epoch._replace(in_doubt={prediction.ids[row] for row in stranded})
        plan = Plan(ceilings, 0 * ceilings, 0 * ceilings)
        unposed = any(each.pose is None for each in self.tracks.values())
        if self.force_on or unposed or not self._has_met_an_agent:
            return epoch, plan  # The agents' results, or a parameter, say why.
        if stranded:
            return epoch, plan.because(self._why_stranded(prediction, stranded[0]))
        if not Deadline(epoch.deadline).running():
            return epoch, plan.because("the deadline had passed before planning began")
        rows = [row for row, name in enumerate(prediction.ids) if self.tracks[name].is_doubted]
        doubted = held_on(prediction.only(rows), ceilings, doubted=True) if rows else False
        return epoch, plan._replace(spare=ceilings * doubted)

    def _why_stranded(self, prediction: Prediction, row: int) -> str:
        """A wrong frame, a wrong height or a localiser that has diverged looks just like this."""
        near = np.flatnonzero(prediction.hears(np.array([row]), self.site.ceilings_dbm))
        if dead := outage([self.anchors[index] for index in near], prediction.time):
            return f"{dead}, which leaves agent {prediction.ids[row]} no anchor"
        hint = "check its frame and height, and for obstacles"
        return f"agent {prediction.ids[row]} is out of every anchor's reach; {hint}"

    def _place(self, epoch: Epoch, parts: Parts, plan: Plan) -> Plan:
        try:
            for placer, part in parts.items():
                plan = placer.place(epoch, replace(part, accuracies=part.aims), plan)
        except Exception as error:  # Whatever went wrong, robots still need their anchors.
            logging.getLogger(__name__).exception("planning failed")
            plan = plan._replace(
                spare=epoch.ceilings, fallback_reason=f"planning failed: {error!r}"
            )
            for placer, part in parts.items():
                plan = placer.place(epoch._replace(in_doubt=self.tracks), part.only([]), plan)
        return plan

    def _check(
        self, epoch: Epoch, prediction: Prediction, parts: Parts, plan: Plan, clock: Deadline
    ) -> tuple[AgentResult, ...]:
        """Certify each agent on exactly the ranges that it will have."""
        found: dict[str, verdicts.Verdict] = {}
        for placer, part in parts.items():
            if (needy := part.only(np.flatnonzero(part.needy))).ids:
                promise = placer.promise(epoch, needy, plan)
                found |= verdicts.judge(epoch, needy, promise, self.tracks, self.anchors, clock)
        if epoch.is_obeyed:
            verdicts.steady(found, prediction, self.tracks)
        return verdicts.results(prediction, self.tracks, found)

    def _command(
        self, epoch: Epoch, parts: Parts, plan: Plan, results: tuple[AgentResult, ...]
    ) -> Decision:
        """A dead anchor counts for nothing, but is asked to be on."""
        now, schedule = epoch.now, plan.schedule
        for anchor, power in zip(self.anchors, plan.steady.tolist(), strict=True):
            anchor.commit(anchor.ceiling if anchor.is_dead(now) else power, now)
        for placer, part in parts.items():
            placer.follow_up(epoch, part, plan)
        steady = np.array([anchor.power for anchor in self.anchors])
        if schedule.agents:  # Those that have no steady power are needed only around their turns.
            resting = (each.anchor for each in self.anchors if not each.power)
            timed = tuple(each.id for each in resting if each.capabilities.can_switch_off)
            schedule = replace(schedule, timed_anchors=timed)
        powers_dbm = np.round(dbm(np.maximum(steady, plan.timed)), 9)
        return Decision(now, powers_dbm, results, plan.fallback_reason, schedule)
