"""The site as a Gazebo world, with emulated UWB, on simulated time."""

import shlex
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import IncludeLaunchDescription, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from launch import LaunchDescription
from ros_locpower._files.shipped import shipped_file
from ros_locpower._nodes.launch import graphs
from ros_locpower._nodes.launch.arguments import Arguments, describe, isolation, scratch_folder
from ros_locpower._sim.gazebo import BRIDGE, WORLD, write_world


def actions(arguments: Arguments) -> list:
    folder, seed = scratch_folder(), arguments.number("seed", int)
    write_world(arguments.site, seed, folder)
    flags = ["-r"] if arguments.flag("gui") else ["-r", "-s"]
    source = Path(get_package_share_directory("ros_gz_sim")) / "launch" / "gz_sim.launch.py"
    gazebo = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(source)),
        launch_arguments=[
            ("gz_args", shlex.join([*flags, str(folder / WORLD)])),  # They go through a shell.
            ("on_exit_shutdown", "true"),
        ],
    )
    bridge = Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        namespace=arguments.text("namespace"),
        parameters=[{"config_file": str(folder / BRIDGE)}],
        output="screen",
    )
    nodes = graphs.emulated_site(arguments.site_path, folder / "ports", seed, gazebo=True)
    return [
        *(isolation() if arguments.flag("isolate") else []),
        gazebo,
        bridge,
        *(arguments.node(node, on_exit=Shutdown()) for node in nodes),
        *arguments.viewer(use_sim_time=True),
    ]


def generate_launch_description() -> LaunchDescription:
    return describe(
        actions,
        site=str(shipped_file("config/hall.yaml")),
        seed="0",
        gui=("true", "Show Gazebo's window."),
        isolate=("true", "Run on loopback, in a DDS domain of its own."),
    )
