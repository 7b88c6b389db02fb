"""Times the controller's whole epoch at 100 x 32 against cvxpy's solve alone, in the same run.

    python benchmarks/epoch.py

Ours runs from the pose messages' bytes, as the node takes them, to the command and status
messages: `adaptive`, real links, levels and the check. Every agent needs ranges in every epoch, and
the radios may change in every epoch, so no epoch is an easy one. Times are CPU time, on one thread.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("RAYON_NUM_THREADS", "1")

import tempfile
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.serialization import serialize_message
from sites import warehouse, with_radios
from solver import timed
from std_msgs.msg import Header
from tabulate import tabulate
from transcription import solve_upper

from ros_locpower._control.controller import Controller
from ros_locpower._nodes.common import conversions
from ros_locpower._nodes.common.raw_poses import read_pose
from ros_locpower._sim.scenario import Scenario

VARIANCE, EPOCHS = 0.02, 300


def epoch(controller: Controller, poses: list, now: float) -> bool:
    for track, message in zip(controller.tracks.values(), poses, strict=True):
        track.observe(read_pose(message, PoseWithCovarianceStamped), now)
    decision = controller.step(now)
    conversions.anchor_powers(controller.site, decision.powers_dbm)
    conversions.agent_status(Header(), decision)
    return decision.sufficient


def pose(place: np.ndarray) -> bytes:
    message = PoseWithCovarianceStamped(header=Header(frame_id="map"))
    point = message.pose.pose.position
    point.x, point.y, point.z = place.tolist()
    message.pose.covariance[[0, 7]] = VARIANCE
    return serialize_message(message)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        site = warehouse(Path(folder), 100, constant_covariance=True)
    site = with_radios(site, min_interval=0.0, wake_time=0.0, live_change=True)
    controller, ours, theirs = Controller(site), [], []
    priors, each = np.tile(np.eye(2) / VARIANCE, (100, 1, 1)), np.ones(100)
    for index, places in enumerate(Scenario.of(site, EPOCHS * 0.3, 0).truth[::3][:EPOCHS]):
        milliseconds, sufficient = timed(
            epoch, controller, list(map(pose, places)), 1e6 + 0.3 * index
        )
        assert sufficient
        ours.append(milliseconds)
        if index % 15 == 0:
            arguments = site.anchor_positions, places, priors, 0.7 * each, 0.15 * each
            theirs.append(timed(solve_upper, *arguments)[0])
    slow, median = np.median(theirs[1:]), np.median(ours[1:])
    row = slow, ours[0], median, np.percentile(ours[1:], 99), slow / median
    print(
        tabulate(
            [row],
            ("cvxpy ms", "Cold ms", "Median ms", "99% ms", "Times faster"),
            "github",
            floatfmt=".1f",
        )
    )


if __name__ == "__main__":
    main()
