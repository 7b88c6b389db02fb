"""Rules 1 to 8 of docs/safety.md: real processes, down to the emulated radios."""

import math
import os
import signal

import numpy as np
import pytest

from ros_locpower._radios.dwm3001cdk.emulator import _FINE_DB
from ros_locpower._scheduling.timing import Timing
from ros_locpower._site import load_site
from ros_locpower.msg import AgentAccuracy, AnchorPower, AnchorState, AnchorStatus, PowerCommand
from support.bench import bench_for
from support.fleet import Robot, View, powers_on
from support.oracle import reachable_places, true_error
from support.sites import CEILING, LOOSE, TIGHT, agent, anchors, write_site

ALL_ON = {f"a{index}": pytest.approx(CEILING) for index in range(6)}

# What the emulated board can radiate: the vendor's table, from the factory's fine gain of 34 down.
REGISTER_DBM = [round(CEILING + gain - _FINE_DB[34], 2) for gain in _FINE_DB[:35]]


def as_registered(powers):
    """Each level becomes the next register value up."""
    return {name: min(p for p in REGISTER_DBM if p >= level) for name, level in powers.items()}


class Rig:
    def __init__(self, graph, folder, bench):
        self.graph, self.bench, self.view = graph, bench, View(graph)
        self.site = load_site(folder / "site.yaml")
        self.reports = graph.record(AnchorStatus, "/anchor_status")
        self._ports = folder / "ports"

    def start_driver(self, **parameters):
        return self.graph.start(
            "locpower_driver", site=self.site.path, port_dir=self._ports, **parameters
        )

    def start_controller(self, remaps=None, **parameters):
        return self.graph.start(
            "locpower_controller", remaps, **{"site": self.site.path} | parameters
        )

    def radiating(self):
        powers = {anchor.id: self.bench.radiated_dbm(anchor.id) for anchor in self.site.anchors}
        return {name: power for name, power in powers.items() if power is not None}

    def is_dark(self):
        """Off by command, and not just because these radios boot idle."""
        obeyed = self.reports and all(a.state == AnchorState.OFF for a in self.reports[-1].anchors)
        return obeyed and not any(self.bench.is_on(anchor.id) for anchor in self.site.anchors)

    def error_at(self, place, covariance, powers):
        powers_dbm = [powers.get(anchor.id, -math.inf) for anchor in self.site.anchors]
        sensitivity = self.site.anchors[0].link.sensitivity_dbm
        return true_error(self.site.anchor_positions, powers_dbm, place, covariance, sensitivity)


@pytest.fixture
def rig(graph, tmp_path, request):
    site = write_site(tmp_path, **getattr(request, "param", {}))
    with bench_for(load_site(site), tmp_path / "ports") as bench:
        yield Rig(graph, tmp_path, bench)


def test_1_a_command_called_sufficient_is_sufficient_as_radiated(graph, rig):
    Robot(graph, LOOSE)
    rig.start_driver(), rig.start_controller()
    graph.wait_for(lambda: sum(command.sufficient for command in rig.view.commands) > 15)

    def as_commanded():
        """Read once, since the radios may be following the next command a moment later."""
        powers = rig.radiating()
        return 0 < len(powers) < 6 and powers == as_registered(rig.view.lit()) and powers

    radiated = graph.wait_for(as_commanded)
    lead = Timing.of(rig.site).lead()
    grown = (LOOSE + 0.05**2 * lead) * np.eye(2)
    claimed = [powers_on(command) for command in rig.view.commands if command.sufficient]
    assert claimed
    for place in reachable_places((5, 4, 0), grown, 0.5 * lead, np.random.default_rng(0)):
        for powers in [*claimed, radiated]:
            assert rig.error_at(place, grown, powers) <= 0.15


def test_2_anchors_go_off_on_a_good_prior_and_are_awake_before_it_runs_out(graph, rig):
    robot = Robot(graph, TIGHT)
    rig.start_driver(), rig.start_controller()
    graph.wait_for(rig.is_dark)
    robot.stamp = graph.node.get_clock().now().to_msg()
    runs_out = robot.stamp.sec + robot.stamp.nanosec * 1e-9 + (0.15**2 - 2 * TIGHT) / (2 * 0.05**2)
    graph.wait_for(lambda: rig.radiating() and rig.view.lit())
    last_dark = max(index for index, each in enumerate(rig.view.commands) if not powers_on(each))
    woken = rig.view.commands[last_dark + 1].header.stamp
    assert woken.sec + woken.nanosec * 1e-9 + rig.site.anchors[0].capabilities.wake_time < runs_out


