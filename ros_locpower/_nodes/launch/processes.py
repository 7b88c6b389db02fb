"""Nodes as child processes, in a DDS domain that can never reach a real site."""

import ctypes
import os
import random
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import yaml

# Sites use the low ids, and those from 102 to 214 collide with Linux's ephemeral ports.
_PRIVATE_DOMAINS = range(215, 232)
_USERS_DOMAIN = os.environ.get("ROS_DOMAIN_ID")
_PR_SET_PDEATHSIG = 1
_STOP_WITHIN = 10.0  # Seconds.


@contextmanager
def private_domain() -> Iterator[dict[str, str]]:
    """Reserve an unused domain, and yield the environment variables that keep DDS in it."""
    domains = [domain for domain in _PRIVATE_DOMAINS if str(domain) != _USERS_DOMAIN]
    for domain in random.sample(domains, len(domains)):
        with socket.socket(socket.AF_UNIX) as lock:
            try:
                lock.bind(f"\0ros_locpower-domain-{domain}")  # Freed however we end.
            except OSError:
                continue
            yield {
                "ROS_DOMAIN_ID": str(domain),
                "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
                "ROS_STATIC_PEERS": "",
                "ROS_DISCOVERY_SERVER": "",
            }
            return
    raise RuntimeError("every private DDS domain on this machine is in use")


def start_node(
    executable: str,
    parameters: Mapping[str, Any],
    environment: Mapping[str, str],
    output: IO[Any] | None,
    remaps: Mapping[str, str] | None = None,
    niceness: int = 0,
) -> subprocess.Popen[bytes]:
    """Start one of this package's nodes. It is told to stop if this process dies."""
    arguments = ["--ros-args"]
    for name, value in parameters.items():
        plain = str(value) if isinstance(value, Path) else value
        text = yaml.safe_dump([plain], default_flow_style=True, width=2**20, allow_unicode=True)
        arguments += ["-p", f"{name}:={text.strip()[1:-1]}"]
    for name, target in (remaps or {}).items():
        arguments += ["-r", f"{name}:={target}"]
    package_folder = str(Path(__file__).parents[3])
    code = (
        f"import sys; sys.path[0] = {package_folder!r}; "
        f"from ros_locpower._executables import run; run({executable!r})"
    )
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def prepare() -> None:
        # Ctrl-C reaches us alone, and we stop them in order. A session would undo the niceness.
        os.setpgrp()
        os.nice(niceness)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # Until exec, our handler would swallow it.
        prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
        if os.getppid() != parent:  # We died too early for that.
            os._exit(1)

    return subprocess.Popen(
        [sys.executable, "-c", code, *arguments],
        env={**os.environ, **environment},
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        preexec_fn=prepare,
    )


def stop_node(process: subprocess.Popen[bytes]) -> int:
    process.terminate()
    try:
        return process.wait(_STOP_WITHIN)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()
