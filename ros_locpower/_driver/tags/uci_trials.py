"""What `probe` tries with a UCI tag and an anchor together: armed turns, and their levels."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from statistics import median

from ros_locpower._driver.limits import LimitedRadio
from ros_locpower._radios.base import RadioError, Range
from ros_locpower._radios.capabilities import FACTORY_DBM, SAME_DB
from ros_locpower._radios.uci import levels
from ros_locpower._radios.uci.assumptions import Assumption
from ros_locpower._radios.uci.protocol import UciRadio
from ros_locpower._site import AgentTag

_AHEAD = 0.06  # Seconds from arming to a turn.
_TURNS = 5  # For each thing that is tried.


class Pair:
    def __init__(self, tag: LimitedRadio, anchor: LimitedRadio) -> None:
        self._tag, self._anchor = tag, anchor

    def examine(self) -> Iterator[Assumption]:
        made = sum(self._turn()[0] is not None for _ in range(_TURNS))
        yield Assumption("an armed turn gives its range", made > _TURNS / 2, f"{made} of {_TURNS}")
        if made > _TURNS / 2:
            hold_time = self._anchor.station.capabilities.hold_time
            made = sum(self._turn(ahead=hold_time)[0] is not None for _ in range(_TURNS))
            name = f"an anchor serves again after {hold_time * 1000:.0f} ms"
            yield Assumption(name, made > _TURNS / 2, f"{made} of {_TURNS}")
        if not self._tag.fallback.timed_by_host:
            late = median(self._overrun() for _ in range(3))
            detail = f"{late * 1000:+.0f} ms" if late < math.inf else "it did not stop"
            yield Assumption("a tag stops by itself at its turn's end", late < 0.005, detail)

    def install_levels(self, sender: LimitedRadio) -> str:
        """On one of the two. They are undone unless the other receives each as lower."""
        if sender.station.ceiling_dbm < FACTORY_DBM - SAME_DB:
            raise RadioError("levels are checked against the factory's power; lift max_power_dbm")
        if not self._received(sender, [FACTORY_DBM]):
            raise RadioError("nothing was written, since the two give no received power")
        _uci(sender).tries_levels = True
        try:
            levels.install(_uci(sender).session.board)
            _identify(sender)
            powers = sorted(sender.device.powers_dbm, reverse=True)
            received = self._received(sender, powers)
            if len(powers) < 2:
                raise RadioError("its firmware refuses a session with another antenna set")
            if len(received) < len(powers):
                raise RadioError("a lower level was not heard; bring the two within a few metres")
            told = ", ".join(f"{power:g} at {received[power]:g}" for power in powers)
            for high, low in pairwise(powers):
                if received[high] - received[low] < (high - low) / 2:
                    raise RadioError(f"a level is not lower: they arrive, in dBm, {told}")
            levels.confirm(_uci(sender).session.board)
        except BaseException as error:  # An interrupt too.
            _uci(sender).session.board.reset()
            levels.uninstall(_uci(sender).session.board)
            _identify(sender)
            if isinstance(error, RadioError):
                raise RadioError(f"{error}; it is left with its factory power alone") from error
            raise
        return f"received, in dBm: {told}"

    def _received(self, sender: LimitedRadio, powers: list[float]) -> dict[float, float]:
        """The levels take turns, so that what passes by weighs on all alike."""
        heard = defaultdict(list)
        for power in powers * _TURNS:
            at_tag, at_anchor = self._turn(powers={sender: power})
            found = at_tag if sender is self._anchor else at_anchor
            if found and found.received_dbm is not None:
                heard[power].append(found.received_dbm)
        return {power: median(each) for power, each in heard.items() if len(each) > _TURNS / 2}

    def _turn(
        self, ahead: float = _AHEAD, powers: dict[LimitedRadio, float] | None = None
    ) -> tuple[Range | None, Range | None]:
        """What the tag and the anchor measure. It returns at the turn's end."""
        radios = self._tag, self._anchor
        tag_dbm, anchor_dbm = (
            radio.setting_for((powers or {}).get(radio, radio.station.ceiling_dbm)).power_dbm
            for radio in radios
        )
        if self._tag.found.power_dbm != tag_dbm:
            self._tag.reach(self._tag.setting_for(tag_dbm))
        start = time.monotonic() + ahead
        self._anchor.arm(start, self._duration, 1, anchor_dbm)
        self._tag.arm_round(start, self._duration, [_uci(self._anchor).address])
        while (again := min(radio.attend() for radio in radios)) < math.inf:
            time.sleep(max(again - time.monotonic(), 0.0))
        at_tag, at_anchor = (next(iter(radio.disarm() or ()), None) for radio in radios)
        return at_tag, at_anchor

    def _overrun(self) -> float:
        """By how much a tag whose host does nothing outlasts its turn."""
        session, start = _uci(self._tag).session, time.monotonic() + _AHEAD
        self._tag.arm_round(start, self._duration, [_uci(self._anchor).address])
        while session.is_running and time.monotonic() < start + 0.5:
            time.sleep(0.0005)
            session.board.listen()
        late = math.inf if session.is_running else time.monotonic() - start - self._duration
        self._tag.disarm()
        return late

    @property
    def _duration(self) -> float:
        assert isinstance(self._tag.station, AgentTag)
        overhead = max(radio.fallback.overhead for radio in (self._tag, self._anchor))
        return self._tag.station.ranging.duration(1) + overhead


def _uci(radio: LimitedRadio) -> UciRadio:
    assert isinstance(radio.make, UciRadio)
    return radio.make


def _identify(radio: LimitedRadio) -> None:
    radio.identify()
    radio.read()
