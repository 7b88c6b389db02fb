"""Closed-loop runs in which one thing or another matters. Each takes a duration and a seed."""

import json
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import yaml
from sites import large_warehouse, with_fleet

from ros_locpower._control import agent_state
from ros_locpower._estimation.localiser import Localiser
from ros_locpower._files.shipped import shipped_file
from ros_locpower._loop import hosts, policies
from ros_locpower._loop.metrics import Metrics
from ros_locpower._sim.channel import Channel
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import Site, load_site

LATE = 0.03  # Seconds.


def site_of(name: str, robots: int = 4, agent: dict | None = None, **keys: Any) -> Site:
    """A shipped site with other keys. An `agent`'s key of None is taken out."""
    data = yaml.safe_load(shipped_file(f"config/{name}.yaml").read_text()) | keys
    shared = data.get("defaults", {}).pop("agent", {})
    agents = (shared | each | (agent or {}) for each in data["agents"])
    data["agents"] = [{k: v for k, v in each.items() if v is not None} for each in agents]
    if "tag" not in data["agents"][0]:  # An address would mean the SDK that has only one power.
        for anchor in data["anchors"]:
            del anchor["address"]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "site.json").write_text(json.dumps(data))
        return with_fleet(load_site(path), robots)


def run(site: Site, duration: float, seed: int, world: Site | None = None) -> Metrics:
    """The localisers and the controller know the `site`, and the air is that of the `world`."""
    scenario = Scenario.of(site, duration, seed)
    channel = partial(Channel, world or site)
    with patch("ros_locpower._sim.scenario.Channel", lambda _, *rest: channel(*rest)):
        return scenario.run(policies.locpower(site, scenario.agents))


def plain(name: str, robots: int = 4, agent: dict | None = None, **world: Any) -> Callable:
    def play(duration: float, seed: int) -> Metrics:
        real = site_of(name, robots, agent, **world) if world else None
        return run(site_of(name, robots, agent), duration, seed, real)

    return play


def overlap(duration: float, seed: int) -> Metrics:
    with tempfile.TemporaryDirectory() as folder:
        return run(large_warehouse(Path(folder), 110), duration / 2, seed)


def docks(duration: float, seed: int) -> Metrics:
    """Only the time inside the areas counts as met."""
    ran = run(with_fleet(load_site(shipped_file("config/warehouse.yaml")), 12), 3 * duration, seed)
    ran.agents = ran.areas
    return ran


def deaf_robot(duration: float, seed: int) -> Metrics:
    """One of seven loses its antenna as the count starts, so at best 86% is met."""
    move, carries, moves = Channel.move, Channel.carries, iter(range(10**9))
    site, deaf = site_of("hall-dwm3001cdk", 7), set[str]()
    ticks = int((Scenario.of(site, 1, seed).times < 0).sum())

    def moved(channel: Channel, positions: Any) -> None:
        deaf.update(["r0"] * (next(moves) > ticks))
        move(channel, positions)

    def carried(channel: Channel, tag: str, anchor: str, power_dbm: float) -> bool:
        return tag not in deaf and carries(channel, tag, anchor, power_dbm)

    with patch.multiple(Channel, move=moved, carries=carried):
        return run(site, duration, seed)


def late_hosts(duration: float, seed: int) -> Metrics:
    host, health = hosts._TagHost, partial(agent_state.TagHealth, lateness=LATE)
    with (
        patch.object(hosts, "_TagHost", lambda logic, _: host(logic, LATE)),
        patch.object(agent_state, "TagHealth", health),
    ):
        return run(site_of("hall"), duration, seed)


def wrong_pose(duration: float, seed: int) -> Metrics:
    """One robot's poses are 0.5 m off once the count starts, so at best 25% is distrusted."""
    site = site_of("hall-uci")
    scenario = Scenario.of(site, duration, seed)
    policy = policies.locpower(site, scenario.agents)

    def misled(situation: policies.Situation) -> policies.Orders:
        first, *others = situation.estimates
        first = first._replace(position=first.position + 0.5 * (situation.time >= 0))
        return policy(situation._replace(estimates=[first, *others]))

    return scenario.run(misled)


def no_odometry(duration: float, seed: int, **agent: Any) -> Metrics:
    class Coasting(Localiser):
        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments, has_odometry=False)

        def hear_odometry(self, *_: Any, **__: Any) -> None:
            pass

    with patch("ros_locpower._sim.scenario.Localiser", Coasting):
        return run(site_of("hall-uci", 1, {"accuracy": 0.3} | agent), duration, seed)


SITUATIONS: dict[str, Callable[[float, int], Metrics]] = {
    "hall": plain("hall-uci"),
    "full channel": plain("hall-pozyx", 25),
    "no tags": plain("hall-dwm3001cdk", 4, {"tag": None}),
    "no tags, drifting": plain("hall-dwm3001cdk", 4, {"tag": None, "drift": 0.1}),
    "unmapped wall": plain("hall-uci", walls=[{"from": [15, 2], "to": [15, 18], "loss_db": 40}]),
    "more bias": plain("hall-uci", link={"bias": 0.25}),
    "docks": docks,
    "overlap": overlap,
    "deaf robot": deaf_robot,
    "late hosts": late_hosts,
    "wrong pose": wrong_pose,
    "no odometry": no_odometry,
    "carried": partial(no_odometry, height=[0.3, 2.0]),
}
