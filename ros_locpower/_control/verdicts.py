"""The check on the ranges that will be made, and each agent's verdict with its true cause."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ros_locpower._certificate.worst_case import worst_case
from ros_locpower._control.agent_state import AgentState
from ros_locpower._control.anchor_state import AnchorState, outage
from ros_locpower._control.decision import NO_TIME, AgentResult, Cause, Reason
from ros_locpower._control.placing.base import Epoch, Promise
from ros_locpower._control.progress import PATIENCE
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._files.errors import some_of
from ros_locpower._solvers.program import Deadline
from ros_locpower._units import Array

_SUFFICIENT = "its pose is accurate enough without new ranges"
_CERTIFIED = "the commanded anchors meet the requirement"
_UNREACHABLE = "the available anchors cannot meet the requirement where it may be"
_PARKED = "silent for longer than parked_after"


class Verdict(NamedTuple):
    certified: float
    reason: Reason
    detail: str


def check(
    prediction: Prediction, powers: Array, states: Mapping[str, AgentState], clock: Deadline
) -> Array:
    """Metres RMS anywhere in each region, with these watts on each link that answers."""
    powers = powers.copy()
    for row, name in enumerate(prediction.ids):
        if (links := states[name].links).any_barred:
            powers[row, links.barred(prediction.time)] = 0.0
    width = max(int(np.count_nonzero(powers, axis=1).max()), 1)
    anchors, agents = np.argpartition(-powers, width - 1, axis=1)[:, :width], np.arange(len(powers))
    network = prediction.network().links(agents, anchors, powers[agents[:, None], anchors])
    return worst_case(network, np.ones(width), running=clock.running)


def judge(
    epoch: Epoch,
    prediction: Prediction,
    promise: Promise,
    states: Mapping[str, AgentState],
    anchors: Sequence[AnchorState],
    clock: Deadline,
) -> dict[str, Verdict]:
    """For agents whose priors do not suffice."""
    bounds, now = check(prediction, promise.powers, states, clock), epoch.now
    lasting = np.maximum(prediction.lasts, -prediction.ages)
    columns = bounds, prediction.errors(prediction.leads), lasting, promise.fixes_in
    verdicts = {}
    for row, (bound, unaided, lasts, wait) in enumerate(np.column_stack(columns).tolist()):
        state, wait = states[name := prediction.ids[row]], max(wait, epoch.timing.period)
        passes = min(state.progress.over_since, now + lasts)
        # Rule 14. Where no command is obeyed, no covariance can be held against one.
        is_tested = epoch.is_obeyed and state.should_respond
        is_late = is_tested and now + wait > passes + PATIENCE
        if bound <= state.accuracy and not is_late:
            when = f"it is over its requirement now, and within it after a fix in {wait:.1f} s"
            if is_tested:
                bound = min(state.progress.promise(bound, now + wait), state.accuracy)
            verdicts[name] = Verdict(bound, Reason.CERTIFIED, when if passes <= now else _CERTIFIED)
            continue
        cause = _fault(state, now, is_late) or promise.causes.get(name)
        if not cause and state.progress.is_failing(now) and not promise.powers[row].any():
            cause = state.progress.cause  # It rests between its turns, which tells nothing new.
        if not cause and bound > state.accuracy and clock.expired:
            cause = NO_TIME
        if not cause:
            lacking = _lacking(state, prediction.only([row]), anchors)
            cause = Cause(Reason.UNREACHABLE, lacking or _stuck(state, wait, bound))
        verdicts[name] = Verdict(
            unaided if bound <= state.accuracy else min(bound, unaided), *cause
        )
    return verdicts


def steady(
    verdicts: dict[str, Verdict], prediction: Prediction, states: Mapping[str, AgentState]
) -> None:
    """Keep at risk those whose verdict comes and goes."""
    for name, unaided in zip(
        prediction.ids, prediction.errors(prediction.leads).tolist(), strict=True
    ):
        verdict = verdicts.get(name)
        cause = Cause(*verdict[1:]) if verdict and verdict.reason.at_risk else None
        if last := states[name].progress.wavering(cause, prediction.time):
            detail = f"it is met only now and then: {last.detail}"
            verdicts[name] = Verdict(verdict.certified if verdict else unaided, last.reason, detail)


def results(
    prediction: Prediction, states: Mapping[str, AgentState], verdicts: Mapping[str, Verdict]
) -> tuple[AgentResult, ...]:
    leads, found = prediction.leads, {}
    columns = (
        prediction.errors(leads).tolist(),
        prediction.positions,
        prediction.regions(leads, leads),
    )
    for name, unaided, *place in zip(prediction.ids, *columns, strict=True):
        verdict = verdicts.get(name) or (unaided, Reason.PRIOR_SUFFICIENT, _SUFFICIENT)
        found[name] = AgentResult(name, states[name].accuracy, *verdict, *place)
    return tuple(found.get(name) or _unplanned(name, state) for name, state in states.items())


def _unplanned(name: str, state: AgentState) -> AgentResult:
    if state.pose:
        return AgentResult(name, state.accuracy, math.inf, Reason.PARKED, _PARKED)
    unheard = state.pose_fault or f"no pose yet on {state.agent.topic}"
    return AgentResult(name, state.accuracy, math.inf, Reason.NO_POSE, unheard)


def _fault(state: AgentState, now: float, is_late: bool) -> Cause | None:
    """What is wrong on the robot itself, which no channel or budget is to be blamed for."""
    detail = state.tag_fault(now) or (state.silence(now) if is_late else "")
    if state.is_out_of_step:
        detail = detail or "its clock is off, so its turns cannot be counted on"
    links, progress = state.links, state.progress
    if (
        links.is_watched
        and links.any_missed
        and links.last_heard < progress.over_since < progress.tried_at
    ):
        remedy = state.tag_health.cause or "check its tag's antenna, and what stands around it"
        detail = detail or f"no range has come for {now - links.last_heard:.0f} s: {remedy}"
    return Cause(Reason.UNREACHABLE, detail) if detail else None


def _lacking(state: AgentState, agent: Prediction, anchors: Sequence[AnchorState]) -> str:
    """The links in its reach that it cannot have."""
    near = agent.hears(np.zeros(1, np.intp), agent.site.ceilings_dbm)[0]
    silent = [
        anchor.anchor.id for anchor in compress(anchors, near & state.links.silent(agent.time))
    ]
    wrong = [anchors[index].anchor.id for index in state.links.wrong.tolist() if near[index]]
    causes = (
        wrong and f"the ranges of {some_of(wrong)} contradict the site file",
        outage(list(compress(anchors, near)), agent.time),
        silent and f"no range comes from {some_of(silent)}",
        state.silence(agent.time),
    )
    return "; ".join(each for each in causes if each)


def _stuck(state: AgentState, wait: float, bound: float) -> str:
    """Why links that should do, and answer if they are heard at all, do not."""
    if bound > state.accuracy:
        return _UNREACHABLE
    if state.progress.tried_at <= state.progress.over_since:
        return f"it has had no fix since it passed its requirement, and the next is in {wait:.1f} s"
    if not state.links.is_watched:
        remedy = state.tag_health.cause or "check its tag, and that its localiser gets the ranges"
        return f"its covariance stays over the requirement, and no range has been heard: {remedy}"
    return "its ranges come, and its covariance stays over the requirement in spite of them"
