"""The one FiRa session that we run on a UCI board, and what its notifications have told."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from ros_locpower._radios.base import REPLY_TIMEOUT, RadioError, Transport
from ros_locpower._radios.uci import codec
from ros_locpower._radios.uci.board import Board, RefusedError
from ros_locpower._radios.uci.codec import Message, Op, Parameter

SLOT = 0.002
TAG_ADDRESS = 0
ACTIVE, STOPPED_OVER_THE_AIR = 2, 0x05
_NO_SESSION = 0x11
# What Qorvo's own client sets, but for one-to-many and the received power. Both ends must agree.
_FIXED = {
    tag: bytes.fromhex(value)
    for tag, value in {
        0x01: "02",  # Deferred double-sided ranging,
        0x03: "01",  # one to many,
        0x22: "01",  # in scheduled slots
        0x08: "6009",  # of 2 ms,
        0x2C: "00",  # without hopping
        0x2D: "00",  # or striding.
        0x04: "09",  # The channel,
        0x14: "0a",  # the preamble,
        0x15: "02",  # the start of a frame,
        0x12: "03",  # and its layout.
        0x02: "00",  # A static STS,
        0x35: "01",  # its length,
        0x24: "00",  # key rotation,
        0x27: "0807",  # vendor
        0x28: "010203040506",  # and initial value.
        0x2E: "0b",  # What an anchor reports,
        0x0D: "01",  # with angles,
        0x13: "01",  # and the received power.
    }.items()
}


class Shape(NamedTuple):
    """A round is a control frame, a poll, N responses, a final, a report and N results."""

    block_ms: int
    slots: int
    rounds: int  # After which the radio stops by itself. Zero is never.


def slots_for(anchors: int) -> int:
    return 4 + 2 * anchors


def parameters(address: int, peers: Sequence[int], shape: Shape) -> dict[int, bytes]:
    is_tag = bytes([address == TAG_ADDRESS])
    return {
        Parameter.CONTROLLER: is_tag,
        Parameter.INITIATOR: is_tag,
        Parameter.ADDRESS: address.to_bytes(2, "little"),
        Parameter.PEER_COUNT: bytes([len(peers)]),
        Parameter.PEERS: b"".join(peer.to_bytes(2, "little") for peer in peers),
        Parameter.BLOCK_MS: shape.block_ms.to_bytes(4, "little"),
        Parameter.SLOTS: bytes([shape.slots]),
        Parameter.ROUNDS: shape.rounds.to_bytes(2, "little"),
    }


class Session:
    def __init__(self, link: Transport) -> None:
        self.board = Board(link, self._note)
        self.reopens = False  # The board refuses parameters while idle, so each round has its own.
        self.is_running = False
        self.end_reason = 0
        self.rounds: list[codec.Results] = []  # Since it was started; the first few.
        self._link = link
        self._id = 0
        self._handle = b""
        self._set: dict[int, bytes] = {}
        self._was_active = False

    def open(self, session_id: int) -> None:
        if self._handle:
            self.stop()
            self.board.ask(Op.DEINIT, self._handle)
        self._id, self._handle, self._set = session_id, b"", {}
        number = session_id.to_bytes(4, "little")
        self._handle = self.board.ask(Op.INIT, number + b"\0") or number

    def configure(self, wanted: Mapping[int, bytes], start_us: int = 0) -> None:
        """Stop it, and set what has changed. A start of zero is at once."""
        self.stop()
        if self._set and not self.reopens:
            try:
                return self._send(wanted, start_us)
            except RefusedError as refusal:
                if refusal.status == _NO_SESSION:
                    raise
        was_idle = bool(self._set)
        if was_idle:
            self.open(self._id)
        self._send(wanted, start_us)
        self.reopens |= was_idle  # It took from a new session what it had refused.
        return None

    def start(self) -> None:
        self.rounds, self.end_reason, self._was_active, self.is_running = [], 0, False, True
        try:
            self.board.ask(Op.START, self._handle)
        except RefusedError:
            self.is_running = False
            raise

    def stop(self) -> None:
        self.board.listen()
        if not self.is_running:
            return
        with suppress(RefusedError):  # It may just have ended by itself.
            self.board.ask(Op.STOP, self._handle)
        deadline, expired = self._link.now() + REPLY_TIMEOUT, False
        while self.is_running and self.is_active():
            if expired:
                raise RadioError("the radio accepted STOP and changed nothing")
            expired = self._link.now() > deadline
            self._link.pause(SLOT)
        self.is_running = False

    def is_active(self) -> bool:
        """As the board says now."""
        return self.board.ask(Op.STATE, self._handle) == bytes([ACTIVE])

    def _send(self, wanted: Mapping[int, bytes], start_us: int) -> None:
        wanted = {**wanted, **_FIXED}
        if start_us or Parameter.START_TIME in self._set:
            wanted[Parameter.START_TIME] = start_us.to_bytes(8, "little")
        changed = {tag: value for tag, value in wanted.items() if self._set.get(tag) != value}
        if Parameter.PEERS in changed:  # The two are checked against each other.
            changed = {Parameter.PEER_COUNT: wanted[Parameter.PEER_COUNT], **changed}
        if changed:
            self._set |= dict.fromkeys(changed, b"")  # A refusal may leave some of them taken.
            self.board.ask(Op.CONFIGURE, self._handle + codec.values(changed))
            self._set |= changed

    def _note(self, message: Message) -> None:
        if message.op is Op.START:
            results = codec.parse_results(message.payload)
            if results.handle.to_bytes(4, "little") == self._handle and len(self.rounds) < 4:
                self.rounds.append(results)
        elif message.payload[:4] == self._handle:
            state, reason = message.payload[4:]
            if state == ACTIVE:  # What came before was of an earlier start.
                self._was_active = self.is_running = True
                self.end_reason = 0
            elif reason or self._was_active:
                self.is_running, self.end_reason = False, reason
