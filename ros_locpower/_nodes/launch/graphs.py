"""The nodes of the emulated site, for launch files, `locpower demo` and tests alike."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ros_locpower._sim.faults import Faults
from ros_locpower._sim.fleet import Robot, robots_of
from ros_locpower._site import load_site

_MOST_LOCALISERS = 4  # Each is a process. A larger fleet shares one.
# One computer stands in for a whole site here, so all else gives way to the radios' milliseconds.
_PATIENT = 10


class NodeSpec(NamedTuple):
    executable: str
    parameters: dict[str, Any]
    name: str | None = None  # Where one executable runs several times.
    niceness: int = 0


def emulated_site(
    site: Path, port_folder: Path, seed: int, gazebo: bool = False, faults: Sequence[str] = ()
) -> list[NodeSpec]:
    """Everything but the robots' bodies. No port of the site file is ever opened."""
    common = {"site": str(site), "use_sim_time": gazebo}
    seeded, ports = common | {"seed": seed}, {"port_dir": str(port_folder)}
    robots, faulty = robots_of(loaded := load_site(site), seed), {"faults": [*faults] or [""]}
    # Only the emulated localiser can be made to lie.
    is_shared = len(robots) > _MOST_LOCALISERS or Faults.parse(faults, loaded).overconfident
    localisers = [_localiser(robot, common) for robot in robots]
    tags = [
        NodeSpec("locpower_tag", common | ports | {"agent": robot.agent.id}, f"{robot.name}_tag")
        for robot in robots
        if robot.agent.tag
    ]
    return [
        NodeSpec("locpower_uwb", seeded | ports | faulty),
        NodeSpec("locpower_pilot", seeded, niceness=_PATIENT),
        *([NodeSpec("locpower_ekf", seeded | faulty)] if is_shared else localisers),
        NodeSpec("locpower_driver", common | ports),
        *tags,
        NodeSpec("locpower_controller", common, niceness=_PATIENT // 2),
    ]


def _localiser(robot: Robot, common: dict[str, Any]) -> NodeSpec:
    topics = {"odometry": robot.odom, "ranges": robot.ranges}
    own = {"agent": robot.agent.id, "initial_pose": f"{robot.name}/initialpose"}
    return NodeSpec(
        "locpower_localizer", common | topics | own, f"{robot.name}_localizer", _PATIENT
    )


def demo(
    site: Path, port_folder: Path, seed: int, faults: Sequence[str] = (), **monitor: Any
) -> list[NodeSpec]:
    """The last node is the monitor, whose end is the demo's."""
    seeded = {"site": str(site), "seed": seed}
    return [
        NodeSpec("locpower_robots", seeded, niceness=_PATIENT),
        *emulated_site(site, port_folder, seed, faults=faults),
        NodeSpec("locpower_monitor", seeded | monitor, niceness=_PATIENT),
    ]
