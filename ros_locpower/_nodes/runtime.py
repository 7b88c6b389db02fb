"""What every node shares: starting, stopping, parameters and diagnostics."""

import signal
import traceback
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions

from ros_locpower._files.errors import InputError, shown
from ros_locpower._site import Site, load_site

# Reliable and volatile: a node that starts late must not act on what was said before.
CONTROL_QOS = QoSProfile(depth=10)

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class FinishedError(Exception):
    """Raised from a callback by a node whose work is done."""


def run(node_type: Callable[[], Node]) -> int:
    """Spin a node until SIGINT, SIGTERM or SIGHUP, and return the process's exit status."""
    stops: list[int] = []
    # Our own handlers only take note, so that a second signal cannot cut short the clean-up
    # that switches the anchors back on.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: stops.append(received))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = None
    try:
        node = node_type()
        if isinstance(node, SelfStartingNode):
            node.autostart()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        while not stops:
            executor.spin_once(timeout_sec=0.2)
    except FinishedError:
        pass
    except InputError as error:
        rclpy.logging.get_logger("locpower").fatal(str(error))
        return 2
    finally:
        if node is not None:
            node.destroy_node()
        rclpy.try_shutdown()
    return 0


def declare(
    node: Node,
    name: str,
    default: Any,
    description: str,
    *,
    limits: tuple[float, float] | None = None,
    changeable: bool = False,
) -> Any:
    """Declare a described parameter and return its value, which has the default's type."""

    def fault(value: Any) -> str:
        kinds = {float: (int, float), str: (str, int)}.get(type(default), (type(default),))
        if type(value) not in kinds:
            return f"parameter {name}: expected a {type(default).__name__}, found {shown(value)}"
        if limits and value != default and not limits[0] <= value <= limits[1]:
            return f"parameter {name}: must be from {limits[0]:g} to {limits[1]:g}, not {value}"
        return ""

    def vet(changes: list[Any]) -> SetParametersResult:
        reason = "".join(fault(change.value) for change in changes if change.name == name)
        return SetParametersResult(successful=not reason, reason=reason)

    descriptor = ParameterDescriptor(
        description=description,
        additional_constraints=f"From {limits[0]:g} to {limits[1]:g}." if limits else "",
        read_only=not changeable,
        dynamic_typing=True,  # Or `rate:=5` would be refused for not being 5.0.
    )
    value = node.declare_parameter(name, default, descriptor).value
    if cause := fault(value):
        raise InputError(cause)
    node.add_on_set_parameters_callback(vet)
    return type(default)(value)


def declare_site(node: Node) -> Callable[[], Site]:
    """Declare the parameter `site`, and return the function that loads the site it names."""
    declare(node, "site", "", "Path of the site file, read when configuring.", changeable=True)

    def load() -> Site:
        if path := str(node.get_parameter("site").value):
            return load_site(path)
        raise InputError("parameter site: is missing; start with --ros-args -p site:=PATH")

    return load


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Any:
    """A timer that keeps running when simulated time stands still."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


class SelfStartingNode(LifecycleNode):
    """A lifecycle node that reads its site when configured, and works while active.

    Subclasses implement `start` and `stop`. However the node ends, `stop` follows `start`.
    """

    site: Site

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._load_site = declare_site(self)
        self._autostart = declare(self, "autostart", True, "Configure and activate at start.")
        self._started = False
        self._failure: Exception | None = None

    def start(self) -> None:
        raise NotImplementedError

    def stop(self) -> None:
        raise NotImplementedError

    def autostart(self) -> None:
        for trigger in (self.trigger_configure, self.trigger_activate) if self._autostart else ():
            trigger()
            if self._failure is not None:
                raise self._failure

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        return self._transition(lambda: setattr(self, "site", self._load_site()))

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        outcome = self._transition(self.start)
        self._started = outcome == TransitionCallbackReturn.SUCCESS
        return outcome

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        return self._transition(self._stop_if_started)

    on_shutdown = on_deactivate

    def destroy_node(self) -> None:
        self._stop_if_started()
        super().destroy_node()

    def _stop_if_started(self) -> None:
        if self._started:
            self._started = False
            self.stop()

    def _transition(self, step: Callable[[], None]) -> TransitionCallbackReturn:
        self._failure = None
        try:
            step()
        except Exception as error:  # rclpy would swallow it without a word.
            self._failure = error
            expected = isinstance(error, InputError)
            self.get_logger().error(str(error) if expected else traceback.format_exc())
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS


class Finding(NamedTuple):
    """One row of `/diagnostics`."""

    name: str
    level: bytes
    message: str
    values: Mapping[str, object] = {}
    hardware_id: str = ""


class Diagnostics:
    """Publishes `findings()` on `/diagnostics` once a second, until closed."""

    def __init__(self, node: Node, findings: Callable[[], Iterable[Finding]]) -> None:
        self._node = node
        self._findings = findings
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._timer = steady_timer(node, 1.0, self._publish)

    def close(self) -> None:
        self._node.destroy_timer(self._timer)
        self._node.destroy_publisher(self._publisher)

    def _publish(self) -> None:
        prefix = self._node.get_fully_qualified_name().lstrip("/")
        message = DiagnosticArray()
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.status = [
            DiagnosticStatus(
                name=f"{prefix}: {finding.name}",
                level=finding.level,
                message=finding.message,
                hardware_id=finding.hardware_id,
                values=[
                    KeyValue(key=key, value=str(value)) for key, value in finding.values.items()
                ],
            )
            for finding in self._findings()
        ]
        self._publisher.publish(message)
