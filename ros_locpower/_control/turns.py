"""The part of an epoch that concerns agents with tags: their turns, and the links that count."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ros_locpower._control.agent_state import AgentState
from ros_locpower._control.anchor_state import LATENCY, AnchorState, all_on
from ros_locpower._control.decision import Plan
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._scheduling.pans import PansAnchors
from ros_locpower._scheduling.schedule import Schedule
from ros_locpower._scheduling.scheduler import Scheduler
from ros_locpower._scheduling.slots import takes_turns
from ros_locpower._site import Site, Tag
from ros_locpower._solvers.program import Deadline
from ros_locpower._units import Array, watts

_VALID_FOR_EPOCHS, _VALID_AT_LEAST = 3, 1.0  # A schedule outlasts two that are lost.


class Turns:
    def __init__(
        self, site: Site, states: Mapping[str, AgentState], anchors: Sequence[AnchorState]
    ):
        self.scheduler = Scheduler(site)
        self._site, self._agents, self._anchors = site, states, anchors
        self._pans = PansAnchors(site)

    def lead(self, tag: Tag, lateness: float) -> float:
        if tag.ranging.own_period is None:
            return self.scheduler.lead(self.scheduler.allowing_for(lateness, tag))
        return 1 / self._site.rate + tag.ranging.own_period + LATENCY

    def plan(
        self, prediction: Prediction, plan: Plan, in_doubt: Sequence[str], deadline: float | None
    ) -> Plan:
        """Add the tags' needs to the plan for the other agents."""
        now, budget_dbm = prediction.time, self._site.power_budget_dbm
        ceilings = all_on(self._anchors, now)
        self._book_fixed_turns(now, in_doubt)

        _, part, tags = self._working(prediction, scheduled=False)
        steady = np.maximum(plan.powers, ceilings * self._pans.needed(part, tags, ceilings))

        _, part, tags = self._working(prediction, scheduled=True)
        levels = [np.zeros(0) if each.is_dead(now) else each.levels for each in self._anchors]
        unlimited = budget_dbm is None or np.array_equal(steady, ceilings)
        spare = None if unlimited else float(watts(budget_dbm or 0.0) - steady.sum())
        lateness = [self._agents[id].tag_health.lateness for id in part.ids]
        clock = Deadline(deadline)
        if hurried := self.scheduler.serve(part, tags, lateness, levels, steady, spare, clock):
            self.scheduler.book_own_slots([self._agents[id].agent for id in hurried], ceilings)
            plan = plan._replace(fallback_reason="scheduling ran out of time")
        return plan._replace(
            powers=steady,
            over_budget=plan.over_budget | self.scheduler.over_budget,
            turn_powers=np.minimum(self.scheduler.bookings.powers(len(levels)), ceilings),
        )

    def fall_back(self, now: float) -> None:
        """Give every tag the turns that it would take by itself."""
        self._book_fixed_turns(now, list(self._agents))

    def kept_waiting(self, prediction: Prediction, links: Array) -> set[str]:
        """The agents whose turn comes too late because of the others', or not at all."""
        unserved = {id for id, row in zip(prediction.ids, links, strict=True) if not row.any()}
        late = {each.turn.agent for each in self.scheduler.bookings if each.kept_waiting}
        return late | (self.scheduler.waiting & unserved)

    def _book_fixed_turns(self, now: float, in_doubt: Sequence[str]) -> None:
        """Tags that may be ranging by themselves get just those turns, as do those `in_doubt`."""
        scheduled = [state for state in self._agents.values() if takes_turns(state.agent)]
        self.scheduler.begin(
            now, {t.agent.id: t.pose_time - t.learning.delay for t in scheduled if t.pose}
        )
        alone = [t.agent for t in scheduled if t.may_range_alone(now) or t.agent.id in in_doubt]
        self.scheduler.book_own_slots(alone, all_on(self._anchors, now))
        self.scheduler.book_remote_traffic([a.anchor.id for a in self._anchors if a.is_unreached])

    def link_powers(self, prediction: Prediction, powers: Array) -> Array:
        """Agents by anchors: what each link that will really range has. Rule 9."""
        links = np.zeros((len(prediction.ids), len(powers)))
        rows, part, tags = self._working(prediction, scheduled=True)
        in_step = [[not self._agents[name].is_out_of_step] for name in part.ids]
        links[rows] = self.scheduler.link_powers(part, tags, powers) * np.reshape(in_step, (-1, 1))
        rows, part, tags = self._working(prediction, scheduled=False)
        awake = [anchor.is_ranging(prediction.time) for anchor in self._anchors]
        links[rows] = self._pans.link_powers(part, tags, powers * awake)
        return links

    def schedule(self, steady: Array) -> Schedule:
        """Anchors that have no `steady` power are needed only around their turns."""
        return Schedule(
            turns=tuple(booking.turn for booking in self.scheduler.bookings),
            agents=tuple(name for name, state in self._agents.items() if takes_turns(state.agent)),
            timed_anchors=tuple(
                state.anchor.id
                for state, power in zip(self._anchors, steady.tolist(), strict=True)
                if not power and state.anchor.capabilities.can_switch_off
            ),
            valid_for=max(_VALID_FOR_EPOCHS / self._site.rate, _VALID_AT_LEAST),
        )

    def _working(
        self, prediction: Prediction, scheduled: bool
    ) -> tuple[list[int], Prediction, list[Tag]]:
        """The rows of the agents whose tags work and do, or do not, take turns."""
        rows, tags = [], []
        for row, name in enumerate(prediction.ids):
            state = self._agents[name]
            tag = state.agent.tag
            if (
                tag
                and tag.ranging.takes_turns == scheduled
                and not state.tag_fault(prediction.time)
            ):
                rows.append(row)
                tags.append(_held_under(tag, state.tag_health.ceiling_dbm))
        return rows, prediction.only(rows), tags


def _held_under(tag: Tag, ceiling_dbm: float) -> Tag:
    """The robot's own site file may set a lower ceiling than ours."""
    if ceiling_dbm >= tag.ceiling_dbm - 0.01:
        return tag
    return replace(tag, capabilities=replace(tag.capabilities, levels_dbm=(ceiling_dbm,)))
