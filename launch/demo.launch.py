"""The demo: emulated radios and robots around the real controller and driver."""

from launch import LaunchDescription
from ros_locpower._files.shipped import shipped_file
from ros_locpower._nodes.launch import graphs
from ros_locpower._nodes.launch.arguments import (
    Arguments,
    describe,
    end_launch,
    isolation,
    scratch_folder,
)


def actions(arguments: Arguments) -> list:
    nodes = graphs.demo(
        arguments.site_path,
        scratch_folder(),
        arguments.number("seed", int),
        [arguments.text("fault")],
        duration=arguments.number("duration"),
        report=arguments.text("report"),
    )
    return [
        *isolation(),
        *(arguments.node(node, on_exit=end_launch) for node in nodes),
        *arguments.viewer(use_sim_time=False),
    ]


def generate_launch_description() -> LaunchDescription:
    return describe(
        actions,
        site=str(shipped_file("config/hall-uci.yaml")),
        seed="0",
        fault=("", "A fault to rehearse, such as 'moved a5'."),
        duration=("60", "Seconds to measure, after start-up."),
        report=("locpower-demo.html", "Where to write the HTML report."),
    )
