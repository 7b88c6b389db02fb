"""YAML to lists, dicts and strings, within limits, remembering each value's line.

Scalars stay as typed, so that the id 0x6e2a or `no` is not turned into something else. The
field that receives one decides what it means.
"""

import re
from itertools import pairwise
from typing import Any

import yaml

from ros_locpower._files.errors import InputError, shown

MAX_DEPTH = 20
MAX_ALIASES = 50_000
MAX_VALUES = 500_000  # Counted with aliases expanded.

Location = tuple[str | int, ...]

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_HINTS = {
    "\t": " (YAML is indented with spaces, not tabs)",
    "```": " (leave out the ``` around a pasted example)",
}
_NULLS = ("", "~", "null", "Null", "NULL")


def parse_yaml(text: str, source: str) -> tuple[Any, dict[Location, int]]:
    """Return the data and the line of each location in it."""
    try:
        builder = _Builder(text, source)
        return builder.document(), builder.lines
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        near = "".join(text.split("\n")[max(line - 2, 0) : line])
        hint = "".join(words for character, words in _HINTS.items() if character in near)
        raise InputError(f"{source}:{line}: not valid YAML: {error.problem}{hint}") from error
    except yaml.YAMLError as error:
        raise InputError(f"{source}: not valid YAML: {' '.join(str(error).split())}") from error


class _Builder:
    def __init__(self, text: str, source: str) -> None:
        self._events = yaml.parse(text, Loader=_Loader)
        self._source = source
        self._anchored: dict[str, tuple[Any, int]] = {}
        self._values = 0
        self._aliases = 0
        self.lines: dict[Location, int] = {}

    def document(self) -> Any:
        data = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, ())
                if data is not None and value is not None:
                    raise self._error(event, "a second document starts here; keep to one")
                data = value if data is None else data
        return data

    def _value(self, event: Any, location: Location) -> Any:
        self.lines.setdefault(location, event.start_mark.line + 1)
        if len(location) > MAX_DEPTH:
            raise self._error(event, f"is nested deeper than the limit of {MAX_DEPTH}")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        before = self._values
        self._count(event, 1)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(location)
        else:
            value = self._mapping(location)
        if event.anchor:
            self._anchored[event.anchor] = (value, self._values - before)
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchored:
            raise self._error(event, f"the alias {shown(event.anchor)} names nothing above it")
        self._aliases += 1
        if self._aliases > MAX_ALIASES:
            raise self._error(event, f"has more aliases than the limit of {MAX_ALIASES:,}")
        value, size = self._anchored[event.anchor]
        self._count(event, size)
        return value

    def _sequence(self, location: Location) -> list[Any]:
        items: list[Any] = []
        events = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.append(self._value(event, (*location, len(items))))
            events.append(event)
        if _has_decimal_commas(events):
            raise self._error(
                events[0],
                "a comma between digits may be a decimal comma here; write decimals with a "
                "point, and a space after each comma of the list",
            )
        return items

    def _mapping(self, location: Location) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be plain text")
            key = event.value.strip()
            if key in own:
                raise self._error(event, f"the key {shown(key)} is given twice")
            self.lines[(*location, key)] = event.start_mark.line + 1  # type: ignore[union-attr]
            value = self._value(next(self._events), (*location, key))
            if key != "<<":
                own[key] = value
                continue
            for mapping in value if isinstance(value, list) else [value]:
                if not isinstance(mapping, dict):
                    raise self._error(event, "<< merges mappings only")
                merged = mapping | merged
        return merged | own

    def _count(self, event: Any, values: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise self._error(
                event, f"holds more than the limit of {MAX_VALUES:,} values, aliases expanded"
            )

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._source}:{event.start_mark.line + 1}: {cause}")


def _has_decimal_commas(items: list[Any]) -> bool:
    """Tell `[2,5, 3]`, which reads as three numbers and was meant as two, from `[2,5,3]`."""
    if not all(re.fullmatch(r"[+-]?\d+", str(getattr(item, "value", ""))) for item in items):
        return False
    gaps = {after.start_mark.index - before.end_mark.index for before, after in pairwise(items)}
    return 1 in gaps and len(gaps) > 1
