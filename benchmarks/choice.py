"""What the cone program's choice of a turn is worth, beside greedy choice and the nearest anchors.

python benchmarks/choice.py [--scenes N] [--seeds N] [SITE:ROBOTS ...]

The other ways, and exhaustive search, are the tests' own. They share no algebra with the package.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import click
import numpy as np
from sites import with_fleet
from tabulate import tabulate

from ros_locpower._allocation.discrete import selection
from ros_locpower._allocation.discrete.allocator import LevelAllocator
from ros_locpower._files.shipped import shipped_file
from ros_locpower._loop import policies
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import load_site

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support import rounds as reference


def one_at_a_time(nearest: bool) -> Any:
    def solve(_: Any, network: Any, menu: Any, deadline: None = None) -> Any:
        return reference.one_at_a_time(network, menu, nearest)

    return patch.object(LevelAllocator, "solve_each", solve)


WAYS = {
    "The cone program": nullcontext(),
    "The same, with the solver's answer thrown away": patch.object(
        selection, "relaxed", lambda *_: (None, "none")
    ),
    "Greedy choice": one_at_a_time(nearest=False),
    "The nearest anchors": one_at_a_time(nearest=True),
}


def single_turns(count: int) -> Iterator[list[Any]]:
    scenes = [reference.scene(seed, anchors=12) for seed in range(1000, 1000 + count)]
    least = np.array([reference.least_cost(*each) for each in scenes])
    scenes, least = (
        [s for s, c in zip(scenes, least, strict=True) if c < np.inf],
        least[least < np.inf],
    )
    for name, way in WAYS.items():
        with way:
            judged = [reference.judged(*s, LevelAllocator().solve_each(*s)) for s in scenes]
        costs, errors = np.transpose(judged)
        met = errors <= 1
        yield [name, len(scenes), int((~met).sum()), costs[met].sum() / least[met].sum()]


def closed_loop(fleet: str, seeds: int) -> Iterator[list[Any]]:
    name, robots = fleet.split(":")
    site = with_fleet(load_site(shipped_file(f"config/{name}.yaml")), int(robots))
    scenarios = [Scenario.of(site, 40, seed) for seed in range(seeds)]
    for way, patched in WAYS.items():
        with patched:
            runs = [each.run(policies.locpower(site, each.agents)) for each in scenarios]
        rows = [
            [r.on_time, r.airtime, r.radiated_share, r.bound_held, r.rms_error**2] for r in runs
        ]
        *means, squared = np.mean(rows, axis=0)
        yield [fleet, way, *means, squared**0.5]


@click.command()
@click.argument("fleets", nargs=-1)
@click.option("--scenes", default=300, show_default=True)
@click.option("--seeds", default=5, show_default=True)
def main(fleets: tuple[str, ...], scenes: int, seeds: int) -> None:
    headers = ["One turn", "Feasible scenes", "Missed", "Cost / exhaustive search's"]
    print(tabulate(single_turns(scenes), headers, "github", floatfmt=".3f"), end="\n\n")
    rows = [row for fleet in fleets or ["hall-uci:4"] for row in closed_loop(fleet, seeds)]
    headers = ["Fleet", "Way", "On-time", "Airtime", "Radiated", "Accuracy met", "RMS m"]
    print(tabulate(rows, headers, "github", floatfmt=("", "", ".2%", ".1%", ".2%", ".2%", ".3f")))


if __name__ == "__main__":
    main()
