"""Explaining an epoch to each agent."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from ros_locpower._allocation.links import Array
from ros_locpower._allocation.scene import Scene
from ros_locpower._control.decision import Reason, Verdict
from ros_locpower._control.track import Track
from ros_locpower._estimation.prediction import Outlook

_DETAILS = {
    Reason.PRIOR_SUFFICIENT: "its prior alone meets the requirement",
    Reason.CERTIFIED: "the commanded anchors meet the requirement",
    Reason.UNREACHABLE: "the available anchors cannot meet the requirement where it may be",
    Reason.OVER_BUDGET: "the site's power budget is too small to meet the requirement",
    Reason.PARKED: "silent for longer than parked_after",
}


CHANNEL_FULL = "the channel is full, and its turn does not come in time"


def verdicts(
    tracks: Mapping[str, Track],
    outlook: Outlook,
    scene: Scene,
    certified: Array,
    over_budget: Collection[str],
    kept_waiting: Collection[str],
) -> tuple[Verdict, ...]:
    """`certified` is the check's result, on the powers to be sent, for the outlook's agents."""
    rows = {name: row for row, name in enumerate(outlook.ids)}
    unaided = np.sqrt(scene.prior_error).tolist()

    def judge(name: str, track: Track) -> Verdict:
        required = track.accuracy
        if name not in rows:
            reason = Reason.PARKED if track.pose else Reason.NO_POSE
            unheard = track.pose_fault or f"no pose yet on {track.agent.topic}"
            detail = _DETAILS.get(reason, unheard)
            return Verdict(name, required, math.inf, reason, detail)
        row, detail = rows[name], ""
        bound = min(float(certified[row]), unaided[row])
        if unaided[row] <= required:
            reason = Reason.PRIOR_SUFFICIENT
        elif name in kept_waiting:
            reason, detail, bound = Reason.OVER_BUDGET, CHANNEL_FULL, unaided[row]
        elif bound <= required:
            reason = Reason.CERTIFIED
        elif name in over_budget:
            reason = Reason.OVER_BUDGET
        else:
            reason, detail = Reason.UNREACHABLE, track.tag_fault(outlook.time)
        place = scene.agents[row], scene.regions[row]
        return Verdict(name, required, bound, reason, detail or _DETAILS[reason], *place)

    return tuple(judge(name, track) for name, track in tracks.items())
