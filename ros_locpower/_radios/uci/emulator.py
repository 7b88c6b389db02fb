"""The DWM3001CDK's UCI firmware, after FiRa's packets and the sources of SDK 1.1.0."""

import math
import random
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from ros_locpower._models.medium import Exchange, Measurement
from ros_locpower._radios.emulation.air import FACTORY_DBM, ControlFrame
from ros_locpower._radios.emulation.emulator import BOOT_TIME, Emulator
from ros_locpower._radios.emulation.fira import SLOT, Responder, round_length

_OK, _REJECTED, _BAD_PARAMETER, _BAD_SIZE = b"\x00", b"\x01", b"\x04", b"\x06"
_INIT, _DEINIT, _ACTIVE, _IDLE = range(4)
_CHIP_WAKING = 0.0009
_FRAGMENT_LASTS = 0.1
_INDEX = "ch9.ref_frame0.tx_power_index"
_FACTORY_INDEX = 40
_SIZES = {0x06: 2, 0x08: 2, 0x09: 4, 0x27: 2, 0x28: 6, 0x2B: 8, 0x32: 2} | dict.fromkeys(
    bytes.fromhex("00 01 02 03 04 05 0D 11 12 13 14 15 1B 22 24 2C 2D 2E 35 E6 E7"), 1
)
_SHARED = bytes.fromhex("01 02 03 04 08 12 14 15 22 27 28 35")  # Both ends must agree on these.
_DEFAULTS = {0x09: 200, 0x1B: 25}

Results = Sequence[tuple[int, Measurement | None]]


@dataclass
class Habits:
    """What nobody has confirmed on a board. The defaults are what we expect."""

    uci_version: int = 2
    command_time: float = 0.002
    start_latency: float = 0.010
    has_clock: bool = True
    drift: float = 20e-6
    # Or "ignored", "ignored by tags", "never", "refused" as a parameter, or always "expired".
    start_time: str = "kept"
    late_start_is_a_reason: bool = False  # It ends the session, in place of refusing the command.
    takes_idle_parameters: bool = True
    counts_failed_rounds: bool = True
    sends_stop_frame: bool = True
    stop_frame_delay: float = 0.0
    locks: bool = True
    needs_same_block: bool = False
    sleeps_until_start: bool = True
    sessions: int = 2
    antenna_sets: str = "work"  # Or "ignored", or "refused" as a parameter.
    antenna_paths: int = 4
    hangs: bool = False  # Until it is rebooted.


@dataclass
class _Session:
    id: int
    handle: int
    state: int = _INIT
    values: dict[int, bytes] = field(default_factory=dict)
    sequence: int = 0

    def number(self, tag: int) -> int:
        value = self.values.get(tag)
        return _DEFAULTS.get(tag, 0) if value is None else int.from_bytes(value, "little")

    @property
    def peers(self) -> list[int]:
        return [peer for (peer,) in struct.iter_unpack("<H", self.values.get(0x07, b""))]

    @property
    def block(self) -> float:
        return self.number(0x09) / 1000


def _packets(first: int, opcode: int, payload: bytes) -> bytes:
    parts = [payload[at : at + 255] for at in range(0, max(len(payload), 1), 255)]
    more = [0x10] * (len(parts) - 1) + [0]
    return b"".join(
        bytes([first | flag, opcode, 0, len(part)]) + part
        for flag, part in zip(more, parts, strict=True)
    )


def _factory_calibration() -> dict[str, bytes]:
    keys: dict[str, bytes] = {}
    for number in range(4):
        own = number == 0
        keys |= {
            f"ant{number}.transceiver": b"\0",
            f"ant{number}.port": bytes([number < 2]),
            f"ant{number}.ch9.ant_delay": struct.pack("<I", 16375 * (number < 2)),
            f"ant{number}.ch9.pg_count": bytes([0xAF * own]),
            f"ant{number}.ch5.ref_frame0.tx_power_index": bytes([44 * own]) * 4,
            f"ant{number}.{_INDEX}": bytes([_FACTORY_INDEX * own]) * 4,
            f"ant_set{number}.tx_ant_path": b"\0",
            f"ant_set{number}.tx_power_control": bytes([own]),
            f"ant_set{number}.rx_ants": b"\x01\xff\xff" if own else b"\xff\xff\xff",
        }
    return keys


