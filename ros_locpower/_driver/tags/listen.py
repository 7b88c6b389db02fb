"""The ranges of one tag on a port, without a schedule."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from ros_locpower._driver.limits import LimitedRadio
from ros_locpower._driver.persistence import Records
from ros_locpower._radios.base import RadioError, Range
from ros_locpower._radios.base import Tag as TagRadio
from ros_locpower._radios.captures import overhear
from ros_locpower._radios.serial import SerialTransport
from ros_locpower._site import AgentTag

_PATIENCE = 1.5  # Seconds in which a tag that is already printing its ranges would have.
_PAUSE = 0.05  # Between rounds.


def listen_to(
    tag: AgentTag,
    radio: type[TagRadio],
    addresses: Sequence[int],
    duration: float,
    records: Records,
) -> Iterator[tuple[float, Range]]:
    """Each range, after the seconds from the start to its measurement. Raises RadioError."""
    with closing(SerialTransport(tag.options.baud_rate)) as transport:
        transport.open(tag.port or "")
        start = transport.now()
        for ranges in _rounds(transport, tag, radio, addresses, records, start + duration):
            elapsed = transport.now() - start
            yield from ((max(elapsed - each.age, 0.0), each) for each in ranges)


def _rounds(
    transport: SerialTransport,
    tag: AgentTag,
    radio: type[TagRadio],
    addresses: Sequence[int],
    records: Records,
    end: float,
) -> Iterator[list[Range]]:
    polls = not tag.ranging.takes_turns
    if polls or not addresses:
        give_up = (
            transport.now() + min(_PATIENCE, (end - transport.now()) / 2) if polls else math.inf
        )
        for ranges in overhear(transport, radio) if radio.prints_ranges else ():
            yield ranges
            give_up = math.inf if ranges else give_up
            if transport.now() >= give_up:
                break
            if transport.now() >= end:
                return
    limited = _held_at_ceiling(transport, tag, records)
    size = tag.ranging.alone.max_anchors
    groups = [()] if polls else [addresses[i : i + size] for i in range(0, len(addresses), size)]
    try:
        while True:
            for group in groups:
                yield limited.range(group)
                transport.pause(_PAUSE + tag.ranging.alone.lock_time)
            if transport.now() >= end:
                return
    finally:
        limited.release()


def _held_at_ceiling(transport: SerialTransport, tag: AgentTag, records: Records) -> LimitedRadio:
    limited = LimitedRadio(tag, transport, records)
    if wake_time := limited.identify().wake_time:  # There is no turn to overrun, so take its own.
        options = tag.options.model_copy(update={"wake_time": wake_time})
        limited = LimitedRadio(replace(tag, options=options), transport, records)
        limited.identify()
    limited.read()
    if limited.defect:
        raise RadioError(limited.defect)
    limited.reach(limited.setting_for(tag.ceiling_dbm))
    return limited
