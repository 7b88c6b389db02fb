"""`locpower survey` and `evaluate`'s wrong anchors, on public recordings and in a warehouse.

python benchmarks/survey.py recordings FOLDER
python benchmarks/survey.py suspects FOLDER
python benchmarks/survey.py warehouse [--seeds N] [--without views|lopsided]

FOLDER holds a folder for each recording, with an anchors.csv of id,x,y,z and a truth with z.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import itertools
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import yaml
from tabulate import tabulate

from ros_locpower._commissioning.survey import solve
from ros_locpower._commissioning.survey.survey import Heights, survey
from ros_locpower._commissioning.suspects import wrong_anchors
from ros_locpower._estimation import anchor_fit
from ros_locpower._files.shipped import shipped_file
from ros_locpower._recordings import Journey, Recording, read_recording
from ros_locpower._sim.channel import Channel
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import Site, load_site

# Along every aisle of the shipped map, and then across them.
AISLES = [
    *[(2, 2), (58, 2), (58, 11), (2, 11), (2, 17.5), (58.8, 17.5), (58.8, 23.5), (2, 23.5)],
    *[(2, 29.5), (58.8, 29.5), (58.8, 34.5), (48, 34.5), (48, 6), (36, 6), (36, 34.5), (24, 34.5)],
    *[(24, 6), (12, 6), (12, 34.5), (2, 34.5)],
]


def site_of(ids, positions, radio: dict, agent: dict, **keys) -> Site:
    anchors = [{"id": n, "position": p} | radio for n, p in zip(ids, positions, strict=True)]
    agents = [{"id": "r0", "topic": "/pose", "accuracy": 0.2} | agent]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "site.yaml"
        path.write_text(yaml.safe_dump({"anchors": anchors, "agents": agents} | keys))
        return load_site(path)


def public(folder: Path) -> Iterator[tuple[str, Site, Journey]]:
    """The tag is given the median of its true heights."""
    for path in sorted(each.parent for each in folder.glob("*/anchors.csv")):
        rows = np.loadtxt(path / "anchors.csv", delimiter=",", skiprows=1)
        anchors = [f"{each:.0f}" for each in rows[:, 0]], rows[:, 1:].tolist(), {"radio": "pozyx"}
        (journey,) = read_recording(path, site_of(*anchors, {})).journeys
        site = site_of(*anchors, {"height": float(np.median(journey.truth[:, 4]))})
        yield path.name, site, replace(journey, agent=site.agents[0])


def made_up_odometry(truth: np.ndarray, seed: int) -> np.ndarray:
    """The truth, turned, with 5 cm of drift per root second on each axis."""
    times = np.arange(truth[0, 0], truth[-1, 0], 0.1)
    slips = np.random.default_rng(seed).normal(0, 0.05 * 0.1**0.5, (len(times), 2)) @ [1, 1j]
    places = np.interp(times, truth[:, 0], truth[:, 1:3] @ [1, 1j]) * np.exp(2j) + slips.cumsum()
    return np.column_stack([times, places.real, places.imag, 0 * times, 0 * times])


def measured(site: Site, journey: Journey, using: str) -> tuple[float, float, float, float]:
    """RMS error, the median stated error, the share within twice that, and CPU seconds."""
    recording, began = (
        Recording([journey], [a.id for a in site.anchors], [], []),
        time.process_time(),
    )
    found = survey(recording, site, Heights(), using, "").anchors
    misses, errors = np.array([(each.from_filed, each.error) for each in found]).T
    rms, within = np.sqrt(np.mean(misses**2)), np.mean(misses < 2 * errors)
    return rms, np.median(errors), within, time.process_time() - began


def summary(runs: list[tuple[float, ...]]) -> list[str]:
    rms, stated, within, seconds = np.array(runs).T
    span = f" ({rms.min():.2f} to {rms.max():.2f})" * (len(runs) > 1)
    rest = f"{stated.mean():.2f}", f"{within.mean():.0%}", f"{seconds.mean():.1f}"
    return [f"{rms.mean():.2f}{span}", *rest]


HEADERS = "RMS m", "Stated m", "Within twice that", "CPU s"


@click.group()
def main() -> None:
    pass


@main.command()
@click.argument("folder", type=Path)
def recordings(folder: Path) -> None:
    rows = []
    for name, site, journey in public(folder):
        rows.append([name, "true poses", *summary([measured(site, journey, "truth")])])
        is_real = len(journey.odometry)
        made_up = (replace(journey, odometry=made_up_odometry(journey.truth, n)) for n in range(10))
        runs = [measured(site, each, "odometry") for each in ([journey] if is_real else made_up)]
        rows.append([name, "real odometry" if is_real else "made-up odometry", *summary(runs)])
    print(tabulate(rows, ["Recording", "Track", *HEADERS], "github", disable_numparse=True))


@main.command()
@click.argument("folder", type=Path)
def suspects(folder: Path) -> None:
    """Each cell: named alone, named among candidates, another named, and not noticed."""

    def outcome(site: Site, journey: Journey, filed: np.ndarray, wrong: set[int]) -> str:
        anchors = (replace(a, position=tuple(p)) for a, p in zip(site.anchors, filed, strict=True))
        found = wrong_anchors(replace(site, anchors=tuple(anchors)), [journey])
        named, is_sure = {each.index for each in found}, all(each.is_sure for each in found)
        if not found:
            return "missed"
        return (
            "right"
            if is_sure and named == wrong
            else "among"
            if not is_sure and wrong <= named
            else "other"
        )

    rows = []
    for name, site, journey in public(folder):
        true, count, moves, swaps = site.anchor_positions, len(site.anchors), Counter(), Counter()
        for case in range(16):
            filed, angle = true.copy(), 0.5 + 2.4 * case
            filed[case % count, :2] += np.cos(angle), np.sin(angle)
            moves[outcome(site, journey, filed, {case % count})] += 1
        for pair in map(list, itertools.islice(itertools.combinations(range(count), 2), 6)):
            filed = true.copy()
            filed[pair] = true[pair[::-1]]
            swaps[outcome(site, journey, filed, set(pair))] += 1
        keys = "right", "among", "other", "missed"
        cells = (" / ".join(str(each[key]) for key in keys) for each in (moves, swaps))
        rows.append([name, count, len(wrong_anchors(site, [journey])), *cells])
    print(tabulate(rows, ["Recording", "Anchors", "Named as it is", "Moved", "Swapped"], "github"))


def drive(route: list, minutes: float, seed: int) -> tuple[Site, Journey]:
    """Every anchor is ranged with once a second, at 1 m/s."""
    grid = [[float(x), float(y), 4] for x in np.linspace(0, 60, 8) for y in np.linspace(0, 36, 5)]
    ids, floor = [f"a{n}" for n in range(40)], str(shipped_file("config/maps/warehouse.yaml"))
    agent = {"speed": 1.0, "route": [list(each) for each in route]}
    site = site_of(ids, grid, {"radio": "uci"}, agent, map=floor)
    scenario, channel, ranges = (
        Scenario.of(site, 60 * minutes, seed),
        Channel(site, ["r0"], seed),
        [],
    )
    for now, antennas in zip(scenario.times[::10], scenario.antennas[::10], strict=True):
        channel.move(antennas)
        heard = channel.ideal_round(site.ceilings_dbm)
        ranges += [(now, n, heard.ranges[0, n], *[np.nan] * 3) for n in heard.heard[0].nonzero()[0]]
    times = scenario.times
    odometry = np.c_[times, scenario.odometry[:, 0], 0 * times]
    truth = np.c_[times, scenario.truth[:, 0, :2], 0 * times, scenario.truth[:, 0, 2]]
    return site, Journey.of(site.agents[0], ranges, odometry, truth, [])


@main.command()
@click.option("--seeds", default=5, show_default=True)
@click.option("--without", type=click.Choice(["views", "lopsided"]))
def warehouse(seeds: int, without: str | None) -> None:
    anchor_fit._ALIKE *= without != "views"
    solve._LOPSIDED *= without != "lopsided"
    cases = [("every aisle", AISLES, 20, seeds), ("a random loop", [], 20, seeds)]
    rows = []
    for name, route, minutes, count in (
        cases[:1] if without else [*cases, ("every aisle", AISLES, 60, 1)]
    ):
        drives = [drive(route, minutes, 20 + seed) for seed in range(count)]
        for using in "truth", "odometry":
            runs = [measured(*each, using) for each in drives]
            rows.append([name, minutes, using, *summary(runs)])
    print(tabulate(rows, ["Drive", "Minutes", "Track", *HEADERS], "github", disable_numparse=True))


if __name__ == "__main__":
    main()
