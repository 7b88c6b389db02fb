"""Agents without a tag range with every anchor that is on, so anchors are held on for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ros_locpower._allocation.discrete.allocator import Levels
from ros_locpower._certificate.worst_case import worst_case
from ros_locpower._control.anchor_state import JITTER
from ros_locpower._control.decision import OVER_POWER_BUDGET, Cause
from ros_locpower._control.integrity import held_on
from ros_locpower._control.placing.base import Epoch, Placer, Plan, Promise
from ros_locpower._control.placing.handover import hand_over, keep_reserve
from ros_locpower._control.progress import TIGHTEST
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._models.network import Network
from ros_locpower._scheduling.timing import COMMAND_LATENCY
from ros_locpower._solvers.program import Deadline
from ros_locpower._units import Array, dbm, watts


@dataclass(frozen=True)
class HoldParams:
    staying_on: float = 0.8  # Under a steady demand, keeping an anchor beats waking the best.


PARAMS = HoldParams()


class Hold(Placer):
    _causes: dict[str, Cause]

    def place(self, epoch: Epoch, prediction: Prediction, plan: Plan) -> Plan:
        anchors, now, self._causes = self._anchors, epoch.now, {}
        if np.array_equal(plan.spare, epoch.ceilings):
            return plan
        targets, is_steady = self._targets(epoch, prediction)
        if np.all(prediction.errors(prediction.leads) <= targets):
            plan = plan._replace(held=np.array([anchor.least(now) for anchor in anchors]))
        else:
            plan = self._serve(epoch, prediction, plan, targets, is_steady)
        if not prediction.ids:
            return plan

        def cover(gap: Network, choices: Sequence[Levels]) -> Array:
            return self._allocator.solve(gap, choices, deadline=epoch.deadline).powers

        if is_steady:
            plan = self._raised(plan, hand_over(plan.held, anchors, prediction, cover))
        plan = self._raised(plan, keep_reserve(plan.held, anchors, prediction, cover))
        return self._raised(plan, self._to_spare(epoch, prediction))

    def promise(self, epoch: Epoch, prediction: Prediction, plan: Plan) -> Promise:
        steady, timing = plan.steady, epoch.timing
        lit = (self._anchors[index] for index in np.flatnonzero(steady).tolist())
        awake = all(anchor.is_ranging(epoch.now) for anchor in lit)
        wait = COMMAND_LATENCY + timing.ranging_period if awake else timing.waking
        powers = np.broadcast_to(steady, (len(prediction.ids), len(steady)))
        return Promise(powers, wait + prediction.delays, self._causes)

    def _targets(self, epoch: Epoch, prediction: Prediction) -> tuple[Array, bool]:
        """Accuracies to plan for, and whether some agent is held by anchors for good."""
        interval = epoch.timing.waking - COMMAND_LATENCY - JITTER + prediction.delays
        # One that coasts never lasts for a wake-up, and is held if it lasts to its next round.
        coasts = [self._states[name].learning.coasts for name in prediction.ids]
        next_round = COMMAND_LATENCY + epoch.timing.ranging_period + JITTER
        has_room = prediction.lasts >= np.where(coasts, next_round, epoch.timing.waking)
        targets, is_steady = prediction.accuracies.copy(), False
        for row, is_needy in enumerate(prediction.needy.tolist()):
            state = self._states[prediction.ids[row]]
            progress = state.progress
            if is_needy:
                progress.adapt(epoch.now, interval.item(row), has_room.item(row))
                # Rule 4: one that is losing its verdict gets the best there is.
                is_tested = epoch.is_obeyed and state.should_respond
                is_lost = is_tested and progress.is_failing(epoch.now + epoch.timing.waking)
                targets[row] *= TIGHTEST if is_lost else progress.factor
                is_steady |= progress.is_held
            else:
                progress.rest()
        return targets, is_steady

    def _serve(
        self, epoch: Epoch, prediction: Prediction, plan: Plan, targets: Array, is_steady: bool
    ) -> Plan:
        """The cheapest levels that pass the check."""
        network, deadline = self._without_barred_links(prediction), epoch.deadline
        choices = self._choices(epoch, network, prediction.delays.max(), is_steady)
        solve = partial(
            self._allocator.solve, choices=choices, budget=self._budget, deadline=deadline
        )
        result = solve(replace(network, accuracies=targets))
        if result.capped and np.any(targets < prediction.accuracies):
            # Rule 4: true requirements come before tightened targets.
            clock = Deadline(deadline)
            errors = worst_case(network, result.powers, running=clock.running)
            if np.any(errors > network.accuracies) and clock.running():
                result = solve(network)
        short = (prediction.ids[row] for row in np.flatnonzero(result.over_budget).tolist())
        self._causes = dict.fromkeys(short, OVER_POWER_BUDGET)
        plan = plan._replace(held=result.powers)
        if len(result.unreachable):
            # The agent may be clear of the walls that counted, and a silent link may answer again.
            tops = np.array([each.powers[-1] for each in choices])
            plan = self._raised(plan, tops * prediction.hears(result.unreachable, dbm(tops)).any(0))
        return plan.because(self._shortcoming(result.solver, result.failure, result.timed_out))

    def _choices(
        self, epoch: Epoch, network: Network, delay: float, is_steady: bool
    ) -> list[Levels]:
        choices = []
        for anchor, least in zip(self._anchors, self._reaching_all(epoch, network), strict=True):
            is_waking = anchor.power and not anchor.has_ranged(epoch.now - delay)
            stays = anchor.power and (is_steady or is_waking)
            own = anchor.choices(epoch.now, PARAMS.staying_on if stays else 1.0)
            powers, costs = np.asarray(own.powers), np.asarray(own.costs)
            kept = (powers >= min(least, powers[-1])) | (powers == 0) | (powers == anchor.power)
            if is_waking and delay and anchor.power in powers:  # Its range is still to come.
                may_rise = anchor.anchor.capabilities.live_change
                kept = powers >= anchor.power if may_rise else powers == anchor.power
            choices.append(Levels(powers[kept], costs[kept]))
        return choices

    def _reaching_all(self, epoch: Epoch, network: Network) -> list[float]:
        """The watts at which each anchor serves every agent that can hear it, in need or not.

        A few decibels cost next to nothing, and spare the others a burst of their own.
        """
        needed_dbm = self._site.link.threshold_dbm - network.least_gains_db
        audible = needed_dbm - self._site.link.margin_db <= dbm(epoch.ceilings)
        is_free = self._budget == np.inf
        return list(watts(needed_dbm.max(axis=0, where=audible & is_free, initial=-np.inf)))

    def _without_barred_links(self, prediction: Prediction) -> Network:
        network, now = prediction.network(), prediction.time
        records = [self._states[name].links for name in prediction.ids]
        if not any(links.any_barred for links in records):
            return network
        loss_db = np.where([links.barred(now) for links in records], np.inf, 0.0)
        return replace(
            network, loss_db=loss_db if network.loss_db is None else loss_db + network.loss_db
        )

    def _to_spare(self, epoch: Epoch, prediction: Prediction) -> Array:
        """Anchors for audits, and those of silent links that are tried again."""
        wanted, ceilings, now = np.zeros(len(self._anchors), dtype=bool), epoch.ceilings, epoch.now
        if prediction.audits.any():
            audited = prediction.only(prediction.audits.nonzero()[0])
            records, sound = [self._states[name].links for name in audited.ids], ceilings.copy()
            examined = [each.examined for each in records if each.examined is not None]
            sound[[*records[0].wrong, *examined]] = 0.0
            wanted |= held_on(audited, sound, False)
            wanted[examined] = True
        for row in np.flatnonzero(prediction.needy).tolist():
            state = self._states[prediction.ids[row]]
            if state.links.any_missed:
                wanted |= (
                    state.links.retries(now) & prediction.hears(np.array([row]), dbm(ceilings))[0]
                )
        return ceilings * wanted

    def _raised(self, plan: Plan, powers: Array) -> Plan:
        powers = np.maximum(plan.held, powers)
        return plan._replace(held=powers) if powers.sum() <= self._budget else plan
