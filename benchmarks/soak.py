"""Drive 32 emulated anchors at 5 Hz through the real driver node, with random faults.

    python benchmarks/soak.py [--duration 600] [--seed 1]

The verdicts come from what the emulated radios do, never from the driver's own reports.
"""

import argparse
import json
import math
import os
import random
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from typing import Any

import numpy as np
import psutil
import rclpy
from tabulate import tabulate

from ros_locpower._driver.anchors.driver import WATCHDOG
from ros_locpower._nodes.launch.processes import private_domain, start_node, stop_node
from ros_locpower._radios.capabilities import round_up
from ros_locpower._site import Anchor, load_site
from ros_locpower.msg import AnchorPower, PowerCommand
from support.bench import Bench, LineFaults

PERIOD = 0.2
SAMPLE = 0.02
FLASH_BUDGET = 16
# Seconds that a reachable anchor may stay wrong, besides its shortest interval when it is only
# stronger than asked. A failed flash write is tried again after 0, 4 and 15 s.
RIGHT_WITHIN = 5.0
RIGHT_WITHIN_WITH_FLASH = 20.0
MEMORY_GROWTH_MB = 2.0
SITE: dict[str, tuple[int, dict[str, Any]]] = {
    "cdk": (8, {"radio": "dwm3001cdk"}),
    "cdk-capped": (3, {"radio": "dwm3001cdk", "max_power_dbm": -18}),
    "cdk-sdk1": (3, {"radio": "dwm3001cdk", "options": {"session": "RESPF -ADDR=1"}}),
    "uwb650": (8, {"radio": "uwb650", "max_power_dbm": 7.5}),
    "pozyx": (2, {"radio": "pozyx"}),
    "pozyx-remote": (4, {"radio": "pozyx", "port": "/never/opened"}),
    "dwm1001": (4, {"radio": "dwm1001", "options": {"flash_budget": FLASH_BUDGET}}),
}
LINE_FAULTS = {
    "late": LineFaults(delay=0.8),
    "garbled": LineFaults(garbled=0.3),
    "mute": LineFaults(mute=True),
    "flood": LineFaults(flood=True),
}
HARMLESS_LINE_FAULTS = {"split": LineFaults(split=True), "chatty": LineFaults(chatty=True)}


def kind_of(anchor: Anchor) -> str:
    return anchor.id.rsplit("_", 1)[0]


def write_site(path: Path) -> Path:
    anchors: list[dict[str, Any]] = []
    for kind, (count, keys) in SITE.items():
        for number in range(1, count + 1):
            remote = {"options": {"remote_id": number}} if kind == "pozyx-remote" else {}
            position = [len(anchors), number, 2.5]
            anchors.append({"id": f"{kind}_{number}", "position": position, **keys, **remote})
    agents = [{"id": "r0", "topic": "/r0/pose", "accuracy": 0.15}]
    path.write_text(json.dumps({"frame": "map", "anchors": anchors, "agents": agents}))
    return path


