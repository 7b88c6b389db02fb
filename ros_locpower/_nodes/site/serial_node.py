"""What the nodes that own radios share: their folders, their clock and hearing schedules."""

from pathlib import Path

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration

from ros_locpower._driver.persistence import default_state_folder
from ros_locpower._driver.schedules import Announcement
from ros_locpower._driver.simulated_time import TickingClock
from ros_locpower._nodes.common import lifecycle
from ros_locpower._nodes.common.conversions import read_schedule
from ros_locpower._nodes.common.parameters import declare
from ros_locpower._units import seconds
from ros_locpower.msg import RangingSchedule

_SIMULATED_LAG = 0.5  # Seconds by which two nodes' views of one /clock may differ.


class SerialNode(lifecycle.SelfStartingNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        state = declare(
            self,
            "state_dir",
            "",
            "Folder of factory powers and flash counts. Empty: ~/.ros/locpower.",
        )
        ports = declare(
            self, "port_dir", "", "Folder of emulated radios, used in place of the site's ports."
        )
        self.port_folder = Path(ports).expanduser() if ports else None
        if self.port_folder is not None:
            self.state_folder = self.port_folder / "state"
        else:
            self.state_folder = Path(state).expanduser() if state else default_state_folder()
        lifecycle.favour_threads()
        self._simulated = TickingClock()
        any_tick = JumpThreshold(
            min_forward=Duration(nanoseconds=1), min_backward=Duration(nanoseconds=-1)
        )
        self._tick_handle = self.get_clock().create_jump_callback(
            any_tick, post_callback=lambda _: self._simulated.tick(self._last_reading())
        )

    def now(self) -> float:
        return self._simulated() if self.get_clock().ros_time_is_active else self._last_reading()

    def _last_reading(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def announcement(self, message: RangingSchedule) -> Announcement:
        age = self.now() - seconds(message.header.stamp)
        if self.get_clock().ros_time_is_active and abs(age) < _SIMULATED_LAG:
            age = 0.0
        return Announcement(read_schedule(message), message.controller, message.sequence, age)
