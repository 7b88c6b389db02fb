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
from ros_locpower._loop.compare import compare
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import load_site

COLUMNS = {
    "on_time": ("On-time", 1, ".1%"),
    "airtime": ("Airtime", 1, ".1%"),
    "ranges_per_second": ("Ranges/s", 1, ".2f"),
    "radiated_energy": ("Radiated mJ", 1e3, ".3g"),
    "supply_energy": ("Supply J", 1, ".0f"),
    "bound_held": ("Accuracy met", 1, ".2%"),
    "rms_error": ("RMS m", 1, ".3f"),
}
SITES = "hall", "corridor", "warehouse", "hall-dwm3001cdk", "hall-dwm1001"


def one_seed(path: Path, duration: float, seed: int) -> dict[str, list[float]]:
    runs = compare(Scenario.of(load_site(path), duration, seed))
    return {name: [run.summary()[key] for key in COLUMNS] for name, run in runs}


@click.command()
@click.argument("sites", nargs=-1, type=Path)
@click.option("--duration", default=120.0, show_default=True)
@click.option("--seeds", default=10, show_default=True)
def main(sites: tuple[Path, ...], duration: float, seeds: int) -> None:
    headers, scales, formats = zip(*COLUMNS.values(), strict=True)
    rows = []
    for path in sites or [shipped_file(f"config/{name}.yaml") for name in SITES]:
        with ProcessPoolExecutor() as pool:
            runs = pool.map(partial(one_seed, path, duration), range(seeds))
            results = list(tqdm(runs, path.name, seeds, leave=False, disable=None))
        for name in results[0]:
            table = np.array([result[name] for result in results])
            *means, _ = table.mean(axis=0) * scales
            rows.append([path.stem, name, *means, np.sqrt(np.mean(table[:, -1] ** 2))])
    print(tabulate(rows, ["Site", "Policy", *headers], "github", floatfmt=("", "", *formats)))


if __name__ == "__main__":
    main()
