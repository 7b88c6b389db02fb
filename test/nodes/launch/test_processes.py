import subprocess
import sys
from pathlib import Path

import pytest

KILLED_WHILE_STARTING = """
import os, signal, time
from ros_locpower._nodes.common.signals import note_stops
from ros_locpower._nodes.launch import processes

def kill_the_parent(*_):
    os.kill(os.getppid(), signal.SIGKILL)
    time.sleep(0.3)

note_stops()
{moment}
with processes.private_domain() as environment:
    processes.start_node("locpower_pilot", dict(site="config/hall.yaml"), environment, None)
"""
MOMENTS = {
    "just after the fork": "os.register_at_fork(after_in_child=kill_the_parent)",
    "just before the exec": (
        "start = processes.subprocess.Popen\n"
        "processes.subprocess.Popen = lambda *a, preexec_fn, **k: "
        "start(*a, preexec_fn=lambda: kill_the_parent(preexec_fn()), **k)"
    ),
}


@pytest.mark.parametrize("moment", MOMENTS)
def test_a_node_does_not_outlive_a_parent_that_is_killed_while_starting_it(moment):
    code = KILLED_WHILE_STARTING.format(moment=MOMENTS[moment])
    # The pipe closes only when the node has gone too.
    parent = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[3],
        stdout=subprocess.PIPE,
        timeout=40,
    )
    assert parent.returncode == -9
