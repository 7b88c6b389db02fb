"""The TX_POWER words of the DW1000 and DW3000: four bytes, each a coarse and a fine gain."""

from collections.abc import Callable, Sequence
from itertools import accumulate

# What each step of the DW3000's fine gain adds, in tenths of a decibel. It is far from linear.
_DW3000_FINE_STEPS = {
    5: "32 29 28 20 18 12 13 10 10 7 8 6 7 5 6 5 5 4 4 4 4 3 3 3 3 2 3 2 3 2 3 "
    "3 2 2 2 1 2 1 2 1 2 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1",
    9: "11 14 18 15 15 10 12 9 9 7 8 6 7 5 6 5 5 4 5 4 4 3 4 3 3 3 3 3 3 2 3 "
    "3 2 2 2 2 2 1 2 2 2 2 2 1 2 1 2 1 1 1 2 1 1 1 1 1 1 1 1 0 1 1 1",
}
DW3000_FINE_DB = {
    channel: tuple(tenths / 10 for tenths in accumulate(map(int, steps.split()), initial=0))
    for channel, steps in _DW3000_FINE_STEPS.items()
}
_DW3000_COARSE_DB = (0.0, 3.2, 4.5, 5.0)


def dw3000_gain_db(word: int, channel: int) -> float:
    """The gain of the word's strongest byte."""
    return max(_dw3000_byte_db(byte, channel) for byte in _bytes(word))


def dw3000_words(factory: int, channel: int) -> list[int]:
    """The factory word, last, after every weaker one that differs from it in fine gain only."""
    ladders = [range(byte & 3, byte + 1, 4) for byte in _bytes(factory)]
    return _lowered_together(ladders, lambda byte: _dw3000_byte_db(byte, channel))


def dw1000_gain_db(word: int) -> float:
    """The gain of the byte for ordinary frames, which has the least room below it."""
    return _dw1000_byte_db(word & 0xFF)


def dw1000_words(factory: int) -> list[int]:
    """The factory word, last, after the weaker ones in steps of 0.5 dB."""
    ladders = [_dw1000_ladder(byte) for byte in _bytes(factory)]
    return _lowered_together(ladders, _dw1000_byte_db)


def _lowered_together(
    ladders: Sequence[Sequence[int]], gain_db: Callable[[int], float]
) -> list[int]:
    """Walk each byte down its ladder by the same decibels, for as long as all four can."""
    drops = [[round(gain_db(rungs[-1]) - gain_db(byte), 2) for byte in rungs] for rungs in ladders]
    deepest = min(each[0] for each in drops)
    words = []
    for drop in (drop for drop in drops[0] if drop <= deepest):
        chosen = (
            [byte for byte, fall in zip(rungs, falls, strict=True) if fall >= drop][-1]
            for rungs, falls in zip(ladders, drops, strict=True)
        )
        words.append(int.from_bytes(bytes(chosen), "little"))
    return words


def _dw1000_ladder(byte: int) -> list[int]:
    """Fine gain goes first: editions of the manual disagree on the coarse step."""
    ladder = [byte]
    while byte & 0x1F or byte >> 5 < 6:  # Coarse 6 is the weakest, and 7 is no output.
        byte = byte - 1 if byte & 0x1F else byte + 0x20 + 5
        ladder.append(byte)
    return ladder[::-1]


def _dw1000_byte_db(byte: int) -> float:
    return 3 * (6 - (byte >> 5)) + (byte & 0x1F) / 2


def _dw3000_byte_db(byte: int, channel: int) -> float:
    return DW3000_FINE_DB[channel][byte >> 2] + _DW3000_COARSE_DB[byte & 3]


def _bytes(word: int) -> bytes:
    return word.to_bytes(4, "little")
