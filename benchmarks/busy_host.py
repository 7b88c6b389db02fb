"""The demo on robots whose computers stall: their nodes are frozen at random, now and then.

python benchmarks/busy_host.py [--all] [--site FILE] [SHARE ...]
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from tabulate import tabulate

LONGEST_STALL = 0.3  # Seconds.
ROBOT_NODES = "locpower_tag", "locpower_localizer", "locpower_ekf"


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


def is_on_a_robot(node: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return any(name in " ".join(node.cmdline()) for name in ROBOT_NODES)
    return False


def run(share: float, mean_stall: float, everyone: bool, flags: list[str]) -> dict[str, float]:
    chance = random.Random(0)
    command = [sys.executable, "-c", "from ros_locpower._cli.main import main; main()"]
    with tempfile.TemporaryDirectory() as folder:
        demo = psutil.Popen(
            [*command, "demo", "--json", *flags], cwd=folder, stdout=subprocess.PIPE
        )
        nodes, listed_at = [], 0.0
        while share and demo.poll() is None:
            if time.monotonic() > listed_at + 1:
                nodes = [each for each in demo.children() if everyone or is_on_a_robot(each)]
                listed_at = time.monotonic()
            stall(nodes, min(chance.expovariate(1 / mean_stall), LONGEST_STALL))
            time.sleep(chance.expovariate(share / (1 - share) / mean_stall))
        return json.loads(demo.communicate()[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shares", nargs="*", type=float, default=[0.15, 0.3], help="of the time")
    parser.add_argument("--stall", type=float, default=0.01, help="mean length in seconds")
    parser.add_argument("--all", action="store_true", help="the site's nodes and emulators too")
    parser.add_argument("--site", type=Path, help="in place of the demo's hall")
    arguments = parser.parse_args()
    flags = ["--site", str(arguments.site.resolve())] if arguments.site else []
    rows = []
    for share in arguments.shares:
        figures = run(share, arguments.stall, arguments.all, flags)
        rows.append([share, figures["on_time"], figures["bound_held"], figures["rms_error"]])
    headers = ["Frozen", "On-time", "Accuracy met", "RMS m"]
    print(tabulate(rows, headers, "github", floatfmt=(".0%", ".1%", ".1%", ".3f")))


if __name__ == "__main__":
    main()
