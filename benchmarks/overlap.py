"""How many robots a 200 x 100 m warehouse holds when far-apart turns overlap.

python benchmarks/overlap.py [WAY:ROBOTS ...]    # WAY is site-wide, overlap or ceilings
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
from sites import large_warehouse
from tabulate import tabulate

from ros_locpower._loop import policies
from ros_locpower._scheduling import interference
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import Site, Station

RUNS = "site-wide:55", "site-wide:57", "overlap:110", "ceilings:110"


def at_ceilings(site: Site) -> Site:
    def loud(radio: Station) -> Station:
        levels = (radio.ceiling_dbm,)
        return replace(radio, capabilities=replace(radio.capabilities, levels_dbm=levels))

    agents = tuple(each.model_copy(update={"tag": loud(each.tag)}) for each in site.agents)
    return replace(site, anchors=tuple(map(loud, site.anchors)), agents=agents)


def measure(duration: float, seed: int, run: str) -> list:
    way, robots = run.split(":")
    usual = interference.InterferenceParams()
    interference.PARAMS = replace(usual, fade_margin_db=math.inf) if way == "site-wide" else usual
    with tempfile.TemporaryDirectory() as folder:
        site = large_warehouse(Path(folder), int(robots))
    scenario = Scenario.of(at_ceilings(site) if way == "ceilings" else site, duration, seed)
    ran = scenario.run(policies.locpower(scenario.site, scenario.agents))
    return [way, robots, ran.airtime, ran.collided, ran.bound_held, ran.rms_error]


@click.command()
@click.argument("runs", nargs=-1)
@click.option("--duration", default=60.0, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(runs: tuple[str, ...], duration: float, seed: int) -> None:
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(partial(measure, duration, seed), runs or RUNS))
    headers = "Turns", "Robots", "Airtime", "Exchanges collided", "Accuracy met", "RMS m"
    print(tabulate(rows, headers, "github", floatfmt=("", "", ".0%", ".2%", ".2%", ".3f")))


if __name__ == "__main__":
    main()
