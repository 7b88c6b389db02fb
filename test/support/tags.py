"""A site with tags on emulated radios, and a stand-in for a controller that gives turns."""

import itertools
import json
import math
import random
import time

from ros_locpower._models.medium import Measurement
from ros_locpower._radios.emulation.addresses import emulated_port, emulated_tag_port
from ros_locpower._scheduling.schedule import Schedule, Turn
from ros_locpower._site import load_site
from support.bench import Bench

CEILINGS = {"uwb650": 2.14, "pozyx": -18.3, "dwm3001cdk": -14.3, "dwm1001": -14.3, "uci": -14.3}
PLACE = (3.0, 2.0, 0.5)


def write_tagged_site(folder, radio, anchors=4, anchor_keys=lambda index: {}, tag_keys=None):
    """Each port is where a bench in `folder` puts it."""
    make = {"radio": radio, "max_power_dbm": CEILINGS[radio]}
    rows = [
        {"id": f"a{i}", "position": [8 * (i % 2), 6 * (i // 2), 2.5], "address": 0x11 + i}
        | {"port": str(emulated_port(folder, f"a{i}")), **make, **anchor_keys(i)}
        for i in range(anchors)
    ]
    agents = [
        {"id": name, "topic": f"/{name}/pose", "accuracy": 0.15}
        | {"tag": {**make, "port": str(emulated_tag_port(folder, name)), **(tag_keys or {})}}
        for name in ("r0", "r1")
    ]
    path = folder / "site.yaml"
    path.write_text(json.dumps({"frame": "map", "anchors": rows, "agents": agents}))
    return path


class Room:
    """The radios of such a site. Both robots stand still, and every signal arrives."""

    def __init__(self, folder, radio, **keys):
        self.path, self.state = write_tagged_site(folder, radio, **keys), folder / "state"
        self.site = load_site(self.path)
        self.distances = {a.id: math.dist(a.position, PLACE) for a in self.site.anchors}
        self.bench = Bench(self.site.anchors, [a.tag for a in self.site.agents], folder, self)
        self.exchanges = []
        transmit = self.bench.medium.transmit
        self.bench.medium.transmit = lambda each: self.exchanges.append(each) or transmit(each)

    def position(self, tag):
        return PLACE

    def carries(self, tag, anchor, power_dbm):
        return True

    def measure(self, tag, anchor, anchor_dbm):
        return Measurement(self.distances[anchor], 0.0, -70.0)

    def drowns(self, other, victim):
        return True

    def sent_by(self, name):
        return [each for each in self.exchanges if each.sender == name]


def turns_every(period, agent, anchors, duration, power_dbm=0.0, offset=0.0):
    """A function from a time to the turns that a controller would announce then."""

    def announced(now):
        counts = range(math.floor(now / period) - 1, math.ceil((now + 0.6) / period))
        turns = (Turn(agent, anchors, n * period + offset, duration, power_dbm) for n in counts)
        return [turn for turn in turns if turn.end > now]

    return announced


class Conductor:
    """Publishes five schedules a second while `turns` is set, over a network that may be bad."""

    def __init__(self, graph, namespace=""):
        from ros_locpower.msg import PowerCommand, RangingSchedule

        self.timed = []  # Anchors to command on, and to time.
        self._commands = graph.node.create_publisher(PowerCommand, f"{namespace}/power_command", 10)
        self.turns, self.shadow, self.clock_ahead, self.delay, self.loss = (
            None,
            False,
            0.0,
            0.0,
            0.0,
        )
        self._publisher = graph.node.create_publisher(
            RangingSchedule, f"{namespace}/ranging_schedule", 10
        )
        self._sequence, self._chance, self._on_the_way = itertools.count(1), random.Random(1), []
        graph.node.create_timer(0.2, self._plan)
        graph.node.create_timer(0.02, self._deliver)

    def _plan(self):
        from ros_locpower._nodes.common.conversions import stamp, turn_message
        from ros_locpower.msg import AnchorPower, PowerCommand, RangingSchedule

        if self.turns is not None and self._chance.random() >= self.loss:
            now = time.time() + self.clock_ahead
            message = RangingSchedule(controller="c", sequence=next(self._sequence))
            message.header.stamp, message.shadow = stamp(now), self.shadow
            message.valid_for, message.agents = Schedule().valid_for, ["r0", "r1"]
            message.turns = [turn_message(turn) for turn in self.turns(now)]
            message.timed_anchors = self.timed
            self._on_the_way.append((time.time() + self._chance.uniform(0, self.delay), message))
            self._deliver()
            if self.timed:
                command = PowerCommand(controller="c", sequence=message.sequence)
                command.anchors = [AnchorPower(id=name, on=True) for name in self.timed]
                self._commands.publish(command)

    def _deliver(self):
        while self._on_the_way and self._on_the_way[0][0] <= time.time():
            self._publisher.publish(self._on_the_way.pop(0)[1])
