"""What radios that wake slowly cost in the hall, with and without `wake_time` in the site file.

python benchmarks/wake_time.py
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from sites import with_radios
from tabulate import tabulate

from ros_locpower._files.shipped import shipped_file
from ros_locpower._loop import policies
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import Site, load_site

SEEDS, DURATION = 3, 30.0


def measure(hall: Site, real: float, stated: float) -> list[float]:
    actual, assumed = with_radios(hall, wake_time=real), with_radios(hall, wake_time=stated)
    rows = []
    for seed in range(SEEDS):
        scenario = Scenario.of(actual, DURATION, seed)
        recording = scenario.run(policies.locpower(assumed, scenario.agents))
        rows.append([recording.on_time, recording.bound_held, recording.summary()["rms_error"]])
    on_time, held, errors = np.transpose(rows)
    return [real, stated, on_time.mean(), held.mean(), np.sqrt(np.mean(errors**2))]


def main() -> None:
    hall = load_site(shipped_file("config/hall-dwm3001cdk.yaml"))
    rows = [measure(hall, real, stated) for real, stated in ((0.1, 0.1), (0.5, 0.5), (0.5, 0.1))]
    headers = "Real s", "Stated s", "On-time", "Accuracy met", "RMS m"
    print(tabulate(rows, headers, "github", floatfmt=("", "", ".1%", ".1%", ".3f")))


if __name__ == "__main__":
    main()
