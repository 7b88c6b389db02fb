"""The nodes of the emulated site, for launch files, `locpower demo` and tests alike."""

from pathlib import Path
from typing import Any, NamedTuple

from ros_locpower._sim.fleet import robots_of
from ros_locpower._site import load_site

# Wheels slip as a robot turns. The built-in robots' heading does not drift.
_GAZEBO_HEADING_DRIFT = 0.005


class NodeSpec(NamedTuple):
    executable: str
    parameters: dict[str, Any]
    name: str | None = None  # Where one executable runs several times.


def emulated_site(site: Path, port_folder: Path, seed: int, gazebo: bool = False) -> list[NodeSpec]:
    """Everything but the robots' bodies. No port of the site file is ever opened."""
    common = {"site": str(site), "use_sim_time": gazebo}
    seeded, ports = common | {"seed": seed}, {"port_dir": str(port_folder)}
    tags = [
        NodeSpec("locpower_tag", common | ports | {"agent": robot.agent.id}, f"{robot.name}_tag")
        for robot in robots_of(load_site(site), seed)
        if robot.agent.tag
    ]
    return [
        NodeSpec("locpower_uwb", seeded | ports),
        NodeSpec("locpower_pilot", seeded),
        NodeSpec("locpower_ekf", seeded | {"heading_drift": _GAZEBO_HEADING_DRIFT * gazebo}),
        NodeSpec("locpower_driver", common | ports),
        *tags,
        NodeSpec("locpower_controller", common),
    ]


def demo(site: Path, port_folder: Path, seed: int, **monitor: Any) -> list[NodeSpec]:
    """The last node is the monitor, whose end is the demo's."""
    seeded = {"site": str(site), "seed": seed}
    return [
        NodeSpec("locpower_robots", seeded),
        *emulated_site(site, port_folder, seed),
        NodeSpec("locpower_monitor", seeded | monitor),
    ]
