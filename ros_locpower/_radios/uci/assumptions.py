"""Which of our assumptions about the firmware hold on one board. It sends nothing on the air."""

from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from ros_locpower._radios.uci import codec, levels
from ros_locpower._radios.uci.board import RefusedError
from ros_locpower._radios.uci.codec import Op
from ros_locpower._radios.uci.protocol import TRIAL_SESSION, TRIAL_SHAPE, UciRadio
from ros_locpower._radios.uci.session import SLOT, TAG_ADDRESS, parameters

_REPEATS = 5
_TOLERANCE = 0.005  # Seconds: half the guard between turns.
_COMMAND_TIME = 0.002
_PATIENCE = 0.3
_START_TIME_CAPABILITY = 0x0D


class Assumption(NamedTuple):
    name: str
    held: bool
    detail: str = ""


def tally(found: Sequence[Assumption]) -> str:
    return f"{sum(each.held for each in found)} of {len(found)} assumptions held"


def examine(radio: UciRadio) -> Iterator[Assumption]:
    """The radio must be identified again afterwards."""
    untimed, session = radio.try_timing(), radio.session
    yield Assumption("it tells its clock", radio.clock is not None)
    yield Assumption("it takes parameters while idle", not session.reopens)
    asking = min(_asking_time(radio) for _ in range(_REPEATS))  # A busy host only adds to it.
    held = asking < _COMMAND_TIME + _TOLERANCE / 2
    yield Assumption("a command takes 2 ms", held, _shown(asking))
    session.open(TRIAL_SESSION)
    delays = [delay for _ in range(_REPEATS) if (delay := _delay(radio, 0.0)) is not None]
    yield Assumption("a round that fails is reported", bool(delays))
    if delays:
        radio.link.pause(0.05)
        yield Assumption("it stops after its one round", not session.is_active())
        delay = median(delays)
        held = delay < radio.start_time + _TOLERANCE
        advice = "" if held else f"; set the option wake_time to {delay:.3f}"
        yield Assumption(f"a start takes {_shown(radio.start_time)}", held, _shown(delay) + advice)
    if untimed:
        yield Assumption("it keeps a start time", False, untimed + _claim(radio))
    elif delays:
        late = [delay for _ in range(3) if (delay := _delay(radio, 0.08)) is not None]
        detail = f"off by {_shown(median(late))}" if late else f"it never started{_claim(radio)}"
        yield Assumption(
            "it keeps a start time", bool(late) and abs(median(late)) < _TOLERANCE, detail
        )
    session.stop()
    yield Assumption("it has spare antenna paths", levels.has_spare_paths(session.board))


def _asking_time(radio: UciRadio) -> float:
    asked = radio.link.now()
    radio.session.is_active()
    return radio.link.now() - asked


def _delay(radio: UciRadio, ahead: float) -> float | None:
    """How much later than asked it began to listen, going by its report of an empty window."""
    session, link = radio.session, radio.link
    start = link.now() + ahead
    start_us = radio.clock.microseconds(start) if ahead and radio.clock else 0
    session.configure(parameters(1, [TAG_ADDRESS], TRIAL_SHAPE), start_us)
    start = start if ahead else link.now()
    try:
        session.start()
    except RefusedError:
        return None
    while not session.rounds and link.now() < start + _PATIENCE:
        link.pause(0.0005)
        session.board.listen()
    return link.now() - start - TRIAL_SHAPE.block_ms / 1000 - SLOT if session.rounds else None


def _claim(radio: UciRadio) -> str:
    try:
        listed = codec.parse_values(radio.session.board.ask(Op.CAPABILITIES)) or {}
    except RefusedError:
        return ""
    return ", though it lists that capability" * any(listed.get(_START_TIME_CAPABILITY, b""))


def _shown(seconds: float) -> str:
    return f"{seconds * 1000:.0f} ms"
