"""What the launch files share. Only they import this, so only they need `launch`."""

import atexit
import os
import tempfile
import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    LogInfo,
    OpaqueFunction,
    SetEnvironmentVariable,
    Shutdown,
)
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription
from ros_locpower._files.errors import InputError
from ros_locpower._files.shipped import shipped_file
from ros_locpower._nodes.launch.graphs import NodeSpec
from ros_locpower._nodes.launch.processes import private_domain
from ros_locpower._site import load_site

_HELP = {
    "site": "Path of the site file.",
    "namespace": "Namespace of every node.",
    "rviz": "Start RViz with the markers shown.",
    "seed": "Chooses the robots' routes and the noise.",
}
_RESPAWN_DELAY = 0.5

# Scratch folders and the private domain last as long as `ros2 launch` does.
_held = ExitStack()
atexit.register(_held.close)


class Arguments:
    """A launch file's arguments, checked, with the site validated before any node starts."""

    def __init__(self, values: dict[str, str]) -> None:
        self._values = values
        self.site_path = Path(values["site"]).expanduser().resolve()
        self.site = load_site(self.site_path)

    def text(self, name: str) -> str:
        return self._values[name]

    def flag(self, name: str) -> bool:
        value = self._values[name].lower()
        if value not in ("true", "false"):
            raise InputError(f"launch argument {name}: expected true or false, found {value!r}")
        return value == "true"

    def number(self, name: str, kind: type = float) -> Any:
        try:
            return kind(self._values[name])
        except ValueError as error:
            raise InputError(f"launch argument {name}: {error}") from None

    def node(self, spec: NodeSpec, **options: Any) -> Node:
        # Text is passed as text: launch would otherwise read a driver named 007 as a number.
        parameters = {
            name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
            for name, value in spec.parameters.items()
            if value != ""
        }
        options.setdefault("name", spec.name)
        if spec.niceness:
            options.setdefault("prefix", f"nice -n {spec.niceness}")
            options.setdefault("exec_name", spec.executable)  # Or the log would call it nice.
        return Node(
            package="ros_locpower",
            executable=spec.executable,
            namespace=self.text("namespace"),
            parameters=[parameters],
            output="screen",
            **options,
        )

    def kept_alive(self, spec: NodeSpec, **options: Any) -> Node:
        return self.node(spec, respawn=True, respawn_delay=_RESPAWN_DELAY, **options)

    def viewer(self, use_sim_time: bool) -> list[Node]:
        if not self.flag("rviz"):
            return []
        config = str(shipped_file("config/locpower.rviz"))
        rviz = Node(
            package="rviz2",
            executable="rviz2",
            namespace=self.text("namespace"),
            arguments=["-d", config, "-f", self.site.frame],
            parameters=[{"use_sim_time": use_sim_time}],
        )
        return [rviz]


def describe(actions: Callable[[Arguments], Sequence[Any]], **defaults: Any) -> LaunchDescription:
    """Each default is a value, or a value and a description.

    None makes an argument required, and False leaves a common one out.
    """
    defaults = {"site": None, "namespace": "", "rviz": "false"} | defaults
    defaults = {name: default for name, default in defaults.items() if default is not False}
    declarations = []
    for name, default in defaults.items():
        value, text = default if isinstance(default, tuple) else (default, _HELP[name])
        declarations.append(DeclareLaunchArgument(name, default_value=value, description=text))

    def start(context: Any) -> Sequence[Any]:
        return actions(Arguments({name: context.launch_configurations[name] for name in defaults}))

    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def scratch_folder() -> Path:
    return Path(_held.enter_context(tempfile.TemporaryDirectory(prefix="locpower-")))


def end_launch(event: Any, context: Any) -> list[Any]:
    """An `on_exit`. Raising is the only way to give `ros2 launch` an exit status of failure."""
    if context.is_shutdown:
        return []
    if event.returncode:
        raise RuntimeError(f"{event.process_name} ended with status {event.returncode}")
    return [Shutdown()]


def isolation() -> list[Any]:
    """Actions that put all later nodes where no real driver can hear them."""
    environment = _held.enter_context(private_domain()) | {"OPENBLAS_NUM_THREADS": "1"}
    environment["GZ_PARTITION"] = f"locpower-{uuid.uuid4().hex[:8]}"  # Gazebo knows no domains.
    if "GZ_IP" not in os.environ:
        environment["GZ_IP"] = "127.0.0.1"
    return [
        *(SetEnvironmentVariable(name, value) for name, value in environment.items()),
        LogInfo(msg=f"running on loopback, with ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}"),
    ]
