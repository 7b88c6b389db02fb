"""UCI packets: bytes in, messages out, and no I/O.

The link has no sync byte and no checksum. So a packet is known by a header that we expect and by
a payload of the right shape, and anything else is passed over byte by byte.
"""

import re
import struct
from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import NamedTuple

from ros_locpower._radios.base import Range

COMMAND, RESPONSE, NOTIFICATION = 0x20, 0x40, 0x60
_MORE = 0x10
_LONGEST = 2048  # Bytes of one message, with all its fragments.


class Op(IntEnum):
    """A group and an opcode. A notification shares those of a command."""

    RESET = 0x0000
    DEVICE_STATUS = 0x0001
    INFO = 0x0002
    CAPABILITIES = 0x0003
    GET_DEVICE_CONFIG = 0x0005
    ERROR = 0x0007
    TIME = 0x0008
    INIT = 0x0100
    DEINIT = 0x0101
    SESSION_STATUS = 0x0102
    CONFIGURE = 0x0103
    STATE = 0x0106
    START = 0x0200  # As a notification, a round's results.
    STOP = 0x0201
    SET_CALIBRATION = 0x0E2A
    GET_CALIBRATION = 0x0E2B


class Parameter(IntEnum):
    CONTROLLER = 0x00
    PEER_COUNT = 0x05
    ADDRESS = 0x06
    PEERS = 0x07
    BLOCK_MS = 0x09
    INITIATOR = 0x11
    SLOTS = 0x1B
    START_TIME = 0x2B
    ROUNDS = 0x32
    TX_ANTENNA_SET = 0xE7


class Message(NamedTuple):
    kind: int
    op: Op
    payload: bytes


class Results(NamedTuple):
    sequence: int
    handle: int
    interval_ms: int
    ranges: list[Range]  # Without those that failed.


class Info(NamedTuple):
    uci_version: int  # The major one.
    firmware: str
    chip: str | None


_RESULTS = struct.Struct("<IIxIBxB8xB")
_MEASUREMENT = struct.Struct("<HBxH13xB11x")
_TWO_WAY, _SHORT_ADDRESSES, _NEGATIVE_DISTANCE = 1, 0, 0x1B


def _are_results(payload: bytes) -> bool:
    if len(payload) < _RESULTS.size:
        return False
    *_, kind, addresses, count = _RESULTS.unpack_from(payload)
    fits = len(payload) >= _RESULTS.size + count * _MEASUREMENT.size  # Vendor data may follow.
    return fits and (kind, addresses) == (_TWO_WAY, _SHORT_ADDRESSES)


def _is_refusal_or(shape: Callable[[bytes], bool]) -> Callable[[bytes], bool]:
    return lambda payload: shape(payload) or (len(payload) == 1 and payload[0] != 0)


def _is_info(payload: bytes) -> bool:
    return len(payload) > 9 and not payload[0] and len(payload) == 10 + payload[9]


def _holds_values(payload: bytes) -> bool:
    return len(payload) > 1 and parse_values(payload[1:]) is not None


def _lists_refusals(payload: bytes) -> bool:
    return len(payload) > 1 and len(payload) == 2 + 2 * payload[1]


# For each message that we read: its lengths, and what else shows that it is one.
_ANY = range(1, 256)
_SHAPES: dict[tuple[int, Op], tuple[range | tuple[int, ...], Callable[[bytes], bool]]] = {
    **{(RESPONSE, op): ((1,), bool) for op in (Op.RESET, Op.DEINIT, Op.START, Op.STOP)},
    (RESPONSE, Op.INFO): (_ANY, _is_refusal_or(_is_info)),
    (RESPONSE, Op.CAPABILITIES): (_ANY, _is_refusal_or(_holds_values)),
    (RESPONSE, Op.GET_DEVICE_CONFIG): (range(1, 9), _is_refusal_or(_holds_values)),
    (RESPONSE, Op.TIME): ((1, 9), _is_refusal_or(lambda p: len(p) == 9)),
    (RESPONSE, Op.INIT): ((1, 5), bool),
    (RESPONSE, Op.CONFIGURE): (
        _ANY,
        _is_refusal_or(_lists_refusals),
    ),
    (RESPONSE, Op.STATE): ((1, 2), _is_refusal_or(lambda p: len(p) == 2)),
    (RESPONSE, Op.SET_CALIBRATION): (range(1, 100), bool),
    (RESPONSE, Op.GET_CALIBRATION): (range(1, 100), bool),
    (NOTIFICATION, Op.DEVICE_STATUS): ((1,), bool),
    (NOTIFICATION, Op.ERROR): ((1,), bool),
    (NOTIFICATION, Op.SESSION_STATUS): ((6,), lambda p: p[4] <= 3),
    (NOTIFICATION, Op.START): (_ANY, _are_results),
}
_HEADERS = {
    bytes([kind | more | op >> 8, op & 0xFF, 0]): (kind, op, bool(more))
    for kind, op in _SHAPES
    for more in (0, _MORE)
}
_HEADER = re.compile(b"|".join(map(re.escape, _HEADERS)))


