"""The slots in which tags range when they have no schedule.

Every host derives the same slots from the site file and the clock, so none needs a network.
"""

import math
import zlib
from collections.abc import Iterator

import numpy as np

from ros_locpower._models.medium import GUARD
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._site import Agent, Anchor, Site

_SHORTEST_FRAME = 0.2  # Seconds: nobody needs more than five rounds a second.
_EXACT = 2e-6  # Seconds. Times since 1970 are rounded to an eighth of this.
_SLOTS_PER_PATTERN = 8  # Robots that a pattern finds are not listed, and share these by chance.


def in_own_window(site: Site, earliest: float, duration: float) -> float:
    """The first start from `earliest` on at which a turn lies within this zone's time."""
    share = site.channel_share
    if share.of == 1:
        return earliest
    cycle = share.of * share.window
    into = (earliest - (share.part - 1) * share.window + _EXACT) % cycle - _EXACT
    fits = into + duration + GUARD <= share.window + _EXACT
    return earliest if fits else earliest + cycle - into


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
        rounds = [tag.ranging.alone for tag in tags]
        durations = [each.longest_turn for each in rounds]
        durations += [anchor.capabilities.air_time for anchor in site.anchors]
        self.length = max(durations) + GUARD
        count, share = max(self._first_spare + self._spares, 1), site.channel_share
        # Anchors that are on lock on to any tag that they hear, and the next must wait for that.
        pitch = max([self.length, *(each.longest_turn + each.lock_time for each in rounds)])
        if share.of == 1:
            locking = [_locks(agent) for agent in site.agents if takes_turns(agent)]
            locking += [False] * len(remote_groups(site))
            locking += [any(map(_locks, site.patterns))] * self._spares
            self._offsets, taken, locked = [], 0.0, 0.0
            for locks in locking or [False]:
                self._offsets.append(start := max(taken, locked * locks))
                taken, locked = start + self.length, start + pitch if locks else locked
            self.frame = max(round(taken, 9), round(locked, 9), _SHORTEST_FRAME)
        else:
            cycle, each = share.of * share.window, max(int(share.window / pitch + 1e-9), 1)
            self.frame = math.ceil(count / each) * cycle
            self._offsets = [
                slot // each * cycle + (share.part - 1) * share.window + slot % each * pitch
                for slot in range(count)
            ]
        self._rotas = {radio: _rota(site, radio) for radio in {tag.radio for tag in tags}}

    def of_agent(self, agent: Agent, after: float) -> Iterator[Turn]:
        """Its turns from `after` on, without end, through all anchors of its make in rotation."""
        assert agent.tag is not None
        spare = self._first_spare + zlib.crc32(agent.id.encode()) % max(self._spares, 1)
        ranging, rota = agent.tag.ranging.alone, self._rotas[agent.tag.radio]
        count = min(ranging.most_anchors, len(rota))
        for frame, start in self._starts(self._listed.get(agent.id, spare), after):
            anchors = tuple(rota[(frame * count + step) % len(rota)] for step in range(count))
            yield Turn(agent.id, anchors, start, ranging.duration(count), agent.tag.ceiling_dbm)

    def of_driver(self, anchor_id: str, after: float) -> Iterator[Turn]:
        """The turns for remote traffic on this anchor's port, from `after` on, without end."""
        slot, group = self._ports[anchor_id]
        for _, start in self._starts(slot, after):
            yield Turn("", tuple(anchor.id for anchor in group), start, self.length - GUARD)

    def _starts(self, slot: int, after: float) -> Iterator[tuple[int, float]]:
        frame = math.ceil((after - self._offsets[slot]) / self.frame)
        while True:
            yield frame, frame * self.frame + self._offsets[slot]
            frame += 1


def takes_turns(agent: Agent) -> bool:
    return agent.tag is not None and agent.tag.ranging.takes_turns


def _locks(agent: Agent) -> bool:
    return agent.tag is not None and agent.tag.ranging.alone.lock_time > 0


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
