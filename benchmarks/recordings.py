"""The loop closed on public recordings of real radios, as `locpower evaluate` does it.

python benchmarks/recordings.py FOLDER [NAME ...]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
from tabulate import tabulate

from ros_locpower._loop import policies
from ros_locpower._replay.evaluation import baselines

sys.path.append(str(Path(__file__).parents[1] / "test"))

from support.ordinary_ekf import OrdinaryEkf
from support.recordings import KEYS, public_loop


def measure(folder: Path, name: str) -> list[list]:
    with tempfile.TemporaryDirectory() as scratch:
        loop = public_loop(folder / name, Path(scratch))
    runs = {"locpower": loop.run(policies.locpower(loop.site, loop.agents))}
    runs |= baselines(loop, runs["locpower"].bound_held)
    minute = replace(loop, times=loop.times[:300], localiser=OrdinaryEkf)
    runs["ordinary EKF, first minute"] = minute.run(policies.locpower(loop.site, loop.agents))
    whole = replace(minute, times=loop.times)
    runs["ordinary EKF"] = whole.run(policies.locpower(loop.site, loop.agents))
    return [
        [name, policy, m.on_time, m.ranges_per_second, m.bound_held, m.rms_error, m.nees]
        + [m.distrusted / m.epochs] * (policy not in ("always_on", "round_robin"))
        for policy, m in runs.items()
    ]


@click.command()
@click.argument("folder", type=Path)
@click.argument("names", nargs=-1, type=click.Choice(list(KEYS)))
def main(folder: Path, names: tuple[str, ...]) -> None:
    with ProcessPoolExecutor() as pool:
        rows = [row for rows in pool.map(partial(measure, folder), names or KEYS) for row in rows]
    headers = ["Recording", "Policy", "On-time", "Ranges/s", "Accuracy met", "RMS m", "NEES"]
    formats = "", "", ".1%", ".3f", ".1%", ".3f", ".1f", ".1%"
    print(tabulate(rows, [*headers, "Distrusted"], "github", floatfmt=formats))


if __name__ == "__main__":
    main()
