"""The demo's nodes as child processes, for machines without `ros2 launch`."""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ros_locpower._nodes.common.signals import note_stops
from ros_locpower._nodes.launch import graphs
from ros_locpower._nodes.launch.processes import private_domain, start_node, stop_node

_OF_A_FAULT = re.compile(r"\]: (anchor .*|agent .*its covariance .*)")


def run_demo(site: Path, seed: int, faults: Sequence[str] = (), **monitor_parameters: Any) -> int:
    """Return the exit status. However this ends, it leaves no process and no file behind."""
    stops = note_stops()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="locpower-")))
        environment = stack.enter_context(private_domain())
        environment |= {"ROS_LOG_DIR": str(folder), "OPENBLAS_NUM_THREADS": "1"}
        *nodes, last = graphs.demo(site, folder / "ports", seed, faults, **monitor_parameters)
        workers: dict[Path, subprocess.Popen[bytes]] = {}
        for node in nodes:
            log = folder / (node.name or node.executable)
            output, remaps = stack.enter_context(log.open("wb")), {"__node": log.name}
            workers[log] = start_node(
                node.executable, node.parameters, environment, output, remaps, node.niceness
            )
            stack.callback(stop_node, workers[log])
        monitor = start_node(
            last.executable, last.parameters, environment, None, niceness=last.niceness
        )
        stack.callback(stop_node, monitor)
        said = stack.enter_context((folder / "locpower_controller").open(errors="replace"))
        while monitor.poll() is None and not stops:
            for line in said.readlines() if faults else ():  # What a rehearsal is for.
                if warning := _OF_A_FAULT.search(line):
                    print(f"\r{warning[1]}", file=sys.stderr)
            for log, worker in workers.items():
                if worker.poll() is not None:
                    print(f"\n{log.name} stopped:\n{log.read_text()[-4000:]}", file=sys.stderr)
                    return 1
            time.sleep(0.1)
        return 128 + stops[0] if stops else monitor.returncode
