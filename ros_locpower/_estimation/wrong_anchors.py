"""Which anchor, if any, contradicts the site file: judged by rounds of ranges alone.

No pose is believed, so a robot that lies cannot put the blame on an anchor. Each explanation (as
filed, one anchor elsewhere or long, two swapped) is fitted with a free place for every round.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from ros_locpower._estimation.explanations import DECISIVE, Case, Explanation, Suspect
from ros_locpower._estimation.rounds import Round
from ros_locpower._site import Site

_ALARM = 8.0  # The log of the odds against the site file, from which an anchor is named.
_FREEDOM = 3.0  # The same, which an explanation pays for choosing a place to suit the ranges.
_OTHER_HEIGHT = 2.0  # Metres either way, from which another height is searched for.


def examine(site: Site, rounds: Sequence[Round]) -> Generator[None, None, list[Suspect]]:
    """The anchors that these rounds prove wrong. It yields after each fit, so it can be paused."""
    case = Case(site, rounds)
    yield
    if case.filed.cost < _ALARM * 2 / 3:
        return []
    odds, likely = yield from _weigh(case)
    if odds < _ALARM or not (case.is_large(likely[0]) and case.accounts_for_its_ranges(likely[0])):
        return []
    for rise in -_OTHER_HEIGHT, _OTHER_HEIGHT:  # An agent's wrong `height` is no anchor's fault.
        raised = [r._replace(height=(r.height[0] + rise, _OTHER_HEIGHT)) for r in rounds]
        level = Case(site, sorted(raised, key=lambda each: each.tag), is_level=True)
        if level.filed.cost < likely[0].fit.cost + _FREEDOM:
            return []
        yield
    # A free height keeps a drone from raising an alarm, and hides which anchor it is.
    if len(likely) > 1:
        level = Case(site, sorted(rounds, key=lambda each: each.tag), is_level=True)
        _, on_the_level = yield from _weigh(level)
        if on_the_level[0].fit.cost < likely[0].fit.cost + level.spare / 2 + DECISIVE:
            case, likely = level, on_the_level
    if len(likely) == 1:
        return case.suspects(likely[0])
    found: dict[int, Suspect] = {}
    for explanation in reversed(likely):
        found |= {each.index: each for each in case.suspects(explanation)}
        yield
    names = ", or ".join(" swapped with ".join(case.ids(each)) for each in likely)
    text = f"the ranges contradict the site file, and cannot tell which is wrong: {names}"
    return [replace(found[index], text=text, is_sure=False) for index in sorted(found)]


def _weigh(case: Case) -> Generator[None, None, tuple[float, list[Explanation]]]:
    """The log of the odds against the site file, and the best explanation with its rivals."""
    tried = []
    for explanation in case.explanations():
        tried.append(explanation)
        yield
    if not tried:
        return 0.0, []
    sharpness = case.sharpness(min(each.fit.cost for each in tried))

    def score(each: Explanation) -> float:
        return sharpness * each.fit.cost + _FREEDOM * (len(each.anchors) == 1)

    best, *others = sorted(tried, key=score)
    close = (each for each in others if score(each) < score(best) + DECISIVE)
    rivals = [each for each in close if not set(each.anchors) <= set(best.anchors)]
    return sharpness * case.filed.cost - score(best), [best, *rivals]


def agrees(site: Site, rounds: Sequence[Round], suspect: Suspect) -> bool:
    """Whether these rounds fit the site file, and rule out what the anchor was named for."""
    case = Case(site, rounds)
    anchor = int(np.searchsorted(case.heard, suspect.index))
    start = case.evidence.prior.copy()
    start.anchors[anchor] += suspect.shift.real, suspect.shift.imag, suspect.excess
    named = case.fitted(replace(case.evidence, prior=start))
    sharpness, filed = case.sharpness(case.filed.cost), case.filed.cost
    return sharpness * (named.cost - filed) > DECISIVE > filed - case.freed(anchor).cost


def finish(steps: Generator[None, None, list[Suspect]]) -> list[Suspect]:
    while True:
        try:
            next(steps)
        except StopIteration as stop:
            return list(stop.value)
