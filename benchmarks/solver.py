"""Times `Allocator` against the cvxpy transcription, on the same moving agents in the same run.

    python benchmarks/solver.py [--quick]

Both sides start an epoch from positions in memory, so each pays for building its own rows. Only
ours also checks its answer; validating the input is timed apart.
Times are this process's CPU time, on one thread.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("RAYON_NUM_THREADS", "1")

import multiprocessing
import resource
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import click
import numpy as np
from tabulate import tabulate

from ros_locpower import Allocator, Problem

ZETA, ACCURACY, SIGMA, RADIUS, STEP = 20_000.0, 0.1, 0.2, 0.5, 0.25
AREA_PER_ANCHOR = 50.0  # square metres, as in a 30 x 20 m hall with 12


@dataclass(frozen=True)
class Epoch:
    anchors: np.ndarray
    agents: np.ndarray

    def problem(self) -> Problem:
        agent = {
            "accuracy": ACCURACY,
            "covariance": (SIGMA**2 * np.eye(2)).tolist(),
            "radius": RADIUS,
        }
        return Problem.from_dict(
            {
                "link": {"zeta": ZETA, "beta": 1},
                "anchors": [
                    {"id": f"a{n}", "position": at, "max_power": 1.0}
                    for n, at in enumerate(self.anchors.tolist())
                ],
                "agents": [
                    {"id": f"r{k}", "position": at, **agent}
                    for k, at in enumerate(self.agents.tolist())
                ],
            }
        )

    def baseline(self) -> np.ndarray | None:
        from transcription import solve_upper

        each = np.ones(len(self.agents))
        priors = each[:, None, None] * np.eye(2) / SIGMA**2
        return solve_upper(
            self.anchors, self.agents, priors, RADIUS * each, ACCURACY * each, max_power=1.0
        )


def epochs(agents: int, anchors: int, count: int) -> Iterator[Epoch]:
    """Agents drive 0.5 m/s at 2 Hz and turn at the walls; every one of them needs ranges."""
    rng = np.random.default_rng(0)
    side = np.sqrt(AREA_PER_ANCHOR * anchors)
    hung = np.c_[rng.uniform(0, side, (anchors, 2)), np.full(anchors, 2.5)]
    start, heading = rng.uniform(0, side, (agents, 2)), rng.uniform(0, 2 * np.pi, agents)
    for step in range(count):
        unfolded = start + step * STEP * np.c_[np.cos(heading), np.sin(heading)]
        floor = side - np.abs(unfolded % (2 * side) - side)
        yield Epoch(hung, np.c_[floor, np.full(agents, 0.3)])


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.process_time()
    answer = work(*arguments)
    return 1e3 * (time.process_time() - start), answer


def upper_times(agents: int, anchors: int, count: int) -> list[float]:
    solve = Allocator("upper").solve
    return [timed(solve, epoch.problem())[0] for epoch in epochs(agents, anchors, count)]


def compare(agents: int, anchors: int, count: int, baselines: int) -> Iterator[list[Any]]:
    """The sides take turns, so that a change in the machine's load falls on all alike."""
    allocators = {method: Allocator(method) for method in ("upper", "adaptive")}
    times, shares, slow, reading = defaultdict(list), defaultdict(list), [], []
    sampled = set(np.linspace(count - 1, 1, baselines).astype(int))
    for index, epoch in enumerate(epochs(agents, anchors, count)):
        if index in sampled:
            milliseconds, baseline = timed(epoch.baseline)
            slow.append(milliseconds)
        for method, allocator in allocators.items():
            milliseconds, problem = timed(epoch.problem)
            reading.append(milliseconds)
            milliseconds, result = timed(allocator.solve, problem)
            assert result.certified
            times[method].append(milliseconds)
            if index in sampled:
                shares[method].append(result.powers.sum() / baseline.sum())
    for method, (cold, *warm) in times.items():
        yield [
            f"{agents} x {anchors}",
            method,
            np.median(slow),
            cold,
            np.median(warm),
            np.percentile(warm, 99),
            np.median(slow) / np.median(warm),
            np.median(reading),
            f"{min(shares[method]):.4f} to {max(shares[method]):.4f}",
        ]


def growth(agents: int, anchors: int, count: int) -> list[float]:
    """Median milliseconds of `upper`, and the megabytes that NumPy holds at a solve's peak."""
    median = np.median(upper_times(agents, anchors, count)[1:])
    problem = next(epochs(agents, anchors, 1)).problem()
    tracemalloc.start()
    Allocator("upper").solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [float(median), peak / 1e6]


def resident_megabytes(agents: int, anchors: int) -> float:
    upper_times(agents, anchors, 3)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


@click.command()
@click.option("--quick", is_flag=True, help="Skip cvxpy at 1000 x 100, which takes a minute.")
def main(quick: bool) -> None:
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        resident = fresh.apply(resident_megabytes, (1000, 100))
    list(compare(2, 4, 2, 1))  # Imports are no part of an epoch.
    sizes = [(10, 12, 300, 60), (100, 32, 150, 15), *([] if quick else [(1000, 100, 20, 1)])]
    headers = ["Agents x anchors", "Method", "cvxpy ms", "Cold ms", "Median ms", "99% ms"]
    headers += ["Times faster", "from_dict ms", "Power / cvxpy's"]
    rows = [row for size in sizes for row in compare(*size)]
    print(tabulate(rows, headers, "github", floatfmt=".1f"), end="\n\n")

    for anchors, few in ((32, 100), (100, 100)):
        small, large = np.array([growth(agents, anchors, 12) for agents in (few, 10 * few)])
        slower, larger = large / small
        print(
            f"{few} to {10 * few} agents, {anchors} anchors: {slower:.1f} times the time "
            f"({large[0]:.0f} ms), {larger:.1f} times the memory ({large[1]:.0f} MB)"
        )
    print(f"Whole process at 1000 x 100: {resident:.0f} MB resident")


if __name__ == "__main__":
    main()
