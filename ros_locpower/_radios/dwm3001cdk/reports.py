"""What a DWM3001CDK prints unasked: a report for each block, and news of its session."""

import re
from typing import NamedTuple

from ros_locpower._radios.base import Range
from ros_locpower._radios.dwm3001cdk.session import DUMP

# Terminals break lines anywhere, and web pages and JSON libraries change the spaces and the quotes.
# So the patterns are for text without any of those. Each has SDK 0.1.1's words, and then 1.x's.
_LAYOUT = dict.fromkeys(b" \t\r\n\0\"'\\" + "“”‘’\xa0".encode() + b"\x91\x92\x93\x94")  # noqa: RUF001
_REPORT = re.compile(
    r"\{Block:(\d{1,10}),[^\[\]{}]{0,80}?results:\[([^\[\]]{0,2000})\]"
    r"|SESSION_INFO_NTF:\{session_handle=\d+,sequence_number=(\d{1,10}),([^{}]{0,2000})\}"
)
_RANGE = re.compile(
    r"(?:\{Addr:|\[mac_address=)0x([0-9a-fA-F]{4})"
    r"(?:(?=[^{}]{0,200}Status:Ok)[^{}]{0,200}?,D_cm:|,status=SUCCESS,distance\[cm\]=)"
    r"(-?\d{1,7})(?=[,}\]])(?:[^\[\]{}]{0,200}RSSI\[dBm\]=(-?\d{1,3}\.\d))?"
)
_ENDED = re.compile(  # By anything but our own STOP.
    r'"Session Stopped":"(?!Stop request)[^"]+"|state="IDLE", reason="(?!State change)[^"]+"'
)
_OPENED = 'state="INIT"'
_LONGEST = 2200


class BlockReport(NamedTuple):
    number: int  # On SDK 0.1.1 the initiator's block, and on 1.x the board's own count.
    ranges: list[Range]


def parse_reports(text: str) -> tuple[list[BlockReport], str]:
    """The whole reports, and what follows the last of them."""
    reports, end, text = [], 0, text.translate(_LAYOUT)
    for match in _REPORT.finditer(text):
        reports.append(BlockReport(int(match[1] or match[3]), _ranges(match[2] or match[4] or "")))
        end = match.end()
    return reports, text[end:][-_LONGEST:]


def stray_ranges(data: bytes) -> list[Range]:
    """The ranges in a capture that has lost the rest of its reports, as to grep."""
    return _ranges(data.decode("latin-1").translate(_LAYOUT))


def _ranges(text: str) -> list[Range]:
    return [
        Range(int(address, 16), int(cm) / 100, float(dbm) if dbm else None)
        for address, cm, dbm in _RANGE.findall(text)
    ]


class SessionWatch:
    """Follows a responder's output from just before its RESPF, for signs of another session."""

    def __init__(self, count_only_rises: bool) -> None:
        """SDK 0.1.1 counts the tag's blocks, which start again whenever a tag does."""
        self._count_only_rises = count_only_rises
        self._dumps = self._openings = self._number = 0
        self._unfinished_line = self._unfinished_report = ""

    def is_over(self, heard: bytes) -> bool:
        """Whether our session has ended, or a reboot has put a saved one in its place."""
        lines, _, rest = (self._unfinished_line + heard.decode("latin-1")).rpartition("\n")
        self._unfinished_line = rest[-_LONGEST:]
        parts = re.split(DUMP, lines)
        if len(parts) > 1 and not self._dumps:  # What came before ours is an older session's.
            lines = parts[-1]
        self._dumps += len(parts) - 1
        self._openings += lines.count(_OPENED)
        over = self._dumps > 1 or self._openings > 1 or _ENDED.search(lines) is not None
        reports, self._unfinished_report = parse_reports(self._unfinished_report + lines)
        for number, ranges in reports:
            over |= number < self._number and (self._count_only_rises or not ranges)
            self._number = number
        return over
