"""The node `locpower_localizer`: one robot's pose, from its odometry and its ranges."""

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_topic_name import validate_topic_name

from ros_locpower._files.errors import InputError, shown
from ros_locpower._nodes.common import lifecycle
from ros_locpower._nodes.common.diagnostics import publish_diagnostics
from ros_locpower._nodes.common.parameters import declare
from ros_locpower._nodes.site.localisation import Localisation, with_sources


class LocaliserNode(lifecycle.SelfStartingNode):
    def __init__(self) -> None:
        super().__init__("locpower_localizer")
        self._agent_id = declare(self, "agent", "", "Id of the agent to localise.")
        self._odometry = self._topic("odometry", "", "Topic of Odometry, in place of the site's.")
        self._ranges = self._topic("ranges", "", "Topic of Ranges, in place of the site's source.")
        self._initial_pose = self._topic("initial_pose", "initialpose", "Topic of initial poses.")
        self._publish_tf = declare(self, "publish_tf", True, "Broadcast map to odom.")
        self._tolerance = declare(
            self, "transform_tolerance", 0.5, "Seconds to date it ahead.", limits=(0, 60)
        )

    def start(self) -> None:
        if not self._agent_id:
            raise InputError("parameter agent: is missing; start with --ros-args -p agent:=ID")
        agent = with_sources(self.site.agent_called(self._agent_id), self._odometry, self._ranges)
        resolved = self.resolve_topic_name
        if agent.odometry and resolved(agent.odometry) == resolved(agent.topic):
            raise InputError(
                f"{self.site.path}: agent {shown(agent.id)}: its odometry is its topic, "
                "where this node publishes poses; give it another topic"
            )
        localisation = Localisation(self, self.site, agent)
        if self._publish_tf and agent.odometry:
            localisation.broadcast(self._tolerance)
        self.create_subscription(
            PoseWithCovarianceStamped, self._initial_pose, localisation.place, 1
        )
        publish_diagnostics(self, lambda: [localisation.finding()])
        aid = agent.odometry or "a motion model, with no heading and no transform"
        self.get_logger().info(f"localising {agent.id} by ranges and {aid}")

    def stop(self) -> None:
        """All that `start` made goes with its timers and topics."""

    def _topic(self, name: str, default: str, description: str) -> str:
        topic = str(declare(self, name, default, description)) or default
        try:
            validate_topic_name(topic or name)
        except InvalidTopicNameException:
            raise InputError(f"parameter {name}: {shown(topic)} is not a ROS topic name") from None
        return topic


def main() -> int:
    return lifecycle.run(LocaliserNode)
