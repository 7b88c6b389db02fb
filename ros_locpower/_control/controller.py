"""The controller that the live node, the simulator and replay all call."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ros_locpower._allocation.check import worst_case
from ros_locpower._allocation.levels import Choices, LevelAllocator
from ros_locpower._allocation.links import Array, dbm, watts
from ros_locpower._allocation.scene import Scene
from ros_locpower._control.anchors import AnchorPlan, lead_time
from ros_locpower._control.continuity import hand_over, keep_reserve
from ros_locpower._control.decision import Decision
from ros_locpower._control.feedback import Feedback
from ros_locpower._control.lookahead import Lookahead
from ros_locpower._control.outlook import Outlook
from ros_locpower._control.track import Track
from ros_locpower._control.verdicts import verdicts
from ros_locpower._files.errors import shown
from ros_locpower._site import Agent, Site
from ros_locpower._site.schema import MAX_ACCURACY, MIN_ACCURACY

_STAYING_ON = 0.3
METHODS = ("adaptive", "upper", "nominal")


class Controller:
    """Give poses to its `tracks` and drivers' reports to its `anchors`, and call `step`.

    A pose stamped more than `longest_lag` seconds ago is taken to be stamped by another clock,
    and is aged from its arrival instead.
    """

    def __init__(self, site: Site, method: str = "adaptive", longest_lag: float = 3600.0) -> None:
        self.site = site
        self.force_on = False
        self.tracks: dict[str, Track] = {}
        self.anchors = [AnchorPlan(anchor) for anchor in site.anchors]
        self._lead = lead_time(site)
        self._budget = (
            None if site.power_budget_dbm is None else float(watts(site.power_budget_dbm))
        )
        self._method = method
        self._longest_lag = longest_lag
        self._has_met_an_agent = False
        self._restart()
        for agent in site.agents:
            self.add_agent(agent)

    def add_agent(self, agent: Agent) -> Track:
        """An id that another topic has already is told apart by this one's topic."""
        if agent.id in self.tracks:
            agent = agent.model_copy(update={"id": f"{agent.id} ({agent.topic})"})
        self._has_met_an_agent = True
        track = self.tracks[agent.id] = Track(agent, self.site, self._longest_lag)
        return track

    def require(self, agent: str, accuracy: float) -> None:
        """Change an agent's requirement, or raise ValueError. Zero returns to the site file's."""
        if agent not in self.tracks:
            raise ValueError(f"no agent is called {shown(agent)}")
        if accuracy != 0 and not MIN_ACCURACY <= accuracy <= MAX_ACCURACY:
            raise ValueError(f"{accuracy} is neither 0 nor from {MIN_ACCURACY} to {MAX_ACCURACY} m")
        self.tracks[agent].accuracy = accuracy or self.tracks[agent].agent.accuracy

    def step(self, now: float, deadline: float | None = None) -> Decision:
        """Decide one epoch. `deadline` is by `time.monotonic`; without it, runs repeat exactly."""
        self.notice_time(now)
        self._lead = lead_time(self.site) + self._lateness(now)
        self._deadline, self._trouble, self._over_budget = deadline, "", frozenset[str]()
        awake = [track for track in self.tracks.values() if not track.is_parked(now)]
        outlook = Outlook.of(self.site, [track for track in awake if track.pose], now)
        scene = outlook.scene(self._lead)

        if self.force_on or len(outlook.ids) < len(awake) or not self._has_met_an_agent:
            powers = self._all_on(now)
        else:
            powers = self._plan_or_all_on(outlook, scene, now)

        certified = worst_case(scene, powers)
        return Decision(
            time=now,
            powers_dbm=self._commit(powers, now),
            agents=verdicts(self.tracks, outlook, scene, certified, self._over_budget, self._lead),
            trouble=self._trouble,
        )

    def notice_time(self, now: float) -> None:
        """Start afresh if the clock has jumped back: a looping bag, or a world reset."""
        if now < self._latest:
            self._restart()
        self._latest = now

    def _lateness(self, now: float) -> float:
        """If this epoch is late, as under overload, the next may be too, so plan for longer."""
        previous, self._stepped_at = self._stepped_at, now
        return 0.0 if previous is None else max(now - previous - 1 / self.site.rate, 0.0)

    def _restart(self) -> None:
        self._latest = -math.inf
        self._stepped_at: float | None = None
        self._feedback = Feedback(self.site)
        # One allocator for each question, since each remembers what bound its last answer.
        self._allocators = {name: LevelAllocator(self._method) for name in ("plan", "gaps")}
        for track in self.tracks.values():
            track.forget()
        for anchor in self.anchors:
            anchor.restart()

    def _all_on(self, now: float) -> Array:
        return np.array([0.0 if anchor.is_dead(now) else anchor.ceiling for anchor in self.anchors])

    def _plan_or_all_on(self, outlook: Outlook, scene: Scene, now: float) -> Array:
        if self._deadline is not None and time.monotonic() >= self._deadline:
            self._trouble = "the epoch's deadline had passed before planning"
            return self._all_on(now)
        try:
            return self._plan(outlook, scene, now)
        except Exception as error:  # Whatever went wrong, robots still need their anchors.
            logging.getLogger(__name__).exception("planning failed")
            self._trouble = f"planning failed: {error!r}"
            return self._all_on(now)

    def _plan(self, outlook: Outlook, scene: Scene, now: float) -> Array:
        ranged = np.array([anchor.has_ranged(now) for anchor in self.anchors])
        targets = self._feedback.targets(outlook, now, self._lead, ranged)
        if np.all(outlook.errors(self._lead) <= targets):
            powers = np.array([anchor.choices(now).powers[0] for anchor in self.anchors])
        else:
            powers = self._serve(replace(scene, accuracies=targets), outlook.ids, now)
        for close_gap in (hand_over, keep_reserve):
            powers = self._if_affordable(
                close_gap(powers, self.anchors, outlook, now, self._cover), otherwise=powers
            )
        return powers

    def _serve(self, scene: Scene, ids: Sequence[str], now: float) -> Array:
        """The cheapest levels that pass the check, chosen with the next epochs in mind."""
        lookahead = Lookahead(scene, self.site.link, self._all_on(now), self._feedback.trust(ids, now))
        on = np.array([anchor.power > 0 for anchor in self.anchors])
        silences = np.array([anchor.silence(now) for anchor in self.anchors])
        prices = lookahead.prices(on & (silences > 0), silences)
        if self._feedback.demand_is_steady:
            prices[on] *= _STAYING_ON
        choices = [
            anchor.choices(now, price) for anchor, price in zip(self.anchors, prices, strict=True)
        ]
        result = self._allocators["plan"].solve(
            scene, choices, budget=self._budget, deadline=self._deadline
        )
        self._over_budget = frozenset(np.array(ids, dtype=object)[result.over_budget])
        if result.timed_out:
            self._trouble = "planning ran out of time"
        changing = (result.powers > 0) & (
            result.powers != [anchor.power for anchor in self.anchors]
        )
        generous = lookahead.generous(result.powers, choices, changing)
        return self._if_affordable(generous, otherwise=result.powers)

    def _cover(self, scene: Scene, choices: Sequence[Choices]) -> Array:
        return self._allocators["gaps"].solve(scene, choices, deadline=self._deadline).powers

    def _if_affordable(self, powers: Array, otherwise: Array) -> Array:
        return powers if self._budget is None or powers.sum() <= self._budget else otherwise

    def _commit(self, powers: Array, now: float) -> Array:
        """Return the command in dBm. A dead anchor counts for nothing, but is asked to be on."""
        for anchor, power in zip(self.anchors, powers, strict=True):
            anchor.commit(anchor.ceiling if anchor.is_dead(now) else float(power), now)
        return np.round(dbm([anchor.power for anchor in self.anchors]), 9)
