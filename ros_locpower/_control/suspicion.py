"""Rule 16: from ranges that surprise, through rounds with anchors to spare, to a named anchor.

Nothing is gathered or fitted until an anchor's ranges keep surprising the fleet. An *inquiry* then
asks the nearest robots for rounds with it, and those alone decide. The inquiry of a named anchor
stays open, at a slow pace, until the anchor agrees again.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ros_locpower._control.agent_state import AgentState
from ros_locpower._estimation.explanations import Suspect
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._estimation.rounds import FEWEST_ANCHORS, Round, leaving_out, round_of
from ros_locpower._estimation.wrong_anchors import agrees, examine
from ros_locpower._site import Site
from ros_locpower._units import Mask, lengths

_USUAL, _MOST, _SUSPICIOUS = 2.5, 9.0, 8.0  # Of squared surprises: see `_note`.
_LONG = 0.6  # What that of a long range counts for, since echoes and obstacles cause those.
_LOST = 0.25  # What a range counts for, if its robot cannot find itself by it.
_RESIDUAL_SHARE = 0.05  # That one range has in its anchor's residual.
_ROUND_LASTS = 0.5  # Seconds.
_NEW_PLACE = 0.7  # Metres. A round from nearer to a robot's last only repeats its errors.
_ASKED, _ENOUGH, _MOST_ROUNDS = 4, 8, 40  # Robots at a time; rounds to judge by.
_PATIENCE = 20.0  # Seconds for which rounds are waited for. Three times that, to tell candidates.
_REST, _REMEMBERED = 10.0, 60.0  # Seconds until an acquitted anchor is tried again, and afresh.
_RETEST, _RETESTS = 5.0, 6  # Seconds between a named anchor's rounds; how many must agree.


@dataclass
class _Inquiry:
    anchor: int
    since: float
    suspects: list[Suspect] = field(default_factory=list)  # Those named together with it.
    rounds: list[Round] = field(default_factory=list)
    fresh: int = 0  # Rounds since it was last judged.
    judged_at: float = -math.inf
    ranged_at: float = -math.inf
    places: dict[str, tuple[float, complex]] = field(default_factory=dict)  # Of each last round.

    @property
    def is_settled(self) -> bool:
        return bool(self.suspects) and self.suspects[0].is_sure


class Suspicion:
    def __init__(self, site: Site, states: Mapping[str, AgentState]) -> None:
        self.suspects: dict[int, Suspect] = {}
        # By localisers. Of several candidates all but one are sound, so those are not.
        self.shunned: frozenset[int] = frozenset()
        count = len(site.anchors)
        self.residuals = [math.nan] * count  # Metres: its ranges, less the distances from poses.
        self._site, self._states = site, states
        self._scores, self._resting_until = [0.0] * count, [-math.inf] * count
        self._suspicious: set[int] = set()
        self._wrong = np.zeros(0, np.intp)
        self._inquiries: dict[int, _Inquiry] = {}
        self._acquitted: dict[int, _Inquiry] = {}  # Lately. Their rounds count in the next.
        self._judging: Iterator[None] | None = None

    def listen(self, now: float) -> None:
        """Take what each agent has heard, and go one fit further. Links then say what is wrong."""
        for state in self._states.values():
            if state.witness.tested:
                self._note(state)
            if state.ranged and now - state.ranged[0][0] >= _ROUND_LASTS:
                self._gather(state, now)
        if self._judging is None and (self._inquiries or self._suspicious):
            self._open(now)
            if due := [each for each in self._inquiries.values() if self._is_due(each, now)]:
                self._judging = self._judge(due[0], now)
        if self._judging is not None and next(self._judging, True):
            self._judging = None
        for state in self._states.values():
            state.links.wrong, state.links.examined = self._wrong, None
            if state.witness.shunned != self.shunned:
                state.witness.shun(self.shunned)

    def ask(self, prediction: Prediction) -> None:
        """Have robots that are near a doubtful anchor range with it, and with anchors to spare."""
        now, site = prediction.time, self._site
        for inquiry in self._inquiries.values():
            if inquiry.is_settled and now - inquiry.ranged_at < _RETEST:
                continue
            anchor, wanted = inquiry.anchor, 1 if inquiry.is_settled else _ASKED
            rows = lengths(prediction.positions - site.anchor_positions[anchor]).argsort()
            rows = rows[: 2 * _ASKED]
            for row, heard in zip(rows, prediction.hears(rows, site.ceilings_dbm), strict=True):
                state = self._states[prediction.ids[row]]
                if wanted and self._can_test(state, anchor, heard, now):
                    if _is_new(inquiry, state, now):
                        state.links.examined, prediction.audits[row] = anchor, True
                    wanted -= 1

    def _can_test(self, state: AgentState, anchor: int, heard: Mask, now: float) -> bool:
        """Whether it can range with this anchor, and with enough others in the same round."""
        tag, links = state.agent.tag, state.links
        if not links.is_watched or links.examined is not None or state.tag_fault(now):
            return False
        if tag and tag.ranging.most_anchors < FEWEST_ANCHORS:
            return False
        usable = heard & ~links.silent(now) & (self._site.makes == tag.radio if tag else True)
        others = usable & ~links.barred(now)
        return bool(usable[anchor] and others.sum() - others[anchor] >= FEWEST_ANCHORS - 1)

    def _note(self, state: AgentState) -> None:
        """A cumulative sum: one outlier fades, and two in a row, from any robots, do not."""
        for anchor, miss, surprise in state.witness.tested:
            last = self.residuals[anchor]
            self.residuals[anchor] = (
                last + _RESIDUAL_SHARE * (miss - last) if last == last else miss
            )
            self._raise(anchor, min(surprise**2 * (_LONG if surprise > 0 else 1), _MOST) - _USUAL)
        state.witness.tested.clear()

    def _raise(self, anchor: int, amount: float) -> None:
        self._scores[anchor] = score = min(max(self._scores[anchor] + amount, 0.0), 4 * _SUSPICIOUS)
        if score > _SUSPICIOUS:
            self._suspicious.add(anchor)

    def _gather(self, state: AgentState, now: float) -> None:
        heard = [each[1:] for each in state.ranged]
        state.ranged.clear()
        if state.pose is None or state.witness.is_vague:
            for _, anchor, _ in heard:
                self._raise(anchor, _LOST)
        anchors = {anchor for _, anchor, _ in heard}
        served = [each for each in self._inquiries.values() if each.anchor in anchors]
        served = [each for each in served if _is_new(each, state, now)]
        if served and (made := round_of(self._site, state.agent, heard, _ROUND_LASTS)):
            for inquiry in (each for each in served if each.anchor in made.anchors):
                inquiry.rounds = [*inquiry.rounds, made][-_MOST_ROUNDS:]
                inquiry.places[state.agent.id] = now, _place(state)
                inquiry.fresh, inquiry.ranged_at = inquiry.fresh + 1, now

    def _open(self, now: float) -> None:
        """One new inquiry at a time, so that a robot which surprises everywhere costs little."""
        self._suspicious = {
            each
            for each in self._suspicious
            if self._scores[each] > _SUSPICIOUS and each not in self.suspects
        }
        ready = [each for each in self._suspicious if self._resting_until[each] <= now]
        if ready and all(each.suspects for each in self._inquiries.values()):
            anchor = max(ready, key=lambda each: (self._scores[each], -self._resting_until[each]))
            lately = self._acquitted.items()
            self._acquitted = {k: each for k, each in lately if now - each.since < _REMEMBERED}
            rounds = self._acquitted.pop(anchor).rounds if anchor in self._acquitted else []
            self._inquiries[anchor] = _Inquiry(anchor, now, rounds=rounds)

    def _is_due(self, inquiry: _Inquiry, now: float) -> bool:
        is_overdue = (
            not inquiry.suspects and now - max(inquiry.since, inquiry.judged_at) > _PATIENCE
        )
        return inquiry.fresh >= (2 if inquiry.is_settled else _ENOUGH) or is_overdue

    def _judge(self, inquiry: _Inquiry, now: float) -> Iterator[None]:
        anchor, own = inquiry.anchor, [each.index for each in inquiry.suspects]
        rounds = leaving_out(inquiry.rounds, [each for each in self.shunned if each not in own])
        inquiry.fresh, inquiry.judged_at, found = 0, now, []
        if own and len(rounds) >= _ENOUGH / 2:
            if agrees(self._site, rounds[-_RETESTS:], self.suspects[anchor]):
                self._replace(inquiry, [], now)
                return
            yield
        is_known = inquiry.is_settled and now - inquiry.since < _REMEMBERED
        if len(rounds) >= _ENOUGH / 2 and not is_known:
            found = yield from examine(self._site, rounds)
        is_sure = bool(found) and found[0].is_sure
        if inquiry.is_settled:  # Only its place may be known better.
            if is_sure and sorted(own) == sorted(each.index for each in found):
                self._replace(inquiry, found, now)
            elif not is_known:
                inquiry.since = now
        elif found and not is_sure and len(rounds) < _MOST_ROUNDS / 2 and not own:
            if now - inquiry.since > 3 * _PATIENCE:
                self._replace(inquiry, found, now)
        elif found or not own:
            self._replace(inquiry, found, now)

    def _replace(self, inquiry: _Inquiry, found: list[Suspect], now: float) -> None:
        """Close the inquiry, and open one for what it has found, if anything."""
        del self._inquiries[inquiry.anchor]
        indices = [each.index for each in found]
        for index in {inquiry.anchor, *(each.index for each in inquiry.suspects)}:
            self.suspects.pop(index, None)
            self._scores[index], self._resting_until[index] = 0.0, now + _REST
        for other in list(self._inquiries.values()):
            if any(each.index in indices for each in other.suspects):
                self._replace(other, [], now)
        self.suspects |= {each.index: each for each in found}
        if found:
            anchor = inquiry.anchor if inquiry.anchor in indices else indices[0]
            rounds = [each for each in inquiry.rounds if anchor in each.anchors]
            self._inquiries[anchor] = _Inquiry(anchor, now, found, rounds, ranged_at=now)
        elif not inquiry.suspects:
            self._acquitted[inquiry.anchor] = inquiry
        self._wrong = np.array(sorted(self.suspects), dtype=np.intp)
        self.shunned = frozenset(index for index, each in self.suspects.items() if each.is_sure)


def _place(state: AgentState) -> complex:
    return complex(*state.pose.position[:2]) if state.pose else complex(math.nan)


def _is_new(inquiry: _Inquiry, state: AgentState, now: float) -> bool:
    """A robot that is lost may be anywhere, and one that stands still shows a mended anchor."""
    time, place = inquiry.places.get(state.agent.id, (-math.inf, 0j))
    has_moved = not abs(_place(state) - place) < _NEW_PLACE
    return now - time > (1.0 if has_moved else _RETEST)
