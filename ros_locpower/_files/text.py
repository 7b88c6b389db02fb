"""Bytes to text, whichever editor or spreadsheet saved them."""

import codecs
import gzip
import logging
import re
import zlib
from pathlib import Path

from ros_locpower._files.errors import InputError

UNREADABLE = "\N{REPLACEMENT CHARACTER}"
MEGABYTE = 2**20
MAX_LINE = 200_000  # Characters. A table with two columns for each of 2,000 anchors has a third.

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has its accents among plain letters. Other scripts, read as Western, do not.
_NOT_WESTERN = re.compile(
    rf"[^\x00-\x7f]{{3}}|(?<![A-Za-z])[À-ÿ]{{2}}(?![A-Za-z])|[£¥¹³¼¾¯ƒ‚„†‡ˆ‰][^\W\d]|{UNREADABLE}"  # noqa: RUF001
)


def read_text(path: Path, max_bytes: int, max_line: int | None = None) -> str:
    """Return a text file, gzipped or not, with plain line ends and no byte-order mark."""
    return decode_text(read_bytes(path, max_bytes), path, max_line)


def decode_text(raw: bytes, path: Path, max_line: int | None = None) -> str:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is an archive or a workbook; save it as plain text or CSV")
    text = _decode(raw, path)
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    text = text.replace("\ufeff", "").rstrip("\x1a")  # DOS ends files with control-Z.
    if "\xa0" in text:  # As from a web page. Within a name or a number it stays.
        text = re.sub(r"(?<!\w)\xa0|\xa0(?!\w)", " ", text)
    text = re.sub(r"\r(?<!\r\r)\r*\n", "\n", text.replace("\r\n", "\n")).replace("\r", "\n")
    if max_line:
        _refuse_long_lines(text, path, max_line)
    return text


def _refuse_long_lines(text: str, path: Path, most: int) -> None:
    start = 0
    while len(text) - start > most:
        if (end := text.rfind("\n", start, start + most + 1)) < 0:
            line = text.count("\n", 0, start) + 1
            raise InputError(f"{path}:{line}: is longer than the limit of {most:,} characters")
        start = end + 1


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return a file's content, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            zipped = file.peek(2).startswith(b"\x1f\x8b")
            raw = (gzip.GzipFile(fileobj=file) if zipped else file).read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from error
    if len(raw) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes // MEGABYTE} MB")
    return raw


def _decode(raw: bytes, path: Path) -> str:
    encoding = evident_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: byte {error.start}: is not valid {encoding}") from error
    text = raw.decode("utf-8", errors="replace")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 2 * text.count(UNREADABLE):
        return text  # UTF-8 with a stray byte.
    text = raw.decode("cp1252", errors="replace")
    if _NOT_WESTERN.search(text):
        # Harmless in a comment. A value that holds the mark is refused, with its place.
        return raw.decode("ascii", errors="replace")
    logging.getLogger(__name__).warning("%s: is not UTF-8; reading it as Windows-1252", path)
    return text


def evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
