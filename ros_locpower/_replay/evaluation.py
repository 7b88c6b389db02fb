"""What `locpower evaluate` needs around the closed loop: its baselines and output."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ros_locpower._estimation.localiser import Estimate
from ros_locpower._files.output import replacing
from ros_locpower._loop import policies
from ros_locpower._loop.compare import HELD, tuned_round_robin
from ros_locpower._loop.loop import PoseSink
from ros_locpower._loop.metrics import Metrics
from ros_locpower._replay.closed_loop import ClosedLoop
from ros_locpower._site import Agent


def baselines(loop: ClosedLoop, held: float) -> Iterator[tuple[str, Metrics]]:
    """Every anchor on, and the rotation with the least on-time that meets the accuracy as often."""
    journeys = [replace(j, agent=j.agent.model_copy(update={"tag": None})) for j in loop.journeys]
    site = replace(loop.site, agents=tuple(each.agent for each in journeys))
    unscheduled = replace(loop, site=site, journeys=journeys)
    yield "always_on", (always_on := unscheduled.run(policies.always_on(site, site.agents)))
    yield (
        "round_robin",
        tuned_round_robin(unscheduled, always_on, min(held, HELD, always_on.bound_held)),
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
