"""A site on emulated radios, with a real driver and a stand-in for the controller."""

import itertools
import json
import threading
import time
from contextlib import ExitStack
from dataclasses import replace

import pytest

from ros_locpower._driver.anchors.arbiter import Command
from ros_locpower._driver.anchors.driver import Driver
from ros_locpower._radios.emulation.addresses import emulated_port, emulated_tag_port
from ros_locpower._site import load_site
from support.bench import Bench

CDK = {"radio": "dwm3001cdk"}
CDK_SDK1 = {"radio": "dwm3001cdk", "options": {"session": "RESPF -ADDR=3 -PADDR=0"}}
UWB650 = {"radio": "uwb650", "max_power_dbm": 7.5}
POZYX = {"radio": "pozyx"}
POZYX_REMOTE = {"radio": "pozyx", "options": {"remote_id": "0x6e2a"}}
DWM1001 = {"radio": "dwm1001", "options": {"flash_budget": 1000}}
UCI = {"radio": "uci"}
UCI_LEVELS = {"radio": "uci", "options": {"levels": True}}
EVERY_RADIO = {
    "uci": UCI,
    "uci-levels": UCI_LEVELS,
    "dwm3001cdk": CDK,
    "dwm3001cdk-sdk1": CDK_SDK1,
    "uwb650": UWB650,
    "pozyx": POZYX,
    "pozyx-remote": POZYX_REMOTE,
    "dwm1001": DWM1001,
}
OFF = None


def wait_for(condition, timeout=30, explain=lambda: ""):
    end = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < end, f"not true within {timeout} s: {explain()}"
        time.sleep(0.005)
    return value


def write_site(folder, anchors, tags=None):
    """Each anchor's port is where a bench in `folder` puts it, or puts the anchor it is `via`."""
    rows = []
    for index, (name, keys) in enumerate(anchors.items()):
        port = str(emulated_port(folder, keys.get("via", name)))
        rows.append({"id": name, "position": [index, index % 3, 2.5], "port": port, **keys})
        rows[-1].pop("via", None)
    path = folder / "site.yaml"
    agents = [{"id": "r0", "topic": "/r0/pose", "accuracy": 0.15}]
    if tags:
        agents = [
            {
                "id": name,
                "topic": f"/{name}/pose",
                "accuracy": 0.15,
                "tag": {"port": str(emulated_tag_port(folder, name)), **keys},
            }
            for name, keys in tags.items()
        ]
    path.write_text(json.dumps({"frame": "map", "anchors": rows, "agents": agents}))
    return path


class Rig:
    def __init__(self, folder, anchors, *, hurried=True, tags=None):
        """A `hurried` driver skips the radios' intervals and wake-up times."""
        self.folder = folder
        self.state = folder / "state"
        self.site_path = write_site(folder, anchors, tags)
        self.site = load_site(self.site_path)
        self.anchors = {anchor.id: anchor for anchor in self.site.anchors}
        for name, anchor in self.anchors.items() if hurried else ():
            quick = replace(anchor.capabilities, min_interval=0.0, wake_time=0.0)
            self.anchors[name] = replace(anchor, capabilities=quick)
        self.tags = {agent.id: agent.tag for agent in self.site.agents if agent.tag}
        self.bench = Bench(self.site.anchors, list(self.tags.values()), folder)
        self.driver = None
        self._powers = None
        self._sequence = itertools.count(1)
        self._sending = threading.Lock()
        self._exit = ExitStack()

    def __enter__(self):
        self._exit.enter_context(self.bench)
        self._exit.callback(self.stop)
        done = threading.Event()
        repeater = threading.Thread(target=self._repeat, args=(done,))
        repeater.start()
        self._exit.callback(repeater.join)
        self._exit.callback(done.set)
        return self

    def __exit__(self, *_):
        self._exit.close()

    def start(self, **settings):
        settings = {"stable_names": self.folder / "by-id", "watchdog": 60, **settings}
        self.driver = Driver(list(self.anchors.values()), self.state, **settings)
        return self

    def stop(self):
        driver, self.driver, self._powers = self.driver, None, None
        if driver is not None:
            assert driver.close() == []

    def kill(self):
        """End the driver with no chance to restore anything."""
        for name in self.anchors:
            self.bench.unplug(name)
        self.stop()
        for name in self.anchors:
            self.bench.plug(name)

    def command(self, **powers):
        """Send these powers now, and keep sending them. With none, fall silent."""
        self._powers = powers or None
        self._send()

    def levels(self, name="a"):
        return self.anchors[name].capabilities.levels_dbm

    def emulator(self, name="a"):
        return self.bench.terminal(name).emulator

    def faults(self, name="a"):
        return self.bench.terminal(name).faults

    def report(self, name="a"):
        return next(report for report in self.driver.status().anchors if report.id == name)

    def wait_for(self, condition):
        return wait_for(condition, explain=lambda: self.driver and self.driver.status().anchors)

    def reaches(self, state, power_dbm=None, name="a", cause=""):
        """Wait for a report with this state, and this power and these words if given."""

        def matching():
            report = self.report(name)
            fits = report.state is state and power_dbm in (None, report.power_dbm)
            return report if fits and cause in report.cause else None

        return self.wait_for(matching)

    def gives(self, level_dbm, name="a"):
        """Whether the radio is really at this level. A register may be up to a step above."""
        air = self.bench.air(name)
        if level_dbm is OFF:
            return not air.on
        return air.on and level_dbm - 1e-6 <= air.power_dbm < level_dbm + 1.5

    def _repeat(self, done):
        while not done.wait(0.1):
            self._send()

    def _send(self):
        with self._sending:
            driver, powers = self.driver, self._powers
            if driver is not None and powers is not None:
                driver.hear(Command(list(powers.items()), "rig", next(self._sequence)))


@pytest.fixture
def rig(tmp_path):
    """`rig(a=UWB650)` serves a site's radios. Its driver starts with `start()`."""
    with ExitStack() as stack:
        yield lambda hurried=True, tags=None, **anchors: stack.enter_context(
            Rig(tmp_path, anchors, hurried=hurried, tags=tags)
        )
