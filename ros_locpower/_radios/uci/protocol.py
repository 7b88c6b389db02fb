"""What a UCI board does as an anchor and as a tag: rounds that its own clock starts.

That the firmware keeps a start time is unconfirmed. So each board is tried when it is found, and
watched from then on, and the host starts the rounds of one that does not.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from ros_locpower._radios.base import (
    Device,
    Fallback,
    NoReplyError,
    Radio,
    RadioError,
    Range,
    read_twice,
)
from ros_locpower._radios.capabilities import (
    FACTORY_DBM,
    SAME_DB,
    Capabilities,
    below_factory,
    levels_up_to,
)
from ros_locpower._radios.uci import codec, levels
from ros_locpower._radios.uci.board import UCI_IMAGE, RefusedError
from ros_locpower._radios.uci.clock import RadioClock
from ros_locpower._radios.uci.codec import Op, Parameter
from ros_locpower._radios.uci.options import UciOptions
from ros_locpower._radios.uci.session import (
    SLOT,
    TAG_ADDRESS,
    Session,
    Shape,
    parameters,
    slots_for,
)

MAX_ANCHORS = 8
# A block is its round and 6 ms, and a tag that is left to stop by itself then sends one frame.
ROUND_TIME, RANGE_TIME = 0.016, 2 * SLOT
START_TIME = 0.012  # From sending START until the radio is on the air. Nobody has measured it.
HOST_OVERHEAD = 0.02  # What a turn needs besides, if the hosts start it.
# Anchors that are left on have this block. One may only lock on to a tag's first round, so a turn
# with them has two. An own slot is such a turn.
OPEN_SHAPE, OPEN_TURN = Shape(46, slots_for(MAX_ANCHORS), 0), 0.11
_SITE_SESSION, TRIAL_SESSION = 42, 0x4C50
_TRIAL_LEAD, TRIAL_SHAPE = 0.1, Shape(18, slots_for(1), 1)
_SURELY_AHEAD = 0.05  # Seconds: a start time further off than this cannot have passed.
_DOUBTS_TO_FALL_BACK = 3
_CLOCK_ERROR = 0.003  # Seconds, past which the clock is read again before a round is armed.
_TOO_LATE, _EXPIRED = 0x1A, 0x42  # A status, and a reason for a session's end.
_CLI_REPLY = re.compile(rb'"Current App"|error +[a-z]|(?<![A-Za-z])(?:ok|KO)\r\n')


@dataclass
class ArmedRound:
    start: float  # When the radio goes on the air, or begins to listen.
    end: float
    shape: Shape
    peers: Sequence[int]
    send_at: float | None = None  # When the host is to start it, until it has.
    send_by: float = math.inf
    by_clock: bool = False
    missed: bool = False


class UciRadio(Radio):
    options: UciOptions
    address: int

    session: Session
    clock: RadioClock | None = None
    sets: dict[float, int]  # Antenna sets, by their power.
    untimed = ""  # Why the host starts its rounds.
    tries_levels = False  # It uses them before they are confirmed, as only `probe` may.
    kept_time = False  # It has been seen to start a round when it was told to.

    _identity: str | None = None
    _power_dbm = FACTORY_DBM
    _on = False
    _armed: ArmedRound | None = None
    _doubts = 0
    _found_out = ""  # What its rounds have shown, which a trial may miss.

    @classmethod
    def capabilities(cls, options: UciOptions, max_power_dbm: float | None) -> Capabilities:
        if not options.levels and (max_power_dbm or 0.0) < FACTORY_DBM - SAME_DB:
            raise ValueError(
                f"max_power_dbm under the factory's {FACTORY_DBM:g} needs the option levels, and "
                "`locpower probe --install-levels`"
            )
        wake_time = options.wake_time or START_TIME
        return Capabilities(
            levels_dbm=levels_up_to(
                map(below_factory, (0, *options.attenuations_db)), max_power_dbm
            ),
            live_change=True,  # Each round is a start of its own, at any level.
            can_switch_off=True,
            wake_time=wake_time,
            min_interval=0.03,
            on_current=0.088,
            off_current=0.008,  # That it sleeps between sessions is likely, and unconfirmed.
            supply_voltage=3.3,
            sensitivity_dbm=-93.2,
            # Time for the host to set it up and start it again, 5 ms ahead of the next round.
            hold_time=round(2.5 * wake_time, 6),
            can_be_armed=True,
        )

    @property
    def start_time(self) -> float:
        return self.options.wake_time or START_TIME

    def fallback(self) -> Fallback:
        causes = []
        if self.untimed:
            causes.append(f"{self.untimed}, so this host starts its turns, which are longer")
        if self.session.reopens:
            causes.append("it refuses parameters while idle, so each turn opens a new session")
        overhead = HOST_OVERHEAD if self.untimed and self.options.timed_by == "radio" else 0.0
        return Fallback(not self._is_self_timed, overhead, "; ".join(causes))

    @property
    def _is_self_timed(self) -> bool:
        return self.options.timed_by == "radio" and not self.untimed and self.clock is not None

    def identify(self) -> Device:
        self.session, was_armed = Session(self.link), self._armed is not None
        was_on = self._reset() and not was_armed
        self._on, self._armed, board = False, None, self.session.board
        info = read_twice(lambda: codec.parse_info(board.ask(Op.INFO)))
        if info.uci_version < 2:
            raise RadioError(
                f"the radio speaks UCI {info.uci_version}, as SDK 0.1.1 does; flash {UCI_IMAGE} "
                "from SDK 1.x"
            )
        if info.chip != self._identity:
            self._identity, self._found_out, self.kept_time = info.chip, "", False
        self.sets = {FACTORY_DBM: 0}
        if self.options.levels:
            self.sets = levels.installed(board, on_trial=self.tries_levels)
        if len(self.sets) > 1 and not read_twice(self._takes_antenna_sets):
            self.sets = {FACTORY_DBM: 0}
        allowed = [power for power in self.sets if power <= self.ceiling_dbm + SAME_DB]
        if self._power_dbm not in allowed or not was_on:
            self._power_dbm = max(allowed, default=FACTORY_DBM)
        self.untimed = ""
        if self.options.timed_by == "radio":  # One garbled reply must not cost it its timing.
            self.untimed = self.try_timing() and self.try_timing()
        self.session.open(_SITE_SESSION)
        remark = "it is only switched; `locpower probe --install-levels` can give it lower levels"
        return Device(
            info.chip,
            f"UCI {info.uci_version}, SDK {info.firmware}",
            tuple(sorted(self.sets)),
            was_stopped=was_on,
            remark="" if len(self.sets) > 1 else remark,
        )

    def try_timing(self) -> str:
        """Why it cannot time its rounds. It is tried as a responder, which sends nothing."""
        session, self.clock = self.session, RadioClock(self.link.now, self._read_clock)
        session.open(TRIAL_SESSION)
        trial = partial(self._parameters, 1, [TAG_ADDRESS])
        session.configure(trial(OPEN_SHAPE))
        session.configure(trial(TRIAL_SHAPE))  # This shows whether it takes them while idle.
        if not read_twice(self._has_clock):
            self.clock = None
            return "its firmware has no clock query"
        self.clock.update()
        start = self.link.now() + _TRIAL_LEAD + self.start_time
        try:
            session.configure(trial(TRIAL_SHAPE), self.clock.microseconds(start))
            session.start()
        except RefusedError as refusal:
            is_late = refusal.status == _TOO_LATE and self.link.now() > start - _SURELY_AHEAD
            return self._found_out if is_late else "its firmware refuses a start time"
        while session.is_running and not session.rounds and self.link.now() < start - 0.02:
            self.link.pause(0.005)
            session.board.listen()
        if self.link.now() < start and session.rounds:
            return "its firmware ignores a start time"
        if self.link.now() < start - _SURELY_AHEAD and session.end_reason == _EXPIRED:
            return "its firmware refuses a start time"
        return self._found_out

    def set_power(self, power_dbm: float) -> float:
        """It is a parameter of the next start."""
        self._power_dbm = power_dbm
        return power_dbm

    def disarm(self) -> list[Range] | None:
        armed, self._armed = self._armed, None
        self.session.stop()
        if armed is None or armed.missed or armed.send_at is not None:
            return None
        rounds, now = self.session.rounds, self.link.now()
        if armed.by_clock and rounds and now > armed.start:
            self._doubts, self.kept_time = 0, True
        elif armed.by_clock and now >= armed.end and not self.kept_time:
            self._doubt("its firmware does not keep a start time")
        first: dict[int, Range] = {}
        for count, results in enumerate(rounds):
            ended = armed.start + count * armed.shape.block_ms / 1000 + self._round_length(armed)
            for each in results.ranges:
                first.setdefault(each.address, replace(each, age=max(now - ended, 0.0)))
        return [first[peer] for peer in armed.peers if peer in first] if rounds else None

    def _shape(self, duration: float, anchors: int) -> Shape:
        """Both ends work it out from their turn, so they agree."""
        if duration >= OPEN_TURN - 1e-4:
            return OPEN_SHAPE._replace(rounds=2)
        least = ROUND_TIME + RANGE_TIME * anchors + HOST_OVERHEAD * (not self._is_self_timed)
        return Shape(round((max(duration, least) - SLOT) * 1000), slots_for(anchors), 1)

    def _arm(self, armed: ArmedRound) -> None:
        """By the radio's clock if it has no `send_at`."""
        self._on, self._armed = False, None
        wanted = self._parameters(self.address, armed.peers, armed.shape)
        if armed.send_at is not None:
            self.session.configure(wanted)
        elif self.clock is not None:
            armed.by_clock = True
            if self.clock.error(armed.start) > _CLOCK_ERROR:
                self.clock.update()
            try:
                self.session.configure(wanted, self.clock.microseconds(armed.start))
                self.session.start()
            except RefusedError as refusal:
                self.session.is_active()  # Raises if the session is gone.
                armed.missed = True
                if refusal.status != _TOO_LATE or self.link.now() < armed.start - _SURELY_AHEAD:
                    self._doubt("its firmware refuses a start time")
        self._armed = armed

    def _follow(self, armed: ArmedRound) -> float | None:
        """When to look again before the round starts, or infinity if it is off. None once begun."""
        session = self.session
        if armed.send_at is not None:
            if (now := self.link.now()) < armed.send_at:
                return armed.send_at
            if now > armed.send_by:
                return math.inf
            armed.send_at, armed.start = None, now + self.start_time
            session.start()
        session.board.listen()
        now = self.link.now()
        if armed.by_clock and not armed.missed:
            if session.rounds and now < armed.start:
                armed.missed = True
                self._doubt("its firmware ignores a start time")
            elif session.end_reason == _EXPIRED:
                armed.missed = True
                if now < armed.start - _SURELY_AHEAD:
                    self._doubt("its firmware refuses a start time")
        if not armed.missed and not session.is_running and session.end_reason >= 0x20:
            raise RadioError(f"the radio ended its session, for reason {session.end_reason:#04x}")
        if armed.missed:
            return math.inf
        if armed.by_clock and not self.kept_time and now < armed.start - 2 * SLOT:
            return min(now + _SURELY_AHEAD, armed.start - 1.5 * SLOT)  # A round by then is early.
        if armed.by_clock and now < armed.start - 2 * _SURELY_AHEAD:
            return armed.start - _SURELY_AHEAD
        return None

    def _check_session(self) -> bool:
        """Whether it is active. Raise RadioError if the board has lost it."""
        is_active = self.session.is_active()
        if self._is_self_timed and self.clock is not None:
            self.clock.update()
        return is_active

    def _parameters(self, address: int, peers: Sequence[int], shape: Shape) -> dict[int, bytes]:
        wanted = parameters(address, peers, shape)
        if len(self.sets) > 1:
            wanted[Parameter.TX_ANTENNA_SET] = bytes([self.sets[self._power_dbm]])
        return wanted

    def _round_length(self, armed: ArmedRound) -> float:
        return slots_for(len(armed.peers)) * SLOT

    def _doubt(self, cause: str) -> None:
        self._doubts += 1
        if self._doubts >= _DOUBTS_TO_FALL_BACK:
            self.untimed = self._found_out = cause

    def _takes_antenna_sets(self) -> bool:
        self.session.open(TRIAL_SESSION)
        wanted = parameters(1, [TAG_ADDRESS], TRIAL_SHAPE) | {Parameter.TX_ANTENNA_SET: b"\1"}
        try:
            self.session.configure(wanted)
        except RefusedError:
            return False
        return True

    def _read_clock(self) -> int:
        return int.from_bytes(self.session.board.ask(Op.TIME), "little")

    def _has_clock(self) -> bool:
        try:
            self._read_clock()
        except (RefusedError, NoReplyError):
            self.session.is_active()  # Raises if it answers nothing else either.
            return False
        return True

    def _reset(self) -> bool:
        """Return whether it was ranging."""
        board, was_on = self.session.board, self._is_device_active(otherwise=self._on)
        try:
            board.reset()
        except NoReplyError as silence:
            with suppress(NoReplyError):
                self.link.ask(b"\rSTAT\r", _CLI_REPLY.search, 0.2)
                raise RadioError(
                    f"the radio runs the command-line firmware; flash {UCI_IMAGE} from SDK 1.x, "
                    "or call it radio: dwm3001cdk"
                ) from None
            raise NoReplyError(f"{silence}; a board that hangs must be unplugged") from None
        if was_on and self._is_device_active(otherwise=False):
            self.link.pause(_TRIAL_LEAD)
            if self._is_device_active(otherwise=False):
                raise RadioError("the radio accepted RESET and changed nothing")
        return was_on

    def _is_device_active(self, *, otherwise: bool) -> bool:
        try:
            return self.session.board.ask(Op.GET_DEVICE_CONFIG, b"\1\0", 0.0).endswith(b"\1\2")
        except (RefusedError, NoReplyError):  # It may be jammed, or not know the command.
            return otherwise
