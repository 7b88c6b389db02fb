"""The ranges in what a radio prints by itself: saved by a terminal, or arriving on a port."""

import re
from collections.abc import Iterator
from pathlib import Path

from ros_locpower._files.errors import InputError
from ros_locpower._files.text import MEGABYTE, read_text
from ros_locpower._radios.base import Range, Tag, Transport

_MAX_BYTES = 128 * MEGABYTE
_ESCAPES = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|[ -/]*[0-~])")
_POLL = 0.02
_KEPT_BYTES = 4096  # More than any report.


def read_capture(path: Path, tag: type[Tag]) -> list[Range]:
    try:
        data = _ESCAPES.sub("", read_text(path, _MAX_BYTES)).encode()
    except InputError as error:
        if not str(error).endswith("is not a text file"):
            raise
        data = path.read_bytes()  # Binary frames, or the noise of a cable being plugged in.
    try:
        return tag.read_capture(data)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def overhear(transport: Transport, tag: type[Tag]) -> Iterator[list[Range]]:
    """Yield what is new, again and again, and send nothing."""
    lines, unfinished, told = b"", b"", 0
    while True:
        transport.pause(_POLL)
        whole, end, unfinished = (unfinished[-_KEPT_BYTES:] + transport.transcript()).rpartition(
            b"\n"
        )
        lines += whole + end
        ranges = tag.read_capture(lines)  # All of them again, since a report may span lines.
        yield ranges[told:]
        lines = lines[-_KEPT_BYTES:]
        told = len(tag.read_capture(lines))
