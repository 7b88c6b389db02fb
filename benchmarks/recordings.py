"""The loop closed on public recordings of real radios, as `locpower evaluate` does it.

python benchmarks/recordings.py FOLDER [NAME ...] [--tag RADIO] [--rotation] [--set NAME=VALUE]

`--set` changes a constant of the filter, the localiser or the controller's learning.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import click
from tabulate import tabulate

from ros_locpower._control import learning
from ros_locpower._estimation import ekf, localiser
from ros_locpower._loop import policies
from ros_locpower._replay.evaluation import baselines

sys.path.append(str(Path(__file__).parents[1] / "test"))

from support.recordings import KEYS, RADIOS, WITH_ODOMETRY, public_loop

HEADERS = "Recording", "Odometry", "Tag", "Ranges/s", "Met", "RMS m", "NEES", "Distrusted"


def measure(recording: Path, tag: str | None, odometry: bool, rotation: bool) -> list:
    """The RMS error is over the epochs in which the covariance claims the accuracy."""
    with tempfile.TemporaryDirectory() as scratch:
        loop = public_loop(recording, Path(scratch), tag, odometry)
    ours = loop.run(policies.locpower(loop.site, loop.agents))
    others = [loop.run(policies.always_on(loop.site, loop.agents))]
    if rotation:
        others.append(dict(baselines(loop, ours.bound_held))["round_robin"])
    return [
        *(recording.name, "real" if odometry else "none", tag or "none", ours.ranges_per_second),
        *(ours.bound_held, ours.claimed_error, ours.nees, ours.distrusted / ours.epochs),
        *(figure for run in others for figure in (run.ranges_per_second, run.bound_held)),
    ]


def override(setting: str) -> None:
    name, _, value = setting.partition("=")
    if not (modules := [m for m in (ekf, localiser, learning) if hasattr(m.PARAMS, name)]):
        raise click.BadParameter(f"no constant is called {name}")
    modules[0].PARAMS = replace(modules[0].PARAMS, **{name: float(value)})


@click.command()
@click.argument("folder", type=Path)
@click.argument("names", nargs=-1, type=click.Choice(list(KEYS)))
@click.option("--tag", "tags", multiple=True, type=click.Choice(["none", *RADIOS]))
@click.option("--rotation", is_flag=True, help="Also tune a rotation, which takes far longer.")
@click.option("--set", "settings", multiple=True, metavar="NAME=VALUE")
def main(folder: Path, names: tuple, tags: tuple, rotation: bool, settings: tuple) -> None:
    for setting in settings:
        override(setting)
    rows = [
        measure(folder / name, None if tag == "none" else tag, odometry, rotation)
        for name in names or KEYS
        for odometry in ([True, False] if name in WITH_ODOMETRY else [False])
        for tag in tags or ("none", "uci")
    ]
    headers = [*HEADERS, "All on: ranges/s", "Met", "Rotation: ranges/s", "Met"][: len(rows[0])]
    formats = "", "", "", ".3g", ".1%", ".3f", ".1f", ".1%", ".3g", ".1%", ".3g", ".1%"
    print(tabulate(rows, headers, "github", floatfmt=formats))


if __name__ == "__main__":
    main()
