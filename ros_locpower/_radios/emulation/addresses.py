"""The addresses of emulated radios, which the bench and the tags' drivers must agree on."""

from collections.abc import Sequence
from itertools import count
from typing import Any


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
