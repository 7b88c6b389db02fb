"""What a DWM3001CDK prints unasked: a report for each block, and news of its session."""

import re
from typing import NamedTuple

from ros_locpower._radios.base import Range
from ros_locpower._radios.dwm3001cdk.session import DUMP

# Each pattern has SDK 0.1.1's words, and then 1.x's. Terminals turn line ends into anything.
_REPORT = re.compile(
    r'\{"Block":(\d{1,10}),\s*"results":\[([^\[\]]{0,2000})\]'
    r"|SESSION_INFO_NTF:\s*\{session_handle=\d+,\s*sequence_number=(\d{1,10}),([^{}]{0,2000})\}"
)
_RANGE = re.compile(
    r'(?:"Addr":"|\[mac_address=)0x([0-9a-fA-F]{4})'
    r'(?:","Status":"Ok","D_cm":|,\s*status="SUCCESS",\s*distance\[cm\]=)(-?\d{1,7})(?=[,}\]])'
    r"(?:[^\[\]{}]*RSSI\[dBm\]=(-?\d{1,3}\.\d))?"
)
_ENDED = re.compile(  # By anything but our own STOP.
    r'"Session Stopped":"(?!Stop request)[^"]+"|state="IDLE", reason="(?!State change)[^"]+"'
)
_OPENED = 'state="INIT"'
_LONGEST = 2200


class Report(NamedTuple):
    number: int  # On SDK 0.1.1 the initiator's block, and on 1.x the board's own count.
    ranges: list[Range]


def parse_reports(text: str) -> tuple[list[Report], str]:
    """The whole reports, and what follows the last of them."""
    reports, end = [], 0
    for match in _REPORT.finditer(text):
        ranges = [
            Range(int(address, 16), int(cm) / 100, float(dbm) if dbm else None)
            for address, cm, dbm in _RANGE.findall(match[2] or match[4] or "")
        ]
        reports.append(Report(int(match[1] or match[3]), ranges))
        end = match.end()
    return reports, text[end:][-_LONGEST:]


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
