"""Sites for the public recordings. See docs/architecture.md for where those come from."""

from dataclasses import replace

import numpy as np

from ros_locpower._recordings import read_recording
from ros_locpower._replay.closed_loop import ClosedLoop
from ros_locpower._site import load_site
from support.sites import agent, write_site

TARGETS = {"labyrinth": 2.0, "cuhk_fast": 2.6, "plaza1": 0.15}  # Ranges a second, at most.
KEYS = {  # accuracy, speed, drift, noise and bias.
    "labyrinth": (0.15, 0.4, 0.04, 0.07, 0.08),
    "cuhk_fast": (0.15, 0.55, 0.05, 0.04, 0.08),
    "plaza1": (1.0, 1.75, 0.06, 0.5, 0.3),
    "hanyang_nlos": (0.5, 1.3, 0.05, 0.1, 0.1),
}


def public_loop(recording, folder, seed=0, **site_keys):
    """One without odometry is given a made-up one: the true steps, turned, and drift."""
    accuracy, speed, drift, noise, bias = KEYS[recording.name]
    places, truth = (
        np.loadtxt(recording / name, delimiter=",", skiprows=1)
        for name in ("anchors.csv", "truth.csv.gz")
    )
    keys = {
        "anchors": [
            {"id": f"{row[0]:.0f}", "position": row[1:].tolist(), "radio": "dwm3001cdk"}
            for row in places
        ],
        "agents": [
            agent("r0", accuracy, speed=speed, drift=drift, height=float(np.median(truth[:, 3])))
        ],
        # Every anchor was heard everywhere, over 69 m at most.
        "link": {"noise": noise, "bias": bias, "path_loss_db": 30},
    }
    site = load_site(write_site(folder, **keys | site_keys))
    (journey,) = read_recording(recording, site).journeys
    if not len(journey.odometry):
        times = np.arange(0, truth[-1, 0], 0.1)
        slips = np.random.default_rng(seed).normal(0, 0.05 * 0.1**0.5, (len(times), 2)) @ [1, 1j]
        wheels = (
            np.interp(times, truth[:, 0], truth[:, 1:3] @ [1, 1j]) * np.exp(2j) + slips.cumsum()
        )
        journey = replace(
            journey, odometry=np.c_[times, wheels.real, wheels.imag, 0 * times, 0 * times]
        )
    return ClosedLoop.of(site, [journey], recording.name)
