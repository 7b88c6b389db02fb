"""Sites that several benchmarks use."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from ros_locpower._site import Site, load_site


def warehouse(
    folder: Path, agents: int, more_anchors: tuple = (), more_agents: tuple = (), **keys: bool
) -> Site:
    """32 anchors over 56 x 24 m, and robots that need 15 cm."""
    anchors = [
        {"id": f"a{column}_{row}", "position": [8 * column, 8 * row, 2.5], "radio": "dwm3001cdk"}
        for column in range(8)
        for row in range(4)
    ]
    fleet = [
        {"id": f"r{k}", "topic": f"/r{k}/pose", "accuracy": 0.15, **keys} for k in range(agents)
    ]
    path = folder / f"warehouse-{agents}.yaml"
    path.write_text(
        yaml.safe_dump({"anchors": [*anchors, *more_anchors], "agents": [*fleet, *more_agents]})
    )
    return load_site(path)


def with_radios(site: Site, **changes: float | bool) -> Site:
    """The same site, with these capabilities changed on every anchor."""
    anchors = (replace(a, capabilities=replace(a.capabilities, **changes)) for a in site.anchors)
    return replace(site, anchors=tuple(anchors))


def with_fleet(site: Site, robots: int) -> Site:
    """The same site, with this many robots like its own."""
    likes = (site.agents[k % len(site.agents)] for k in range(robots))
    return replace(site, agents=tuple(a.named(f"r{k}", f"/r{k}/pose") for k, a in enumerate(likes)))


def large_warehouse(
    folder: Path, robots: int, halls: tuple[int, int] = (4, 2), drift: float = 0.07
) -> Site:
    """Halls of 50 x 50 m, each with wide doors, four racks and twelve UWB650 anchors."""
    width, height = (250 * count for count in halls)  # Cells of 0.2 m.
    free = np.ones((height, width), dtype=bool)
    free[::250] = free[:, ::250] = False
    for door in range(110, width, 250):
        free[:, door : door + 30] = True
    for door in range(110, height, 250):
        free[door : door + 30] = True
    free[[0, -1]] = free[:, [0, -1]] = False
    for x, y in itertools.product(range(0, width, 250), range(50, height, 250)):
        for rack_x, rack_y in itertools.product((55, 145), (0, 125)):
            free[y + rack_y : y + rack_y + 10, x + rack_x : x + rack_x + 50] = False
    header = f"P5 {width} {height} 255\n".encode()
    (folder / "map.pgm").write_bytes(header + (254 * free[::-1]).astype("u1").tobytes())
    keys = {"image": "map.pgm", "resolution": 0.2, "origin": [0, 0, 0], "negate": 0}
    (folder / "map.yaml").write_text(
        yaml.safe_dump(keys | {"occupied_thresh": 0.65, "free_thresh": 0.196})
    )

    radio = {"radio": "uwb650", "max_power_dbm": 2.14}
    xs = [hall + x for hall in range(0, 50 * halls[0], 50) for x in (2, 17, 33, 48)]
    ys = [hall + y for hall in range(0, 50 * halls[1], 50) for y in (2, 25, 48)]
    anchors = [
        {"id": f"a{index}", "position": [x, y, 3], "address": index + 1, **radio}
        for index, (x, y) in enumerate(itertools.product(xs, ys))
    ]
    agents = [
        {"id": f"r{k}", "topic": f"/r{k}/pose", "accuracy": 0.2, "drift": drift, "tag": dict(radio)}
        for k in range(robots)
    ]
    path = folder / "large-warehouse.yaml"
    path.write_text(yaml.safe_dump({"map": "map.yaml", "anchors": anchors, "agents": agents}))
    return load_site(path)
