"""The demo on a computer that stalls: all of its nodes are frozen at random, now and then.

python benchmarks/busy_host.py
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil
from tabulate import tabulate

LONGEST_STALL = 0.3  # Seconds.


def stall(nodes: list[psutil.Process], seconds: float) -> None:
    try:
        for node in nodes:
            with suppress(psutil.NoSuchProcess):
                node.suspend()
        time.sleep(seconds)
    finally:
        for node in nodes:
            with suppress(psutil.NoSuchProcess):
                node.resume()


def run(share: float, mean_stall: float) -> dict[str, float]:
    chance = random.Random(0)
    command = [sys.executable, "-c", "from ros_locpower._cli.main import main; main()"]
    with tempfile.TemporaryDirectory() as folder:
        demo = psutil.Popen([*command, "demo", "--json"], cwd=folder, stdout=subprocess.PIPE)
        nodes, listed_at = [], 0.0
        while share and demo.poll() is None:
            if time.monotonic() > listed_at + 1:
                nodes, listed_at = demo.children(), time.monotonic()
            stall(nodes, min(chance.expovariate(1 / mean_stall), LONGEST_STALL))
            time.sleep(chance.expovariate(share / (1 - share) / mean_stall))
        return json.loads(demo.communicate()[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shares", nargs="*", type=float, default=[0.15, 0.3], help="of the time")
    parser.add_argument("--stall", type=float, default=0.01, help="mean length in seconds")
    arguments = parser.parse_args()
    rows = []
    for share in arguments.shares:
        figures = run(share, arguments.stall)
        rows.append([share, figures["on_time"], figures["bound_held"], figures["rms_error"]])
    headers = ["Frozen", "On-time", "Accuracy met", "RMS m"]
    print(tabulate(rows, headers, "github", floatfmt=(".0%", ".1%", ".1%", ".3f")))


if __name__ == "__main__":
    main()
