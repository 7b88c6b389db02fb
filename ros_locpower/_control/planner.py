"""The thrifty half of an epoch: which levels to ask for when every agent has a pose."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ros_locpower._allocation.levels import Choices, LevelAllocator
from ros_locpower._allocation.links import Array, watts
from ros_locpower._allocation.scene import Scene
from ros_locpower._control.anchors import AnchorPlan, all_on
from ros_locpower._control.continuity import hand_over, keep_reserve
from ros_locpower._control.feedback import Feedback
from ros_locpower._control.lookahead import Lookahead
from ros_locpower._estimation.prediction import Outlook
from ros_locpower._site import Site

METHODS = ("adaptive", "upper")

# While anchors are holding a steady demand, keeping one is a little cheaper than waking the best.
_STAYING_ON = 0.8


class Plan(NamedTuple):
    powers: Array  # Watts.
    trouble: str = ""
    over_budget: frozenset[str] = frozenset()


class Planner:
    def __init__(self, site: Site, anchors: Sequence[AnchorPlan], method: str) -> None:
        self._site, self._anchors = site, anchors
        self._allocator = LevelAllocator(method)
        self._feedback = Feedback(site)
        budget_dbm = site.power_budget_dbm
        self._budget = None if budget_dbm is None else float(watts(budget_dbm))

    def plan(self, outlook: Outlook, scene: Scene, lead: float, deadline: float | None) -> Plan:
        anchors, now = self._anchors, outlook.time
        ranged = np.array([anchor.has_ranged(now) for anchor in anchors])
        targets = self._feedback.targets(outlook, lead, ranged)
        if np.all(outlook.errors(lead) <= targets):
            plan = Plan(np.array([anchor.choices(now).powers[0] for anchor in anchors]))
        else:
            plan = self._serve(outlook, replace(scene, accuracies=targets), deadline)

        def cover(gap: Scene, choices: Sequence[Choices]) -> Array:
            return self._allocator.solve(gap, choices, deadline=deadline).powers

        if self._feedback.demand_is_steady:
            plan = self._raised(plan, hand_over(plan.powers, anchors, outlook, cover))
        return self._raised(plan, keep_reserve(plan.powers, anchors, outlook, cover))

    def _serve(self, outlook: Outlook, scene: Scene, deadline: float | None) -> Plan:
        """The cheapest levels that pass the check, priced with the next epochs in mind."""
        anchors, now = self._anchors, outlook.time
        present = np.array([anchor.power for anchor in anchors])
        silences = np.array([anchor.silence(now) for anchor in anchors])
        trust = self._feedback.trust(outlook)
        lookahead = Lookahead(scene, self._site.link, all_on(anchors, now), trust)
        prices = lookahead.prices((present > 0) & (silences > 0), silences)
        if self._feedback.demand_is_steady:
            prices[present > 0] = _STAYING_ON
        choices = [each.choices(now, price) for each, price in zip(anchors, prices, strict=True)]

        result = self._allocator.solve(scene, choices, budget=self._budget, deadline=deadline)

        plan = Plan(
            result.powers,
            "planning ran out of time" if result.timed_out else "",
            frozenset(outlook.ids[index] for index in np.flatnonzero(result.over_budget).tolist()),
        )
        changing = (plan.powers > 0) & (plan.powers != present)
        return self._raised(plan, lookahead.generous(plan.powers, choices, changing))

    def _raised(self, plan: Plan, powers: Array) -> Plan:
        affordable = self._budget is None or powers.sum() <= self._budget
        return plan._replace(powers=powers) if affordable else plan
