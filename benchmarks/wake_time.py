"""What radios that wake slowly cost in the hall, with and without `wake_time` in the site file.

python benchmarks/wake_time.py
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from dataclasses import replace

import numpy as np
from tabulate import tabulate

from ros_locpower._files.shipped import shipped_file
from ros_locpower._sim import policies
from ros_locpower._sim.loop import Scenario, run
from ros_locpower._site import Site, load_site

SEEDS, DURATION = 10, 120.0


def hall(wake_time: float) -> Site:
    site = load_site(shipped_file("config/hall.yaml"))
    radio = replace(site.anchors[0].capabilities, wake_time=wake_time)
    return replace(site, anchors=tuple(replace(each, capabilities=radio) for each in site.anchors))


def measure(real: float, stated: float) -> list[float]:
    rows = []
    for seed in range(SEEDS):
        scenario = Scenario.of(hall(real), DURATION, seed)
        recording = run(scenario, policies.locpower(hall(stated), scenario.robots))
        rows.append([recording.on_time, recording.bound_held, recording.summary()["rms_error"]])
    on_time, held, errors = np.transpose(rows)
    return [real, stated, on_time.mean(), held.mean(), np.sqrt(np.mean(errors**2))]


def main() -> None:
    rows = [measure(real, stated) for real, stated in ((0.4, 1.2), (1.2, 1.2), (1.2, 0.4))]
    headers = "Real s", "Stated s", "On-time", "Bound held", "RMS m"
    print(tabulate(rows, headers, "github", floatfmt=("", "", ".1%", ".1%", ".3f")))


if __name__ == "__main__":
    main()
