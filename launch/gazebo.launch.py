"""The site as a Gazebo world, with emulated UWB, on simulated time."""

import shutil

from launch.actions import ExecuteProcess
from launch_ros.actions import Node

from launch import LaunchDescription
from ros_locpower._files.errors import InputError
from ros_locpower._files.shipped import shipped_file
from ros_locpower._nodes.launch import graphs
from ros_locpower._nodes.launch.arguments import (
    Arguments,
    describe,
    end_launch,
    isolation,
    scratch_folder,
)
from ros_locpower._sim.gazebo import BRIDGE, WORLD, write_world


def actions(arguments: Arguments) -> list:
    folder, seed = scratch_folder(), arguments.number("seed", int)
    write_world(arguments.site, seed, folder)
    if not shutil.which("gz"):
        raise InputError("there is no gz command; install Gazebo and its bridge (ros-jazzy-ros-gz)")
    flags = ["-r"] if arguments.flag("gui") else ["-r", "-s"]
    # Not by ros_gz_sim's launch file, whose shell takes the signal and leaves the server running.
    command = ["gz", "sim", *flags, str(folder / WORLD)]
    gazebo = ExecuteProcess(cmd=command, name="gazebo", output="screen", on_exit=end_launch)
    bridge = Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        namespace=arguments.text("namespace"),
        parameters=[{"config_file": str(folder / BRIDGE)}],
        output="screen",
        on_exit=end_launch,
    )
    nodes = graphs.emulated_site(arguments.site_path, folder / "ports", seed, gazebo=True)
    return [
        *(isolation() if arguments.flag("isolate") else []),
        gazebo,
        bridge,
        *(arguments.node(node, on_exit=end_launch) for node in nodes),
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
