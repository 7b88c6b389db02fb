"""The simulated robots of a site: their names, their routes and where they start."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ros_locpower._files.errors import InputError
from ros_locpower._sim.aisles import Aisles
from ros_locpower._sim.roaming import roam
from ros_locpower._site import Agent, Site
from ros_locpower._site.floor import antenna_height
from ros_locpower._site.routes import refuse_blocked_routes
from ros_locpower._site.site import resolve_topic, ros_names
from ros_locpower._units import Array

MAX_LINKS = 20_000  # Robots times anchors.
MAX_ANCHORS = 200  # Each is a state in every robot's EKF.
ROBOTS_PER_PATTERN = 4
ODOMETRY_RATE = 10.0


@dataclass(frozen=True)
class Robot:
    agent: Agent
    name: str  # Safe in a topic and as a Gazebo model, which an id need not be.
    route: Array  # A closed loop of waypoints.
    height: float  # Of its antenna, at the start.
    heights: tuple[float, ...] = ()  # At each waypoint, if its agent's `height` is an interval.

    @property
    def cmd_vel(self) -> str:
        return f"{self.name}/cmd_vel"

    @property
    def odom(self) -> str:
        return f"{self.name}/wheel_odom"  # Not `odom`, which may be the site's pose topic.

    @property
    def truth(self) -> str:
        return f"{self.name}/ground_truth"

    @property
    def ranges(self) -> str:
        return f"{self.name}/ranges"

    @property
    def start(self) -> tuple[float, float, float]:
        """x, y and heading."""
        (x, y), (next_x, next_y) = self.route[0], self.route[1 % len(self.route)]
        return float(x), float(y), math.atan2(next_y - y, next_x - x)


def robots_of(site: Site, seed: int) -> list[Robot]:
    agents = _agents(site)
    if not agents:
        raise InputError(f"{site.path}: agents: a simulation needs at least one")
    if len(site.anchors) > MAX_ANCHORS or len(site.anchors) * len(agents) > MAX_LINKS:
        raise InputError(
            f"{site.path}: is past the limit for a simulation, of {MAX_ANCHORS} anchors and "
            f"{MAX_LINKS:,} links; simulate one zone at a time"
        )
    names = ros_names([agent.id for agent in agents])
    refuse_blocked_routes(site)
    roams = partial(roam, site)
    if site.map and not all(agent.route for agent in agents):
        roams = partial(Aisles(site, np.random.default_rng([seed, 0xA151E])).roam)
    robots = []
    for index, (agent, name) in enumerate(zip(agents, names, strict=True)):
        random = np.random.default_rng([seed, index])
        route = np.array(agent.route)[:, :2] if agent.route else roams(random)
        heights: tuple[float, ...] = ()
        if isinstance(agent.height, tuple):
            zs = [z for *_, z in agent.route] or random.uniform(*agent.height, len(route)).tolist()
            heights = tuple(map(agent.height_near, zs))
        height = heights[0] if heights else antenna_height(site, agent)
        robots.append(Robot(agent, name, route, height, heights))
    return robots


def _agents(site: Site) -> list[Agent]:
    agents = {agent.id: agent for agent in site.agents}
    for number, pattern in enumerate(site.patterns):
        for index in range(number * ROBOTS_PER_PATTERN, (number + 1) * ROBOTS_PER_PATTERN):
            topic = pattern.topic.replace("*", f"robot{index}")
            if found := site.agent_found_on(resolve_topic(topic)):
                agents.setdefault(found.id, found.named(found.id, topic))
    return list(agents.values())
