"""A private ROS graph for a test: real node processes, and a node in this one to watch them."""

import os
import time
from contextlib import ExitStack

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ros_locpower._nodes.launch.processes import private_domain, start_node, stop_node


class Graph:
    """Callbacks of `node` run only inside `wait_for` and `spin`."""

    def __init__(self, folder):
        self._folder = folder
        self._logs = {}
        self._exit = ExitStack()

    def __enter__(self):
        self.environment = self._exit.enter_context(private_domain())
        self.environment["ROS_LOG_DIR"] = str(self._folder / "ros-log")
        os.environ.update(self.environment)
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        self._exit.callback(context.shutdown)
        self.node = rclpy.create_node("watcher", context=context)
        self._exit.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self._exit.callback(self._executor.shutdown)
        return self

    def __exit__(self, *_):
        self._exit.close()

    def start(self, executable, remaps=None, **parameters):
        """Start a node, e.g. `start("locpower_driver", {"__ns": "/north"}, site=path)`."""
        log = self._folder / f"{executable}-{len(self._logs)}.log"
        with log.open("wb") as output:
            process = start_node(executable, parameters, self.environment, output, remaps)
        self._logs[process] = log
        self._exit.callback(stop_node, process)
        return process

    def log(self, process):
        return self._logs[process].read_text(errors="replace")

    def record(self, message_type, topic, qos=100):
        """Return a list that fills with the topic's messages."""
        messages = []
        self.node.create_subscription(message_type, topic, messages.append, qos)
        return messages

    def call(self, service_type, name, request):
        client = self.node.create_client(service_type, name)
        self.wait_for(client.service_is_ready)
        # A reply can be lost while the server is still discovering the client.
        self.spin(0.5)
        future = client.call_async(request)
        self.wait_for(future.done)
        return future.result()

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def wait_for(self, condition, timeout=40):
        """Return the condition's first true value, or fail with every node's output."""
        end = time.monotonic() + timeout
        while not (value := condition()):
            if time.monotonic() > end:
                logs = [f"--- {log.name}\n{self.log(p)[-3000:]}" for p, log in self._logs.items()]
                raise AssertionError("\n".join([f"not true within {timeout} s", *logs]))
            self._executor.spin_once(timeout_sec=0.02)
        return value
