"""A robot's tag without ROS: schedules in, ranges out, and its own slot whenever in doubt."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ros_locpower._driver.anchors.arbiter import Setpoint
from ros_locpower._driver.arming import Arming
from ros_locpower._driver.discovery import STABLE_NAMES, Discovery
from ros_locpower._driver.limits import LimitedRadio
from ros_locpower._driver.persistence import Records
from ros_locpower._driver.port import EXIT_TIMEOUT, Port
from ros_locpower._driver.schedules import Announcement, Clock, seconds_until
from ros_locpower._driver.status import RadioReport, State
from ros_locpower._driver.tags.next_turn import NextTurn
from ros_locpower._driver.tags.supervisor import TagSupervisor
from ros_locpower._radios.base import Range
from ros_locpower._radios.capabilities import round_up
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._site import Agent, Anchor, Site

_POLL_PERIOD = 0.025  # A tag that takes no orders does not stamp its rounds, so this is the error.
_MANY_SKIPS = 10


class MeasuredRange(NamedTuple):
    anchor_id: str
    range: float
    variance: float
    received_dbm: float  # NaN if the radio does not tell.


class MeasuredRound(NamedTuple):
    time: float  # On the node's clock: the middle of its ranges.
    ranges: list[MeasuredRange]


@dataclass(frozen=True)
class TagStatus:
    report: RadioReport
    working: bool
    following: bool
    cause: str
    counts: Mapping[str, int]
    clock_fault: bool
    lateness: float


class TagDriver(Port):
    """Works from construction to `close`, in a thread of its own that calls `on_round`."""

    def __init__(
        self,
        site: Site,
        agent: Agent,
        addresses: Mapping[str, int],
        state_folder: Path,
        on_round: Callable[[MeasuredRound], None],
        *,
        clock: Clock = time.time,
        stable_names: Path = STABLE_NAMES,
    ) -> None:
        """`addresses` has those of all anchors of the tag's make, by id."""
        assert agent.tag is not None
        self._tag, records = agent.tag, Records(state_folder)
        super().__init__(self._tag, Discovery([self._tag], records, stable_names), lambda: None)
        self._supervisor = TagSupervisor(
            LimitedRadio(self._tag, self._transport, records), self._connect
        )
        self.supervisors = [self._supervisor]
        self.ceiling_dbm, self.takes_turns = self._tag.ceiling_dbm, self._tag.ranging.takes_turns
        self._addresses = addresses
        self._anchors = {addresses[a.id]: a for a in site.anchors if a.id in addresses}
        self._turns = NextTurn(site, agent) if self.takes_turns else None
        self._on_round = on_round
        self._clock = clock
        self._lock = threading.Lock()  # Of the turns.
        self._counts = Counter({"turns made": 0, "ranges": 0, "ranges lost": 0})
        self._stranger = ""
        self._poll_at = -math.inf
        can_be_armed = self._tag.capabilities.can_be_armed
        self._arming = Arming(self._supervisor.radio, clock) if can_be_armed else None
        self._latest_by = 0.0  # How late this host has been for the armed turn.
        self.thread.start()

    def hear(self, announcement: Announcement) -> None:
        if self._turns is not None:
            with self._lock:
                self._turns.hear(announcement, self._clock())
            self.wake()

    def status(self) -> TagStatus:
        report, failing = self._supervisor.report, self._supervisor.ranging_fault
        following, clock_fault, lateness, counts = False, "", 0.0, dict(self._counts)
        site_fault = self._stranger
        if (turns := self._turns) is not None:
            with self._lock:
                now = self._clock()
                following, clock_fault = turns.is_following(now), turns.clock_fault(now)
                lateness, site_fault = turns.lateness, turns.site_fault(now)
            if self._arming and not report.fallback.timed_by_host:
                lateness = 0.0  # The radio is on time however late its host is.
            counts |= {"turns skipped": turns.skipped, "refused schedules": turns.refused}
            counts["late by ms"] = round(1000 * lateness)
        working = report.state not in (State.UNKNOWN, State.DEAD) and not failing
        radio_fault = failing if failing and report.state is not State.DEAD else report.cause
        if report.state is State.UNKNOWN:
            radio_fault = f"looking for its radio on {self._tag.port}"
        late = ""
        if working and turns is not None and turns.skipped_in_a_row >= _MANY_SKIPS:
            late = "it keeps missing its turns: this host is too busy, or its port too slow"
        cause = "; ".join(filter(None, [radio_fault, clock_fault, late, site_fault]))
        return TagStatus(report, working, following, cause, counts, bool(clock_fault), lateness)

    def close(self) -> bool:
        """Leave the tag at its ceiling, and not ranging. Return False if its port is stuck."""
        self.stop()
        self.thread.join(EXIT_TIMEOUT)
        return not self.thread.is_alive()

    def _serve(self) -> float:
        if self._turns is None:
            setpoint, next_round = Setpoint(self._tag.ceiling_dbm), self._poll()
        else:
            setpoint, next_round = self._take_turn(self._turns)
        if next_round <= time.monotonic() and self._turns is not None:
            return next_round
        if (due := self._supervisor.due(setpoint)) <= time.monotonic():
            self._step(self._supervisor, setpoint)
        return min(due, next_round, self._update_reports({self._supervisor: setpoint}))

    def _take_turn(self, turns: NextTurn) -> tuple[Setpoint, float]:
        """Range if it is time. Return what the next turn needs of the radio, and when it is."""
        supervisor, arming = self._supervisor, self._arming
        if arming and arming.turn and not supervisor.may_range:
            arming.forget()
        if arming and arming.turn and (arming.is_committed or arming.attend_at <= time.monotonic()):
            return self._attend(turns, arming, arming.turn)
        with self._lock:
            now = self._clock()
            turn, is_own_slot = turns.next_turn(now), turns.is_own_slot
        if arming and (arming.turn or (supervisor.may_range and not is_own_slot)):
            return self._arm(turns, arming, None if is_own_slot else turn)
        with self._lock:
            wait = seconds_until(turn.start, now)
            ready = supervisor.may_range and supervisor.radio.is_surely_within_ceiling
            if not wait:
                (turns.take if ready else turns.skip)(turn)
            if not supervisor.may_range:
                turns.excuse()
        supervisor.turn_at = time.monotonic() + wait
        if ready and not wait:
            self._conclude(turn, self._range(self._asked_in(turn), turn.end - now))
        return self._setpoint_for(turn), supervisor.turn_at

    def _arm(self, turns: NextTurn, arming: Arming, turn: Turn | None) -> tuple[Setpoint, float]:
        """Have the radio armed for this turn, and for no other."""
        supervisor, radio = self._supervisor, self._supervisor.radio
        arm_at = arming.due(turn, eager=True) if turn else math.inf
        now = time.monotonic()
        if arming.turn and (arming.turn != turn or arm_at > now):
            supervisor.attempt(arming.end)
        if turn is None or not supervisor.may_range:
            return Setpoint(self._tag.ceiling_dbm), now
        setpoint = self._setpoint_for(turn)
        if arming.turn is None and turn.start <= self._clock():
            with self._lock:
                turns.skip(turn)
        elif arming.turn is None and arm_at <= now:
            supervisor.prepare(setpoint)
            if supervisor.may_range:
                start, self._latest_by = arming.begin(turn), 0.0
                supervisor.attempt(
                    partial(radio.arm_round, start, turn.duration, self._asked_in(turn))
                )
        supervisor.turn_at = arming.attend_at if arming.turn else arm_at
        return setpoint, supervisor.turn_at

    def _attend(self, turns: NextTurn, arming: Arming, turn: Turn) -> tuple[Setpoint, float]:
        supervisor, now = self._supervisor, time.monotonic()
        if arming.attend_at <= now:
            if math.isfinite(arming.attend_at) and arming.is_committed:
                self._latest_by = max(self._latest_by, now - arming.attend_at)
            supervisor.attempt(arming.attend)
        if arming.is_over or not supervisor.may_range:
            ranges = supervisor.attempt(arming.end, ends_round=True) if arming.is_over else None
            arming.forget()
            with self._lock:
                (turns.skip if ranges is None else turns.take)(turn)
                turns.note_lateness(self._latest_by)
            if ranges is not None:
                self._conclude(turn, ranges)
        supervisor.turn_at = arming.attend_at if arming.turn else -math.inf
        return self._setpoint_for(turn), supervisor.turn_at

    def _setpoint_for(self, turn: Turn) -> Setpoint:
        return Setpoint(round_up(turn.power_dbm, self._tag.capabilities.levels_dbm))

    def _asked_in(self, turn: Turn) -> list[int]:
        return [self._addresses[anchor] for anchor in turn.anchors]

    def _range(self, addresses: Sequence[int], seconds: float = math.inf) -> list[Range]:
        action = partial(self._supervisor.radio.range, addresses, time.monotonic() + seconds)
        return self._supervisor.attempt(action, ends_round=True) or []

    def _conclude(self, turn: Turn, ranges: Sequence[Range]) -> None:
        asked = self._asked_in(turn)
        delivered = self._deliver([each for each in ranges if each.address in asked])
        self._counts["ranges lost"] += len(asked) - delivered
        self._counts["turns made"] += 1

    def _poll(self) -> float:
        if not self._supervisor.may_range:
            return math.inf
        if time.monotonic() >= self._poll_at:
            self._poll_at = time.monotonic() + _POLL_PERIOD
            if ranges := self._range([]):
                self._counts["ranges lost"] += len(ranges) - self._deliver(ranges)
                self._counts["turns made"] += 1
                unknown = [each.address for each in ranges if each.address not in self._anchors]
                self._stranger = f"no anchor has the address {unknown[0]:#06x}" if unknown else ""
        return self._poll_at

    def _deliver(self, ranges: Sequence[Range]) -> int:
        now = self._clock()
        good = [r for r in ranges if r.address in self._anchors and math.isfinite(r.metres + r.age)]
        if good:
            ages = [each.age for each in good]
            measured = [_measured(each, self._anchors[each.address]) for each in good]
            if not self._stopping:  # Whoever listens may be gone before a stuck port returns.
                self._on_round(MeasuredRound(now - (min(ages) + max(ages)) / 2, measured))
        self._counts["ranges"] += len(good)
        return len(good)


def _measured(reading: Range, anchor: Anchor) -> MeasuredRange:
    link, metres = anchor.link, max(reading.metres, 0.0)
    received = math.nan if reading.received_dbm is None else reading.received_dbm
    strength = received
    if not math.isfinite(received):  # The anchor's power is unknown here, so take its lowest.
        strength = float(link.received_dbm(anchor.capabilities.levels_dbm[0], metres))
    # The range was made, so its signal was strong enough for that.
    variance = float(link.noise_variance(max(strength, float(link.sensitivity_dbm))))
    return MeasuredRange(anchor.id, metres, variance, received)
