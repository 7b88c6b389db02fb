"""One robot's side of a real site: its tag."""

from launch import LaunchDescription
from ros_locpower._driver.ownership import anchor_addresses, tagged_agent
from ros_locpower._nodes.launch.arguments import Arguments, describe
from ros_locpower._nodes.launch.graphs import NodeSpec


def actions(arguments: Arguments) -> list:
    site, port = arguments.site, arguments.text("port")
    # Refuse now what would respawn for ever.
    agent = tagged_agent(site, arguments.text("agent"), port)
    anchor_addresses(site, agent.tag)
    parameters = {
        "site": str(arguments.site_path),
        "agent": agent.id,
        "port": port,
        "use_sim_time": arguments.flag("use_sim_time"),
    }
    name = f"locpower_tag_{site.ros_name(agent.id)}"
    return [arguments.kept_alive(NodeSpec("locpower_tag", parameters), name=name)]


def generate_launch_description() -> LaunchDescription:
    return describe(
        actions,
        agent=(None, "Id of this robot's agent in the site file."),
        port=("", "The tag's port. Empty: that in the site file."),
        use_sim_time=("false", "Follow /clock."),
        rviz=False,
    )
