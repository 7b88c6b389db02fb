"""The requirement by place: tight where an agent may be in an area, and aimed for before that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ros_locpower._control.agent_state import AgentState
from ros_locpower._site import Site
from ros_locpower._units import Array


@dataclass(frozen=True)
class AreaParams:
    approach: float = 4.0  # Seconds that it takes to bring a covariance down to an area's accuracy.


PARAMS = AreaParams()
_LEAVING = 1.0  # Metres further out at which an area lets go, so that its border does not flap.


def notice_areas(site: Site, states: Sequence[AgentState], leads: Array, now: float) -> None:
    """Set each posed agent's `area_accuracy`, and the `area_aim` that is planned for."""
    poses = [(each, each.pose) for each in states if each.pose]
    if not (site.areas and poses):
        return
    rows = [
        (
            *p.position[:2],
            sum(p.covariance[::3]) ** 0.5,
            max(s.agent.speed, p.speed),
            now - s.pose_time,
            s.area_accuracy,
        )
        for s, p in poses
    ]
    x, y, errors, speeds, ages, before = np.array(rows).T[..., None]
    accuracies = np.array([area.accuracy for area in site.areas])
    away = site.distances_to_areas(np.hstack([x, y])) - speeds * (ages + leads[:, None])
    # Twice the RMS error is about the radius of the 99% ellipse.
    within = away <= 2 * errors + _LEAVING * (before <= accuracies)
    nearing = within | (away <= 3 * errors + speeds * PARAMS.approach)
    required, aims = (np.where(m, accuracies, math.inf).min(axis=1) for m in (within, nearing))
    for (state, _), accuracy, aim in zip(poses, required.tolist(), aims.tolist(), strict=True):
        state.area_accuracy, state.area_aim = accuracy, aim