class UciEmulator(Emulator):
    def __init__(self, serial: int) -> None:
        super().__init__()
        self.serial = serial
        self.habits = Habits()
        self.calibration = _factory_calibration()
        self.air.on_control_frame, self.air.on_ranged = self._hear_control, self._being_ranged
        self._run_number = 0  # Timers of an earlier start do nothing.
        self._measured: Measurement | None = None
        self._next_window = self._window_ends = -math.inf
        self._boot(-math.inf)
        self._clock_zero = -random.Random(serial).uniform(10, 1e5)
        self._unasked = b""

    @property
    def reply_time(self) -> float:  # type: ignore[override]
        return self.habits.command_time

    def install_levels(self, attenuations_db: Sequence[int]) -> None:
        """Leave its flash as an installation does."""
        for number, decibels in enumerate(attenuations_db, 1):
            for key, value in list(self.calibration.items()):
                if key.startswith("ant0."):
                    lower = (
                        bytes(each + 4 * decibels for each in value) if "index" in key else value
                    )
                    self.calibration[key.replace("ant0", f"ant{number + 1}")] = lower
                elif key.startswith("ant_set0."):
                    self.calibration[key.replace("set0", f"set{number}")] = value
            self.calibration[f"ant_set{number}.tx_ant_path"] = bytes([number + 1])

    def power_of(self, antenna_set: int) -> float:
        path = self.calibration[f"ant_set{antenna_set}.tx_ant_path"][0]
        index = self.calibration.get(f"ant{path}.{_INDEX}")
        return FACTORY_DBM + (_FACTORY_INDEX - min(index)) / 4 if index else -math.inf

    def chatter(self) -> bytes:
        """The results of a session that is not the host's, and a notification that nobody knows."""
        stranger = _Session(7, 0x7777)
        return self._results(stranger, [(9, None)]) + _packets(0x6B, 0x03, b"\x01\x02\x03")

    def end_session(self) -> None:
        """As a tag's stop frame does."""
        if self._running is not None:
            self._end(self._now, 0x05)

    def tick(self, now: float) -> bytes:
        self._now = now
        return super().tick(now)

    def _boot(self, now: float) -> None:
        self._now, self._clock_zero, self.habits.hangs = now, now, False
        self._typed, self._typed_at = b"", -math.inf
        self._forget(now)
        self.air.boot(False, FACTORY_DBM, now, 0.0)
        if math.isfinite(now):
            self._at(now + BOOT_TIME, lambda _: self._notify(0x60, 0x01, b"\x01"))

    def _forget(self, now: float) -> None:
        self._sessions: dict[int, _Session] = {}
        self._handles = 0
        self._running: _Session | None = None
        self._responder: Responder | None = None
        self._run_number += 1
        self.air.obey(False, self.air.power_dbm, now)

    def _answer(self, data: bytes, now: float) -> bytes:
        if self.habits.hangs or not data:
            return b""
        is_stale = self._typed and now > self._typed_at + _FRAGMENT_LASTS
        self._typed, self._typed_at, output = self._typed + data, now, b""
        while len(self._typed) >= 4 and len(self._typed) >= (end := 4 + self._typed[3]):
            first, opcode, payload = self._typed[0], self._typed[1], self._typed[4:end]
            self._typed, is_stale = self._typed[end:], False
            if first & 0xF0 == 0x20:
                output += _packets(first + 0x20, opcode, self._run(first, opcode, payload, now))
            else:
                self._notify(0x60, 0x07, b"\x03")
            output, self._unasked = output + self._unasked, b""
        if is_stale:
            self._typed = b""
        return output

    def _run(self, first: int, opcode: int, payload: bytes, now: float) -> bytes:
        if first == 0x20:
            return self._run_core(opcode, now)
        if first == 0x2E and opcode in (0x2A, 0x2B):
            return self._calibrate(payload, is_setting=opcode == 0x2A)
        if first not in (0x21, 0x22):
            return b"\x07"
        if len(payload) < 4:
            return _BAD_SIZE
        number = int.from_bytes(payload[:4], "little")
        if (first, opcode) == (0x21, 0x00):
            return self._open(number)
        if (session := self._sessions.get(number)) is None:
            return b"\x11"
        match first, opcode:
            case 0x21, 0x01:
                if session is self._running:
                    self._end(now, 0)
                self._tell_state(self._sessions.pop(number), _DEINIT)
                return _OK
            case 0x21, 0x03:
                return self._configure(session, payload[4:])
            case 0x21, 0x04:
                known = [tag for tag in payload[5:] if tag in session.values]
                rows = (bytes([t, len(session.values[t])]) + session.values[t] for t in known)
                return _OK + bytes([len(known)]) + b"".join(rows)
            case 0x21, 0x06:
                return _OK + bytes([session.state])
            case 0x22, 0x00:
                return self._start(session, now)
            case 0x22, 0x01:
                if session is self._running and not self.air.stubborn:
                    self._end(now, 0)
                    return _OK
                return _OK if self.air.stubborn else _REJECTED
        return b"\x08"

    def _run_core(self, opcode: int, now: float) -> bytes:
        if opcode == 0x00:
            if not self.air.stubborn:
                self._forget(now)
            self._notify(0x60, 0x01, b"\x01")
            return _OK
        if opcode == 0x02:
            firmware = b"\x01\x01\x00" if self.habits.uci_version > 1 else b"\x00\x01\x01"
            chip = struct.pack(">QI", 0x0BADCAFE, self.serial).ljust(32, b"\0")
            vendor = firmware + bytes(12) + chip + struct.pack("<I", 0xDECA0302)
            versions = bytes([self.habits.uci_version, 0]) * 3 + b"\x01\x10"
            return _OK + versions + bytes([len(vendor)]) + vendor
        if opcode == 0x03:
            keeps = self.habits.start_time != "refused"
            return _OK + bytes([4, 0x05, 2, 3, 0, 0x08, 1, 3, 0x0D, 1, keeps, 0x0E, 1, 9])
        if opcode == 0x05:
            return _OK + bytes([1, 0, 1, 1 + (self._running is not None)])
        if opcode == 0x08 and self.habits.has_clock:
            elapsed = now + self.habits.command_time / 2 - self._clock_zero
            return _OK + struct.pack("<Q", round(elapsed * (1 + self.habits.drift) * 1e6))
        return b"\x08"

    def _calibrate(self, payload: bytes, is_setting: bool) -> bytes:
        if len(payload) < 3 or payload[:2] != b"\x01\x00":
            return _BAD_SIZE
        named, rest = payload[: 3 + payload[2]], payload[3 + payload[2] :]
        key = named[3:].decode("latin-1")
        spare = range(self.habits.antenna_paths, 4)
        if key not in self.calibration or any(key.startswith(f"ant{each}.") for each in spare):
            return _BAD_PARAMETER + named + _BAD_PARAMETER + b"\0"
        value = self.calibration[key]
        if not is_setting:
            return _OK + named + _OK + bytes([len(value)]) + value
        if len(rest) != 1 + len(value) or rest[0] != len(value):
            return _BAD_SIZE + named + _BAD_SIZE
        self.air.flash_writes += 1
        self.calibration[key] = value if self.air.stubborn else rest[1:]
        return _OK + b"\0\0"

    def _open(self, session_id: int) -> bytes:
        if any(each.id == session_id for each in self._sessions.values()):
            return b"\x12"
        if len(self._sessions) >= self.habits.sessions:
            return b"\x14"
        self._handles += 1
        session = self._sessions[self._handles] = _Session(session_id, self._handles)
        self._tell_state(session, _INIT)
        return _OK + struct.pack("<I", session.handle)

    def _configure(self, session: _Session, data: bytes) -> bytes:
        if session.state == _ACTIVE:
            return b"\x13\x00"
        if session.state == _IDLE and not self.habits.takes_idle_parameters:
            return _REJECTED + b"\0"
        given, at = {}, 1
        while at + 1 < len(data):
            given[data[at]], at = data[at + 2 : at + 2 + data[at + 1]], at + 2 + data[at + 1]
        if not data or at != len(data) or len(given) != data[0]:
            return _BAD_SIZE + b"\0"
        if refused := [tag for tag, value in given.items() if not self._takes(tag, value)]:
            rows = b"".join(bytes([tag]) + _BAD_PARAMETER for tag in refused)
            return _BAD_PARAMETER + bytes([len(refused)]) + rows
        session.values |= given
        if session.state == _INIT:
            self._tell_state(session, _IDLE)
        return _OK + b"\0"

    def _takes(self, tag: int, value: bytes) -> bool:
        if tag == 0x07:
            return len(value) in range(2, 17, 2)
        if tag == 0xE7 and (self.habits.antenna_sets == "refused" or value > b"\x03"):
            return False
        if tag == 0x2B and any(value) and self.habits.start_time == "refused":
            return False
        return len(value) == _SIZES.get(tag)

    def _start(self, session: _Session, now: float) -> bytes:
        if session.state != _IDLE:
            return b"\x13" if session.state == _ACTIVE else b"\x15"
        if self.air.stubborn:
            return _OK
        is_tag, habits = session.number(0x11), self.habits
        begins = soonest = now + habits.start_latency
        ignored = habits.start_time in ("ignored", "ignored by tags" * is_tag)
        if session.number(0x2B) and not ignored:
            begins = self._clock_zero + session.number(0x2B) / 1e6 / (1 + habits.drift)
            begins = {"expired": -math.inf, "never": math.inf}.get(habits.start_time, begins)
        if begins < soonest and not habits.late_start_is_a_reason:
            return b"\x1a"
        if reason := 0x42 if begins < soonest else self._fault_in(session):
            self._tell_state(session, _IDLE, reason)
            return _OK
        self._running, self._rounds = session, 0
        self._notify(0x60, 0x01, b"\x02")
        self._tell_state(session, _ACTIVE)
        tag_address = session.number(0x06) if is_tag else session.peers[0]
        shared = [session.values.get(tag) for tag in _SHARED]
        block = session.block * habits.needs_same_block
        self.air.address = session.number(0x06)
        self.air.network = ("uci", session.id, tag_address, block, *shared)
        if habits.sleeps_until_start and begins > soonest:
            self._in_run(begins - _CHIP_WAKING, partial(self._wake, session, begins))
        else:
            self._wake(session, begins, now)
        self._in_run(begins, self._start_round if is_tag else self._start_listening)
        return _OK

    def _fault_in(self, session: _Session) -> int:
        slots = session.number(0x1B)
        if self._running is not None:
            return 0x81
        if not session.peers or session.number(0x05) != len(session.peers):
            return 0x33
        if session.number(0x11) and slots * SLOT < round_length(len(session.peers)) - 1e-9:
            return 0x21
        return 0x23 if session.block < slots * SLOT - 1e-9 else 0

    def _wake(self, session: _Session, begins: float, now: float) -> None:
        antenna_set = session.number(0xE7) * (self.habits.antenna_sets == "work")
        self.air.obey(True, self.power_of(antenna_set), now, begins - now)

    def _end(self, now: float, reason: int) -> None:
        assert self._running is not None
        self._tell_state(self._running, _IDLE, reason)
        self._notify(0x60, 0x01, b"\x01")
        self._running = self._responder = None
        self._run_number += 1
        self.air.obey(False, self.air.power_dbm, now)

    def _in_run(self, time: float, action: Callable[[float], None]) -> None:
        run = self._run_number
        if time < math.inf:
            self._at(time, lambda now: action(now) if run == self._run_number else None)

    def _start_round(self, now: float) -> None:
        session = self._running
        assert session is not None
        if 0 < session.number(0x32) <= self._rounds:
            self._in_run(now + self.habits.stop_frame_delay, self._stop_responders)
            return
        frame = ControlFrame(now, round_length(len(session.peers)), session.peers)
        self._in_run(now + frame.length, partial(self._end_round, self.air.open_round(frame)))
        self._in_run(now + session.block, self._start_round)

    def _stop_responders(self, now: float) -> None:
        assert self._running is not None
        if self.habits.sends_stop_frame:
            self.air.open_round(ControlFrame(now, SLOT, self._running.peers, stops=True))
        self._end(now, 0x02)

    def _end_round(self, polls: list[tuple[int, Exchange]], now: float) -> None:
        self._tell([(peer, self.air.conclude(poll, peer)) for peer, poll in polls])

    def _start_listening(self, now: float) -> None:
        assert self._running is not None
        self._next_window = -math.inf
        self._responder = Responder(now, self._running.block, locks=self.habits.locks)
        self._expect_until(now + self._running.block + SLOT)

    def _expect_until(self, time: float) -> None:
        self._window_ends, self._measured = time, None
        self._in_run(time, lambda now: self._end_window(now) if now == self._window_ends else None)

    def _hear_control(self, frame: ControlFrame) -> bool:
        session, responder = self._running, self._responder
        fits = responder and responder.hear(frame.start, frame.length)
        if session is None or fits is None:
            return False
        is_listed = self.air.address in frame.peers
        if frame.stops and is_listed:
            self._end(frame.start, 0x05)
            return False
        joins = bool(fits) and is_listed and frame.length <= session.number(0x1B) * SLOT + 1e-9
        self._expect_until(frame.start + (frame.length if joins else SLOT) + 1e-6)
        self._next_window = frame.start + session.block + SLOT
        return joins

    def _being_ranged(self, measurement: Measurement, now: float) -> None:
        self._measured = measurement

    def _end_window(self, now: float) -> None:
        session = self._running
        assert session is not None
        self._tell([(session.peers[0], self._measured)])
        if 0 < session.number(0x32) <= self._rounds:
            self._end(now, 0x02)
        else:
            self._expect_until(
                self._next_window if self._next_window > now else now + session.block
            )

    def _tell(self, results: Results) -> None:
        assert self._running is not None
        self._rounds += self.habits.counts_failed_rounds or any(each for _, each in results)
        self._unasked += b"" if self.habits.hangs else self._results(self._running, results)

    def _results(self, session: _Session, results: Results) -> bytes:
        payload = struct.pack("<IIxIB", session.sequence, session.handle, session.number(0x09), 1)
        payload += bytes(10) + bytes([len(results)])
        session.sequence += 1
        for place, (address, measured) in enumerate(results):
            status, centimetres, slot, rssi = 0x21, 0xFFFF, 2 + place, 0
            if measured is not None:
                centimetres, slot = min(abs(round(measured.range * 100)), 0xFFFE), 0
                status = 0x1B if measured.range < 0 else 0
                rssi = min(max(round(-2 * measured.received_dbm), 1), 255) * session.number(0x13)
            payload += struct.pack("<HBxH12xBB11x", address, status, centimetres, slot, rssi)
        return _packets(0x62, 0x00, payload)

    def _tell_state(self, session: _Session, state: int, reason: int = 0) -> None:
        session.state = state
        self._notify(0x61, 0x02, struct.pack("<IBB", session.handle, state, reason))

    def _notify(self, first: int, opcode: int, payload: bytes) -> None:
        self._unasked += b"" if self.habits.hangs else _packets(first, opcode, payload)
