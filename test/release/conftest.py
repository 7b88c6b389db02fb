"""What a user of a release has: the executables, a ROS graph, and radios on serial ports.

Nothing in this folder imports a private module or `support`, so no refactoring has to touch it.
If a test here fails, mend the package. Never make the samples again with a later release.
Those of tags, maps, recordings and the controller's state are from bd7bb09, the rest from fd96d2b.
"""

import json
import os
import random
import re
import select
import shutil
import socket
import subprocess
import sys
import threading
import time
import tty
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
SAMPLES = Path(__file__).resolve().parent / "samples"
PATIENCE = 120  # Seconds. Only a failing test waits this long.


def command_line(executable):
    """What pip's script of this name does, on the checkout's code."""
    table = (CHECKOUT / "pyproject.toml").read_text().split("[project.scripts]")[1].split("\n[")[0]
    module, function = re.search(rf'^{executable} *= *"(.+):(.+)"', table, re.MULTILINE).groups()
    code = (
        f"import sys; sys.path[0] = {str(CHECKOUT)!r}; sys.argv[0] = {executable!r}; "
        f"from {module} import {function}; sys.exit({function}())"
    )
    return [sys.executable, "-c", code]


class Host:
    """A working folder with a copy of the samples, and the package of added radios installed."""

    def __init__(self, folder):
        self.folder = Path(shutil.copytree(SAMPLES, folder / "host"))
        paths = [str(self.folder / "added_radio"), os.environ.get("PYTHONPATH")]
        self.environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
            "ROS_HOME": str(self.folder / "ros-home"),
            "ROS_LOG_DIR": str(self.folder / "ros-log"),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        }

    def run(self, words, status=0):
        """Run `locpower WORDS`, insist on its exit status, and return what it printed."""
        done = subprocess.run(
            [*command_line("locpower"), *words.split()],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert done.returncode in ((0, 1) if status is None else (status,)), (
            done.stdout + done.stderr
        )
        return done.stdout

    def json(self, words, like, status=0):
        """The same with `--json`, which must have all that the release printed into `like`."""
        return self.parsed(self.run(f"{words} --json", status), like)

    def parsed(self, text, like):
        printed = json.loads(text)
        assert list(lost_keys(self.released(like), printed)) == []
        return printed

    def released(self, name):
        return json.loads((SAMPLES / "printed" / f"{name}.json").read_text())


def lost_keys(before, now, place="$"):
    """The places that have gone or changed type. Values, and the lengths of lists, may differ."""
    if isinstance(before, dict) and isinstance(now, dict):
        for key, value in before.items():
            if key in now:
                yield from lost_keys(value, now[key], f"{place}.{key}")
            else:
                yield f"{place}.{key}"
    elif isinstance(before, list) and isinstance(now, list):
        for index, pair in enumerate(zip(before, now, strict=False)):
            yield from lost_keys(*pair, f"{place}[{index}]")
    elif before is not None and now is not None:
        kinds = {type(before), type(now)}
        if len(kinds) > 1 and kinds != {int, float}:
            yield place


@contextmanager
def private_domain():
    """Reserve a DDS domain by the lock that the demo and every other test take."""
    domains = [each for each in range(215, 232) if str(each) != os.environ.get("ROS_DOMAIN_ID")]
    for domain in random.sample(domains, len(domains)):
        with socket.socket(socket.AF_UNIX) as lock:
            try:
                lock.bind(f"\0ros_locpower-domain-{domain}")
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


class Network:
    """Node processes in a private domain, and a user's `node`, which spins only in `wait_for`."""

    def __init__(self, host, stack):
        rclpy = pytest.importorskip("rclpy")
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        self.host, self._stack, self._logs = host, stack, []
        domain = stack.enter_context(private_domain())
        host.environment |= domain
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        for name in (*domain, "ROS_LOG_DIR"):
            patch.setenv(name, host.environment[name])
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(context.shutdown)
        self.node = rclpy.create_node("user", context=context)
        stack.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        stack.callback(self._executor.shutdown)

    def start(self, executable, namespace="/", **parameters):
        words = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
        self._logs.append(self.host.folder / f"{executable}-{len(self._logs)}.log")
        with self._logs[-1].open("wb") as log, self._logs[-1].with_suffix(".out").open("wb") as out:
            process = subprocess.Popen(
                [*command_line(executable), "--ros-args", "-r", f"__ns:={namespace}", *words],
                cwd=self.host.folder,
                env=self.host.environment,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=log,
            )
        self._stack.callback(self.stop, process)
        return process

    def printed(self, executable):
        (path,) = self.host.folder.glob(f"{executable}-*.out")
        return path.read_text()

    def stop(self, process):
        process.terminate()
        try:
            return process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            return process.wait()

    def wait_for(self, condition, what):
        end = time.monotonic() + PATIENCE
        while not (value := condition()):
            if time.monotonic() > end:
                logs = (f"--- {log.name}\n{log.read_text()[-2000:]}" for log in self._logs)
                pytest.fail("\n".join([f"waited in vain until {what}", *logs]))
            self._executor.spin_once(timeout_sec=0.05)
        return value

    def listen(self, kind, topic):
        """Return a list that fills with the topic's messages."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, 10)
        return messages

    def parameter(self, name, value):
        from rclpy.parameter import Parameter

        return Parameter(name, value=value).to_parameter_msg()

    def repeat(self, action, period=0.2):
        return self.node.create_timer(period, action)

    def call(self, kind, service, **fields):
        """Ask until answered: a reply is lost while the server is still discovering the client."""
        client = self.node.create_client(kind, service)
        self.wait_for(client.service_is_ready, f"{service} is offered")
        calls = [client.call_async(kind.Request(**fields))]
        timer = self.repeat(lambda: calls.append(client.call_async(kind.Request(**fields))), 1.0)
        answered = self.wait_for(lambda: [call for call in calls if call.done()], "a reply")
        self.node.destroy_timer(timer)
        self.node.destroy_client(client)
        return answered[0].result()


class Acme:
    """The imaginary module of the manual's page on adding a radio."""

    # As a tag at (4, 3, 0.5) in sites/added_tag.yaml, by address.
    MILLIMETRES = {"1": 5385, "2": 7000, "3": 8062, "4": 6708}  # noqa: RUF012

    def __init__(self, identity):
        self.values = {"ID": identity, "PWR": "2", "RX": "1"}
        self.writes = []

    def answer(self, request):
        name, _, value = request.rstrip("?").partition("=")
        if name == "RNG":
            return f"={self.MILLIMETRES[value]}\r\n"
        if value:
            self.values[name] = value
            self.writes.append(request)
        return f"={self.values[name]}\r\n"


class Pozyx:
    """A Pozyx's registers, by the vendor's serial protocol. The gain is in half decibels."""

    def __init__(self, network_id, gain):
        self._registers = bytearray(256)
        self._registers[0x00:0x02] = 0x43, 0x22
        self._registers[0x1A:0x20] = *network_id.to_bytes(2, "little"), 5, 0, 0, gain

    @property
    def gain(self):
        return self._registers[0x1F]

    def answer(self, request):
        kind, address, argument, *_ = request.split(",")
        start = int(address, 16)
        if kind == "R":
            return f"D,{self._registers[start : start + int(argument)].hex()}\r\n"
        if kind == "W":
            self._registers[start : start + len(argument) // 2] = bytes.fromhex(argument)
        return "D,01\r\n" if kind == "F" else ""


class Ports:
    """Serves devices on pseudo-terminals, which appear in the host's folder."""

    def __init__(self, host, stack):
        self._folder, self._stack = host.folder, stack

    def acme(self, port, identity):
        return self._plug(port, Acme(identity))

    def pozyx(self, port, network_id, gain):
        return self._plug(port, Pozyx(network_id, gain))

    def _plug(self, port, device):
        near, far = os.openpty()
        tty.setraw(far)
        (self._folder / port).symlink_to(os.ttyname(far))
        unplugged = threading.Event()

        def serve():
            pending = b""
            while not unplugged.is_set():
                if select.select([near], [], [], 0.1)[0]:
                    *requests, pending = (pending + os.read(near, 4096)).split(b"\r")
                    for request in filter(None, requests):
                        os.write(near, device.answer(request.decode()).encode())

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        self._stack.callback(os.close, near)
        self._stack.callback(os.close, far)
        self._stack.callback(thread.join)
        self._stack.callback(unplugged.set)
        return device


@pytest.fixture
def samples():
    return SAMPLES


@pytest.fixture
def host(tmp_path):
    return Host(tmp_path)


@pytest.fixture
def ports(host):
    with ExitStack() as stack:
        yield Ports(host, stack)


@pytest.fixture
def network(host, ports):
    """It takes `ports` so that the nodes stop before their radios are unplugged."""
    with ExitStack() as stack:
        yield Network(host, stack)
