"""Try a tag once, and time its rounds and the waking of the anchors that this host reaches."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median

from ros_locpower._driver.anchors.probe import Findings, Probe, Step
from ros_locpower._driver.limits import describe
from ros_locpower._driver.persistence import Records
from ros_locpower._driver.tags.uci_trials import Pair
from ros_locpower._models.medium import GUARD
from ros_locpower._radios.base import RadioError, Range
from ros_locpower._radios.uci.assumptions import tally
from ros_locpower._radios.uci.protocol import UciRadio
from ros_locpower._scheduling.schedule import ON_BEFORE
from ros_locpower._site import AgentTag, Anchor, Station

_REPEATS = 3
_LONGEST_WAKING = 5.0  # Seconds, or three times the planned time if that is longer.
_SLOW_WAKING = 1.5
_OWN_ROUND_WITHIN = 15.0  # A PANS tag that heard no anchor sleeps for ten seconds.
_POLL_PERIOD = 0.02
_NO_PARTNER = "it needs a tag and an anchor that answers, both with their ports on this host"


@dataclass
class TagFindings(Findings):
    ranges: dict[str, float] = field(default_factory=dict)  # Metres, by anchor.
    # Each is `measured` and `planned` seconds: by the number of anchors, and by anchor.
    turn_times: dict[int, dict[str, float]] = field(default_factory=dict)
    wake_times: dict[str, dict[str, float]] = field(default_factory=dict)


def probe_tag(
    tag: AgentTag,
    addresses: Mapping[str, int],
    reachable: Sequence[Anchor],
    state_folder: Path,
    wanting_levels: Sequence[Station] = (),
) -> TagFindings:
    """The `reachable` anchors are switched on for it, and left as they were found."""
    probe = _TagProbe(tag, addresses, reachable, Records(state_folder))
    probe.wanting_levels = wanting_levels
    probe.run()
    return probe.findings


class _TagProbe(Probe):
    findings: TagFindings
    wanting_levels: Sequence[Station] = ()

    def __init__(
        self,
        tag: AgentTag,
        addresses: Mapping[str, int],
        reachable: Sequence[Anchor],
        records: Records,
    ) -> None:
        super().__init__(tag, records)
        self.findings = TagFindings(tag.id, tag.radio, tag.port or "")
        self._tag, self._addresses = tag, addresses
        self._asked_at = self._ranged_at = -math.inf
        self._names = {address: name for name, address in addresses.items()}
        # Only one that switches off can be found off, or has a wake-up.
        self._anchors = [
            Probe(anchor, records)
            for anchor in reachable
            if anchor.id in addresses and anchor.capabilities.can_switch_off
        ]

    def exercise(self) -> None:
        if not self.step("ceiling", partial(self.reach, self._tag.ceiling_dbm)):
            return
        with ExitStack() as stack:
            held = [anchor for anchor in self._anchors if self._hold(anchor, stack)]
            time.sleep(max((anchor.radio.wake_time for anchor in held), default=0.0))
            if not self.step("round", partial(self._round, held)):
                return
            if self._tag.ranging.takes_turns:
                self.step("turn time", self._time_turns)
            if isinstance(self.radio.make, UciRadio):
                self._try_pairs(held)
                return
            for anchor in held:
                name = f"wake {anchor.findings.id}"
                if reason := self._untimeable(anchor):
                    self.findings.steps.append(Step(name, "skipped", reason))
                else:
                    self.step(name, partial(self._time_waking, anchor))

    def _try_pairs(self, held: Sequence[Probe]) -> None:
        """Armed turns take the place of timing a wake-up. Then come the levels, if asked for."""
        ranges = self.findings.ranges
        nearest = min(held, key=lambda each: ranges.get(each.findings.id, math.inf), default=None)
        if nearest and nearest.findings.id in ranges:
            self.step("armed turn", partial(self._examine_pair, nearest))
        else:
            self.findings.steps.append(Step("armed turn", "skipped", _NO_PARTNER))
        for station in self.wanting_levels:
            own = next((each for each in held if each.radio.station is station), None)
            anchor, name = nearest if station is self._tag else own, f"levels {station.id}"
            if anchor is None:
                self.findings.steps.append(Step(name, "failed", _NO_PARTNER))
            else:
                pair = Pair(self.radio, anchor.radio)
                self.step(name, partial(pair.install_levels, (own or self).radio))

    def _examine_pair(self, anchor: Probe) -> str:
        found = list(Pair(self.radio, anchor.radio).examine())
        self.findings.assumptions += found
        if not found[0].held:
            raise RadioError(
                f"only {found[0].detail} armed turns gave a range from {anchor.findings.id}"
            )
        return f"with {anchor.findings.id}, {tally(found)}"

    def _hold(self, anchor: Probe, stack: ExitStack) -> bool:
        stack.callback(anchor.close)
        if anchor.step("identify", anchor.identify):
            stack.callback(self._release, anchor)
            anchor.step("ceiling", partial(anchor.reach, anchor.radio.station.ceiling_dbm))
        if not anchor.findings.ok:
            cause = anchor.findings.steps[-1].detail
            self.findings.steps.append(Step(f"wake {anchor.findings.id}", "skipped", cause))
        return anchor.findings.ok

    def _release(self, anchor: Probe) -> None:
        if not anchor.step("restore", anchor.restore):
            cause = anchor.findings.steps[-1].detail
            self.findings.steps.append(Step(f"restore {anchor.findings.id}", "failed", cause))

    def _round(self, held: Sequence[Probe]) -> str:
        ranges = self._ask_all(held) if self._tag.ranging.takes_turns else self._own_round()
        if unknown := [each.address for each in ranges if each.address not in self._names]:
            raise RadioError(f"it ranged with {unknown[0]:#06x}, and no anchor has that address")
        self.findings.ranges = {self._names[each.address]: each.metres for each in ranges}
        if not ranges:
            raise RadioError("no anchor answered: check that they are on, near, and their address")
        heard = ", ".join(f"{name} {metres:.2f} m" for name, metres in self.findings.ranges.items())
        return f"{len(ranges)} of {len(self._addresses)} anchors: {heard}"

    def _ask_all(self, held: Sequence[Probe]) -> list[Range]:
        """Those just woken are asked again for a while, in case they are slower than planned."""
        found: dict[int, Range] = {}
        asked, count = list(self._names), self._tag.ranging.most_anchors
        woken, give_up = (
            [self._addresses[each.findings.id] for each in held],
            time.monotonic() + _SLOW_WAKING,
        )
        while asked:
            for first in range(0, len(asked), count):
                found |= {each.address: each for each in self._range(asked[first : first + count])}
            asked = [each for each in woken if each not in found and time.monotonic() < give_up]
        return list(found.values())

    def _range(self, addresses: Sequence[int]) -> list[Range]:
        """Once the anchors have let go of the round before."""
        time.sleep(max(self._ranged_at + self._tag.ranging.alone.lock_time - time.monotonic(), 0))
        self._asked_at, ranges = time.monotonic(), self.radio.range(addresses)
        self._ranged_at = time.monotonic()
        return ranges

    def _own_round(self) -> list[Range]:
        deadline = time.monotonic() + _OWN_ROUND_WITHIN
        while not (ranges := self.radio.range([])) and time.monotonic() < deadline:
            time.sleep(_POLL_PERIOD)
        return ranges

    def _time_turns(self) -> str:
        heard = [self._addresses[name] for name in self.findings.ranges]
        ranging, parts, overrun = self._tag.ranging.alone, [], 0.0
        for count in sorted({1, min(len(heard), ranging.most_anchors)}):
            measured = median(self._timed_round(heard[:count]) for _ in range(_REPEATS))
            planned = ranging.duration(count)
            self.findings.turn_times[count] = {"measured": measured, "planned": planned}
            parts.append(f"{count} in {measured * 1000:.0f} ms (planned {planned * 1000:.0f})")
            overrun = max(overrun, measured - planned)
        advice = "; turns would overlap: raise the tag's option round_time or range_time"
        return ", ".join(parts) + (
            advice if overrun > GUARD / 2 and not self._tag.ranging.unarmed else ""
        )

    def _timed_round(self, addresses: Sequence[int]) -> float:
        self._range(addresses)
        return self._ranged_at - self._asked_at

    def _untimeable(self, anchor: Probe) -> str:
        if anchor.findings.id not in self.findings.ranges:
            return "the tag did not range with it"
        return "" if anchor.radio.can_switch_off else anchor.radio.restriction

    def _time_waking(self, anchor: Probe) -> str:
        """From the request to switch on until the end of the first round that it answers.

        A round's start would err short: an anchor may wake during it, while the tag starts up.
        """
        station, radio = anchor.radio.station, anchor.radio
        address, planned = self._addresses[station.id], station.capabilities.wake_time
        asked = [address] if self._tag.ranging.takes_turns else []
        anchor.reach(None)
        self.radio.range(asked)  # A tag that takes no orders may hold a round from before.
        started = time.monotonic()
        radio.switch(True)
        while (waited := time.monotonic() - started) < max(_LONGEST_WAKING, 3 * planned):
            if any(each.address == address for each in self.radio.range(asked)):
                within = math.ceil((time.monotonic() - started) * 1000) / 1000
                self.findings.wake_times[station.id] = {"measured": within, "planned": planned}
                advice = f"; set this anchor's option wake_time to {within:g}"
                late = waited > planned + ON_BEFORE  # A turn would have begun before this round.
                times = f"answers within {within * 1000:.0f} ms (planned {planned * 1000:.0f})"
                return times + (advice if late else "")
            time.sleep(0.0 if asked else _POLL_PERIOD)
        raise RadioError(
            f"no range within {waited:.0f} s, though it reads {describe(radio.read())}"
        )
