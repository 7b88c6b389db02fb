"""Anchors' levels for agents without a tag, which range with every anchor that is on."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ros_locpower._allocation.discrete.allocator import LevelAllocator, LevelResult, Levels
from ros_locpower._certificate.worst_case import worst_case
from ros_locpower._control.agent_state import AgentState
from ros_locpower._control.anchor_state import AnchorState, all_on
from ros_locpower._control.decision import Plan
from ros_locpower._control.feedback import Feedback
from ros_locpower._control.handover import hand_over, keep_reserve
from ros_locpower._control.pricing import PARAMS, Pricing
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._models.network import Network
from ros_locpower._site import Site
from ros_locpower._solvers.program import Deadline
from ros_locpower._units import Array, dbm, watts

METHODS = ("adaptive", "upper")


class IdealAir:
    def __init__(
        self,
        site: Site,
        anchors: Sequence[AnchorState],
        agents: Mapping[str, AgentState],
        method: str,
    ) -> None:
        self._site, self._anchors = site, anchors
        self._allocator = LevelAllocator(method)
        self._feedback = Feedback(site, lambda name: agents[name].witness.counts)
        self._solver_fault = ""
        budget_dbm = site.power_budget_dbm
        self._budget = None if budget_dbm is None else float(watts(budget_dbm))

    def plan(self, prediction: Prediction, deadline: float | None) -> Plan:
        anchors, now, lead = self._anchors, prediction.time, prediction.leads
        # An anchor has had its turn only once the slowest tag has got round to it.
        then = now - prediction.delays.max(initial=0.0)
        ranged = np.array([anchor.has_ranged(then) for anchor in anchors])
        targets = self._feedback.targets(prediction, ranged)
        if np.all(prediction.errors(lead) <= targets):
            plan = Plan(np.array([anchor.choices(now).powers[0] for anchor in anchors]))
        else:
            plan = self._serve(
                prediction, replace(prediction.network(), accuracies=targets), deadline
            )

        def cover(gap: Network, choices: Sequence[Levels]) -> Array:
            return self._allocator.solve(gap, choices, deadline=deadline).powers

        if self._feedback.demand_is_steady:
            plan = self._raised(plan, hand_over(plan.powers, anchors, prediction, cover))
        return self._raised(plan, keep_reserve(plan.powers, anchors, prediction, cover))

    def _serve(self, prediction: Prediction, network: Network, deadline: float | None) -> Plan:
        """The cheapest levels that pass the check, priced with the next epochs in mind."""
        anchors, now = self._anchors, prediction.time
        present = np.array([anchor.power for anchor in anchors])
        delay = prediction.delays.max(initial=0.0)
        silences = np.array([anchor.silence(now, delay) for anchor in anchors])
        trust = self._feedback.trust(prediction)
        pricing = Pricing(network, self._site.link, all_on(anchors, now), trust)
        prices = pricing.prices((present > 0) & (silences > 0), silences)
        if self._feedback.demand_is_steady:
            prices[present > 0] = PARAMS.staying_on
        choices = [each.choices(now, price) for each, price in zip(anchors, prices, strict=True)]
        # Pricing counts on an anchor whose range is still to come, so it must not be let go.
        for index in np.flatnonzero((present > 0) & (silences > 0)).tolist() if delay else ():
            if present[index] in choices[index].powers:
                powers, costs = np.array([choices[index].powers, choices[index].costs])
                kept = powers == present[index]
                if anchors[index].anchor.capabilities.live_change:  # It may still be turned up.
                    kept = powers >= present[index]
                choices[index] = Levels(powers[kept], costs[kept] - costs[kept][0])
        generous = pricing.generous(choices)
        if self._budget is None:  # A new level under these would be raised, so none is sought.
            choices = list(map(_from, generous.tolist(), present.tolist(), choices))

        result = self._allocator.solve(network, choices, budget=self._budget, deadline=deadline)
        if result.capped and np.any(network.accuracies < prediction.accuracies):
            # Rule 4: true requirements come before tightened targets.
            network, clock = replace(network, accuracies=prediction.accuracies), Deadline(deadline)
            errors = worst_case(network, result.powers, running=clock.running)
            if np.any(errors > network.accuracies) and clock.running():
                result = self._allocator.solve(
                    network, choices, budget=self._budget, deadline=deadline
                )

        plan = Plan(
            result.powers,
            self._shortcoming(result),
            frozenset(
                prediction.ids[index] for index in np.flatnonzero(result.over_budget).tolist()
            ),
        )
        if self._site.obstacles and len(result.unreachable):
            # The check counts every wall that could be in the way. The agent may be clear of them.
            tops = np.array([each.powers[-1] for each in choices])
            heard = prediction.hears(result.unreachable, dbm(tops)).any(axis=0)
            plan = self._raised(plan, np.where(heard, tops, plan.powers))
        changing = (plan.powers > 0) & (plan.powers != present)
        return self._raised(plan, np.maximum(plan.powers, generous * changing))

    def _shortcoming(self, result: LevelResult) -> str:
        """A failure stands until a solver works again, since some epochs need none."""
        if result.failure:
            reason = f"every solver failed, so power is not being saved: {result.failure}"
            if not self._solver_fault:
                logging.getLogger(__name__).error(reason)
            self._solver_fault = reason
        elif result.solver != "none":
            self._solver_fault = ""
        return self._solver_fault or ("planning ran out of time" if result.timed_out else "")

    def _raised(self, plan: Plan, powers: Array) -> Plan:
        affordable = self._budget is None or powers.sum() <= self._budget
        return plan._replace(powers=powers) if affordable else plan


def _from(least: float, present: float, choices: Levels) -> Levels:
    """The choices from `least` up, and those of resting and of staying as it is."""
    powers = np.asarray(choices.powers)
    kept = (powers >= least) | (powers == 0) | (powers == present)
    return Levels(powers[kept], np.asarray(choices.costs)[kept])
