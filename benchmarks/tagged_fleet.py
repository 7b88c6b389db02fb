"""The epoch of a large fleet with tags, beside that of another checkout in the same run.

python benchmarks/tagged_fleet.py [--robots 1000] [--against CHECKOUT]

Robots circle in mapped halls, 24 to a hall. Every turn succeeds, so this measures the controller
alone: first without a deadline, and then with the node's, of half an epoch.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import logging
import math
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import click
import numpy as np
from sites import large_warehouse
from tabulate import tabulate

from ros_locpower._control.controller import Controller
from ros_locpower._estimation.poses import Pose

DRIFT, PERIOD = 0.05, 0.2


def measure(robots: int, seconds: float, allowed: float) -> list:
    """The median epoch in ms of CPU, the share of the time within the accuracy, and who is not."""
    down = max(math.isqrt(round(robots / 24)), 1)
    across = max(round(robots / 24 / down), 1)
    with tempfile.TemporaryDirectory() as folder:
        site = large_warehouse(Path(folder), robots, (across, down), DRIFT)
    controller, random = Controller(site), np.random.default_rng(0)
    hall = np.arange(robots) % (across * down)
    centres = 50 * (hall % across + 1j * (hall // across))
    centres += random.uniform(8, 42, robots) + 1j * random.uniform(17, 30, robots)
    arms = 3 * np.exp(1j * random.uniform(0, math.tau, robots))
    covariances = np.eye(2) * random.uniform(0.003, 0.017, (robots, 1, 1))
    states, turns, spent, met = list(controller.tracks.values()), (), [], []
    for epoch in range(round(seconds / PERIOD)):
        now, spots = 1e6 + epoch * PERIOD, centres + arms * np.exp(1j * epoch / 30)
        places = np.c_[spots.real, spots.imag, np.full(robots, 0.3)]
        covariances += np.eye(2) * DRIFT**2 * PERIOD
        for turn in (each for each in turns if now - PERIOD < each.end <= now):
            row, anchors = int(turn.agent[1:]), np.array([int(a[1:]) for a in turn.anchors])
            sights = site.anchor_positions[anchors] - places[row]
            near = (metres := np.linalg.norm(sights, axis=1)) < 60
            units = sights[near, :2] / metres[near, None]
            information = np.linalg.inv(covariances[row]) + units.T @ units / 0.011
            covariances[row] = np.linalg.inv(information)
            for anchor, true in zip(anchors[near].tolist(), metres[near].tolist(), strict=True):
                states[row].hear(turn.end, anchor, true + random.normal(0, 0.05))
        for state, place, covariance in zip(states, places.tolist(), covariances, strict=True):
            state.observe(Pose(now, "map", tuple(place), tuple(covariance.ravel().tolist())), now)
        began = time.process_time()
        decision = controller.step(now, time.monotonic() + allowed if allowed else None)
        spent.append(1e3 * (time.process_time() - began))
        turns = decision.schedule.turns
        met.append(np.trace(covariances, axis1=1, axis2=2) <= 0.2**2)
    told = Counter(a.detail[:50] for a, ok in zip(decision.agents, met[-1], strict=True) if not ok)
    half = len(spent) // 2
    return [np.median(spent[half:]), np.mean(met[half:]), told.most_common(1) or ""]


@click.command()
@click.option("--robots", default=1000, show_default=True)
@click.option("--seconds", default=24.0, show_default=True)
@click.option("--against", type=click.Path(exists=True), help="A checkout of another release.")
@click.option("--alone", type=float, hidden=True)
def main(robots: int, seconds: float, against: str | None, alone: float | None) -> None:
    if alone is not None:
        logging.disable(logging.CRITICAL)
        print(json.dumps(measure(robots, seconds, alone)))
        return
    rows, ours = [], str(Path(__file__).parents[1])
    for allowed in 0.0, PERIOD / 2:
        for checkout in filter(None, (ours, against)):
            words = f"--robots={robots}", f"--seconds={seconds}", f"--alone={allowed}"
            environment = os.environ | {"PYTHONPATH": checkout}
            printed = subprocess.check_output([sys.executable, __file__, *words], env=environment)
            rows.append(["this" if checkout == ours else "other", allowed, *json.loads(printed)])
    headers = "Checkout", "Deadline s", "Epoch ms", "Accuracy met", "Most of the rest are told"
    print(tabulate(rows, headers, "github", floatfmt=("", "g", ".0f", ".2%")))
    if against:
        print(f"An epoch takes {rows[0][2] / rows[1][2]:.2f} of the other's time.")


if __name__ == "__main__":
    main()