def test_3_an_agent_without_a_usable_pose_has_every_anchor_at_its_ceiling(graph, rig):
    rig.start_driver(), rig.start_controller()
    graph.wait_for(lambda: len(rig.view.commands) > 10)
    assert all(powers_on(command) == ALL_ON for command in rig.view.commands)
    robot = Robot(graph, TIGHT)
    graph.wait_for(rig.is_dark)
    robot.variance = 0.0
    graph.wait_for(lambda: rig.radiating() == ALL_ON)
    graph.wait_for(lambda: rig.view.diagnosed("agent r0", "/r0/pose", "zero"))
    assert not rig.view.commands[-1].sufficient


@pytest.mark.parametrize("rig", [{"agents": [agent(accuracy=0.01), agent("r1")]}], indirect=True)
def test_4_an_unreachable_agent_is_named_and_the_other_keeps_its_accuracy(graph, rig):
    Robot(graph, LOOSE), Robot(graph, LOOSE, "/r1/pose")
    rig.start_driver(), rig.start_controller()
    expected = AgentAccuracy.UNREACHABLE, AgentAccuracy.CERTIFIED
    graph.wait_for(lambda: (rig.view.reason("r0"), rig.view.reason("r1")) == expected)
    graph.wait_for(
        lambda: rig.radiating() == ALL_ON and rig.view.diagnosed("agent r0", "cannot meet")
    )
    best = rig.error_at((5, 4, 0), LOOSE * np.eye(2), rig.radiating())
    assert best < rig.view.agents()["r0"].certified < 1.25 * best


def test_5_a_missed_deadline_gives_a_safe_command(graph, rig):
    Robot(graph, LOOSE)
    rig.start_controller(planning_share=0)
    graph.wait_for(
        lambda: rig.view.reason() == AgentAccuracy.CERTIFIED and rig.view.diagnosed("deadline")
    )
    assert all(powers_on(command) == ALL_ON for command in rig.view.commands)


@pytest.mark.parametrize(
    ("broken", "thrifty"), [(["clarabel"], True), (["clarabel", "osqp"], False)]
)
def test_5_a_solver_failure_gives_a_safe_command(graph, rig, tmp_path, broken, thrifty):
    for solver in broken:
        (tmp_path / "broken").mkdir(exist_ok=True)
        (tmp_path / "broken" / f"{solver}.py").write_text(
            "def __getattr__(name):\n    raise AttributeError(name)"
        )
    graph.environment["PYTHONPATH"] = f"{tmp_path / 'broken'}:{os.environ.get('PYTHONPATH', '')}"
    Robot(graph, LOOSE)
    rig.start_controller()
    graph.wait_for(lambda: sum(command.sufficient for command in rig.view.commands) > 15)
    graph.wait_for(lambda: (len(rig.view.lit()) < 6) == thrifty)
    assert rig.error_at((5, 4, 0), LOOSE * np.eye(2), rig.view.lit()) <= 0.15


def test_6_killing_the_controller_turns_every_anchor_back_on(graph, rig):
    Robot(graph, TIGHT)
    _, controller = rig.start_driver(), rig.start_controller()
    graph.wait_for(rig.is_dark)
    controller.kill()
    graph.wait_for(lambda: rig.radiating() == ALL_ON)
    graph.wait_for(lambda: rig.view.diagnosed("without a fresh command"))


@pytest.mark.parametrize("stopped", ["driver", "controller"])
def test_6_a_node_that_exits_leaves_every_anchor_on_without_the_watchdog(graph, rig, stopped):
    Robot(graph, TIGHT)
    nodes = {"driver": rig.start_driver(watchdog=600), "controller": rig.start_controller()}
    graph.wait_for(rig.is_dark)
    nodes[stopped].send_signal(signal.SIGINT)
    graph.wait_for(lambda: rig.radiating() == ALL_ON)
    assert nodes[stopped].wait(20) == 0


