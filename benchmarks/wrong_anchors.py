"""How soon a wrong anchor or an overconfident localiser is named, and how often a sound one is.

python benchmarks/wrong_anchors.py faults [--seeds N]
python benchmarks/wrong_anchors.py sound [--hours H]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import click
import numpy as np
from tabulate import tabulate

from ros_locpower._control import suspicion
from ros_locpower._control.controller import Controller
from ros_locpower._files.shipped import shipped_file
from ros_locpower._loop import policies
from ros_locpower._sim.faults import Faults
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import Site, load_site
from ros_locpower._site.schema import Wall

WALLS = [((8, -1), (8, 13)), ((15, 7), (15, 21)), ((22, -1), (22, 13)), ((2, 15), (12, 15))]


def shipped(name: str) -> Site:
    site = load_site(shipped_file(f"config/{name}.yaml"))
    return replace(site, agents=site.agents[:4])


@dataclass
class Watch:
    """Runs the controller, and notes when each thing first happened."""

    scenario: Scenario
    used: dict[int, float] = field(default_factory=dict)
    named: dict[int, float] = field(default_factory=dict)
    distrusted: dict[str, float] = field(default_factory=dict)
    shares: list[tuple[float, np.ndarray]] = field(default_factory=list)  # Error over requirement.

    def run(self, faults: Faults):
        scenario, self.controller = self.scenario, Controller(self.scenario.site)
        policy = policies.locpower(scenario.site, scenario.agents, self.controller)
        required = np.array([agent.accuracy for agent in scenario.agents])

        def decide(situation: policies.Situation) -> policies.Orders:
            orders, now = policy(situation), situation.time
            self.used = {a: now for ranges in situation.ranges for _, a, _ in ranges} | self.used
            self.named = dict.fromkeys(self.controller.suspicion.suspects, now) | self.named
            doubted = (name for name, each in self.controller.tracks.items() if each.contradiction)
            self.distrusted = dict.fromkeys(doubted, now) | self.distrusted
            truth = scenario.truth[np.searchsorted(scenario.times, now), :, :2] @ [1, 1j]
            errors = abs(truth - [each.position for each in situation.estimates])
            self.shares.append((now, errors / required))
            return orders

        return scenario.run(decide, faults)

    def worst_share(self, since: float) -> float:
        """The true RMS error of the worst robot, as a share of its requirement."""
        later = [shares for time, shares in self.shares if time > since]
        return float(np.sqrt(np.mean(np.square(later), axis=0)).max()) if later else math.nan


@click.group()
def main() -> None:
    pass


@main.command()
@click.argument("names", nargs=-1)
@click.option("--seeds", default=5, show_default=True)
@click.option("--first-seed", default=0)
@click.option("--kinds", default="moved,swapped,long,overconfident", show_default=True)
def faults(names: tuple[str, ...], seeds: int, first_seed: int, kinds: str) -> None:
    """The fault is there from the start. Times count from the anchor's first range."""
    rows = []
    for name in names or ("hall", "warehouse"):
        site = shipped(name)
        for kind in kinds.split(","):
            waits, shares, others = [], [], 0
            for seed in range(first_seed, first_seed + seeds):
                random = np.random.default_rng(seed)
                wrong = random.choice(len(site.anchors), 1 + (kind == "swapped"), replace=False)
                ids = ["r0"] if kind == "overconfident" else [site.anchors[i].id for i in wrong]
                watch = Watch(Scenario.of(site, 180, seed))
                watch.run(Faults.parse([" ".join([kind, *ids])], site))
                if kind == "overconfident":
                    wrong, began = [], watch.scenario.times[0]
                    caught = watch.distrusted.get("r0", math.inf)
                else:
                    began = min(watch.used.get(index, math.inf) for index in wrong)
                    caught = max(watch.named.get(index, math.inf) for index in wrong)
                waits.append(caught - began)
                shares.append(watch.worst_share(min(caught + 5, 120)))
                others += len(watch.named.keys() - set(wrong))
            times = " ".join(f"{each:.0f}" for each in waits)
            rows.append([name, kind, times, others, " ".join(f"{each:.2f}" for each in shares)])
            click.echo(rows[-1], err=True)
    header = "Site", "Fault", "Seconds until named", "Others named", "Then RMS / requirement"
    print(tabulate(rows, header, "github"))


@main.command()
@click.option("--hours", default=8.0, show_default=True)
@click.option("--first-seed", default=0)
def sound(hours: float, first_seed: int) -> None:
    """Runs of five minutes. The file lacks the obstacles of the sites called unmapped."""
    hall, warehouse = shipped("hall"), shipped("warehouse")
    walled = replace(hall, walls=tuple(Wall(**{"from": a, "to": b}) for a, b in WALLS))
    cases = {
        "hall": (hall, hall),
        "hall with walls": (walled, walled),
        "hall, walls unmapped": (hall, walled),
        "warehouse": (warehouse, warehouse),
        "warehouse, racks unmapped": (replace(warehouse, map=None), warehouse),
    }
    runs, rows = math.ceil(hours * 12 / len(cases)), []
    for name, (filed, world) in cases.items():
        counts = Counter[str]()
        for seed in range(first_seed, first_seed + runs):
            watch = Watch(replace(Scenario.of(world, 300, seed), site=filed))
            counts["on"] += watch.run(Faults(world)).on_time / runs
            counts.update(named=len(watch.named), distrusted=len(watch.distrusted))
            if watch.named or watch.distrusted:
                click.echo(f"{name}, seed {seed}: {watch.named} {watch.distrusted}", err=True)
        rows.append([name, runs / 12, counts["named"], counts["distrusted"], counts["on"]])
    suspicion._SUSPICIOUS = math.inf
    scenarios = (Scenario.of(hall, 300, first_seed + seed) for seed in range(min(runs, 5)))
    on = [Watch(each).run(Faults(hall)).on_time for each in scenarios]
    rows.append(["hall, with no inquiry", len(on) / 12, None, None, np.mean(on)])
    header = "Site", "Hours", "Anchors named", "Robots distrusted", "On-time"
    print(tabulate(rows, header, "github", floatfmt=("", ".1f", "", "", ".2%")))


if __name__ == "__main__":
    main()
