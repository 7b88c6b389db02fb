"""The addresses and ports of emulated radios, which the bench and the drivers must agree on."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from ros_locpower._files.output import file_name


def emulated_addresses(anchors: Sequence[Any]) -> dict[str, int]:
    """By id: the anchor's own, or else its place in the site from 1, or else the next free one."""
    taken = {(anchor.radio, anchor.address) for anchor in anchors}
    addresses = {}
    for place, anchor in enumerate(anchors, 1):
        address = anchor.address
        if address is None:
            address = next(each for each in count(place) if (anchor.radio, each) not in taken)
            taken.add((anchor.radio, address))
        addresses[anchor.id] = address
    return addresses


def emulated_port(folder: Path, anchor_id: str) -> Path:
    """Where the bench serves an anchor's radio, and the driver looks for it."""
    return folder / file_name(anchor_id, ".tty")


def emulated_tag_port(folder: Path, agent_id: str) -> Path:
    """The same for an agent's tag. No anchor's port has such a name."""
    return folder / file_name(agent_id, ".tag.tty")
