"""How a DWM1001 network behaves by itself, after the PANS 2 system overview."""

import math
from collections.abc import Collection, Mapping, Sequence

MAX_ANCHORS = 4
ROUNDS_A_SECOND = 150  # Fifteen tag slots in each superframe of 100 ms.
ANCHOR_SEATS = 30  # Among anchors that hear each other.
JOIN_TIME = 1.0  # Seconds. Waking anchors join one at a time.
SEARCH_TIME, FIRST_SLEEP, LONGEST_SLEEP = 0.5, 10.0, 60.0
_SLOT_SEARCH = 1.0  # Seconds to find another slot. The overview gives no figure.

Places = Mapping[str, Sequence[float]]


def pick(position: Sequence[float], heard: Places) -> list[str]:
    """The nearest anchor in each quadrant, and then the nearest of the rest, up to four."""
    nearest_first = sorted(heard, key=lambda name: math.dist(heard[name][:2], position[:2]))
    by_quadrant: dict[tuple[bool, bool], str] = {}
    for name in nearest_first:
        by_quadrant.setdefault((heard[name][0] >= position[0], heard[name][1] >= position[1]), name)
    return list(dict.fromkeys([*by_quadrant.values(), *nearest_first]))[:MAX_ANCHORS]


class PansTag:
    """Call `anchors` for each round that is due, and `replied` with what came of it."""

    def __init__(self) -> None:
        self._chosen: list[str] = []
        self._idle_until = -math.inf
        self._searching_since: float | None = None
        self._sleep = FIRST_SLEEP

    def anchors(self, now: float, position: Sequence[float], heard: Places) -> list[str]:
        """Whom it polls, of the anchors whose beacons it would hear. Nobody while it sleeps."""
        if now < self._idle_until:
            return []
        if not heard:
            self._search(now)
            return []
        self._searching_since, self._sleep = None, FIRST_SLEEP
        if len(self._chosen) < MAX_ANCHORS or not _surround(position, self._chosen, heard):
            self._chosen = pick(position, heard)
        return self._chosen

    def replied(self, now: float, anchors: Collection[str]) -> None:
        if len(anchors) < len(self._chosen):
            self._chosen = []
            if len(anchors) < 3:  # It takes that for a collision, and gives up its slot.
                self._idle_until = now + _SLOT_SEARCH

    def _search(self, now: float) -> None:
        self._chosen = []
        if self._searching_since is None:
            self._searching_since = now
        elif now - self._searching_since >= SEARCH_TIME:
            self._idle_until, self._searching_since = now + self._sleep, None
            self._sleep = min(self._sleep + FIRST_SLEEP, LONGEST_SLEEP)


def _surround(position: Sequence[float], chosen: list[str], heard: Places) -> bool:
    """Whether the position is inside their polygon: no half-turn of bearings is empty."""
    if not all(name in heard for name in chosen):
        return False
    bearings = sorted(
        math.atan2(heard[name][1] - position[1], heard[name][0] - position[0]) for name in chosen
    )
    following = [*bearings[1:], bearings[0] + math.tau]
    return all(after - before < math.pi for before, after in zip(bearings, following, strict=True))