MIXED = anchors([(0, 0)], "uwb650", max_power_dbm=2.14) + anchors([(0, 0), (9, 0)], "dwm1001")[1:]


@pytest.mark.parametrize("rig", [{"anchors": MIXED}], indirect=True)
def test_7_no_command_passes_a_ceiling_or_writes_flash_unasked(graph, rig):
    publisher, sent = graph.node.create_publisher(PowerCommand, "/power_command", 10), []

    def send(power_dbm):
        sent.append(power_dbm)
        wishes = [
            AnchorPower(id="a0", on=True, power_dbm=power_dbm),
            AnchorPower(id="a1", on=len(sent) % 2 == 0),
        ]
        message = PowerCommand(controller="rogue", sequence=len(sent), anchors=wishes)
        message.header.stamp = graph.node.get_clock().now().to_msg()
        publisher.publish(message)
        graph.spin(0.1)
        return rig.bench.radiated_dbm("a0")

    rig.start_driver()
    for wish in 27.7, math.inf, math.nan:
        graph.wait_for(lambda: send(-5.0) == -5.0)
        graph.wait_for(lambda wish=wish: send(wish) == 2.14)
    assert rig.bench.air("a0").highest_commanded_dbm == 2.14
    assert [rig.bench.air(name).flash_writes for name in ("a0", "a1")] == [0, 0]


def test_8_the_controller_plans_around_an_anchor_that_is_unplugged(graph, rig):
    Robot(graph, LOOSE)
    rig.start_driver(), rig.start_controller()
    graph.wait_for(lambda: rig.view.diagnosed("with every anchor") and 0 < len(rig.view.lit()) < 4)
    lost = min(rig.view.lit())
    rig.bench.unplug(lost)
    graph.wait_for(lambda: rig.view.diagnosed(f"planning without {lost}"))

    def is_covered():
        others = {name: power for name, power in rig.radiating().items() if name != lost}
        return len(others) < 5 and rig.error_at((5, 4, 0), LOOSE * np.eye(2), others) <= 0.15

    graph.wait_for(lambda: is_covered() and rig.view.commands[-1].sufficient)


def test_an_anchor_shared_by_two_zones_gets_the_higher_command(graph, rig, tmp_path):
    north = write_site(tmp_path, "north.yaml", anchors=anchors()[:4], agents=[agent("n", 0.01)])
    south = write_site(tmp_path, "south.yaml", anchors=anchors()[2:], agents=[agent("s")])
    Robot(graph, LOOSE, "/n/pose"), Robot(graph, TIGHT, "/s/pose")
    rig.start_driver(zones=["/north", "/south"])
    (
        rig.start_controller({"__ns": "/north"}, site=north),
        rig.start_controller({"__ns": "/south"}, site=south),
    )
    quiet = View(graph, "/south")
    demanded = {name: ALL_ON[name] for name in ("a0", "a1", "a2", "a3")}
    graph.wait_for(lambda: quiet.lit() == {} and rig.radiating() == demanded)


def test_shadow_mode_publishes_decisions_and_leaves_the_radios_on(graph, rig):
    Robot(graph, TIGHT)
    rig.start_driver(), rig.start_controller(shadow=True)
    graph.wait_for(lambda: rig.view.lit() == {} and rig.view.diagnosed("with every anchor"))
    graph.spin(1.5)
    assert rig.radiating() == ALL_ON
    assert rig.view.set("shadow", False).successful
    graph.wait_for(rig.is_dark)


@pytest.mark.parametrize("executable", ["locpower_driver", "locpower_controller"])
def test_a_wrong_site_is_refused_before_any_port_is_opened(graph, tmp_path, executable):
    port = tmp_path / "port"
    port.write_bytes(b"")
    lamps = anchors([(0, 0)], port=str(port)) + anchors([(math.nan, 0)])
    node = graph.start(executable, site=write_site(tmp_path, anchors=lamps))
    assert node.wait(60) == 2
    assert "anchors[1].position: '.nan' is not a finite number" in graph.log(node)
    assert "Traceback" not in graph.log(node)
    assert port.read_bytes() == b""
