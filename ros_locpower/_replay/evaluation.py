"""What `locpower evaluate` needs around the closed loop: its input, baselines and output."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ros_locpower._estimation.localiser import Estimate
from ros_locpower._files.errors import InputError, shown, some_of
from ros_locpower._files.output import replacing
from ros_locpower._loop import policies
from ros_locpower._loop.compare import HELD, lowest_duty
from ros_locpower._loop.metrics import Metrics
from ros_locpower._replay.bag_recording import read_bag
from ros_locpower._replay.closed_loop import ClosedLoop, PoseSink
from ros_locpower._replay.recording import Journey, files_of, is_folder_of_tables, read_folder
from ros_locpower._replay.storage import is_bag, storage_files
from ros_locpower._scheduling.slots import spread_order
from ros_locpower._site import Agent, Site


def read_recording(path: Path, site: Site, agent: str | None) -> tuple[list[Journey], list[Path]]:
    """Each robot's journey, and the files that they came from."""
    if is_folder_of_tables(path):
        if agent is None and len(site.agents) != 1:
            raise InputError(f"{path}: holds one robot's data; name its agent with --agent")
        chosen = site.agents[0] if agent is None else site.agent_called(agent)
        return [read_folder(path, site, chosen)], files_of(path)
    if path.exists() and not is_bag(path):
        raise InputError(f"{path}: is neither a bag nor a folder with a ranges.csv")
    journeys = read_bag(path, site)
    if not (wanted := [each for each in journeys if agent in (None, each.agent.id)]):
        present = some_of([each.agent.id for each in journeys])
        raise InputError(f"{path}: has no ranges of agent {shown(agent)}, only of {present}")
    return wanted, [*storage_files(path), path / "metadata.yaml"]


def baselines(loop: ClosedLoop, held: float) -> Iterator[tuple[str, Metrics]]:
    """Every anchor on, and the rotation with the least on-time that meets the accuracy as often."""
    journeys = [replace(j, agent=j.agent.model_copy(update={"tag": None})) for j in loop.journeys]
    site = replace(loop.site, agents=tuple(each.agent for each in journeys))
    unscheduled = replace(loop, site=site, journeys=journeys)
    yield "always_on", (always_on := unscheduled.run(policies.always_on(site, site.agents)))
    order = spread_order(site.anchor_positions)
    _, rotation = lowest_duty(unscheduled, order, bursts=1, below=0, held=min(held, HELD))
    yield "round_robin", rotation or always_on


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
