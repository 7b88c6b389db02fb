"""How much faster than real time replay runs, and whether its memory grows with the bag.

python benchmarks/replay.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tabulate import tabulate

sys.path.append(str(Path(__file__).parents[1] / "test"))

from support.bags import journey, write_bag
from support.sites import command_line, write_site


def measure(folder: Path, seconds: int) -> tuple[float, float]:
    """The whole command's seconds and peak megabytes, start-up and report included."""
    bag = write_bag(folder / f"bag-{seconds}", journey(seconds), compression="STORAGE")
    arguments = "replay", bag, "--site", write_site(folder), "--csv", "commands.csv"
    started = time.monotonic()
    child = subprocess.Popen([*command_line(), *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return time.monotonic() - started, usage.ru_maxrss / 1e3


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for seconds in (600, 6000):
            taken, megabytes = measure(Path(folder), seconds)
            rows.append([seconds // 60, seconds / taken, megabytes])
    print(tabulate(rows, ("Bag, minutes", "Times real time", "Peak MB"), "github", floatfmt=".0f"))
    print(f"Ten times the bag takes {rows[1][2] / rows[0][2]:.2f} times the memory.")


if __name__ == "__main__":
    main()
