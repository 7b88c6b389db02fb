"""A Gazebo Harmonic world and its `ros_gz_bridge` configuration, made from the site."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from ros_locpower._files.errors import InputError
from ros_locpower._files.output import replacing
from ros_locpower._sim.fleet import ODOMETRY_RATE, Robot, robots_of
from ros_locpower._site import Site
from ros_locpower._site.floor import floor_level
from ros_locpower._site.site import ros_names

WORLD, BRIDGE = "world.sdf", "bridge.yaml"
MAX_BOXES = 1000
_ROOM_AROUND = 1.5  # Metres from the outermost anchor or waypoint to the hall's wall.


def write_world(site: Site, seed: int, folder: Path) -> None:
    robots = robots_of(site, seed)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from error
    bridge = yaml.safe_dump(_bridge(robots), sort_keys=False)
    contents = {folder / WORLD: _world(site, robots).encode(), folder / BRIDGE: bridge.encode()}
    for path, content in contents.items():
        if path.is_file() and path.read_bytes() != content:
            raise InputError(f"{path}: exists and differs, perhaps by your edits; remove it first")
    for path, content in contents.items():
        with replacing(path) as draft:
            draft.write_bytes(content)


def _world(site: Site, robots: list[Robot]) -> str:
    places = np.vstack([site.anchor_positions[:, :2], *(robot.route for robot in robots)])
    (west, south), (east, north) = (
        places.min(axis=0) - _ROOM_AROUND,
        places.max(axis=0) + _ROOM_AROUND,
    )
    corners = [(west, south), (east, south), (east, north), (west, north)]
    ends = [*zip(corners, corners[1:] + corners[:1], strict=True)]
    ends += [(wall.start[:2], wall.end[:2]) for wall in site.walls]
    templates = Environment(
        loader=PackageLoader("ros_locpower._sim", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return templates.get_template("world.sdf.jinja").render(
        frame=site.frame,
        floor=_slab((west, (south + north) / 2), (east, (south + north) / 2))
        | {"width": north - south},
        level=floor_level(site),
        walls=[_slab(start, end) for start, end in ends] + _map_slabs(site),
        anchors=zip(ros_names([anchor.id for anchor in site.anchors]), site.anchors, strict=True),
        robots=robots,
        odometry_rate=ODOMETRY_RATE,
    )


def _slab(start: tuple[float, ...], end: tuple[float, ...]) -> dict[str, float]:
    return {
        "x": (start[0] + end[0]) / 2,
        "y": (start[1] + end[1]) / 2,
        "yaw": math.atan2(end[1] - start[1], end[0] - start[0]),
        "length": math.dist(start, end),
        "width": 0.1,
    }


def _map_slabs(site: Site) -> list[dict[str, float]]:
    if site.map is None:
        return []
    grid = site.map.solids
    boxes = grid.boxes()
    if len(boxes) > MAX_BOXES and grid.resolution < 0.15:  # Any coarser would narrow the aisles.
        grid = grid.coarser(2)
        boxes = grid.boxes()
    sizes = (boxes[:, 2:] - boxes[:, :2]) * grid.resolution
    centres = grid.to_site((boxes[:, 2:] + boxes[:, :2]) @ [0.5, 0.5j])
    if len(boxes) > MAX_BOXES:
        logging.getLogger(__name__).warning(
            "the world shows the largest %d of the map's %d boxes; ranges still meet them all",
            MAX_BOXES,
            len(boxes),
        )
    largest = np.argsort(-sizes.prod(axis=1), kind="stable")[:MAX_BOXES]
    return [
        {"x": centre.real, "y": centre.imag, "yaw": grid.yaw, "length": length, "width": width}
        for centre, (length, width) in zip(
            centres[largest].tolist(), sizes[largest].tolist(), strict=True
        )
    ]


def _bridge(robots: list[Robot]) -> list[dict[str, Any]]:
    """The ROS names are relative, so they follow the bridge's namespace. The clock's is not."""
    topics = [("/clock", "rosgraph_msgs", "Clock", "GZ_TO_ROS")]
    for robot in robots:
        topics += [
            (robot.odom, "nav_msgs", "Odometry", "GZ_TO_ROS"),
            (robot.truth, "nav_msgs", "Odometry", "GZ_TO_ROS"),
            (robot.cmd_vel, "geometry_msgs", "Twist", "ROS_TO_GZ"),
        ]
    return [
        {
            "ros_topic_name": topic,
            "gz_topic_name": "/" + topic.lstrip("/"),
            "ros_type_name": f"{package}/msg/{kind}",
            "gz_type_name": f"gz.msgs.{kind}",
            "direction": direction,
        }
        for topic, package, kind, direction in topics
    ]
