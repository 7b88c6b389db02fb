"""A FiRa session, as each SDK takes it on a line and prints it back."""

import re
from dataclasses import dataclass, field

from ros_locpower._radios.base import RadioError

SDK_NAMES = {0: "SDK 0.1.1", 1: "SDK 1.x"}
DUMP = r"F PARAMS|FiRa Session Parameters"
MAX_RESPONDERS = 8
SHORTEST_BLOCK = 50  # Milliseconds: the firmware's 25 slots.
_LONGEST_LIST = 29  # SDK 1.x copies the peers into 30 bytes, unchecked.
# SDK 0.1.1's arguments, as it has them by default. The responders' addresses follow.
_POSITIONAL = ("4", "2400", "200", "25", "2", "42", "01:02:03:04:05:06:07:08", "0", "0", "0")
_BLOCK, _ID, _MULTI, _INITIATOR = 2, 5, 7, 9
_NAMED = re.compile(r"(ADDR|PADDR|ID|BLOCK)=(\d{1,10}).*|MULTI")


@dataclass(frozen=True)
class Session:
    """By default, the one that all tags and anchors of a site share."""

    id: int = 42
    initiator: int = 0
    responders: tuple[int, ...] = ()
    one_to_many: bool = True
    block: int = 200  # Milliseconds.
    sdk: int | None = field(default=None, compare=False)  # In whose syntax it was written.
    rest: tuple[str, ...] = field(default=(), compare=False)  # What else was written.

    def line(self, application: str, sdk: int) -> str:
        rest = self.rest if sdk == self.sdk else ()
        words = self._named(application, rest) if sdk else self._positional(rest)
        return " ".join([application, *words])

    def _positional(self, rest: tuple[str, ...]) -> list[str]:
        words = list(rest or _POSITIONAL)
        words[_BLOCK], words[_ID] = str(self.block), str(self.id)
        words[_MULTI], words[_INITIATOR] = f"{self.one_to_many:d}", str(self.initiator)
        return [*words, *map(str, self.responders)]

    def _named(self, application: str, rest: tuple[str, ...]) -> list[str]:
        listed = ",".join(map(str, self.responders))
        own, peers = (listed, str(self.initiator))
        if application == "INITF":
            own, peers = str(self.initiator), f"[{listed}]"
        if len(peers) > _LONGEST_LIST:
            raise RadioError(
                f"the list of anchors {peers} is longer than the {_LONGEST_LIST} characters that "
                "SDK 1.x takes; give them addresses under 100"
            )
        words = ["MULTI"] * self.one_to_many
        words += [f"ID={self.id}"] * (self.id != Session.id)
        words += [f"BLOCK={self.block}"] * (self.block != Session.block)
        # SDK 1.1.0 refuses a flag without a value as the last word.
        return [f"-{word}" for word in (*words, *rest, f"ADDR={own}", f"PADDR={peers}")]


def parse_responder_line(line: str) -> Session:
    """What a RESPF line asks for, read as the SDK would whose syntax it has."""
    if "-" in line:
        words = re.split(r"[ -]+", line.upper().strip())[1:]
        matches = [match for word in words if (match := _NAMED.fullmatch(word))]
        values = {match[1]: int(match[2]) for match in matches if match[1]}
        return Session(
            id=values.get("ID", Session.id),
            initiator=values.get("PADDR", 0),
            responders=(values["ADDR"],) if "ADDR" in values else (),
            one_to_many="MULTI" in words,
            block=values.get("BLOCK", Session.block),
            sdk=1,
            rest=tuple(word for word in words if word and not _NAMED.fullmatch(word)),
        )
    given = line.split()[1:]
    if not given:
        return Session()
    words = [*given, *_POSITIONAL[len(given) :]]
    return Session(
        id=_c_integer(words[_ID]),
        initiator=_c_integer(words[_INITIATOR]),
        responders=tuple(map(_c_integer, words[_INITIATOR + 1 : _INITIATOR + 2])),
        one_to_many=_c_integer(words[_MULTI]) == 1,
        block=_c_integer(words[_BLOCK]),
        sdk=0,
        rest=tuple(words[: _INITIATOR + 1]),
    )


def _c_integer(word: str) -> int:
    """As `%i` reads it: hexadecimal after 0x, and octal after 0."""
    match = re.match(r"0[xX]([0-9a-fA-F]+)|(0[0-7]*)|(\d+)", word)
    if match is None or match.lastindex is None:
        return 0
    return int(match[match.lastindex], (16, 8, 10)[match.lastindex - 1])


def difference_from_dump(wanted: Session, application: str, dump: str) -> str:
    """The first thing that the firmware printed otherwise than wanted, in words."""
    own, peers = r"DEVICE_MAC_ADDRESS: ", r"DST_MAC_ADDRESS(?:\[\d\])?: "
    initiator, responders = (own, peers) if application == "INITF" else (peers, own)
    dump = re.split(DUMP, dump)[-1].replace("ONE_TO_MANY", "1").replace("UNICAST", "0")
    for name, label, values in [
        ("session id", r'"Session_ID":|SESSION_ID: ', [wanted.id]),
        ("responder", rf'"Responder\[\d\] Addr":"|{responders}', list(wanted.responders)),
        ("initiator", rf'"Initiator Addr":"|{initiator}', [wanted.initiator]),
        ("multi-node mode", r'"Multi node mode":|MULTI_NODE_MODE: ', [int(wanted.one_to_many)]),
        ("block", r'"Ranging Period, ms":|RANGING_DURATION \[ms\]: ', [wanted.block]),
    ]:
        words = re.findall(rf"(?:{label})(0x[0-9A-Fa-f]{{1,8}}|\d{{1,10}})", dump)
        found = [_c_integer(word) for word in words]
        if application == "RESPF":
            found = found[:1]  # SDK 0.1.1 prints every responder of the line, and is the first.
        if found and values and found != values:
            return f"with {name} {_listed(found)} in place of {_listed(values)}"
    return ""


def _listed(values: list[int]) -> str:
    return ", ".join(map(str, values))
