"""The longer turns that tags and anchors ask for when they fall back on their hosts' timing."""

import math
from typing import Any

from ros_locpower._control.anchor_state import DRIVER_SILENCE
from ros_locpower._site import Agent, Site
from ros_locpower._site.schema import MAX_AGENTS

_MOST = 0.5  # Seconds. No radio needs more, and a wrong message must not take the channel.


class Overheads:
    def __init__(self, site: Site) -> None:
        self._makes = {anchor.id: anchor.radio for anchor in site.anchors}
        self._asked: dict[tuple[str, str], tuple[float, float]] = {}  # Seconds, and when.

    def hear(self, message: Any, arrival: float) -> None:
        if len(self._asked) > 2 * MAX_AGENTS:  # Those that are true are soon said again.
            self._asked.clear()
        makes = {self._makes[name] for name in message.anchor_ids if name in self._makes}
        keys = [("tag", message.agent), *(("anchors", make) for make in makes)]
        if message.overhead > 0:  # Not NaN either.
            self._asked |= dict.fromkeys(keys, (min(message.overhead, _MOST), arrival))

    def of(self, agent: Agent, now: float) -> float:
        """Which anchors a turn will have is not known yet, so one slow anchor lengthens all."""
        keys = ("tag", agent.id), ("anchors", agent.tag.radio if agent.tag else "")
        return max((self._asked[key][0] for key in keys if self._is_fresh(key, now)), default=0.0)

    def _is_fresh(self, key: tuple[str, str], now: float) -> bool:
        return abs(now - self._asked.get(key, (0.0, math.inf))[1]) < DRIVER_SILENCE
