"""What the controller node says of itself, on `/diagnostics` and in its log."""

import math
import time
from collections.abc import Iterator

from ros_locpower._control.agent_state import AgentState
from ros_locpower._control.anchor_state import outage
from ros_locpower._control.controller import Controller
from ros_locpower._control.decision import AgentResult, Decision, Reason
from ros_locpower._files.errors import some_of
from ros_locpower._nodes.common.diagnostics import ERROR, OK, WARN, Finding

_STALLED = 3.0  # Seconds without an epoch.


class EpochLog:
    def __init__(self, period: float) -> None:
        self.latest: Decision | None = None
        self.count = 0
        self.missed = 0
        self.duration = 0.0
        self.ended_at = time.monotonic()
        self._period = period

    def add(self, decision: Decision, started_at: float) -> None:
        """An epoch is missed if it never ran, or if it was not over when the next was due."""
        self.ended_at = time.monotonic()
        self.duration = self.ended_at - started_at
        if self.latest is not None:
            self.missed += max(round((decision.time - self.latest.time) / self._period) - 1, 0)
        self.missed += self.duration > self._period
        self.count += 1
        self.latest = decision


def findings(controller: Controller, epochs: EpochLog, shadow: bool) -> Iterator[Finding]:
    yield _epochs(controller, epochs, shadow)
    if epochs.latest is None:
        return
    yield _anchors(controller, epochs.latest.time, shadow)
    yield from _each_anchor(controller)
    if controller.site.has_tags:
        yield _channel(controller, epochs.latest)
    for result in epochs.latest.agents:
        if state := controller.tracks.get(result.id):
            yield _agent(state, result, epochs.latest.time, shadow)


def _agent(state: AgentState, result: AgentResult, now: float, shadow: bool) -> Finding:
    faults = [
        state.pose_fault,
        state.range_fault,
        state.contradiction,
        state.clock_fault,
        state.tag_clock_fault,
        state.tag_fault(now),
        state.tag_health.cause if state.tag_health.working else "",
    ]
    if result.reason not in (Reason.PRIOR_SUFFICIENT, Reason.PARKED, Reason.NO_POSE):
        faults.append(state.silence(now))
    if state.witness.is_blind:
        faults.append("its covariance is not tested: no pose is stamped just after its ranges")
    if state.agent.tag and not state.tag_is_reported and not shadow:
        faults.append("no tag node has reported on its tag, which is taken to obey")
    notes = list(dict.fromkeys(filter(None, (result.detail, *faults))))
    level = WARN if len(notes) > 1 or result.reason is Reason.NO_POSE else OK
    if result.reason in (Reason.UNREACHABLE, Reason.OVER_BUDGET):
        level = ERROR
    values = {
        "topic": state.agent.topic,
        "required": f"{result.required:.3f}",
        "certified": f"{result.certified:.3f}",
        "poses": state.poses,
        "rejected": state.rejected,
        "drift": f"{math.sqrt(state.learning.growth_rate):.3f}",
        "delay": f"{state.learning.delay:.2f}",
    }
    return Finding(f"agent {result.id}", level, "; ".join(notes), values)


def _epochs(controller: Controller, epochs: EpochLog, shadow: bool) -> Finding:
    usual = f"running, at {controller.site.rate:g} decisions (epochs) a second"
    level, message = OK, "in shadow mode: drivers ignore the commands" if shadow else usual
    if time.monotonic() - epochs.ended_at > _STALLED:
        level, message = ERROR, "the clock stands still; with use_sim_time, is /clock published?"
    elif epochs.latest and epochs.latest.fallback_reason:
        level, message = WARN, epochs.latest.fallback_reason
    elif controller.force_on:
        level, message = WARN, "force_on is set: every anchor is on at its ceiling"
    elif not (controller.site.agents or controller.site.patterns):
        level, message = WARN, "the site lists no agent, so every anchor stays on"
    values = {
        "epochs": epochs.count,
        "missed": epochs.missed,
        "duration": f"{epochs.duration:.4f}",
        "agents": len(controller.tracks),
    }
    return Finding("epochs", level, message, values)


def _anchors(controller: Controller, now: float, shadow: bool) -> Finding:
    dead = [state.anchor.id for state in controller.anchors if state.is_dead(now)]
    unheard = [state.anchor.id for state in controller.anchors if not state.is_reported]
    if dead:
        return Finding(
            "anchors",
            WARN,
            f"planning without {', '.join(dead)}: {outage(controller.anchors, now)}",
        )
    if wrong := [each.id for each in controller.suspicion.suspects.values()]:
        return Finding("anchors", WARN, f"planning without {', '.join(wrong)}: see their own rows")
    if unheard and not shadow:
        return Finding("anchors", WARN, "no driver has reported on " + ", ".join(unheard))
    return Finding("anchors", OK, "planning with every anchor")


def _each_anchor(controller: Controller) -> Iterator[Finding]:
    suspicion = controller.suspicion
    for index, anchor in enumerate(controller.site.anchors):
        residual, level, message = suspicion.residuals[index], OK, "no range contradicts its place"
        if suspect := suspicion.suspects.get(index):
            level, message = ERROR if suspect.is_sure else WARN, suspect.text
        values = {"residual": "none yet" if math.isnan(residual) else f"{residual:+.2f}"}
        yield Finding(f"anchor {anchor.id}", level, message, values)


def _channel(controller: Controller, decision: Decision) -> Finding:
    values = {"load": f"{controller.channel_load:.2f}", "turns": len(decision.schedule.turns)}
    if decision.channel_full:
        waiting = some_of(decision.channel_full)
        return Finding("channel", ERROR, f"the channel is full; kept waiting: {waiting}", values)
    return Finding("channel", OK, "every agent gets its turn in time", values)
