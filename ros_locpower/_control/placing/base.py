"""What every way of placing is given, and what it answers for."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ros_locpower._allocation.discrete.allocator import LevelAllocator
from ros_locpower._control.agent_state import AgentState
from ros_locpower._control.anchor_state import JITTER, AnchorState
from ros_locpower._control.decision import Cause
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._scheduling.schedule import Schedule
from ros_locpower._scheduling.timing import COMMAND_LATENCY, Timing
from ros_locpower._site import Site
from ros_locpower._units import Array, dbm, watts

OUT_OF_TIME = "planning ran out of time"


class Epoch(NamedTuple):
    now: float
    timing: Timing
    ceilings: Array  # The most watts that can be counted on.
    deadline: float | None  # For planning, by `time.monotonic`.
    is_obeyed: bool  # False in shadow mode and in a replay, where no range follows from a command.
    in_doubt: Collection[str] = ()  # Agents whose place is, although they have a pose.


class Plan(NamedTuple):
    """Powers are watts for each anchor."""

    spare: Array  # On for the whole epoch because of a doubt, which no budget counts.
    held: Array  # On for the whole epoch.
    timed: Array  # On around the anchor's turns.
    fallback_reason: str = ""
    schedule: Schedule = Schedule()

    @property
    def steady(self) -> Array:
        return np.maximum(self.spare, self.held)

    @property
    def commanded(self) -> Array:
        return np.maximum(self.steady, self.timed)

    def because(self, reason: str) -> "Plan":
        return self._replace(fallback_reason=self.fallback_reason or reason)


class Promise(NamedTuple):
    """The ranges that will really be made. The check counts no others."""

    powers: Array  # Agents by anchors: the watts of a link's weaker direction, or else zero.
    fixes_in: Array  # Seconds until each agent's pose shows them.
    causes: Mapping[str, Cause]  # What is to blame if an agent falls short.


class Placer(ABC):
    """Each epoch calls `place`, `promise` and `follow_up`, with only this placer's agents."""

    def __init__(
        self,
        site: Site,
        states: Mapping[str, AgentState],
        anchors: Sequence[AnchorState],
        allocator: LevelAllocator,
    ) -> None:
        self._site, self._states, self._anchors = site, states, anchors
        self._allocator, self._solver_fault = allocator, ""
        budget_dbm = site.power_budget_dbm
        self._budget = np.inf if budget_dbm is None else float(watts(budget_dbm))

    def lead(self, state: AgentState, timing: Timing) -> float:
        return timing.lead(state.agent.tag.ranging if state.agent.tag else None)

    @abstractmethod
    def place(self, epoch: Epoch, prediction: Prediction, plan: Plan) -> Plan:
        """Add what these agents need. No anchor gets less than it has."""

    @abstractmethod
    def promise(self, epoch: Epoch, prediction: Prediction, plan: Plan) -> Promise:
        """What these agents, which may be only some, will have under the finished plan."""

    def follow_up(self, epoch: Epoch, prediction: Prediction, plan: Plan) -> None:
        """Note what agents that range all the time should have had by now, and should have next."""
        now, timing, is_serving = epoch.now, epoch.timing, plan.commanded.any()
        # An anchor that is taken for dead, or is on for another's turn, may answer too.
        if not prediction.ids or (not is_serving and epoch.ceilings.all()):
            return
        fix_by, lit = (
            now + timing.waking - timing.ranging_period,
            set(plan.steady.nonzero()[0].tolist()),
        )
        is_ranging, watched = any(anchor.has_ranged(now) for anchor in self._anchors), []
        for row, is_needy in enumerate(prediction.needy.tolist()):
            state = self._states[prediction.ids[row]]
            state.learning.serve(now, fix_by if is_needy and lit else None, lit)
            if is_serving and (is_needy or state.agent.tag):
                state.note_served(timing.period)
            interval = timing.waking - COMMAND_LATENCY - JITTER + state.learning.delay
            if is_ranging and now - state.progress.tried_at >= interval:
                state.progress.tried_at = now
                if state.links.is_watched and epoch.is_obeyed:
                    watched.append((row, state, now - interval))
        if watched:
            part = prediction.only([row for row, _, _ in watched])
            promised_dbm = dbm(self.promise(epoch, part, plan).powers)
            asked = part.hears(np.arange(len(watched)), promised_dbm)
            for (_, state, since), row in zip(watched, asked, strict=True):
                then = now - state.learning.delay
                anchors = np.flatnonzero(row & [each.has_ranged(then) for each in self._anchors])
                state.links.use(anchors, now)
                state.links.settle(anchors, since)

    def _shortcoming(self, solver: str, failure: str, timed_out: bool) -> str:
        """A failure stands until a solver works again, since some epochs need none."""
        if failure:
            reason = f"every solver failed, so power is not being saved: {failure}"
            if not self._solver_fault:
                logging.getLogger(__name__).error(reason)
            self._solver_fault = reason
        elif solver != "none":
            self._solver_fault = ""
        return self._solver_fault or OUT_OF_TIME * timed_out
