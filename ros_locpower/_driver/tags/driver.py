"""A robot's tag without ROS: schedules in, ranges out, and its own slot whenever in doubt."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ros_locpower._driver.anchors.arbiter import Setpoint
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
        supervisor = self._supervisor
        with self._lock:
            now = self._clock()
            turn = turns.next_turn(now)
            wait = seconds_until(turn.start, now)
            ready = supervisor.may_range and supervisor.radio.is_surely_within_ceiling
            if not wait:
                (turns.take if ready else turns.skip)(turn)
            if not supervisor.may_range:
                turns.excuse()
        supervisor.turn_at = time.monotonic() + wait
        if ready and not wait:
            self._range(turn)
        return Setpoint(
            round_up(turn.power_dbm, self._tag.capabilities.levels_dbm)
        ), supervisor.turn_at

    def _range(self, turn: Turn) -> None:
        asked = [self._addresses[anchor] for anchor in turn.anchors]
        ranges = [each for each in self._supervisor.range(asked) if each.address in asked]
        self._counts["ranges lost"] += len(asked) - self._deliver(ranges)
        self._counts["turns made"] += 1

    def _poll(self) -> float:
        if not self._supervisor.may_range:
            return math.inf
        if time.monotonic() >= self._poll_at:
            self._poll_at = time.monotonic() + _POLL_PERIOD
            if ranges := self._supervisor.range([]):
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
