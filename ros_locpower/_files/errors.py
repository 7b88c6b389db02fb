"""The one error that bad input raises."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message gives the file, the place in it and the cause."""


def shown(value: object) -> str:
    """Quote a user's value for a message, short and with control characters escaped."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + "s" * (number != 1)


def some_of(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def suggestion(word: str, known: Iterable[str]) -> str:
    """End a message with the likeliest intended word, or else with all of them."""
    names = list(known)
    close = get_close_matches(word.lower()[:60], names, n=1, cutoff=0.7)
    return f"did you mean {close[0]!r}?" if close else "expected one of: " + ", ".join(names)
