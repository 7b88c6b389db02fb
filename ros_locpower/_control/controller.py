"""The controller that the live node, the simulator and replay all call."""

import logging
import math
import time
from dataclasses import replace

import numpy as np

from ros_locpower._allocation.check import worst_case
from ros_locpower._allocation.links import Array, dbm, watts
from ros_locpower._allocation.scene import Scene
from ros_locpower._control.anchors import AnchorPlan, all_on, lead_time
from ros_locpower._control.decision import Decision
from ros_locpower._control.planner import Plan, Planner
from ros_locpower._control.tags import Tags
from ros_locpower._control.track import Track, predict
from ros_locpower._control.verdicts import CHANNEL_FULL, verdicts
from ros_locpower._estimation.prediction import Outlook
from ros_locpower._files.errors import shown
from ros_locpower._site import Agent, Site
from ros_locpower._site.schema import MAX_ACCURACY, MIN_ACCURACY


class Controller:
    """Give poses to its `tracks` and drivers' reports to its `anchors`, and call `step`.

    A pose stamped more than `longest_lag` seconds ago is taken to be stamped by another clock,
    and is aged from its arrival instead.
    """

    _latest: float
    _stepped_at: float | None

    def __init__(self, site: Site, method: str = "adaptive", longest_lag: float = 3600.0) -> None:
        self.site = site
        self.force_on = False
        self.tracks: dict[str, Track] = {}
        makes = {agent.tag.radio for agent in (*site.agents, *site.patterns) if agent.tag}
        self.anchors = [AnchorPlan(anchor, anchor.radio in makes) for anchor in site.anchors]
        self._method = method
        self._longest_lag = longest_lag
        self._has_met_an_agent = False
        self._requested: dict[str, float] = {}  # Kept, for a robot that leaves and returns.
        self._restart()
        for agent in site.agents:
            self.add_agent(agent)

    def step(self, now: float, deadline: float | None = None) -> Decision:
        """Decide one epoch. `deadline` is by `time.monotonic`; without it, runs repeat exactly."""
        self.notice_time(now)
        self._notice_slow_radios()
        lateness = self._lateness(now)
        awake = [track for track in self.tracks.values() if not track.is_parked(now)]
        outlook = predict(self.site, [track for track in awake if track.pose], now)
        tags = [self.tracks[name].agent.tag for name in outlook.ids]
        lead = lead_time(self.site) + lateness
        leads = np.array([self._tags.lead(tag) + lateness if tag else lead for tag in tags])
        scene = outlook.scene(leads)
        stranded = outlook.stranded(leads)
        untagged = [row for row, tag in enumerate(tags) if tag is None]
        if self.force_on or len(outlook.ids) < len(awake) or not self._has_met_an_agent:
            plan = Plan(all_on(self.anchors, now))
        elif stranded:
            trouble = (
                f"agent {stranded[0]} is out of every anchor's reach; check its frame and height"
            )
            plan = Plan(all_on(self.anchors, now), trouble)
        else:
            part = outlook.only(untagged)
            own_scene = scene if part is outlook else part.scene(lead)
            plan = self._plan_or_all_on(part, own_scene, lead, deadline)
        if not self.site.has_tags:
            certified = worst_case(scene, plan.powers)
            agents = verdicts(self.tracks, outlook, scene, certified, plan.over_budget, ())
            return Decision(now, _in_dbm(self._commit(plan.powers, now)), agents, plan.trouble)

        plan = self._give_turns(outlook, plan, stranded, deadline)
        scheduler, alive = self._tags.scheduler, all_on(self.anchors, now)
        powers = np.minimum(
            np.maximum(plan.powers, scheduler.bookings.powers(len(self.anchors))), alive
        )
        links = self._tags.link_powers(outlook, powers)
        links[untagged] = plan.powers
        certified = worst_case(scene.limited_to(links, powers), powers)
        late = {each.turn.agent for each in scheduler.bookings if each.kept_waiting}
        unserved = {name for name, row in zip(outlook.ids, links, strict=True) if not row.any()}
        agents = verdicts(
            self.tracks,
            outlook,
            scene,
            certified,
            plan.over_budget | scheduler.over_budget,
            late | (scheduler.waiting & unserved),
        )
        steady = self._commit(plan.powers, now)
        return Decision(
            now,
            _in_dbm(np.maximum(steady, powers)),
            agents,
            plan.trouble,
            self._tags.schedule(steady),
            tuple(each.id for each in agents if each.detail == CHANNEL_FULL),
        )

    @property
    def channel_load(self) -> float:
        return min(self._tags.scheduler.load, 1.0)

    def add_agent(self, agent: Agent) -> Track:
        """An id that another topic has already is told apart by this one's topic."""
        if agent.id in self.tracks:
            agent = agent.named(f"{agent.id} ({agent.topic})", agent.topic)
        self._has_met_an_agent = True
        track = self.tracks[agent.id] = Track(agent, self.site, self._longest_lag)
        track.accuracy = self._requested.get(agent.id) or agent.accuracy
        return track

    def require(self, agent: str, accuracy: float) -> None:
        """Change an agent's requirement, or raise ValueError. Zero returns to the site file's."""
        if agent not in self.tracks:
            raise ValueError(f"no agent is called {shown(agent)}")
        if accuracy != 0 and not MIN_ACCURACY <= accuracy <= MAX_ACCURACY:
            raise ValueError(f"{accuracy} is neither 0 nor from {MIN_ACCURACY} to {MAX_ACCURACY} m")
        self._requested[agent] = accuracy
        self.tracks[agent].accuracy = accuracy or self.tracks[agent].agent.accuracy

    def notice_time(self, now: float) -> None:
        """Start afresh if the clock has jumped back: a looping bag, or a world reset."""
        if now < self._latest:
            self._restart()
        self._latest = now

    def _restart(self) -> None:
        self._latest, self._stepped_at = -math.inf, None
        self._planner = Planner(self.site, self.anchors, self._method)
        self._tags = Tags(self.site, self.tracks, self.anchors)
        for track in self.tracks.values():
            track.forget()
        for anchor in self.anchors:
            anchor.restart()

    def _notice_slow_radios(self) -> None:
        anchors = tuple(plan.anchor for plan in self.anchors)
        if any(new is not old for new, old in zip(anchors, self.site.anchors, strict=True)):
            self.site = replace(self.site, anchors=anchors)
            self._planner = Planner(self.site, self.anchors, self._method)

    def _lateness(self, now: float) -> float:
        """If this epoch is late, as under overload, the next may be too, so plan for longer."""
        previous, self._stepped_at = self._stepped_at, now
        return 0.0 if previous is None else max(now - previous - 1 / self.site.rate, 0.0)

    def _plan_or_all_on(
        self, outlook: Outlook, scene: Scene, lead: float, deadline: float | None
    ) -> Plan:
        trouble = "the epoch's deadline had passed before planning"
        try:
            if deadline is None or time.monotonic() < deadline:
                return self._planner.plan(outlook, scene, lead, deadline)
        except Exception as error:  # Whatever went wrong, robots still need their anchors.
            logging.getLogger(__name__).exception("planning failed")
            trouble = f"planning failed: {error!r}"
        return Plan(all_on(self.anchors, outlook.time), trouble)

    def _give_turns(
        self, outlook: Outlook, plan: Plan, stranded: list[str], deadline: float | None
    ) -> Plan:
        """Book this epoch's turns, and return the plan with what tags need all the time."""
        now, budget_dbm = outlook.time, self.site.power_budget_dbm
        self._tags.book_fixed_turns(now, stranded)
        try:
            powers = np.maximum(plan.powers, self._tags.steady_powers(outlook))
            overridden = np.array_equal(powers, all_on(self.anchors, now))
            spare = None if budget_dbm is None or overridden else watts(budget_dbm) - powers.sum()
            self._tags.give_turns(outlook, spare, deadline)
        except Exception as error:
            logging.getLogger(__name__).exception("scheduling failed")
            self._tags.book_fixed_turns(now, list(self.tracks))
            return Plan(all_on(self.anchors, now), f"scheduling failed: {error!r}")
        return plan._replace(powers=powers)

    def _commit(self, powers: Array, now: float) -> Array:
        """Return the watts to command. A dead anchor counts for nothing, but is asked to be on."""
        for anchor, power in zip(self.anchors, powers.tolist(), strict=True):
            anchor.commit(anchor.ceiling if anchor.is_dead(now) else power, now)
        return np.array([anchor.power for anchor in self.anchors])


def _in_dbm(powers: Array) -> Array:
    return np.round(dbm(powers), 9)
