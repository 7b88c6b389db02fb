"""A large fleet over real DDS on loopback, in closed loop, down to emulated radios.

    python benchmarks/fleet.py [--duration S] [AGENTS ...]

This process is the world: 100 simulated robots with their EKFs, publishing at 10 Hz. A larger
fleet publishes each of them under several names. One more robot stands far off under an anchor of
its own, and loses its certainty at random moments: the time from that pose until its radio has
been told to start is the time from pose to serial bytes.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import random
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import psutil
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.serialization import deserialize_message, serialize_message
from sites import warehouse
from tabulate import tabulate

from ros_locpower._estimation.localiser import Localiser
from ros_locpower._sim.channel import Channel
from ros_locpower._sim.scenario import Scenario

sys.path.append(str(Path(__file__).parents[1] / "test"))

from support.bench import bench_for
from support.graph import Graph

ROBOTS, WARM_UP = 100, 30.0
FAR_ANCHOR = {"id": "far", "position": [1005, 0, 2.5], "radio": "dwm3001cdk"}
FAR_AGENT = {"id": "far", "topic": "/far/pose", "accuracy": 0.15, "drift": 0}


def pose(node: Any, place: np.ndarray, covariance: np.ndarray) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped()
    message.header.stamp, message.header.frame_id = node.get_clock().now().to_msg(), "map"
    point = message.pose.pose.position
    point.x, point.y, point.z = place.tolist()
    message.pose.covariance[[0, 1, 6, 7]] = covariance.ravel()
    return message


def world(
    graph: Graph, scenario: Scenario, bench: Any, agents: int
) -> Iterator[tuple[float, float]]:
    """Runs in real time, and yields for each tick the shares of bounds held and anchors on."""
    site, node = scenario.site, graph.node
    publishers = [
        node.create_publisher(PoseWithCovarianceStamped, f"/r{k}/pose", 1) for k in range(agents)
    ]
    localisers = [Localiser(site, agent) for agent in scenario.agents]
    channel = Channel(site, [agent.id for agent in scenario.agents], 0)
    started = time.monotonic()
    for tick, truth in enumerate(scenario.truth):
        time.sleep(max(started + tick / 10 - time.monotonic(), 0))
        for localiser, (x, y, yaw) in zip(localisers, scenario.odometry[tick], strict=True):
            localiser.hear_odometry(tick / 10, complex(x, y), yaw)
        if tick % 2:
            powers = [bench.radiated_dbm(anchor.id) or -np.inf for anchor in site.anchors]
            channel.move(truth)
            heard, ranges, *_ = channel.ideal_round(np.array(powers))
            for row, column in np.argwhere(heard).tolist():
                localisers[row].hear_ranges([(tick / 10, column, ranges[row, column])])
        estimates = [localiser.estimate(tick / 10) for localiser in localisers]
        covariances = np.array([estimate.covariance for estimate in estimates])
        for robot, estimate in enumerate(estimates):
            place = np.array([estimate.position.real, estimate.position.imag, 0.3])
            message = serialize_message(pose(node, place, covariances[robot]))
            for publisher in publishers[robot::ROBOTS]:
                publisher.publish(message)
        graph.spin(0.001)
        held = np.trace(covariances, axis1=1, axis2=2) <= 0.15**2
        yield held.mean(), np.mean([bench.is_on(anchor.id) for anchor in site.anchors])


def time_wake_ups(node: Any, bench: Any, latencies: list[float], stop: threading.Event) -> None:
    publisher = node.create_publisher(PoseWithCovarianceStamped, "/far/pose", 1)
    place = np.array([1000.0, 0.0, 0.3])
    while not stop.is_set():
        publisher.publish(pose(node, place, 1e-4 * np.eye(2)))
        stop.wait(2.5 + random.random())
        if not bench.is_on("far"):
            sent = time.monotonic()
            publisher.publish(pose(node, place, 0.04 * np.eye(2)))
            while not bench.is_on("far") and not stop.wait(0.001):
                pass
            latencies.append(time.monotonic() - sent)


def epochs(reports: list[bytes]) -> np.ndarray:
    """The epochs run and missed so far, by the controller's newest diagnostics."""
    rows = (
        row for raw in reversed(reports) for row in deserialize_message(raw, DiagnosticArray).status
    )
    values = {
        pair.key: pair.value for pair in next(r for r in rows if r.name.endswith("epochs")).values
    }
    return np.array([int(values["epochs"]), int(values["missed"])])


def measure(folder: Path, agents: int, duration: float) -> list[Any]:
    site = warehouse(folder, agents, (FAR_ANCHOR,), (FAR_AGENT,))
    (folder / "world").mkdir()
    scenario = Scenario.of(warehouse(folder / "world", ROBOTS), WARM_UP + duration, 0)
    latencies: list[float] = []
    reports: list[bytes] = []
    with bench_for(site, folder / "ports") as bench, Graph(folder) as graph:
        graph.node.create_subscription(
            DiagnosticArray, "/diagnostics", reports.append, 10, raw=True
        )
        graph.start("locpower_driver", site=site.path, port_dir=folder / "ports")
        controller = psutil.Process(graph.start("locpower_controller", site=site.path).pid)
        stop = threading.Event()
        timer = threading.Thread(
            target=time_wake_ups, args=(graph.node, bench, latencies, stop), daemon=True
        )
        timer.start()
        ticks = world(graph, scenario, bench, agents)
        for _ in range(len(scenario.times) - round(10 * duration)):
            next(ticks)
        latencies.clear()
        controller.cpu_percent()
        psutil.cpu_times_percent()
        before, memory, started = epochs(reports), controller.memory_info().rss, time.monotonic()
        held, on = np.mean(list(ticks), axis=0)
        pace = duration / (time.monotonic() - started)
        cores, grown = controller.cpu_percent() / 100, controller.memory_info().rss / memory
        stolen = psutil.cpu_times_percent().steal / 100  # By other guests of a virtual machine.
        run, missed = epochs(reports) - before
        stop.set()
        timer.join()
    times = 1e3 * np.percentile(latencies or [np.nan], (50, 100))
    return [
        agents,
        10 * pace,
        run,
        missed * pace / (5 * duration),
        cores,
        memory / 1e6,
        grown,
        *times,
        held,
        on,
        stolen,
    ]


@click.command()
@click.argument("agents", nargs=-1, type=click.IntRange(ROBOTS))
@click.option("--duration", default=300.0, show_default=True)
def main(agents: tuple[int, ...], duration: float) -> None:
    rows = []
    for count in agents or (ROBOTS,):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(measure(Path(folder), count, duration))
    headers = ["Agents", "Poses Hz", "Epochs", "Missed", "Cores", "MB", "Memory end / start"]
    headers += ["Pose to serial ms, median", "longest", "Accuracy met", "On-time", "Steal"]
    formats = ("", ".1f", "", ".2%", ".2f", ".0f", ".3f", ".0f", ".0f", ".2%", ".1%", ".1%")
    print(tabulate(rows, headers, "github", floatfmt=formats))


if __name__ == "__main__":
    main()
