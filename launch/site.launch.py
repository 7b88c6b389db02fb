"""The controller and a driver for a real site, or either alone on a host of its own."""

import re

from launch import LaunchDescription
from ros_locpower._driver.ownership import owned_anchors
from ros_locpower._nodes.launch.arguments import Arguments, describe, scratch_folder
from ros_locpower._nodes.launch.graphs import NodeSpec


def actions(arguments: Arguments) -> list:
    simulated, shadow = arguments.flag("use_sim_time"), arguments.flag("shadow")
    common = {"site": str(arguments.site_path), "use_sim_time": simulated}
    nodes = arguments.viewer(simulated)
    if arguments.flag("start_controller"):
        modes = {"shadow": shadow, "force_on": arguments.flag("force_on")}
        modes["state_dir"] = str(scratch_folder())  # Outlasts respawns, and not this launch.
        nodes.append(arguments.kept_alive(NodeSpec("locpower_controller", common | modes)))
    if arguments.flag("start_driver") and not shadow:
        driver = arguments.text("driver")
        owned_anchors(arguments.site, driver, None)  # Refuse now what would respawn for ever.
        zones = [zone.strip() for zone in arguments.text("zones").split(",")]
        parameters = common | {"driver": driver, "zones": zones if any(zones) else ""}
        name = "_".join(["locpower_driver", *re.findall("[A-Za-z0-9]+", driver)])
        nodes.append(arguments.kept_alive(NodeSpec("locpower_driver", parameters), name=name))
    return nodes


def generate_launch_description() -> LaunchDescription:
    return describe(
        actions,
        start_controller=("true", "Run the controller on this host."),
        start_driver=("true", "Run a driver on this host."),
        driver=("", "Drive the anchors whose `driver` is this. Empty: all that have a port."),
        zones=("", "Namespaces whose commands the driver obeys, between commas. Empty: its own."),
        shadow=("false", "Publish decisions, and start no driver."),
        force_on=("false", "Keep every anchor on, through respawns too."),
        use_sim_time=("false", "Follow /clock."),
    )
