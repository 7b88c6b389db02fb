"""Does a fleet of the size that `check` states meet its accuracy, and is that size a fair one?

python benchmarks/capacity.py [SITE or SEED ...]

Each site runs with that many robots, and with so many that the size would be under 70% of them.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import random
import tempfile
from itertools import product
from pathlib import Path

import click
from sites import with_fleet

from ros_locpower._files.shipped import shipped_file
from ros_locpower._loop import policies
from ros_locpower._scheduling.capacity import robots_held
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import Site, load_site

SITES = "hall-uci hall hall-pozyx hall-dwm3001cdk corridor site warehouse 0 1 2 3"


def random_site(seed: int) -> Site:
    """An open hall with anchors about 10 m apart."""
    chance = random.Random(seed)
    radio = ["dwm3001cdk", "pozyx", "uci"][seed % 3]
    columns, rows, pitch = chance.randint(3, 4), chance.randint(2, 3), chance.uniform(8, 12)
    anchors = [
        {"id": f"a{n}", "position": [x * pitch, y * pitch, 3], "address": n + 1, "radio": radio}
        for n, (x, y) in enumerate(product(range(columns), range(rows)))
    ]
    agent = {"id": "r0", "topic": "/r0/pose", "tag": {"radio": radio}}
    agent |= {"accuracy": chance.uniform(0.17, 0.3), "speed": chance.uniform(0.3, 1.2)}
    agent |= {"drift": chance.uniform(0.04, 0.08)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "site.json"
        path.write_text(json.dumps({"anchors": anchors, "agents": [agent]}))
        return load_site(path)


@click.command()
@click.argument("names", nargs=-1)
@click.option("--duration", default=40.0, show_default=True)
def main(names: tuple[str, ...], duration: float) -> None:
    print("| Site | `check` states | Accuracy met | A larger fleet | Accuracy met |")
    for name in names or SITES.split():
        site = (
            random_site(int(name))
            if name.isdigit()
            else load_site(shipped_file(f"config/{name}.yaml"))
        )
        held, cells = robots_held(site) or 1, []
        for robots in held, int(held / 0.7) + 1:
            scenario = Scenario.of(with_fleet(site, robots), duration, 0)
            ran = scenario.run(policies.locpower(scenario.site, scenario.agents))
            cells += [str(robots), f"{ran.bound_held:.2%}"]
        print(f"| {name} ({site.anchors[0].radio}) | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
