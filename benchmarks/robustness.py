"""What robustness buys on the ideal link: power against violations, in closed loop.

    python benchmarks/robustness.py

Four robots roam the hall. Each epoch their covariances grow and a method allocates power for
where they are believed to be. The fix that they really get is worked out where they really are,
by plain matrix inversion, and becomes their next covariance.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from itertools import pairwise

import numpy as np
from tabulate import tabulate

from ros_locpower import Allocator, Problem
from ros_locpower._files.shipped import shipped_file
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import load_site

ZETA, ACCURACY, DRIFT, SPEED, EPOCHS = 20_000.0, 0.15, 0.05, 0.5, 100


def run(method: str, period: int, seed: int) -> list[list[float]]:
    """For each epoch of `period` seconds, the total watts and each robot's error."""
    site = load_site(shipped_file("config/hall.yaml"))
    anchors, random = site.anchor_positions, np.random.default_rng(seed)
    truths = Scenario.of(site, period * EPOCHS, seed).truth[:: 10 * period]
    covariances = np.tile(np.eye(2) * ACCURACY**2 / 2, (4, 1, 1))
    allocator, rows = Allocator(method), []
    for before, after in pairwise(truths):
        slips = (np.linalg.cholesky(covariances) @ random.normal(size=(4, 2, 1)))[..., 0]
        believed = before + np.c_[slips, np.zeros(4)]
        covariances = covariances + DRIFT**2 * period * np.eye(2)
        radii = np.sqrt(9.21 * np.linalg.eigvalsh(covariances)[:, 1]) + SPEED * period
        agents = [
            {
                "id": k,
                "position": believed[k],
                "accuracy": ACCURACY,
                "covariance": covariances[k],
                "radius": radii[k],
            }
            for k in range(4)
        ]
        hung = [{"id": n, "position": place} for n, place in enumerate(anchors)]
        problem = Problem.from_dict(
            {"link": {"zeta": ZETA, "beta": 1}, "anchors": hung, "agents": agents}
        )
        powers = allocator.solve(problem).powers
        offsets = anchors - after[:, None]
        weights = ZETA * powers / (offsets**2).sum(axis=2) ** 2
        ranged = np.einsum("kn,kni,knj->kij", weights, offsets[..., :2], offsets[..., :2])
        covariances = np.linalg.inv(np.linalg.inv(covariances) + ranged)
        covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
        rows.append([powers.sum(), *np.sqrt(np.trace(covariances, axis1=1, axis2=2))])
    return rows


def main() -> None:
    table = []
    for period in (1, 4):
        methods = ("nominal", "upper", "adaptive")
        runs = {m: np.vstack([run(m, period, seed) for seed in range(10)]) for m in methods}
        for method, rows in runs.items():
            power, excess = rows[:, 0].mean() / runs["upper"][:, 0].mean(), rows[:, 1:] / ACCURACY
            table.append([f"{period} s", method, power, np.mean(excess > 1 + 1e-6), excess.max()])
    headers = "Epoch", "Method", "Power / upper's", "Violations", "Worst error / required"
    print(tabulate(table, headers, "github", floatfmt=("", "", ".2f", ".2%", ".3f")))


if __name__ == "__main__":
    main()
