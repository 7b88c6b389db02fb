"""Drive 44 emulated anchors and four tags through their real nodes, with random faults.

    python benchmarks/soak.py [--duration 600] [--seed 1]

The verdicts come from what the emulated radios do, never from the nodes' own reports.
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
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from typing import Any

import numpy as np
import psutil
import rclpy
from soak_turns import Conductor
from tabulate import tabulate

from ros_locpower._driver.anchors.driver import WATCHDOG
from ros_locpower._models.medium import Exchange
from ros_locpower._nodes.common.conversions import schedule_message
from ros_locpower._nodes.launch.processes import private_domain, start_node, stop_node
from ros_locpower._radios.capabilities import round_up
from ros_locpower._site import Anchor, Site, load_site
from ros_locpower._site.site import Station
from ros_locpower.msg import AnchorPower, PowerCommand, RangingSchedule
from support.bench import Bench, LineFaults

PERIOD = 0.2
SAMPLE = 0.02
FLASH_BUDGET = 16
# Seconds that a reachable anchor may stay wrong, besides its shortest interval when it is only
# stronger than asked. A failed flash write is tried again after 0, 4 and 15 s.
RIGHT_WITHIN = 5.0
RIGHT_WITHIN_WITH_FLASH = 20.0
MEMORY_GROWTH_MB = 2.0
QUIET = 1.5  # Seconds without a range after which a tag counts as silent: over one turn's period.
SITE: dict[str, tuple[int, dict[str, Any]]] = {
    "cdk": (8, {"radio": "dwm3001cdk"}),
    "cdk-capped": (3, {"radio": "dwm3001cdk", "max_power_dbm": -18}),
    "cdk-sdk1": (3, {"radio": "dwm3001cdk", "options": {"session": "RESPF -ADDR=1"}}),
    "uwb650": (8, {"radio": "uwb650", "max_power_dbm": 7.5}),
    "uwb650-timed": (4, {"radio": "uwb650", "max_power_dbm": 7.5}),
    "uci": (4, {"radio": "uci", "max_power_dbm": -18, "options": {"levels": True}}),
    "uci-timed": (4, {"radio": "uci", "options": {"levels": True}}),
    "pozyx": (2, {"radio": "pozyx"}),
    "pozyx-remote": (4, {"radio": "pozyx", "port": "/never/opened"}),
    "dwm1001": (4, {"radio": "dwm1001", "options": {"flash_budget": FLASH_BUDGET}}),
}
TAGS: dict[str, tuple[int, dict[str, Any]]] = {
    "tag-uci": (1, {"radio": "uci", "max_power_dbm": -18.3, "options": {"levels": True}}),
    "tag-uwb650": (2, {"radio": "uwb650", "max_power_dbm": 2.14}),
    "tag-pozyx": (1, {"radio": "pozyx", "max_power_dbm": -18.3}),
}
LINE_FAULTS = {
    "late": LineFaults(delay=0.8),
    "garbled": LineFaults(garbled=0.3),
    "mute": LineFaults(mute=True),
    "flood": LineFaults(flood=True),
}
OWN_FAULTS = {"dwm3001cdk": ["session end"], "dwm1001": ["shell"], "uci": ["session end", "hang"]}
HARMLESS_LINE_FAULTS = {"split": LineFaults(split=True), "chatty": LineFaults(chatty=True)}


def kind_of(station: Station) -> str:
    return station.id.rsplit("_", 1)[0]


def write_site(path: Path) -> Path:
    anchors: list[dict[str, Any]] = []
    for kind, (count, keys) in SITE.items():
        for number in range(1, count + 1):
            remote: dict[str, Any] = (
                {"options": {"remote_id": number}} if kind == "pozyx-remote" else {}
            )
            remote |= {"address": len(anchors)} if keys["radio"] == "uci" else {}
            position = [len(anchors), number, 2.5]
            anchors.append({"id": f"{kind}_{number}", "position": position, **keys, **remote})
    agents = [
        {"id": f"{kind}_{n}", "topic": f"/{keys['radio']}_{n}/pose", "accuracy": 0.15, "tag": keys}
        for kind, (count, keys) in TAGS.items()
        for n in range(1, count + 1)
    ]
    path.write_text(json.dumps({"frame": "map", "anchors": anchors, "agents": agents}))
    return path


class Saboteur:
    """Starts a fault about once a second, on a port that has had five quiet seconds or more."""

    def __init__(self, bench: Bench, stations: list[Station], seed: int) -> None:
        self.counts: Counter[str] = Counter()
        self._bench, self._stations, self._random = bench, stations, random.Random(seed)
        self._unreachable_until: dict[object, float] = defaultdict(float)
        self._left_alone_until: dict[object, float] = defaultdict(float)
        self._last: dict[object, str] = {}
        self._repairs: list[tuple[float, Callable[[], None]]] = []

    def reachable(self, station: Station, now: float) -> bool:
        return now >= self._unreachable_until[self._bench.terminal(station.id)]

    def last(self, station: Station) -> str:
        return f"its last fault: {self._last.get(self._bench.terminal(station.id))}"

    def repair(self, now: float) -> None:
        for due, repair in self._repairs:
            if due <= now:
                repair()
        self._repairs = [each for each in self._repairs if each[0] > now]

    def strike(self, now: float) -> None:
        terminal = self._bench.terminal
        free = [a for a in self._stations if now >= self._left_alone_until[terminal(a.id)]]
        if self._random.random() > PERIOD or not free:
            return
        station = self._random.choice(free)
        twins = [
            a for a in free if kind_of(a) == kind_of(station) and a.port is None and a != station
        ]
        fault = self._random.choice(
            ["unplug", "reboot", "stubborn", *LINE_FAULTS, *HARMLESS_LINE_FAULTS]
            + ["swap"] * bool(twins and isinstance(station, Anchor))
            + OWN_FAULTS.get(station.radio, [])
        )
        victims = [station, self._random.choice(twins)] if fault == "swap" else [station]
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
            case "hang":
                terminal.emulator.habits.hangs = True
                return lambda: bench.reboot(ids[0])
            case "shell":
                terminal.emulator.in_shell = True
            case _:
                terminal.faults = replace({**LINE_FAULTS, **HARMLESS_LINE_FAULTS}[fault])
                return lambda: setattr(terminal, "faults", LineFaults())
        return None


def right_within(station: Station) -> float:
    return RIGHT_WITHIN_WITH_FLASH if station.capabilities.flash_writes_per_change else RIGHT_WITHIN


def share_changed(anchor: Anchor) -> float:
    """Of commands. Requests over the air wait for turns, and a change takes three of them."""
    return 0.01 if anchor.capabilities.air_time else 0.1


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
    """The spells for which one reachable radio stayed too weak, or too strong."""

    station: Station
    spells: dict[str, list[float]]
    state: str = "right"
    since: float = 0.0

    def note(self, state: str, now: float, last_fault: str) -> None:
        if state != self.state:
            self.spells[self.state].append(now - self.since)
            deferral = self.station.capabilities.min_interval * (self.state == "strong")
            if self.state != "right" and now - self.since > right_within(self.station) + deferral:
                self.spells["late"].append(now - self.since)
                print(f"{self.station.id}: too {self.state} {now - self.since:.1f} s; {last_fault}")
            self.state, self.since = state, now


class Judge:
    """Samples what the radios do. A tag is too weak while it is silent."""

    def __init__(self, bench: Bench, site: Site, saboteur: Saboteur, conductor: Conductor) -> None:
        self.spells: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self.timed: Counter[tuple[bool, str]] = Counter()  # By whether in a turn, and verdict.
        self.sent_at: dict[str, float] = {}
        self._bench, self._site, self._saboteur, self._conductor = bench, site, saboteur, conductor
        self._watches: dict[tuple[str, bool], Watch] = {}
        transmit = bench.medium.transmit

        def overhear(exchange: Exchange) -> Exchange:
            self.sent_at[exchange.sender] = exchange.start
            return transmit(exchange)

        bench.medium.transmit = overhear  # type: ignore[method-assign]

    def sample(self, powers: dict[str, float | None], now: float) -> None:
        with self._bench.lock:  # A radio's own clock does not wait for the bench's thread.
            self._bench.advance(time.monotonic())
        for anchor in self._site.anchors:
            is_timed = anchor.id in self._conductor.timed
            needed = self._conductor.needs(anchor.id, time.time()) if is_timed else True
            state = verdict(anchor, powers[anchor.id] if needed else None, self._bench)
            if not self._saboteur.reachable(anchor, now):
                self._note(anchor, "right", now, True)
                self._note(anchor, "right", now, False)
            elif needed is not None:
                # The driver also counts writes that it began and the radio never made.
                spent = self._bench.air(anchor.id).flash_writes >= FLASH_BUDGET / 2
                self._note(anchor, "right" if state == "strong" and spent else state, now, needed)
                self.timed[needed, state] += is_timed and powers[anchor.id] is not None
            elif self._conductor.is_disturbed(time.time()):
                self._note(anchor, "right", now, False)
        for tag in tags_of(self._site):
            silent = now - self.sent_at[tag.id] > QUIET and self._saboteur.reachable(tag, now)
            self._note(tag, "weak" if silent else "right", now, True)

    def close(self, now: float) -> None:
        for watch in self._watches.values():
            watch.note("right", now, self._saboteur.last(watch.station))

    def _note(self, station: Station, state: str, now: float, needed: bool) -> None:
        """A timed anchor is watched twice over: in its turns, and between them."""
        fresh = Watch(station, self.spells[kind_of(station)], since=now)
        watch = self._watches.setdefault((station.id, needed), fresh)
        watch.note(state, now, self._saboteur.last(station))


def tags_of(site: Site) -> list[Station]:
    return [agent.tag for agent in site.agents if agent.tag]


def soak(
    bench: Bench, site: Site, nodes: list[psutil.Process], duration: float, seed: int
) -> dict[str, Any]:
    """The first of the `nodes` is the anchors' driver."""
    node, anchors, tags = rclpy.create_node("soak"), site.anchors, tags_of(site)
    publisher = node.create_publisher(PowerCommand, "power_command", 10)
    schedules = node.create_publisher(RangingSchedule, "ranging_schedule", 10)
    chance, saboteur = random.Random(seed), Saboteur(bench, [*anchors, *tags], seed + 1)
    conductor = Conductor(site, [a.id for a in anchors if kind_of(a).endswith("-timed")], seed + 2)
    judge = Judge(bench, site, saboteur, conductor)
    while not (
        publisher.get_subscription_count()
        and all(verdict(a, a.ceiling_dbm, bench) == "right" for a in anchors)
        and all(tag.id in judge.sent_at for tag in tags)
    ):
        if any(each.status() == psutil.STATUS_ZOMBIE for each in nodes):
            raise SystemExit("a node ended")
        time.sleep(0.1)
    powers: dict[str, float | None] = {anchor.id: anchor.ceiling_dbm for anchor in anchors}
    memory, sent, start = [], 0, time.monotonic()
    cpu = np.array([sum(each.cpu_times()[:2]) for each in nodes])
    while (now := time.monotonic()) < start + duration:
        saboteur.repair(now)
        if now >= start + sent * PERIOD:
            sent += 1
            saboteur.strike(now)
            changing = [a for a in anchors if chance.random() < share_changed(a)]
            powers.update({anchor.id: random_power(anchor, chance) for anchor in changing})
            message = command(powers, sent, node)
            if schedule := conductor.schedule(time.time()):
                schedules.publish(schedule_message(message, schedule))
            publisher.publish(message)
            memory.append([each.memory_info().rss / 1e6 for each in nodes])
        judge.sample(powers, now)
        time.sleep(SAMPLE)
    judge.close(now)
    load = (np.array([sum(each.cpu_times()[:2]) for each in nodes]) - cpu) / duration
    saboteur.repair(math.inf)
    time.sleep(WATCHDOG + RIGHT_WITHIN_WITH_FLASH)
    for anchor in anchors:
        if verdict(anchor, anchor.ceiling_dbm, bench) != "right":
            print(f"{anchor.id}: left as {bench.air(anchor.id)}; {saboteur.last(anchor)}")
    for tag in tags:
        if (silence := time.monotonic() - judge.sent_at[tag.id]) > QUIET:
            print(f"{tag.id}: left silent for {silence:.1f} s; {saboteur.last(tag)}")
    faults = saboteur.counts + Counter({"no schedules": conductor.outages})
    return {"judge": judge, "memory": np.array(memory), "load": load, "faults": faults}


