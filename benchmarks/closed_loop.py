"""`locpower simulate` over ten seeds, for each site.

python benchmarks/closed_loop.py [SITE ...]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np
from tabulate import tabulate
from tqdm import tqdm

from ros_locpower._files.shipped import shipped_file
from ros_locpower._sim import policies
from ros_locpower._sim.compare import POLICIES, compare, lowest_duty
from ros_locpower._sim.loop import Scenario, run
from ros_locpower._site import load_site

UNBIASED, FILE_ORDER = "locpower, no bias", "rotation in file order"


def one_seed(path: Path, duration: float, seed: int) -> dict[str, dict]:
    site = load_site(path)
    scenario, unbiased = (Scenario.of(site, duration, seed, biased) for biased in (True, False))
    runs = dict(compare(scenario))
    runs[UNBIASED] = run(unbiased, policies.locpower(site, unbiased.robots))
    _, plain = lowest_duty(scenario, np.arange(len(site.anchors)), bursts=1, below=0)
    runs[FILE_ORDER] = plain or runs["always_on"]
    return {name: recording.summary() for name, recording in runs.items()}


@click.command()
@click.argument("sites", nargs=-1, type=Path)
@click.option("--duration", default=120.0, show_default=True)
@click.option("--seeds", default=10, show_default=True)
def main(sites: tuple[Path, ...], duration: float, seeds: int) -> None:
    for path in sites or [shipped_file(f"config/{name}.yaml") for name in ("hall", "corridor")]:
        with ProcessPoolExecutor() as pool:
            runs = pool.map(partial(one_seed, path, duration), range(seeds))
            results = list(tqdm(runs, path.name, seeds, leave=False, disable=None))
        ours = np.mean([result["locpower"]["on_time"] for result in results])
        rows = []
        for name in (*POLICIES, FILE_ORDER, UNBIASED):
            table = np.array([list(result[name].values()) for result in results])
            on_time, radiated, supply, switches, held, _, p95 = table.mean(axis=0)
            rms = np.sqrt(np.mean(table[:, 5] ** 2))
            rows.append(
                [
                    name,
                    on_time,
                    ours / on_time,
                    1e3 * radiated,
                    supply,
                    switches,
                    held,
                    table[:, 4].min(),
                    rms,
                    p95,
                ]
            )
        headers = ["Policy", "On-time", "Ours / it", "Radiated mJ", "Supply J", "Switches/h"]
        headers += ["Bound held", "Worst seed", "RMS m", "95% m"]
        formats = ("", ".1%", ".2f", ".1f", ".0f", ".0f", ".2%", ".2%", ".3f", ".3f")
        print(f"{path.name}\n\n{tabulate(rows, headers, 'github', floatfmt=formats)}\n", flush=True)


if __name__ == "__main__":
    main()
