"""The ranges of one tag on a port, without a schedule."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from ros_locpower._driver.limits import LimitedRadio
from ros_locpower._driver.records import Records
from ros_locpower._radios.base import RadioError, Range
from ros_locpower._radios.base import Tag as TagRadio
from ros_locpower._radios.captures import overhear
from ros_locpower._radios.serial import SerialLink
from ros_locpower._site import Tag

_PATIENCE = 1.5  # Seconds in which a tag that is already printing its ranges would have.
_PAUSE = 0.05  # Between rounds.


def listen_to(
    tag: Tag, radio: type[TagRadio], addresses: Sequence[int], duration: float, records: Records
) -> Iterator[tuple[float, Range]]:
    """Each range, after the seconds from the start to its measurement. Raises RadioError."""
    with closing(SerialLink(tag.options.baud_rate)) as link:
        link.open(tag.port or "")
        start = link.now()
        for ranges in _rounds(link, tag, radio, addresses, records, start + duration):
            elapsed = link.now() - start
            yield from ((max(elapsed - each.age, 0.0), each) for each in ranges)


def _rounds(
    link: SerialLink,
    tag: Tag,
    radio: type[TagRadio],
    addresses: Sequence[int],
    records: Records,
    end: float,
) -> Iterator[list[Range]]:
    polls = not tag.ranging.takes_turns
    if polls or not addresses:
        give_up = link.now() + min(_PATIENCE, (end - link.now()) / 2) if polls else math.inf
        for ranges in overhear(link, radio) if radio.prints_ranges else ():
            yield ranges
            give_up = math.inf if ranges else give_up
            if link.now() >= give_up:
                break
            if link.now() >= end:
                return
    guarded = _held_at_ceiling(link, tag, records)
    size = tag.ranging.max_anchors
    groups = [()] if polls else [addresses[i : i + size] for i in range(0, len(addresses), size)]
    try:
        while True:
            for group in groups:
                yield guarded.range(group)
                link.pause(_PAUSE)
            if link.now() >= end:
                return
    finally:
        guarded.release()


def _held_at_ceiling(link: SerialLink, tag: Tag, records: Records) -> LimitedRadio:
    guarded = LimitedRadio(tag, link, records)
    if wake_time := guarded.identify().wake_time:  # There is no turn to overrun, so take its own.
        options = tag.options.model_copy(update={"wake_time": wake_time})
        guarded = LimitedRadio(replace(tag, options=options), link, records)
        guarded.identify()
    guarded.read()
    if guarded.defect:
        raise RadioError(guarded.defect)
    guarded.reach(guarded.setting_for(tag.ceiling_dbm))
    return guarded
