"""What each of the controller's heuristics buys: the same runs with it and without.

python benchmarks/heuristics.py [--duration S] [--seeds N]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest.mock import patch

import click
import numpy as np
import yaml
from tabulate import tabulate

from ros_locpower._control import feedback, ideal_air, pricing
from ros_locpower._files.shipped import shipped_file
from ros_locpower._loop import policies
from ros_locpower._scheduling import anchor_choice, scheduler
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import Site, load_site

FIRST_SEED = 100  # The other benchmarks' are kept out of any tuning.
UNKNOWN_WALL = {"from": [15, 2], "to": [15, 18], "loss_db": 40}


def tuned(module: ModuleType, **changes: float) -> Any:
    return patch.object(module, "PARAMS", replace(module.PARAMS, **changes))


# The site, the keys changed in its agents, and what takes the heuristic out.
CASES = {
    "pricing": ("hall-dwm3001cdk", {"tag": None}, tuned(pricing, price_range=0.0)),
    "generous levels": ("hall-dwm3001cdk", {"tag": None}, tuned(pricing, due_soon=math.inf)),
    "tightening": (
        "hall-dwm3001cdk",
        {"tag": None, "drift": 0.12},
        tuned(feedback, start=1.0, tighten=1.0, nudge=1.0),
    ),
    "doubting links": ("hall-dwm3001cdk", {"tag": None}, tuned(feedback, doubt_lasts=1e-9)),
    "reserve": (
        "hall-dwm1001",
        {"tag": None},
        patch.object(ideal_air, "keep_reserve", lambda powers, *_: powers),
    ),
    "repeat price": ("hall", {}, tuned(anchor_choice, repeat_price=0.0)),
    "air price": ("hall-dwm3001cdk", {}, tuned(anchor_choice, air_price=0.0)),
    "early turns": ("hall", {}, tuned(scheduler, lossy=math.inf)),
}


def site_of(name: str, changes: dict[str, Any], **keys: Any) -> Site:
    data = yaml.safe_load(shipped_file(f"config/{name}.yaml").read_text()) | keys
    agents = (each | changes for each in data["agents"])
    data["agents"] = [{k: v for k, v in each.items() if v is not None} for each in agents]
    if "tag" in changes:  # An address would mean the DWM3001CDK's SDK that has only one power.
        for anchor in data["anchors"]:
            del anchor["address"]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "site.json").write_text(json.dumps(data))
        return load_site(path)


def measure(duration: float, seeds: int, case: tuple[str, bool]) -> list[Any]:
    heuristic, is_in = case
    name, changes, removal = CASES[heuristic]
    real = known = site_of(name, changes)
    if heuristic in ("doubting links", "early turns"):
        real = site_of(name, changes, walls=[UNKNOWN_WALL])
    rows = []
    with nullcontext() if is_in else removal:
        for seed in range(FIRST_SEED, FIRST_SEED + seeds):
            scenario = Scenario.of(real, duration, seed)
            ran = scenario.run(policies.locpower(known, scenario.agents))
            rows.append([ran.on_time, ran.airtime, ran.bound_held, ran.rms_error**2])
    *means, squared = np.mean(rows, axis=0)
    return [heuristic, "with" if is_in else "without", *means, math.sqrt(squared)]


@click.command()
@click.option("--duration", default=60.0, show_default=True)
@click.option("--seeds", default=5, show_default=True)
def main(duration: float, seeds: int) -> None:
    cases = [(heuristic, is_in) for heuristic in CASES for is_in in (True, False)]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(partial(measure, duration, seeds), cases))
    headers = "Heuristic", "", "On-time", "Airtime", "Accuracy met", "RMS m"
    print(tabulate(rows, headers, "github", floatfmt=("", "", ".1%", ".1%", ".2%", ".3f")))


if __name__ == "__main__":
    main()
