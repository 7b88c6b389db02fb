"""Sites for the public recordings. See docs/architecture.md for where those come from."""

from dataclasses import replace

import numpy as np

from ros_locpower._recordings import read_recording
from ros_locpower._replay.closed_loop import ClosedLoop
from ros_locpower._site import load_site
from support.sites import agent, write_site

# All that a site is told: accuracy, top speed, drift, and any interval of heights.
KEYS = {
    "labyrinth": (0.15, 0.4, 0.04, None),
    "plaza1": (1.0, 1.75, 0.06, None),
    "cuhk_fast": (0.15, 0.55, 0.05, None),
    "hanyang_nlos": (0.5, 1.3, 0.05, None),
    "snu_clear": (0.2, 0.5, 0.05, [0.5, 2.2]),
    "isas_walk2": (0.2, 0.6, 0.05, [0.5, 2.0]),
}
WITH_ODOMETRY = "labyrinth", "plaza1"
RADIOS = {"uci": {}, "dwm3001cdk": {}, "uwb650": {"max_power_dbm": 2.14}}


def public_loop(recording, folder, tag=None, odometry=True):
    """`tag` is the radio that takes turns. With none, anchors switch as DWM3001CDKs would."""
    accuracy, speed, drift, heights = KEYS[recording.name]
    places, truth = (
        np.loadtxt(recording / name, delimiter=",", skiprows=1)
        for name in ("anchors.csv", "truth.csv.gz")
    )
    radio = {"radio": tag or "dwm3001cdk"} | RADIOS.get(tag, {})
    keys = {"speed": speed, "drift": drift, "height": heights or float(np.median(truth[:, 3]))}
    path = write_site(
        folder,
        anchors=[{"id": f"{row[0]:.0f}", "position": row[1:].tolist(), **radio} for row in places],
        agents=[agent("r0", accuracy, **keys, **({"tag": radio} if tag else {}))],
        # Plaza's radios are far coarser than today's, and were heard over 69 m.
        link={"noise": 0.5, "path_loss_db": 30} if recording.name.startswith("plaza") else {},
    )
    site = load_site(path)
    (journey,) = read_recording(recording, site).journeys
    if not odometry:
        journey = replace(journey, odometry=journey.odometry[:0])
    return ClosedLoop.of(site, [journey], recording.name)
