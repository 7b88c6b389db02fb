"""The routes that a site gives its simulated robots."""

from collections.abc import Iterator

import numpy as np

from ros_locpower._files.errors import InputError, shown
from ros_locpower._site.site import Site


def blocked_routes(site: Site) -> Iterator[str]:
    """The first blocked leg of each route that has one."""
    for agent in (*site.agents, *site.patterns) if site.obstacles else ():
        route = np.array(agent.route)
        for index, start in enumerate(route):
            after = (index + 1) % len(route)
            if obstacle := site.obstacles.blocking(start, route[after]):
                closing = "" if after else ", which closes the loop,"
                yield (
                    f"agent {shown(agent.id or agent.topic)}: the leg from route[{index}] "
                    f"to route[{after}]{closing} goes through {obstacle}"
                )
                break


def refuse_blocked_routes(site: Site) -> None:
    if cause := next(blocked_routes(site), None):
        raise InputError(f"{site.path}: {cause}")
