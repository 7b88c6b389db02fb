"""The slots in which tags range when they have no schedule.

Every host derives the same slots from the site file and the clock, so none needs a network.
"""

import math
import zlib
from collections.abc import Iterator

import numpy as np

from ros_locpower._models.medium import GUARD, Ranging
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._site import Agent, Anchor, Site

_SHORTEST_FRAME = 0.2  # Seconds: nobody needs more than five rounds a second.
_SLOTS_PER_PATTERN = 8  # Robots that a pattern finds are not listed, and share these by chance.
_LONGEST_ROUND = 0.1  # Seconds of ranges, past which a turn takes no more anchors.


def most_anchors(ranging: Ranging) -> int:
    """In one turn. A longer one would gain little, and keep the other agents waiting."""
    fitting = math.floor(_LONGEST_ROUND / ranging.range_time + 1e-9) if ranging.range_time else 99
    return max(min(ranging.max_anchors, fitting), 1)


def remote_groups(site: Site) -> list[tuple[Anchor, ...]]:
    """The anchors that a driver reaches over the air, by the port that it does so through."""
    groups: dict[tuple[str | None, str | None], list[Anchor]] = {}
    for anchor in site.anchors:
        if anchor.capabilities.air_time and anchor.port:
            groups.setdefault((anchor.driver, anchor.port), []).append(anchor)
    return [tuple(group) for group in groups.values()]


class Slots:
    """A frame of equal slots: one for each listed tag, and one for each port's remote traffic."""

    def __init__(self, site: Site) -> None:
        self._listed = {a.id: index for index, a in enumerate(filter(takes_turns, site.agents))}
        self._ports = {
            anchor.id: (len(self._listed) + index, group)
            for index, group in enumerate(remote_groups(site))
            for anchor in group
        }
        self._first_spare = len(self._listed) + len(remote_groups(site))
        self._spares = _SLOTS_PER_PATTERN * sum(map(takes_turns, site.patterns))
        tags = [a.tag for a in (*site.agents, *site.patterns) if a.tag and takes_turns(a)]
        durations = [tag.ranging.duration(most_anchors(tag.ranging)) for tag in tags]
        durations += [anchor.capabilities.air_time for anchor in site.anchors]
        self.length = max(durations) + GUARD
        self.frame = max(self.length * (self._first_spare + self._spares), _SHORTEST_FRAME)
        self._rotas = {radio: _rota(site, radio) for radio in {tag.radio for tag in tags}}

    def of_agent(self, agent: Agent, after: float) -> Iterator[Turn]:
        """Its turns from `after` on, without end, through all anchors of its make in rotation."""
        assert agent.tag is not None
        spare = self._first_spare + zlib.crc32(agent.id.encode()) % max(self._spares, 1)
        ranging, rota = agent.tag.ranging, self._rotas[agent.tag.radio]
        count = min(most_anchors(ranging), len(rota))
        for frame, start in self._starts(self._listed.get(agent.id, spare), after):
            anchors = tuple(rota[(frame * count + step) % len(rota)] for step in range(count))
            yield Turn(agent.id, anchors, start, ranging.duration(count), agent.tag.ceiling_dbm)

    def of_driver(self, anchor_id: str, after: float) -> Iterator[Turn]:
        """The turns for remote traffic on this anchor's port, from `after` on, without end."""
        slot, group = self._ports[anchor_id]
        for _, start in self._starts(slot, after):
            yield Turn("", tuple(anchor.id for anchor in group), start, self.length - GUARD)

    def _starts(self, slot: int, after: float) -> Iterator[tuple[int, float]]:
        frame = math.ceil((after - slot * self.length) / self.frame)
        while True:
            yield frame, frame * self.frame + slot * self.length
            frame += 1


def takes_turns(agent: Agent) -> bool:
    return agent.tag is not None and agent.tag.ranging.takes_turns


def spread_order(positions: np.ndarray) -> np.ndarray:
    """An order that jumps about the site, so that bearings alternate."""
    offsets = positions[:, :2] - positions[:, :2].mean(axis=0)
    around = np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]), kind="stable")
    count = len(positions)
    strides = [stride for stride in range(1, count + 1) if math.gcd(stride, count) == 1]
    stride = min(strides, key=lambda candidate: abs(candidate - 0.3 * count))
    return around[np.arange(count) * stride % count]


def _rota(site: Site, radio: str) -> list[str]:
    anchors = [anchor for anchor in site.anchors if anchor.radio == radio]
    order = spread_order(np.array([anchor.position for anchor in anchors]))
    return [anchors[index].id for index in order.tolist()]
