"""A site's radios and their codecs in simulated time, so that every time is exact."""

from ros_locpower._radios.base import NoReplyError
from ros_locpower._radios.registry import radio_type
from ros_locpower._site import load_site
from support.bench import Bench
from support.radios import write_site

LATENCY = 0.0005  # Of USB, for a request and its reply.


class Factory:
    def __init__(self):
        self.values = {}

    def recall(self, name, read):
        return self.values[name] if name in self.values else self.values.setdefault(name, read())


class SimulatedLink:
    def __init__(self, site, terminal):
        self.turns = []
        self._site, self._terminal = site, terminal
        self._heard = self._transcript = b""
        terminal._write = self._hear

    def _hear(self, output):
        self._heard += output
        self._transcript += output

    def send(self, request):
        self._heard = b""
        self._terminal.take(request, self.now())

    def ask(self, request, parse, timeout=0.5):
        self.send(request)
        deadline = self.now() + timeout
        while self.now() < deadline:
            self.pause(LATENCY)
            if (reply := parse(self._heard)) is not None:
                return reply
        raise NoReplyError("no reply")

    def transcript(self):
        heard, self._transcript = self._transcript, b""
        return heard

    def pause(self, seconds):
        self._site.wait(seconds)

    def now(self):
        return self._site.now

    def await_turn(self, seconds):
        self.turns.append((self.now(), seconds))

    def set_line(self, line, asserted):
        return False


class SimulatedSite:
    def __init__(self, folder, anchors, tags=None):
        self.now = 0.0
        site = load_site(write_site(folder, anchors, tags))
        self.anchors = {anchor.id: anchor for anchor in site.anchors}
        self.tags = {agent.id: agent.tag for agent in site.agents if agent.tag}
        self.bench = Bench(site.anchors, [*self.tags.values()], folder, clock=self._clock)
        self._terminals = {self.bench.terminal(name) for name in self.anchors | self.tags}
        self._links = {terminal: SimulatedLink(self, terminal) for terminal in self._terminals}

    def _clock(self):
        return self.now

    def wait(self, seconds):
        self.now += seconds + 1e-9
        self.bench.advance(self.now)
        for terminal in self._terminals:
            terminal.flush(self.now)

    def emulator(self, name):
        return self.bench.terminal(name).emulator

    def link(self, name):
        return self._links[self.bench.terminal(name)]

    def radio(self, name):
        station = (self.anchors | self.tags)[name]
        make = radio_type(station.radio)
        make = make.as_tag if name in self.tags else make
        return make(self.link(name), station.options, station.ceiling_dbm, Factory())

    def start(self, name):
        """The radio, on at its ceiling."""
        radio = self.radio(name)
        bring_up(radio)
        return radio


def bring_up(radio):
    power = max(each for each in radio.identify().powers_dbm if each <= radio.ceiling_dbm + 1e-3)
    found = radio.read()
    if found.power_dbm != power:
        radio.set_power(power)
    if not found.on:
        radio.switch(True)
