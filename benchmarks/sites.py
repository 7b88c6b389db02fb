"""Sites that several benchmarks use."""

from dataclasses import replace
from pathlib import Path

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