class Saboteur:
    """Starts a fault about once a second, on a port that has had five quiet seconds or more."""

    def __init__(self, bench: Bench, anchors: list[Anchor], seed: int) -> None:
        self.counts: Counter[str] = Counter()
        self._bench, self._anchors, self._random = bench, anchors, random.Random(seed)
        self._unreachable_until: dict[object, float] = defaultdict(float)
        self._left_alone_until: dict[object, float] = defaultdict(float)
        self._last: dict[object, str] = {}
        self._repairs: list[tuple[float, Callable[[], None]]] = []

    def reachable(self, anchor: Anchor, now: float) -> bool:
        return now >= self._unreachable_until[self._bench.terminal(anchor.id)]

    def last(self, anchor: Anchor) -> str:
        return f"its last fault: {self._last.get(self._bench.terminal(anchor.id))}"

    def repair(self, now: float) -> None:
        for due, repair in self._repairs:
            if due <= now:
                repair()
        self._repairs = [each for each in self._repairs if each[0] > now]

    def strike(self, now: float) -> None:
        terminal = self._bench.terminal
        free = [a for a in self._anchors if now >= self._left_alone_until[terminal(a.id)]]
        if self._random.random() > PERIOD or not free:
            return
        anchor = self._random.choice(free)
        twins = [
            a for a in free if kind_of(a) == kind_of(anchor) and a.port is None and a != anchor
        ]
        fault = self._random.choice(
            ["unplug", "reboot", "stubborn", *LINE_FAULTS, *HARMLESS_LINE_FAULTS]
            + ["swap"] * bool(twins)
            + {"dwm3001cdk": ["session end"], "dwm1001": ["shell"]}.get(anchor.radio, [])
        )
        victims = [anchor, self._random.choice(twins)] if fault == "swap" else [anchor]
        with self._bench.lock:
            repair = self._inflict(fault, [victim.id for victim in victims])
        end = now + self._random.uniform(1, 8) if repair else now
        for victim in victims:
            self._last[terminal(victim.id)] = fault
            self._left_alone_until[terminal(victim.id)] = end + right_within(victim)
            if fault not in HARMLESS_LINE_FAULTS:
                self._unreachable_until[terminal(victim.id)] = end
        self._repairs += [(end, repair)] if repair else []
        self.counts[fault] += 1

    def _inflict(self, fault: str, ids: list[str]) -> Callable[[], None] | None:
        """Return the repair, if the fault lasts."""
        bench = self._bench
        terminal: Any = bench.terminal(ids[0])
        match fault:
            case "unplug":
                bench.unplug(ids[0])
                return lambda: bench.plug(ids[0])
            case "stubborn":
                bench.air(ids[0]).stubborn = True
                return lambda: setattr(bench.air(ids[0]), "stubborn", False)
            case "reboot":
                bench.reboot(ids[0])
            case "swap":
                bench.swap(*ids)
            case "session end":
                terminal.emulator.end_session()
            case "shell":
                terminal.emulator.in_shell = True
            case _:
                terminal.faults = replace({**LINE_FAULTS, **HARMLESS_LINE_FAULTS}[fault])
                return lambda: setattr(terminal, "faults", LineFaults())
        return None


def right_within(anchor: Anchor) -> float:
    return RIGHT_WITHIN_WITH_FLASH if anchor.capabilities.flash_writes_per_change else RIGHT_WITHIN


def random_power(anchor: Anchor, chance: random.Random) -> float | None:
    if chance.random() < 0.05:
        return chance.choice([math.nan, math.inf, 60.0, -500.0])
    return None if chance.random() < 0.4 else chance.choice(anchor.capabilities.levels_dbm)


def verdict(anchor: Anchor, power: float | None, bench: Bench) -> str:
    """Whether the radio is "right", "weak" or "strong" for this commanded power."""
    air, levels = bench.air(anchor.id), anchor.capabilities.levels_dbm
    if power is None and anchor.capabilities.can_switch_off:
        return "strong" if air.on else "right"
    if kind_of(anchor) == "cdk-sdk1" or not math.isfinite(power or 0):
        power = anchor.ceiling_dbm
    level = levels[0] if power is None else round_up(power, levels)
    # A register may be a step above a level, except at the ceiling, where it may be a step under.
    low, high = (level - 1.5, level) if level == anchor.ceiling_dbm else (level, level + 1.5)
    if not air.on or (power is not None and air.power_dbm < low - 1e-6):
        return "weak"
    return "strong" if air.power_dbm > high + 1e-6 else "right"


@dataclass
class Watch:
    """The spells for which one reachable anchor stayed too weak, or too strong."""

    anchor: Anchor
    spells: dict[str, list[float]]
    state: str = "right"
    since: float = 0.0

    def note(self, state: str, now: float, last_fault: str) -> None:
        if state != self.state:
            self.spells[self.state].append(now - self.since)
            deferral = self.anchor.capabilities.min_interval * (self.state == "strong")
            if self.state != "right" and now - self.since > right_within(self.anchor) + deferral:
                self.spells["late"].append(now - self.since)
                print(
                    f"{self.anchor.id}: too {self.state} for {now - self.since:.1f} s; {last_fault}"
                )
            self.state, self.since = state, now