def command(powers: dict[str, float | None], sequence: int, node: Any) -> PowerCommand:
    message = PowerCommand(controller="soak", sequence=sequence)
    message.header.stamp = node.get_clock().now().to_msg()
    message.anchors = [
        AnchorPower(id=name, on=power is not None, power_dbm=power or 0.0)
        for name, power in powers.items()
    ]
    return message


def report(bench: Bench, site: Site, results: dict[str, Any]) -> bool:
    rows, late, anchors, judge = [], 0, site.anchors, results["judge"]
    for kind in (*SITE, *TAGS):
        weak, strong = (judge.spells[kind][state] or [0.0] for state in ("weak", "strong"))
        late += len(judge.spells[kind]["late"])
        rows.append([kind, len(weak), *np.percentile(weak, [50, 99, 100]), max(strong)])
    headers = ["radio", "spells too weak", "median s", "99% s", "longest s", "longest too strong s"]
    print(tabulate(rows, headers, floatfmt=".2f"))
    airs = [(anchor, bench.air(anchor.id)) for anchor in anchors]
    fifths = np.array([np.median(part, axis=0) for part in np.array_split(results["memory"], 5)])
    failures = {
        "anchors commanded over their ceiling": sum(
            air.highest_commanded_dbm > anchor.ceiling_dbm + 1e-6 for anchor, air in airs
        ),
        "tags that ranged over their ceiling": sum(
            bench.air(tag.id).highest_ranged_dbm > tag.ceiling_dbm + 1e-6 for tag in tags_of(site)
        ),
        "tags not ranging by themselves after the schedules stopped": sum(
            time.monotonic() - judge.sent_at[tag.id] > RIGHT_WITHIN for tag in tags_of(site)
        ),
        "anchors over their flash budget": sum(
            air.flash_writes > getattr(anchor.options, "flash_budget", 0) for anchor, air in airs
        ),
        "spells over the limit": late,
        "anchors not at their ceiling after the commands stopped": sum(
            verdict(anchor, anchor.ceiling_dbm, bench) != "right" for anchor in anchors
        ),
        f"nodes whose memory grew by over {MEMORY_GROWTH_MB:g} MB": int(
            np.sum(fifths[4] - fifths[1] > MEMORY_GROWTH_MB)
        ),
    }
    print(f"\nfaults: {results['faults'].total()} {dict(results['faults'])}")
    print(f"flash writes: {[air.flash_writes for _, air in airs if air.flash_writes]}")
    for needed, wrong, what in (True, "weak", "too weak in"), (False, "strong", "on between"):
        samples = sum(count for (each, _), count in judge.timed.items() if each == needed)
        print(f"timed anchors {what} their turns: {judge.timed[needed, wrong] / samples:.1%}")
    names = ["driver", *(tag.id for tag in tags_of(site))]
    for name, megabytes, load in zip(names, fifths.T, results["load"], strict=True):
        print(f"{name}: {load:.1%} of a core; MB by fifth of the run: {megabytes.round(1)}")
    print(f"the machine's load average: {os.getloadavg()[1]:.1f} on {os.cpu_count()} cores")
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
        with Bench(site.anchors, tags_of(site), folder) as bench, ExitStack() as stack:
            shared, nodes = {"site": site.path, "port_dir": folder}, []
            tags = [("locpower_tag", shared | {"agent": agent.id}) for agent in site.agents]
            for executable, parameters in [("locpower_driver", shared), *tags]:
                node = start_node(executable, parameters, environment, sys.stderr)
                stack.callback(stop_node, node)
                nodes.append(psutil.Process(node.pid))
            results = soak(bench, site, nodes, arguments.duration, arguments.seed)
            return 0 if report(bench, site, results) else 1


if __name__ == "__main__":
    sys.exit(main())
