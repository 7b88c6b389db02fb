"""The ranges of whichever agents there are, for testing their poses (rule 13)."""

from rclpy.node import Node

from ros_locpower._control.controller import Controller
from ros_locpower._nodes.site.range_topics import RangeTopics
from ros_locpower._site import Agent
from ros_locpower._site.site import resolve_topic


class FleetRanges:
    def __init__(self, node: Node, controller: Controller) -> None:
        self._node, self._controller = node, controller
        self._topics = RangeTopics(node, controller.site)
        self._watched: dict[str, Agent] = {}

    def discover(self) -> None:
        # The ranges under a namesake's name are not this robot's.
        states = {
            name: state
            for name, state in self._controller.tracks.items()
            if state.agent.ranges or not state.namesake
        }
        for name, agent in list(self._watched.items()):
            if name not in states or states[name].agent is not agent:
                self._topics.forget(name)
                del self._watched[name]
        for name in states.keys() - self._watched.keys():
            agent = states[name].agent
            usual = resolve_topic(f"{states[name].ros_name}/ranges", self._node.get_namespace())
            # A fleet that publishes no ranges is spared a subscription for each robot.
            if agent.tag or agent.ranges or self._node.count_publishers(usual):
                self._topics.watch(agent)
                self._watched[name] = agent
        self._topics.discover()
        for name in self._watched:
            states[name].range_fault = "; ".join(self._topics.faults(name)[-2:])

    def hear(self, now: float) -> None:
        for name, ranges, arrival in self._topics.take(now):
            if state := self._controller.tracks.get(name):
                state.hear_message(ranges, arrival)
