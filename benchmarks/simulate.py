"""How fast `simulate` runs the locpower policy with 100 robots and 100 anchors.

    python benchmarks/simulate.py [--duration S]

Simulated seconds, start-up included, over CPU seconds on one thread.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("RAYON_NUM_THREADS", "1")

import json
import tempfile
import time
from pathlib import Path

import click
from tabulate import tabulate

from ros_locpower._loop import policies
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import Site, load_site


def square_site(folder: Path, tags: bool) -> Site:
    """Ten by ten anchors, 8 m apart."""
    radio = {"radio": "uwb650", "max_power_dbm": 2.14} if tags else {"radio": "dwm3001cdk"}
    tag = {"tag": radio} if tags else {}
    anchors = [
        {"id": f"a{n}", "position": [8 * (n // 10), 8 * (n % 10), 2.5], **radio} for n in range(100)
    ]
    agents = [{"id": f"r{k}", "topic": f"/r{k}/pose", "accuracy": 0.15, **tag} for k in range(100)]
    path = folder / "site.yaml"
    path.write_text(json.dumps({"anchors": anchors, "agents": agents}))
    return load_site(path)


def measure(tags: bool, duration: float) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        site = square_site(Path(folder), tags)
    started = time.process_time()
    scenario = Scenario.of(site, duration, 0)
    metrics = scenario.run(policies.locpower(site, scenario.agents))
    simulated, taken = duration - scenario.times[0], time.process_time() - started
    return ["yes" if tags else "no", simulated, taken, simulated / taken, metrics.bound_held]


@click.command()
@click.option("--duration", default=60.0, show_default=True)
def main(duration: float) -> None:
    rows = [measure(tags, duration) for tags in (False, True)]
    headers = "Tags", "Simulated s", "CPU s", "Times real time", "Accuracy met"
    print(tabulate(rows, headers, "github", floatfmt=("", ".0f", ".1f", ".2f", ".1%")))


if __name__ == "__main__":
    main()