class _UnfinishedError(Exception):
    """More bytes may yet make it a message."""


class Decoder:
    def __init__(self) -> None:
        self.passed_over = 0  # Bytes.
        self._buffer = b""

    def feed(self, data: bytes, *, final: bool = False) -> list[Message]:
        """The messages that are now whole. With `final`, no packet that is begun will be ended."""
        buffer, at = self._buffer + data, 0
        messages: list[Message] = []
        while found := _HEADER.search(buffer, at):
            self.passed_over, at = self.passed_over + found.start() - at, found.start()
            try:
                read = _read(buffer, at)
            except _UnfinishedError:
                if not final:
                    self._buffer = buffer[at:]
                    return messages
                read = None
            if read is None:
                self.passed_over, at = self.passed_over + 1, at + 1
            else:
                messages += read[0]
                at = read[1]
        kept = len(buffer) if final else max(at, len(buffer) - 2)  # The start of a header.
        self.passed_over, self._buffer = self.passed_over + kept - at, buffer[kept:]
        return messages


def _read(buffer: bytes, start: int) -> tuple[list[Message], int] | None:
    """The message that starts here, after any that came between its fragments, and its end."""
    own, at, payload = _HEADERS[buffer[start : start + 3]][:2], start, b""
    between: list[Message] = []
    while at - start < _LONGEST:
        if len(buffer) < at + 4:
            raise _UnfinishedError
        if (header := _HEADERS.get(buffer[at : at + 3])) is None:
            return None
        (kind, op, more), end = header, at + 4 + buffer[at + 3]
        lengths, is_sound = _SHAPES[kind, op]
        is_whole = not more and (at == start or (kind, op) != own)
        if is_whole and buffer[at + 3] not in lengths:
            return None
        if len(buffer) < end:
            raise _UnfinishedError
        part, at = buffer[at + 4 : end], end
        if (kind, op) != own:
            if more or not is_sound(part):
                return None
            between.append(Message(kind, op, part))
            continue
        payload += part
        if not more:
            sound = min(len(payload), 255) in lengths and is_sound(payload)
            return ([*between, Message(kind, op, payload)], at) if sound else None
    return None


def command(op: Op, payload: bytes = b"") -> bytes:
    return bytes([COMMAND | op >> 8, op & 0xFF, 0, len(payload)]) + payload


def values(parameters: Mapping[int, bytes]) -> bytes:
    rows = (bytes([tag, len(value)]) + value for tag, value in parameters.items())
    return bytes([len(parameters)]) + b"".join(rows)


def parse_values(data: bytes) -> dict[int, bytes] | None:
    """The reverse of `values`, or None if the lengths do not add up."""
    found, at = {}, 1
    for _ in range(data[0]):
        if len(data) < at + 2:
            return None
        end = at + 2 + data[at + 1]
        found[data[at]], at = data[at + 2 : end], end
    return found if at == len(data) else None


def parse_results(payload: bytes) -> Results:
    sequence, handle, interval_ms, _, _, count = _RESULTS.unpack_from(payload)
    rows = _MEASUREMENT.iter_unpack(payload[_RESULTS.size :][: count * _MEASUREMENT.size])
    ranges = [
        Range(address, 0.0 if status else cm / 100, -rssi / 2 if rssi else None)
        for address, status, cm, rssi in rows
        if status == _NEGATIVE_DISTANCE or (status == 0 and cm != 0xFFFF)
    ]
    return Results(sequence, handle, interval_ms, ranges)


def parse_info(data: bytes) -> Info:
    """Of a reply without its status. Qorvo's own bytes follow the versions and their count."""
    vendor = data[9:]
    firmware = ".".join(map(str, vendor[:3])) if len(vendor) >= 3 else "unknown"
    chip = vendor[15:27]
    return Info(data[0], firmware, chip.hex() if len(chip) == 12 and any(chip) else None)


def calibration(key: str, value: bytes | None = None) -> bytes:
    """The payload that gets one key, or sets it."""
    setting = b"" if value is None else bytes([len(value)]) + value
    return b"\x01\x00" + bytes([len(key)]) + key.encode() + setting


def parse_calibration(key: str, data: bytes) -> bytes | None:
    """The value in a reply without its status. None if the reply has none for this key."""
    start = calibration(key) + b"\0"
    value = data[len(start) + 1 :]
    return value if value and data == start + bytes([len(value)]) + value else None
