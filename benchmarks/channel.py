"""How many robots one channel holds in the hall, over ten seeds.

python benchmarks/channel.py [SITE:ROBOTS ...]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import click
import numpy as np
from sites import with_fleet
from tabulate import tabulate

from ros_locpower._files.shipped import shipped_file
from ros_locpower._loop import policies
from ros_locpower._loop.compare import tuned_nearest
from ros_locpower._scheduling.capacity import robots_held
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import Site, load_site

FLEETS = "hall:45", "hall:4", "hall-pozyx:25"


def one_seed(site: Site, duration: float, baselines: bool, seed: int) -> dict[str, list[float]]:
    scenario = Scenario.of(site, duration, seed)
    runs = {"locpower": scenario.run(policies.locpower(site, scenario.agents))}
    if baselines:
        runs["nearest_5hz"] = scenario.run(policies.nearest_four(site, scenario.agents, 0.2))
        runs["nearest_tuned"] = tuned_nearest(scenario)
    return {
        name: [each.airtime, each.ranges_per_second, each.bound_held, each.rms_error**2]
        for name, each in runs.items()
    }


@click.command()
@click.argument("fleets", nargs=-1)
@click.option("--duration", default=120.0, show_default=True)
@click.option("--seeds", default=10, show_default=True)
@click.option("--baselines/--no-baselines", default=True, show_default=True)
def main(fleets: tuple[str, ...], duration: float, seeds: int, baselines: bool) -> None:
    rows = []
    for fleet in fleets or FLEETS:
        name, robots = fleet.split(":")
        site = with_fleet(load_site(shipped_file(f"config/{name}.yaml")), int(robots))
        with ProcessPoolExecutor() as pool:
            results = list(pool.map(partial(one_seed, site, duration, baselines), range(seeds)))
        for policy in results[0]:
            table = np.array([result[policy] for result in results])
            airtime, ranges, held, squared = table.mean(axis=0)
            figures = airtime, ranges, held, table[:, 2].min(), np.sqrt(squared)
            rows.append([name, robots, robots_held(site), policy, *figures])
    headers = ["Site", "Robots", "`check` says", "Policy", "Airtime", "Ranges/s"]
    headers += ["Accuracy met", "Worst seed", "RMS m"]
    formats = ("", "", "", "", ".0%", ".2f", ".2%", ".2%", ".3f")
    print(tabulate(rows, headers, "github", floatfmt=formats))


if __name__ == "__main__":
    main()
