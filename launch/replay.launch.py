"""The live controller over a playing bag, in shadow mode and with no driver."""

from pathlib import Path
from typing import Any

from launch.actions import ExecuteProcess, RegisterEventHandler
from launch.event_handlers import OnProcessIO

from launch import LaunchDescription
from ros_locpower._nodes.launch.arguments import Arguments, describe, end_launch, isolation
from ros_locpower._nodes.launch.graphs import NodeSpec

# A bag from a live site holds that site's own decisions, which must not mix with the new ones.
OWN_TOPICS = (
    "power_command",
    "ranging_schedule",
    "anchor_status",
    "tag_status",
    "agent_status",
    "markers",
)


def actions(arguments: Arguments) -> list:
    parameters = {"site": str(arguments.site_path), "use_sim_time": True, "shadow": True}
    names = [
        "/".join(filter(None, (arguments.text("namespace").strip("/"), topic)))
        for topic in OWN_TOPICS
    ]
    play = ["ros2", "bag", "play", str(Path(arguments.text("bag")).expanduser().resolve())]
    play += ["--clock", "100", "--rate", str(arguments.number("rate")), "--delay", "3"]
    play += ["--loop"] if arguments.flag("loop") else []
    play += ["--remap", *(f"/{name}:=/recorded/{name}" for name in names)]
    controller = arguments.node(NodeSpec("locpower_controller", parameters), on_exit=end_launch)
    players = [ExecuteProcess(cmd=play, output="screen", on_exit=end_launch)]

    def play_once_ready(output: Any) -> ExecuteProcess | None:
        """The player's own delay is then left for the two to discover each other."""
        return players.pop() if players and b"controlling" in output.text else None

    ready = OnProcessIO(
        target_action=controller, on_stdout=play_once_ready, on_stderr=play_once_ready
    )
    return [
        *(isolation() if arguments.flag("isolate") else []),
        RegisterEventHandler(ready),
        controller,
        *arguments.viewer(use_sim_time=True),
    ]


def generate_launch_description() -> LaunchDescription:
    return describe(
        actions,
        bag=(None, "Path of a ROS 2 bag."),
        rate=("1.0", "Speed of playback."),
        loop=("false", "Play the bag again and again."),
        isolate=("true", "Run on loopback, in a DDS domain of its own."),
    )
