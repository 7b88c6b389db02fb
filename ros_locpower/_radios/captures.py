"""The ranges in what a radio prints by itself: saved by a terminal, or arriving on a port."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ros_locpower._files.errors import InputError, counted
from ros_locpower._files.text import MEGABYTE, evident_encoding, read_bytes
from ros_locpower._radios.base import Range, Tag, Transport
from ros_locpower._radios.dwm3001cdk.reports import stray_ranges

_MAX_BYTES, _LONGEST_LINE, _PIECE = 128 * MEGABYTE, 16 * MEGABYTE, MEGABYTE // 4
_ESCAPES = re.compile(rb"\x1b(?:\[[0-?]{0,40}[ -/]{0,9}[@-~]|[ -/]{0,9}[0-~])")
_POLL = 0.02
_KEPT_BYTES = 4096  # More than any report.

Reader = Callable[[bytes], list[Range]]


class _Signs(NamedTuple):
    """How a make's output is known, even where it cannot be read."""

    ranges: tuple[bytes, ...]  # One of these stands in each range that it prints.
    rounds: bytes  # A pattern for a round's report, which may be of one that failed.
    last_resort: Reader | None = None


_SIGNS = {
    "dwm1001": _Signs((b",AN", b"]="), rb"DIST,\d|le_us=|\x40\x01\x00\x41\x0d"),
    "dwm3001cdk": _Signs(
        (b"D_cm", b"distance[cm]"), rb"SESSION_INFO_NTF|mac_address=|Addr\W{2,9}0x", stray_ranges
    ),
    "pozyx": _Signs((), rb"F,c7,"),
    "uci": _Signs((), rb"(?s)[br]\x00\x00..{13}\x01.\x00"),
    "uwb650": _Signs((), rb"\+RANGING="),
}
_POSITIONS = re.compile(rb"POS,-?\d")


def read_capture(
    path: Path, radio: str, tag: type[Tag], note: Callable[[str], None]
) -> Iterator[Range]:
    """Yield its ranges, and tell `note` of any that could not be read."""
    data, signs, count = _capture(path), _SIGNS.get(radio, _Signs((), rb"(?!)")), 0
    try:
        for read in filter(None, (tag.read_capture, signs.last_resort)):
            pieces = _pieces(data) if tag.prints_ranges else [data]
            for ranges in _new_ranges(pieces, read) if not count else ():
                count += len(ranges)
                yield from ranges
    except ValueError as error:
        raise InputError(f"{path}: {_other_content(data, radio) or error}") from None
    unread = sum(map(data.count, signs.ranges)) - count
    if not count and (unread > 0 or not re.search(signs.rounds, data)):
        cause = f"{counted(unread, 'range')} in it cannot be read: cut off or garbled"
        cause = _other_content(data, radio) or (cause if unread > 0 else "")
        raise InputError(f"{path}: {cause or f'holds no output of a {radio}; check the baud rate'}")
    if unread > 0 and b"\0" not in data:  # Binary frames may hold any sign by chance.
        note(f"left out {counted(unread, 'range')} in cut-off or garbled reports")
    elif not count:
        note("every exchange in it failed")


def overhear(transport: Transport, tag: type[Tag]) -> Iterator[list[Range]]:
    """Yield what is new, again and again, and send nothing."""

    def arriving() -> Iterator[bytes]:
        while True:
            transport.pause(_POLL)
            yield transport.transcript()

    return _new_ranges(arriving(), tag.read_capture, by_line=not tag.binary_output)


def _new_ranges(
    pieces: Iterable[bytes], read: Reader, by_line: bool = False
) -> Iterator[list[Range]]:
    """Those of each piece. A report may span two, so the end of the last is read again."""
    kept = unfinished = b""
    for piece in pieces:
        if by_line:
            whole, end, unfinished = (unfinished[-_KEPT_BYTES:] + piece).rpartition(b"\n")
            piece = whole + end
        told = len(read(kept)) if kept else 0
        yield read(kept + piece)[told:]
        kept = (kept + piece)[-_KEPT_BYTES:]


def _other_content(data: bytes, radio: str) -> str:
    for name, signs in _SIGNS.items():
        if re.search(signs.rounds, data):
            other = f"looks like the output of a {name}; try --radio {name}"
            return "" if name == radio else other
    if _POSITIONS.search(data):
        return "holds positions, as a DWM1001's `lep` prints them; `lec` or `les` gives ranges"
    return "" if data.strip() else "is empty"


def _capture(path: Path) -> bytes:
    """Its bytes, without what a terminal adds to text. Binary frames stay as they are."""
    data = read_bytes(path, _MAX_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is an archive or a workbook; save it as plain text")
    if encoding := evident_encoding(data):
        with suppress(UnicodeError):  # Or else it is binary frames, with NULs in even places.
            blocks = (data[start : start + _PIECE] for start in range(0, len(data), _PIECE))
            data = b"".join(text.encode() for text in codecs.iterdecode(blocks, encoding))
    if (start := _overlong_line(data)) is not None:
        raise InputError(
            f"{path}: byte {start}: a line is longer than the limit of "
            f"{_LONGEST_LINE // MEGABYTE} MB; check the baud rate"
        )
    if data.count(0) > len(data) / 100 or b"\x40\x01\x00" in data or b"b\0\0" in data:
        return data
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return b"".join(_ESCAPES.sub(b"", each) for each in _pieces(data)) if 0x1B in data else data


def _overlong_line(data: bytes) -> int | None:
    start = 0
    while start + _LONGEST_LINE < len(data):
        if (end := _last_line_end(data, start, start + _LONGEST_LINE + 1)) < 0:
            return start
        start = end + 1
    return None


def _pieces(data: bytes) -> Iterator[bytes]:
    """Cut at line ends, where there are any."""
    start = 0
    while start < len(data):
        end = start + _PIECE
        end = _last_line_end(data, start, end) + 1 or end if end < len(data) else end
        yield data[start:end]
        start = end


def _last_line_end(data: bytes, start: int, end: int) -> int:
    return max(data.rfind(mark, start, end) for mark in b"\r\n\0")
