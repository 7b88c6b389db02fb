"""Starting and stopping a node."""

import gc
import sys
import traceback
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions

from ros_locpower._files.errors import InputError
from ros_locpower._nodes.common.parameters import declare, declare_site
from ros_locpower._nodes.common.signals import note_stops
from ros_locpower._site import Site

# Reliable and volatile: a node that starts late must not act on what was said before.
CONTROL_QOS = QoSProfile(depth=10)


class FinishedError(Exception):
    """Raised from a callback by a node whose work is done."""


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Any:
    """A timer that keeps running when simulated time stands still."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def favour_threads() -> None:
    """Python's default of 5 ms would let a callback make a radio's thread miss its turn."""
    sys.setswitchinterval(0.0005)


def run(node_type: Callable[[], Node]) -> int:
    """Spin a node until SIGINT, SIGTERM or SIGHUP, and return the process's exit status."""
    stops = note_stops()
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = None
    try:
        node = node_type()
        if isinstance(node, SelfStartingNode):
            node.autostart()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        gc.collect()
        gc.freeze()  # Or each full collection would walk all that was imported, and lose a turn.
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


class SelfStartingNode(LifecycleNode):
    """A lifecycle node that reads its site when configured, and works while active.

    Subclasses implement `start` and `stop`. However the node ends, `stop` follows `start`, and
    then the timers, subscriptions and publishers made since `start` began are destroyed.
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
        self._lasting = {*self.timers, *self.subscriptions, *self.publishers}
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
            for entities, destroy in (
                (self.timers, self.destroy_timer),
                (self.subscriptions, self.destroy_subscription),
                (self.publishers, self.destroy_publisher),
            ):
                for entity in set(entities) - self._lasting:
                    destroy(entity)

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
