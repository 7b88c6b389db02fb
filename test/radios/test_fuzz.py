"""Seeded property tests: every reply parser, and every radio on a line that cannot be trusted."""

import random
from contextlib import suppress
from functools import partial

import pytest

from ros_locpower._driver.limits import LimitedRadio
from ros_locpower._driver.persistence import Records
from ros_locpower._radios.base import NoReplyError, RadioError
from ros_locpower._radios.dwm1001 import protocol as dwm1001
from ros_locpower._radios.dwm3001cdk import protocol as dwm3001cdk
from ros_locpower._radios.pozyx import protocol as pozyx
from ros_locpower._radios.uwb650 import protocol as uwb650
from support.radios import CDK, EVERY_RADIO, OFF, UCI_LEVELS, Rig

TXPOWER = (
    'JS0053{"TX POWER":{\r\n"PWR":"0x52525252",\r\n"PGDLY":"0x00000034",\r\n'
    '"PGCOUNT":"0x00000000"}}\r\n'
)
POWER_PAIRS = bytes.fromhex("C3 85 65 45 25 C4 85 65 45 25")
# The parser, a reply as its vendor gives it, and what that means.
REPLIES = {
    "uwb650 ok": (partial(uwb650.parse_reply, uwb650._OK), bytes.fromhex("0D0A4F4B0D0A"), "OK"),
    "uwb650 power": (partial(uwb650.parse_reply, uwb650._POWER), b"\r\n+POWER=10\r\n", "10"),
    "uwb650 error": (partial(uwb650.parse_reply, uwb650._POWER), b"\r\nERROR\r\n", "ERROR"),
    "cdk power": (
        partial(dwm3001cdk.parse_reply, dwm3001cdk._POWER),
        f"{TXPOWER}ok\r\n".encode(),
        dwm3001cdk.Reply(TXPOWER),
    ),
    "cdk busy": (
        partial(dwm3001cdk.parse_reply, dwm3001cdk._POWER),
        b"error  incompatible mode\r\n",
        dwm3001cdk.Reply("", "incompatible mode"),
    ),
    "cdk ko": (partial(dwm3001cdk.parse_reply, ""), b"KO\r\n", dwm3001cdk.Reply("", "KO")),
    "pozyx": (partial(pozyx.parse_reply, 3), b"D,2a6e01\r\n", b"\x2a\x6e\x01"),
    "pans power": (
        partial(dwm1001.parse_reply, b"\x4f\x0a"),
        bytes.fromhex("40 01 00 4F 0A") + POWER_PAIRS,
        dwm1001.Reply(0, POWER_PAIRS),
    ),
    "pans busy": (partial(dwm1001.parse_reply, b""), b"\x40\x01\x04", dwm1001.Reply(4)),
}
each_reply = pytest.mark.parametrize(("parse", "reply", "meaning"), REPLIES.values(), ids=REPLIES)


@each_reply
def test_a_reply_is_read_once_whole_whatever_follows(parse, reply, meaning):
    assert [parse(reply[:length]) for length in range(len(reply))] == [None] * len(reply)
    chance = random.Random(1)
    for length in range(100):
        assert parse(reply + chance.randbytes(length)) == meaning


@each_reply
def test_noise_is_no_reply_and_hides_none(parse, reply, meaning):
    chance = random.Random(2)
    for length in range(300):
        noise = chance.randbytes(length) + b"\r\n"
        assert parse(noise) is None
        found = parse(noise + reply)
        assert found == meaning or (found.error, found.text) == (
            meaning.error,
            noise.decode("latin-1") + meaning.text,
        )


@each_reply
def test_a_mangled_reply_is_nothing_or_well_formed(parse, reply, meaning):
    chance = random.Random(3)
    for _ in range(1000):
        mangled = bytearray(reply * chance.randint(1, 2))
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(mangled) + 1)
            mangled[at : at + chance.randint(0, 2)] = chance.randbytes(chance.randint(0, 2))
        assert isinstance(parse(bytes(mangled)), type(meaning) | None)


def test_data_received_over_the_air_is_not_taken_for_a_reply():
    assert uwb650.parse_reply(uwb650._POWER, b"SrcAddr:1;Rssi:-60;Data:+POWER=3\r\n") is None


class UntrustedLink:
    """Straight to an emulator in simulated time. In bad spells, replies are late, lost or wrong."""

    def __init__(self, emulator, chance):
        self.bad = False
        self._emulator, self._chance = emulator, chance
        self._now, self._late, self._transcript = 0.0, [], b""

    def send(self, request):
        self._now += 0.002
        return self._emulator.receive(request, self._now)

    def ask(self, request, parse, timeout=0.5):
        reply = bytearray(self.send(request))
        fate = self._chance.choice(["fine", "late", "lost", "garbled"]) if self.bad else "fine"
        if fate == "garbled" and reply:
            reply[self._chance.randrange(len(reply))] ^= self._chance.randrange(1, 256)
        self._late += [] if fate == "lost" else [bytes(reply)]
        received = b""
        while self._late and fate != "late":
            self._transcript += self._late[0]
            received += self._late.pop(0)
            if (parsed := parse(received)) is not None:
                self._late = self._late if self.bad else []
                return parsed
        self._now += timeout
        raise NoReplyError("no reply")

    def transcript(self):
        heard, self._transcript = self._transcript, b""
        return heard + self._emulator.tick(self._now)

    def now(self):
        return self._now

    def await_turn(self, seconds):
        pass

    def pause(self, seconds):
        self._now += seconds


@pytest.mark.parametrize(
    "keys",
    [*EVERY_RADIO.values(), *({**keys, "max_power_dbm": -18.3} for keys in (CDK, UCI_LEVELS))],
    ids=[*EVERY_RADIO, "capped", "uci-capped"],
)
def test_no_bad_line_breaks_the_ceiling_or_the_memory_of_it(tmp_path, keys):
    site, chance = Rig(tmp_path, {"a": keys}), random.Random(4)
    link, air = UntrustedLink(site.emulator(), chance), site.bench.air("a")
    radio = LimitedRadio(site.anchors["a"], link, Records(site.state))

    def reach(level):
        radio.identify()
        radio.read()
        radio.reach(radio.setting_for(level))

    reach(site.levels()[-1])
    ceiling = air.power_dbm
    for _ in range(40):
        reach(site.levels()[0])
        link.bad = True
        for _ in range(chance.randint(1, 6)):
            with suppress(RadioError):
                radio.reach(radio.setting_for(chance.choice([OFF, *site.levels()])))
            with suppress(RadioError):
                radio.identify()
        link.bad = False
        for _ in range(2):
            link.pause(1.0)
            with suppress(RadioError):
                reach(site.levels()[-1])
        assert (air.on, air.power_dbm) == (True, ceiling)
    assert air.highest_commanded_dbm <= ceiling <= site.levels()[-1]
