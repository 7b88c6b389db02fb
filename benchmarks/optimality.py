"""How near the least power and the least cost the allocators come.

    python benchmarks/optimality.py [--networks N] [--sites N]

The references are those of the tests, which share no algebra with the package.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from tabulate import tabulate
from tqdm import trange

from ros_locpower._allocation.discrete.allocator import LevelAllocator, Levels

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support import allocation as reference

# Agents, anchors, levels above off, the range of the cost of being on, and the hall in metres.
SITES = (
    (4, 12, 1, (1.0, 1.0), (30, 20)),
    (4, 12, 1, (0.3, 2.0), (30, 20)),
    (3, 8, 2, (1.0, 1.0), (20, 15)),
    (3, 6, 4, (0.3, 2.0), (15, 12)),
    (3, 6, 4, (0.0, 0.0), (15, 12)),
)


def ideal_link(networks: int) -> str:
    """`adaptive` on the paper's networks: 8 anchors, 1 agent, NUSS 0.15, beta 1."""
    rows = []
    for seed in trange(networks, leave=False):
        problem = reference.paper_problem(seed)
        powers = reference.solved(problem).powers
        optimum = reference.watts_of(problem, "upper", directions=2048)
        sampled = reference.sampled_least_power(problem._network, rings=4)
        error = reference.sampled_worst_case(problem._network, powers, rings=20, spokes=360)[0]
        rows.append([powers.sum() / optimum, powers.sum() / sampled, error])
    names = ["Power / the paper's optimum", "Power / dense samples'", "Error / requirement"]
    table = zip(names, *np.percentile(rows, [50, 95, 100], axis=0), strict=True)
    return tabulate(table, ["adaptive", "Median", "95%", "Largest"], "github", floatfmt=".4f")


def real_link(sites: int) -> Iterator[list[Any]]:
    for agents, anchors, levels, on_cost, size in SITES:
        runs = []
        for seed in trange(sites, leave=False):
            rng = np.random.default_rng(seed)
            network = reference.random_network(rng, agents, anchors, size)
            choices = reference.level_choices(anchors, levels, rng.uniform(*on_cost, anchors))
            runs += _against_exhaustive(network, choices)
        ours, best, missed, rationed = np.transpose(runs)
        yield [
            f"{agents} x {anchors} x {levels}",
            "{:g} to {:g}".format(*on_cost),
            len(runs),
            int(missed.sum()),
            ours.sum() / best.sum(),
            rationed.mean(),
            rationed.max(),
        ]


def _against_exhaustive(network: Any, choices: list[Levels]) -> list[list[float]]:
    """Nothing for a site that is infeasible."""
    costs, powers, worst = reference.every_selection(network, choices)
    if worst.min() > 1:
        return []
    result = LevelAllocator().solve(network, choices)
    budget = 0.7 * powers[worst <= 1].min()
    rationed = LevelAllocator().solve(network, choices, budget=budget).powers
    error = (reference.sampled_worst_case(network, rationed) / network.accuracies).max()
    missed = (result.worst_case > network.accuracies).any()
    cost = reference.cost_of(choices, result.powers)
    return [[cost, costs[worst <= 1].min(), missed, error / worst[powers <= budget].min()]]


@click.command()
@click.option("--networks", default=300, show_default=True, help="On the ideal link.")
@click.option("--sites", default=100, show_default=True, help="Of each kind, on real links.")
def main(networks: int, sites: int) -> None:
    print(ideal_link(networks), end="\n\n")
    headers = ["Agents x anchors x levels", "Cost of being on", "Feasible", "Missed"]
    headers += ["Mean cost / least", "Budget: mean error / least", "Largest"]
    print(tabulate(list(real_link(sites)), headers, "github", floatfmt=".3f"))


if __name__ == "__main__":
    main()
