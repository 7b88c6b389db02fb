"""Commands to a UCI board, one at a time, with its notifications taken wherever they fall."""

from collections.abc import Callable
from contextlib import suppress

from ros_locpower._radios.base import REPLY_TIMEOUT, NoReplyError, RadioError, Transport
from ros_locpower._radios.uci import codec
from ros_locpower._radios.uci.codec import Message, Op

UCI_IMAGE, CLI_IMAGE = "DWM3001CDK-UCI-FreeRTOS.hex", "DWM3001CDK-CLI-FreeRTOS.hex"
# After this silence the board drops a packet that was cut short, and so do we.
_GAP = 0.12
_RETRY, _RETRIES, _DEVICE_ERROR = 0x0A, 3, b"\xff"
_STATUSES = {
    0x01: "rejected",
    0x02: "failed",
    0x03: "bad syntax",
    0x04: "bad parameter",
    0x05: "out of range",
    0x06: "bad size",
    0x07: "unknown group",
    0x08: "unknown command",
    0x0A: "try again",
    0x11: "no such session, as after a reboot",
    0x12: "the session exists",
    0x13: "the session is active",
    0x14: "too many sessions",
    0x15: "the session is not configured",
    0x1A: "its start time has passed",
}


class RefusedError(RadioError):
    def __init__(self, op: Op, status: int, details: bytes = b"") -> None:
        self.status = status
        words = _STATUSES.get(status, f"status {status:#04x}")
        if op is Op.CONFIGURE and len(details) > 1:
            words += f" (parameter {details[1::2].hex(' ')})"
        super().__init__(f"the radio refused {op.name}: {words}")


class Board:
    def __init__(self, link: Transport, notify: Callable[[Message], None] = lambda _: None) -> None:
        self.link = link
        self._notify = notify
        self._decoder = codec.Decoder()
        self._heard_at = link.now()
        self._responses: dict[Op, bytes] = {}
        self._complaint = 0  # The status of an error that the board told apart from any response.
        self._has_failed = False

    def reset(self, tries: int = 6) -> None:
        """End all sessions. Stray bytes jam the board, and up to four resets go to clear them."""
        for left in reversed(range(tries)):
            try:
                self._has_failed = False
                self.ask(Op.RESET, b"\0", _GAP if left else 2 * _GAP)
            except (NoReplyError, RefusedError):
                if not left:
                    raise
            else:
                self._has_failed = False
                return

    def ask(self, op: Op, payload: bytes = b"", timeout: float = REPLY_TIMEOUT) -> bytes:
        """Return the response without its status. Raise RefusedError unless that is OK."""
        for _ in range(_RETRIES):
            response = self._exchange(op, payload, timeout)
            if response[0] != _RETRY:
                break
        if response[0]:
            raise RefusedError(op, response[0], response[1:])
        if self._has_failed and op is not Op.RESET:
            raise RadioError("the radio reports an error of its own, and needs a reset")
        return response[1:]

    def listen(self) -> None:
        now, data = self.link.now(), self.link.transcript()
        stalled = not data and now > self._heard_at + _GAP / 2
        self._heard_at = self.link.now() if data else self._heard_at
        for message in self._decoder.feed(data, final=stalled):
            if message.kind == codec.RESPONSE:
                self._responses[message.op] = message.payload
            elif message.op is Op.ERROR:
                self._complaint = message.payload[0]
            elif message.op is Op.DEVICE_STATUS:
                self._has_failed = message.payload == _DEVICE_ERROR
            else:
                self._notify(message)

    def _exchange(self, op: Op, payload: bytes, timeout: float) -> bytes:
        def response(_: bytes = b"") -> bytes | None:
            self.listen()  # The transcript also has what came just before the request.
            return bytes([_RETRY]) if self._complaint == _RETRY else self._responses.get(op)

        self.listen()
        self._responses, self._complaint, noise = {}, 0, self._decoder.passed_over
        request, deadline = codec.command(op, payload), self.link.now() + timeout
        while request or self.link.now() < deadline:
            with suppress(NoReplyError):
                return self.link.ask(request, response, _GAP)
            if found := response():
                return found
            if self._complaint:
                return bytes([self._complaint])
            request = b""
        garbled = " among garbled or foreign output" * (self._decoder.passed_over > noise)
        raise NoReplyError(f"no reply to {op.name}{garbled}")


def runs_uci(link: Transport) -> bool:
    """For a port on which another firmware was expected, and did not answer."""
    try:
        Board(link).reset(tries=2)
    except (NoReplyError, RefusedError):
        return False
    return True
