"""The ranges of whichever agents there are, for testing their poses (rule 13)."""

from rclpy.node import Node

from ros_locpower._control.controller import Controller
from ros_locpower._estimation.range_messages import RangeAdapter
from ros_locpower._nodes.site.range_topics import RangeTopics
from ros_locpower._site.site import resolve_topic


class FleetRanges:
    def __init__(self, node: Node, controller: Controller) -> None:
        self._node, self._controller = node, controller
        self._topics = RangeTopics(node, controller.site)
        self._adapters: dict[str, RangeAdapter] = {}

    def discover(self) -> None:
        site, states = self._controller.site, self._controller.tracks
        for name in self._adapters.keys() - states.keys():
            self._topics.forget(name)
            del self._adapters[name]
        for name in states.keys() - self._adapters.keys():
            agent = states[name].agent
            usual = resolve_topic(f"{site.ros_name(name)}/ranges", self._node.get_namespace())
            # A fleet that publishes no ranges is spared a subscription for each robot.
            if agent.tag or agent.ranges or self._node.count_publishers(usual):
                self._adapters[name] = self._topics.watch(agent)
        self._topics.discover()

    def hear(self, now: float) -> None:
        for name, ranges, arrival in self._topics.take(now):
            if state := self._controller.tracks.get(name):
                state.hear_message(ranges, arrival)
