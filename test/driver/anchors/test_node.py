"""The node `locpower_driver` as a real process, with this one in the controller's place."""

import itertools
import signal

import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState

from ros_locpower.msg import AnchorPower, AnchorState, AnchorStatus, PowerCommand
from support.radios import CDK, OFF, UWB650, Rig


class Zone:
    """Repeats `powers` on a namespace's `power_command`, and listens to its `anchor_status`."""

    def __init__(self, graph, namespace=""):
        self.powers, self.shadow, self.age = None, False, 0
        self.statuses = graph.record(AnchorStatus, f"{namespace}/anchor_status")
        self._node = graph.node
        self._sequence = itertools.count(1)
        self._publisher = graph.node.create_publisher(PowerCommand, f"{namespace}/power_command", 1)
        graph.node.create_timer(0.1, self._publish)

    def state(self, name):
        anchors = self.statuses[-1].anchors if self.statuses else []
        return next((each for each in anchors if each.id == name), AnchorState())

    def _publish(self):
        if self.powers is not None:
            command = PowerCommand(
                controller="c", sequence=next(self._sequence), shadow=self.shadow
            )
            command.header.stamp = self._node.get_clock().now().to_msg()
            command.header.stamp.sec -= self.age
            command.anchors = [
                AnchorPower(id=name, on=power is not OFF, power_dbm=power or 0.0)
                for name, power in self.powers.items()
            ]
            self._publisher.publish(command)


def start(graph, site, **parameters):
    return graph.start("locpower_driver", site=site.site_path, state_dir=site.state, **parameters)


def test_follows_only_live_commands_and_restores_on_exit(graph, rig):
    site, zone = rig(a=CDK, b=UWB650), Zone(graph)
    driver = start(graph, site)

    def follows():
        zone.powers, zone.shadow, zone.age = {"a": OFF, "b": -2.0, "another's": OFF}, False, 0
        graph.wait_for(lambda: zone.state("a").state == AnchorState.OFF)
        graph.wait_for(lambda: zone.state("b").power_dbm == -2.0)
        assert site.gives(OFF, "a") and site.gives(-2.0, "b")
        assert not zone.statuses[-1].watchdog_active

    follows()
    zone.shadow = True
    graph.wait_for(lambda: site.gives(-14.3, "a") and site.gives(7.5, "b"))
    graph.wait_for(lambda: zone.statuses[-1].watchdog_active)
    zone.shadow, zone.age = False, 3600
    graph.wait_for(lambda: "use_sim_time" in zone.state("a").cause)
    assert site.gives(-14.3, "a")
    follows()
    driver.send_signal(signal.SIGINT)
    assert driver.wait(30) == 0
    assert site.gives(-14.3, "a") and site.gives(7.5, "b")


def test_a_dead_anchor_is_named_in_the_status_the_diagnostics_and_the_log(graph, rig):
    site, zone = rig(a=UWB650), Zone(graph)
    diagnostics = graph.record(DiagnosticArray, "/diagnostics")
    site.bench.unplug("a")
    driver = start(graph, site)

    def row():
        rows = diagnostics[-1].status if diagnostics else []
        return next((r for r in rows if r.name.endswith("anchor a")), DiagnosticStatus())

    graph.wait_for(lambda: zone.state("a").state == AnchorState.DEAD)
    graph.wait_for(lambda: row().level == DiagnosticStatus.ERROR)
    assert "is absent" in zone.state("a").cause and "is absent" in row().message
    graph.wait_for(lambda: "is absent" in graph.log(driver))
    site.bench.plug("a")
    graph.wait_for(lambda: zone.state("a").state == AnchorState.ON and row().hardware_id)


def test_an_anchor_shared_by_two_zones_gets_the_higher_command(graph, rig):
    site = rig(north=UWB650, shared=UWB650, south=UWB650)
    north, south = Zone(graph, "/north"), Zone(graph, "/south")
    start(graph, site, zones=["/north", "south"])
    north.powers, south.powers = {"north": OFF, "shared": 2.14}, {"south": OFF, "shared": -5.0}
    graph.wait_for(
        lambda: north.state("shared").power_dbm == south.state("shared").power_dbm == 2.14
    )
    north.powers = {"north": OFF, "shared": OFF}
    graph.wait_for(lambda: site.gives(-5.0, "shared") and site.gives(OFF, "north"))
    north.powers = None
    graph.wait_for(lambda: site.gives(7.5, "north") and site.gives(7.5, "shared"))
    graph.wait_for(lambda: site.gives(OFF, "south") and "/north" in south.state("shared").cause)


def test_two_drivers_each_own_their_part_of_a_site(graph, rig):
    site = rig(a={**UWB650, "driver": "east"}, b={**UWB650, "driver": "west"})
    zone = Zone(graph)
    zone.powers = {"a": OFF, "b": OFF}
    east = start(graph, site, driver="east")
    start(graph, site, driver="west")
    graph.wait_for(lambda: site.gives(OFF, "a") and site.gives(OFF, "b"))
    graph.wait_for(lambda: len({status.driver for status in zone.statuses}) == 2)
    owned = {(status.driver, each.id) for status in zone.statuses for each in status.anchors}
    assert owned == {("east", "a"), ("west", "b")}
    east.terminate()
    assert east.wait(30) == 0
    assert site.gives(7.5, "a")


def test_the_watchdog_runs_while_simulated_time_stands_still(graph, rig):
    site = rig(a=UWB650)
    statuses = graph.record(AnchorStatus, "/anchor_status")
    start(graph, site, use_sim_time=True, watchdog=1)
    publisher = graph.node.create_publisher(PowerCommand, "/power_command", 1)
    typed_by_hand = PowerCommand(anchors=[AnchorPower(id="a", on=False)])
    timer = graph.node.create_timer(0.1, lambda: publisher.publish(typed_by_hand))
    graph.wait_for(lambda: site.gives(OFF))
    timer.cancel()
    graph.wait_for(lambda: site.gives(7.5) and statuses and statuses[-1].watchdog_active)


def test_deactivating_restores_and_activating_resumes(graph, rig):
    site, zone = rig(a=UWB650), Zone(graph)
    zone.powers = {"a": OFF}
    start(graph, site)

    def change(transition):
        request = ChangeState.Request(transition=Transition(id=transition))
        assert graph.call(ChangeState, "/locpower_driver/change_state", request).success

    graph.wait_for(lambda: site.gives(OFF))
    change(Transition.TRANSITION_DEACTIVATE)
    assert site.gives(7.5)
    change(Transition.TRANSITION_ACTIVATE)
    graph.wait_for(lambda: site.gives(OFF))


def test_with_port_dir_the_sites_own_ports_and_state_are_untouched(graph, rig, tmp_path):
    real = rig(a={**CDK, "options": {"identity": "0badcafe-00000001"}})
    (tmp_path / "emulated").mkdir()
    with Rig(tmp_path / "emulated", {"a": CDK}) as emulated:
        start(graph, real, port_dir=emulated.folder)
        graph.wait_for(lambda: emulated.gives(-14.3))
    assert real.bench.terminal("a").bytes_received == 0
    assert not real.state.exists()


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [({"driver": "nobody"}, "no anchor has the driver"), ({"zones": ["a b"]}, "not a namespace")],
)
def test_a_bad_parameter_is_refused_before_any_radio_is_touched(graph, rig, parameters, cause):
    site = rig(a=UWB650)
    driver = start(graph, site, **parameters)
    assert driver.wait(60) == 2
    assert cause in graph.log(driver) and "Traceback" not in graph.log(driver)
    assert site.bench.terminal("a").bytes_received == 0
