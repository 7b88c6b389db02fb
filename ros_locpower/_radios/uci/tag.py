"""A UCI board as a tag: a FiRa initiator, started for each turn."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ros_locpower._models.medium import Ranging
from ros_locpower._radios.base import RadioError, Range, Setting, Tag
from ros_locpower._radios.uci import codec
from ros_locpower._radios.uci.options import UciTagOptions
from ros_locpower._radios.uci.protocol import (
    HOST_OVERHEAD,
    MAX_ANCHORS,
    OPEN_SHAPE,
    OPEN_TURN,
    RANGE_TIME,
    ROUND_TIME,
    ArmedRound,
    UciRadio,
)
from ros_locpower._radios.uci.session import SLOT, TAG_ADDRESS

# Five blocks from its second round, an anchor that is on for good listens for other tags again.
_UNARMED = Ranging(OPEN_TURN, 0.0, MAX_ANCHORS, lock_time=0.2)
# A tag that reaches its count stops its anchors, and without a driver nothing would start them
# again. So the host stops it first, and the count only ends a tag whose host has died.
_UNARMED_SHAPE = OPEN_SHAPE._replace(rounds=20)
_POLL, _PATIENCE = 0.001, 0.02


class UciTag(UciRadio, Tag):
    Options = UciTagOptions
    address = TAG_ADDRESS
    prints_ranges = binary_output = True

    options: UciTagOptions

    @classmethod
    def ranging(cls, options: UciTagOptions) -> Ranging:
        round_time = ROUND_TIME + HOST_OVERHEAD * (options.timed_by == "host")
        ranging = Ranging(round(round_time, 6), RANGE_TIME, MAX_ANCHORS)
        return replace(options.applied_to(ranging), unarmed=_UNARMED)

    @classmethod
    def read_capture(cls, data: bytes) -> list[Range]:
        return [
            each
            for kind, op, payload in codec.Decoder().feed(data, final=True)
            if (kind, op) == (codec.NOTIFICATION, codec.Op.START)
            for each in codec.parse_results(payload).ranges
        ]

    def read(self) -> Setting:
        if self._check_session() and self._armed is None:
            self.session.is_running = True  # A STOP that was lost.
            self.session.stop()
        return Setting(True, self._power_dbm)

    def range(self, addresses: Sequence[int]) -> list[Range]:
        if not addresses:
            return []
        now = self.link.now()
        self._arm(ArmedRound(now, now + OPEN_TURN, _UNARMED_SHAPE, self._peers(addresses), now))
        try:
            while (again := self.attend()) < math.inf:
                self.link.pause(max(again - self.link.now(), 0.0))
        finally:
            ranges = self.disarm()
        if ranges is None:
            raise RadioError("the radio accepted START and reported no round")
        return ranges

    def arm_round(self, start: float, duration: float, addresses: Sequence[int]) -> None:
        peers = self._peers(addresses)
        armed = ArmedRound(start, start + duration, self._shape(duration, len(peers)), peers)
        if not self._is_self_timed:
            needed = self.start_time + (armed.shape.rounds - 1) * armed.shape.block_ms / 1000
            spare = duration - needed - self._round_length(armed)
            armed.send_at, armed.send_by = start, start + max(spare, 2 * SLOT)
        self._arm(armed)

    def attend(self) -> float:
        if (armed := self._armed) is None:
            return math.inf
        if (again := self._follow(armed)) is not None:
            return again
        rounds, now = self.session.rounds, self.link.now()
        answered = {each.address for results in rounds for each in results.ranges}
        is_done = len(rounds) >= min(armed.shape.rounds, 2) or answered.issuperset(armed.peers)
        due = armed.start + len(rounds) * armed.shape.block_ms / 1000 + self._round_length(armed)
        if is_done or now > max(due + _PATIENCE, armed.end):
            return math.inf
        return max(due, now) + _POLL

    def _peers(self, addresses: Sequence[int]) -> list[int]:
        self.check_ceiling(self._power_dbm)
        if len(addresses) > MAX_ANCHORS:
            raise RadioError(f"a round takes {MAX_ANCHORS} anchors, not {len(addresses)}")
        return list(dict.fromkeys(addresses))