def soak(
    bench: Bench, anchors: list[Anchor], driver: psutil.Process, duration: float, seed: int
) -> dict[str, Any]:
    node = rclpy.create_node("soak")
    publisher = node.create_publisher(PowerCommand, "power_command", 10)
    while not (publisher.get_subscription_count() and all(bench.is_on(a.id) for a in anchors)):
        if driver.status() == psutil.STATUS_ZOMBIE:
            raise SystemExit("the driver ended")
        time.sleep(0.1)
    chance, saboteur = random.Random(seed), Saboteur(bench, anchors, seed + 1)
    powers: dict[str, float | None] = {anchor.id: anchor.ceiling_dbm for anchor in anchors}
    spells: dict[str, dict[str, list[float]]] = {kind: defaultdict(list) for kind in SITE}
    watches = {anchor.id: Watch(anchor, spells[kind_of(anchor)]) for anchor in anchors}
    memory, sent, start, cpu = [], 0, time.monotonic(), sum(driver.cpu_times()[:2])
    while (now := time.monotonic()) < start + duration:
        saboteur.repair(now)
        if now >= start + sent * PERIOD:
            sent += 1
            saboteur.strike(now)
            powers.update({a.id: random_power(a, chance) for a in anchors if chance.random() < 0.1})
            publisher.publish(command(powers, sent, node))
            memory.append(driver.memory_info().rss / 1e6)
        for anchor in anchors:
            state = verdict(anchor, powers[anchor.id], bench)
            # The driver also counts writes that it began and the radio never made.
            spent = bench.air(anchor.id).flash_writes >= FLASH_BUDGET / 2
            excused = (state == "strong" and spent) or not saboteur.reachable(anchor, now)
            watches[anchor.id].note("right" if excused else state, now, saboteur.last(anchor))
        time.sleep(SAMPLE)
    for watch in watches.values():
        watch.note("right", now, saboteur.last(watch.anchor))
    load = (sum(driver.cpu_times()[:2]) - cpu) / duration
    saboteur.repair(math.inf)
    time.sleep(WATCHDOG + RIGHT_WITHIN_WITH_FLASH)
    for anchor in anchors:
        if verdict(anchor, anchor.ceiling_dbm, bench) != "right":
            print(f"{anchor.id}: left as {bench.air(anchor.id)}; {saboteur.last(anchor)}")
    return {"spells": spells, "memory": memory, "load": load, "faults": saboteur.counts}


def command(powers: dict[str, float | None], sequence: int, node: Any) -> PowerCommand:
    message = PowerCommand(controller="soak", sequence=sequence)
    message.header.stamp = node.get_clock().now().to_msg()
    message.anchors = [
        AnchorPower(id=name, on=power is not None, power_dbm=power or 0.0)
        for name, power in powers.items()
    ]
    return message


def report(bench: Bench, anchors: list[Anchor], results: dict[str, Any]) -> bool:
    rows, late = [], 0
    for kind in SITE:
        weak, strong = (results["spells"][kind][state] or [0.0] for state in ("weak", "strong"))
        late += len(results["spells"][kind]["late"])
        rows.append([kind, len(weak), *np.percentile(weak, [50, 99, 100]), max(strong)])
    headers = ["radio", "spells too weak", "median s", "99% s", "longest s", "longest too strong s"]
    print(tabulate(rows, headers, floatfmt=".2f"))
    airs = [(anchor, bench.air(anchor.id)) for anchor in anchors]
    fifths = [np.median(part) for part in np.array_split(results["memory"], 5)]
    failures = {
        "anchors commanded over their ceiling": sum(
            air.highest_commanded_dbm > anchor.ceiling_dbm + 1e-6 for anchor, air in airs
        ),
        "anchors over their flash budget": sum(
            air.flash_writes > getattr(anchor.options, "flash_budget", 0) for anchor, air in airs
        ),
        "spells over the limit": late,
        "anchors not at their ceiling after the commands stopped": sum(
            verdict(anchor, anchor.ceiling_dbm, bench) != "right" for anchor in anchors
        ),
        f"memory grew by over {MEMORY_GROWTH_MB:g} MB": int(
            fifths[4] - fifths[1] > MEMORY_GROWTH_MB
        ),
    }
    print(f"\nfaults: {results['faults'].total()} {dict(results['faults'])}")
    print(f"flash writes: {[air.flash_writes for _, air in airs if air.flash_writes]}")
    print("driver memory by fifth of the run, MB:", *(f"{each:.1f}" for each in fifths))
    print(f"driver CPU: {results['load']:.1%} of a core")
    for name, count in failures.items():
        print(f"{name}: {count}")
    return not any(failures.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--duration", type=float, default=600.0)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, private_domain() as environment:
        folder = Path(name)
        os.environ.update(environment, ROS_LOG_DIR=name)
        rclpy.init()
        site = load_site(write_site(folder / "site.yaml"))
        anchors = list(site.anchors)
        with Bench(anchors, [], folder) as bench:
            parameters = {"site": site.path, "port_dir": folder}
            driver = start_node("locpower_driver", parameters, environment, sys.stderr)
            try:
                process = psutil.Process(driver.pid)
                results = soak(bench, anchors, process, arguments.duration, arguments.seed)
                return 0 if report(bench, anchors, results) else 1
            finally:
                stop_node(driver)


if __name__ == "__main__":
    sys.exit(main())
