"""One robot's side of a real site: its tag, and its localiser."""

from launch import LaunchDescription
from ros_locpower._driver.ownership import anchor_addresses, tagged_agent
from ros_locpower._nodes.launch.arguments import Arguments, describe
from ros_locpower._nodes.launch.graphs import NodeSpec


def actions(arguments: Arguments) -> list:
    site, port = arguments.site, arguments.text("port")
    agent = site.agent_called(arguments.text("agent"))
    name = site.ros_name(agent.id)
    common = {
        "site": str(arguments.site_path),
        "agent": agent.id,
        "use_sim_time": arguments.flag("use_sim_time"),
    }
    is_auto = arguments.text("localizer").lower() == "auto"
    nodes = []
    if bool(agent.odometry) if is_auto else arguments.flag("localizer"):
        # A fleet shares the site's namespace, and one initial pose must not move all of it.
        is_alone = len(site.agents) == 1 and not site.patterns
        own = {
            "initial_pose": "initialpose" if is_alone else f"{name}/initialpose",
            "publish_tf": arguments.flag("publish_tf"),
        }
        nodes.append(NodeSpec("locpower_localizer", common | own, f"locpower_localizer_{name}"))
    if agent.tag or port or not nodes:  # Otherwise its ranges come from another driver.
        # Refuse now what would respawn for ever.
        anchor_addresses(site, tagged_agent(site, agent.id, port).tag)
        nodes.append(NodeSpec("locpower_tag", common | {"port": port}, f"locpower_tag_{name}"))
    return [arguments.kept_alive(node) for node in nodes]


def generate_launch_description() -> LaunchDescription:
    return describe(
        actions,
        agent=(None, "Id of this robot's agent in the site file."),
        port=("", "The tag's port. Empty: that in the site file."),
        localizer=("auto", "Start locpower_localizer: true, false, or auto if it has an odometry."),
        publish_tf=("true", "Have the localiser broadcast map to odom."),
        use_sim_time=("false", "Follow /clock."),
        rviz=False,
    )
