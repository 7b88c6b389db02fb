"""Faults to rehearse: the emulated world differs from the site file, which the nodes believe."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ros_locpower._files.errors import InputError, shown, suggestion
from ros_locpower._site import Site

HELP = "'moved ANCHOR', 'swapped ANCHOR ANCHOR', 'long ANCHOR' or 'overconfident AGENT'"
METRES = 1.0  # By which an anchor is moved, or its ranges are long.
UNDERSTATED = 1 / 5**2  # What an overconfident localiser states of its covariance.
_IDS = {"moved": 1, "swapped": 2, "long": 1, "overconfident": 1}


@dataclass(frozen=True)
class Faults:
    world: Site  # As it really is, for the channel alone.
    overconfident: frozenset[str] = frozenset()

    @classmethod
    def parse(cls, texts: Iterable[str], site: Site) -> "Faults":
        """Each text is as in `HELP`. An id with a space is quoted, as for a shell."""
        anchors, agents = list(site.anchors), set()
        for text in filter(None, texts):
            kind, ids = _words(text)
            if kind == "overconfident":
                agents.add(site.agent_called(ids[0]).id)
                continue
            one, other = (_index(site, text, name) for name in (ids[0], ids[-1]))
            first, second = anchors[one], anchors[other]
            if kind == "swapped":
                anchors[one] = replace(first, position=second.position)
                anchors[other] = replace(second, position=first.position)
            elif kind == "moved":
                anchors[one] = replace(first, position=_moved(site, first.position))
            else:
                anchors[one] = replace(first, range_offset=first.range_offset + METRES)
        places = np.array([complex(*anchor.position[:2]) for anchor in anchors])
        floor_map = site.map and replace(site.map, anchors=places)
        is_sound = anchors == list(site.anchors)
        world = site if is_sound else replace(site, anchors=tuple(anchors), map=floor_map)
        return cls(world, frozenset(agents))

    def stated_share(self, agent_id: str) -> float:
        """What this agent's localiser states of its covariance."""
        return UNDERSTATED if agent_id in self.overconfident else 1.0


def _words(text: str) -> tuple[str, list[str]]:
    try:
        kind, *ids = shlex.split(text)
    except ValueError:
        kind, ids = "", []
    if len(set(ids)) != len(ids) or len(ids) != _IDS.get(kind):
        raise InputError(f"fault {shown(text)}: expected {HELP}")
    return kind, ids


def _index(site: Site, text: str, name: str) -> int:
    if (index := site.anchor_index(name)) is None:
        hint = suggestion(name, [anchor.id for anchor in site.anchors[:20]])
        raise InputError(f"fault {shown(text)}: no anchor is called {shown(name)}; {hint}")
    return index


def _moved(site: Site, position: tuple[float, float, float]) -> tuple[float, float, float]:
    """Towards the middle of the site, so that it stays within the outer walls."""
    x, y, z = position
    inward = complex(*site.anchor_positions[:, :2].mean(axis=0)) - complex(x, y) or 1
    step = METRES * inward / abs(inward)
    return x + step.real, y + step.imag, z
