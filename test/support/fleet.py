"""Robots that publish poses, and a view of the controller that hears them."""

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from ros_locpower.msg import AgentStatus, PowerCommand


class Robot:
    """Publishes at 10 Hz while the graph spins. Change its attributes to change what it says."""

    def __init__(self, graph, variance, topic="/r0/pose", kind=PoseWithCovarianceStamped, qos=10):
        self.variance, self.place, self.frame, self.stamp = variance, (5.0, 4.0), "map", None
        self._node, self._kind = graph.node, kind
        self._publisher = graph.node.create_publisher(kind, topic, qos)
        self.timer = graph.node.create_timer(0.1, self.publish)

    def publish(self):
        message = self._kind()
        message.header.stamp = self.stamp or self._node.get_clock().now().to_msg()
        message.header.frame_id = self.frame
        message.pose.pose.position.x, message.pose.pose.position.y = self.place
        message.pose.covariance[0] = message.pose.covariance[7] = self.variance
        self._publisher.publish(message)

    def leave(self):
        self._node.destroy_timer(self.timer)
        self._node.destroy_publisher(self._publisher)


class View:
    def __init__(self, graph, namespace=""):
        self.commands = graph.record(PowerCommand, f"{namespace}/power_command")
        self.statuses = graph.record(AgentStatus, f"{namespace}/agent_status")
        self._diagnostics = graph.record(DiagnosticArray, "/diagnostics")
        self._graph, self._node = graph, f"{namespace}/locpower_controller"

    def lit(self):
        """The power of each anchor that the newest command has on, or None before any command."""
        return powers_on(self.commands[-1]) if self.commands else None

    def agents(self):
        return {agent.id: agent for agent in self.statuses[-1].agents} if self.statuses else {}

    def reason(self, name="r0"):
        return getattr(self.agents().get(name), "reason", None)

    def diagnosed(self, *words):
        """The newest diagnostic whose name and message hold all the words."""
        rows = (row for array in reversed(self._diagnostics[-6:]) for row in array.status)
        return next((r for r in rows if all(w in f"{r.name} {r.message}" for w in words)), None)

    def set(self, name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self._graph.call(SetParameters, f"{self._node}/set_parameters", request).results[0]


def powers_on(command):
    return {anchor.id: anchor.power_dbm for anchor in command.anchors if anchor.on}
