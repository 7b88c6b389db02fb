"""The node `locpower_ekf`: the localiser of every simulated robot, in one process."""

from ros_locpower._nodes.common import lifecycle
from ros_locpower._nodes.common.parameters import declare
from ros_locpower._nodes.emulation.base import EmulationNode
from ros_locpower._nodes.site.localisation import Localisation, with_sources
from ros_locpower._sim.faults import Faults


class EkfNode(EmulationNode):
    def __init__(self) -> None:
        super().__init__("locpower_ekf")
        declare(self, "heading_drift", 0.0, "Not needed: the filter allows for it.", limits=(0, 1))
        faults = Faults.parse(declare(self, "faults", [""], "Faults to rehearse."), self.site)
        self._localisations = [
            Localisation(
                self,
                self.site,
                with_sources(robot.agent, robot.odom, robot.ranges),
                faults.stated_share(robot.agent.id),
            )
            for robot in self.robots
        ]


def main() -> int:
    return lifecycle.run(EkfNode)
