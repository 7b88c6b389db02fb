"""What `locpower evaluate` needs around the closed loop: its baselines and output."""

import csv
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ros_locpower._estimation.localiser import Estimate
from ros_locpower._files.output import replacing
from ros_locpower._loop import policies
from ros_locpower._loop.compare import HELD, tuned_round_robin
from ros_locpower._loop.loop import PoseSink
from ros_locpower._loop.metrics import Metrics
from ros_locpower._replay.closed_loop import ClosedLoop
from ros_locpower._site import Agent
from ros_locpower._site.floor import antenna_height
from ros_locpower._units import lengths


def baselines(loop: ClosedLoop, held: float) -> Iterator[tuple[str, Metrics]]:
    """Every anchor on, and the rotation with the least on-time that meets the accuracy as often."""
    journeys = [replace(j, agent=j.agent.model_copy(update={"tag": None})) for j in loop.journeys]
    site = replace(loop.site, agents=tuple(each.agent for each in journeys))
    unscheduled = replace(loop, site=site, journeys=journeys)
    yield "always_on", (always_on := unscheduled.run(policies.always_on(site, site.agents)))
    yield (
        "round_robin",
        tuned_round_robin(
            unscheduled, always_on, min(held, HELD, always_on.bound_held), first=True
        ),
    )


def doubts_of_truth(loop: ClosedLoop) -> Iterator[str]:
    """A truth in another frame would otherwise pass for the localiser's error."""
    site = loop.site
    floor = float(np.median(np.hypot(site.link.bias, site.link.noise)))
    for journey in (each for each in loop.journeys if len(each.truth)):
        (times, anchors, metres), truth = journey.ranges.T, journey.truth
        xs, ys = (np.interp(times, truth[:, 0], truth[:, n], np.nan, np.nan) for n in (1, 2))
        places = np.c_[xs, ys, np.full(len(xs), antenna_height(site, journey.agent))]
        errors = metres - lengths(places - site.anchor_positions[anchors.astype(int)])
        errors = errors[np.isfinite(errors)]
        miss = float(np.median(np.abs(errors - np.median(errors)))) if len(errors) else 0.0
        if miss > 4 * floor + math.hypot(journey.agent.headroom, *journey.agent.antenna[:2]):
            yield (
                f"{journey.agent.id}: its ranges miss the truth by {miss:.2f} m; check the "
                "anchors' ids and positions, and place a table of truth in a frame of its own by "
                "`frame: truth` under `transforms`"
            )


@contextmanager
def poses_output(path: Path) -> Iterator[PoseSink]:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        rows = csv.writer(file)
        rows.writerow(["time", "x", "y", "var_x", "cov_xy", "var_y"])

        def write(_: Agent, estimate: Estimate) -> None:
            place = estimate.time, estimate.position.real, estimate.position.imag
            spread = estimate.covariance[[0, 0, 1], [0, 1, 1]].tolist()
            rows.writerow([*(f"{each:.4f}" for each in place), *(f"{each:.8g}" for each in spread)])

        yield write
