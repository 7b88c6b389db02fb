"""The real drivers on a `Room`, under a stand-in for the controller, and `probe` on one."""

import itertools
import threading
import time
from contextlib import ExitStack, contextmanager

from click.testing import CliRunner

from ros_locpower._cli.probe import probe
from ros_locpower._driver.anchors.arbiter import Command
from ros_locpower._driver.anchors.driver import Driver
from ros_locpower._driver.ownership import anchor_addresses
from ros_locpower._driver.schedules import Announcement
from ros_locpower._driver.tags.driver import TagDriver
from ros_locpower._scheduling.schedule import Schedule
from support.radios import wait_for


class Loop:
    """A driver and the tag of r0, told `turns` and `powers` five times a second."""

    def __init__(self, room, clock, **settings):
        self.turns, self.powers, self.rounds, self.changes = None, {}, [], []
        self._room, self._clock = room, clock
        site, agent = room.site, room.site.agents[0]
        self.driver = Driver(
            site.anchors,
            room.state,
            clock=clock,
            site=site,
            **settings,
            on_change=lambda: self.changes.append(1),
        )
        addresses = anchor_addresses(site, agent.tag)
        self.tag = TagDriver(site, agent, addresses, room.state, self.rounds.append, clock=clock)

    def tell(self, done):
        for sequence in itertools.count(1):
            if turns := self.turns:
                schedule = Schedule(tuple(turns(self._clock())), ("r0",), ("a0", "a1"))
                self.driver.hear_schedule(Announcement(schedule, "c", sequence))
                self.tag.hear(Announcement(schedule, "c", sequence))
            self.driver.hear(Command(list(self.powers.items()), "c", sequence))
            if done.wait(0.2):
                return

    def reports(self):
        return {report.id: report for report in self.driver.status().anchors}

    def next_rounds(self, count):
        seen = len(self.rounds)
        wait_for(lambda: len(self.rounds) >= seen + count, explain=self.tag.status)


@contextmanager
def running(room, clock=time.monotonic, **settings):
    with room.bench, ExitStack() as stack:
        loop, done = Loop(room, clock, **settings), threading.Event()
        teller = threading.Thread(target=loop.tell, args=(done,))
        teller.start()
        for ending in loop.driver.close, loop.tag.close, teller.join, done.set:
            stack.callback(ending)
        yield loop


def run_probe(room, *arguments):
    arguments = [str(room.path), "--state-dir", str(room.state), *arguments]
    with room.bench:
        return CliRunner().invoke(probe, arguments, catch_exceptions=False)
