"""How many robots one channel of each DWM3001CDK firmware holds, and what four of them cost.

python benchmarks/firmwares.py [--slower 2] [CASE[:ROBOTS] ...]

The radios' times are assumptions. `--slower` multiplies each: a round's, a range's, the wake-up
and the time for which an anchor is held after its turn. The controller is told of them.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import tempfile
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import yaml
from sites import with_fleet, with_radios
from tabulate import tabulate

from ros_locpower._files.shipped import shipped_file
from ros_locpower._loop import policies
from ros_locpower._models.medium import Ranging
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import Site, load_site

CASES = {  # The site, its radios' further options, and a fleet that fills the channel.
    "uci": ("hall-uci", {}, 45),
    "uci-switched": ("hall-uci", {"levels": False}, 45),
    "uci-host": ("hall-uci", {"timed_by": "host"}, 30),
    "cli": ("hall-dwm3001cdk", {}, 8),
}


def hall(case: str) -> Site:
    name, options, _ = CASES[case]
    keys = yaml.safe_load(shipped_file(f"config/{name}.yaml").read_text())
    for radio in keys["defaults"]["anchor"], keys["defaults"]["agent"]["tag"]:
        radio["options"] = radio.get("options", {}) | options
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "site.yaml").write_text(yaml.safe_dump(keys))
        return load_site(path)


def slowed(site: Site, factor: float) -> Site:
    def longer(ranging: Ranging) -> Ranging:
        times = {name: factor * getattr(ranging, name) for name in RANGING_TIMES}
        return replace(ranging, **times, unarmed=ranging.unarmed and longer(ranging.unarmed))

    radio = site.anchors[0].capabilities
    site = with_radios(site, **{name: factor * getattr(radio, name) for name in ANCHOR_TIMES})
    tags = [replace(a.tag, ranging=longer(a.tag.ranging)) for a in site.agents if a.tag]
    agents = (a.model_copy(update={"tag": tag}) for a, tag in zip(site.agents, tags, strict=True))
    return replace(site, agents=tuple(agents))


RANGING_TIMES = "round_time", "range_time", "lock_time"
ANCHOR_TIMES = "wake_time", "hold_time", "min_interval"


def measure(site: Site, duration: float, seeds: int) -> list[float]:
    rows = []
    for seed in range(seeds):
        scenario = Scenario.of(site, duration, seed)
        run = scenario.run(policies.locpower(site, scenario.agents))
        rows.append([run.on_time, run.radiated_share, run.airtime, run.bound_held, run.rms_error])
    *_, held, errors = table = np.transpose(rows)
    return [*table[:4].mean(axis=1), held.min(), np.sqrt(np.mean(errors**2)), errors.max()]


@click.command()
@click.argument("cases", nargs=-1)
@click.option("--duration", default=30.0, show_default=True)
@click.option("--seeds", default=10, show_default=True)
@click.option("--slower", default=1.0, show_default=True)
def main(cases: tuple[str, ...], duration: float, seeds: int, slower: float) -> None:
    rows = []
    for name, _, robots in (case.partition(":") for case in cases or CASES):
        site = slowed(hall(name), slower)
        for count in [int(robots)] if robots else sorted({4, int(CASES[name][2] / slower)}):
            rows.append([name, count, *measure(with_fleet(site, count), duration, seeds)])
    headers = ["Case", "Robots", "On-time", "Radiated", "Airtime", "Accuracy met", "Worst seed"]
    formats = ("", "", ".1%", ".1%", ".0%", ".2%", ".2%", ".3f", ".3f")
    print(tabulate(rows, [*headers, "RMS m", "Worst seed"], "github", floatfmt=formats))


if __name__ == "__main__":
    main()
