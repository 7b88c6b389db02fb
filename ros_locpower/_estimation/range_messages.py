"""From any driver's messages to ranges. They are read by name, as rclpy or a bag gives them."""

import dataclasses
import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

from ros_locpower._files.errors import shown, some_of, suggestion
from ros_locpower._site import Agent, Site
from ros_locpower._site.range_source import INDEX, METRES_IN, TOPIC, RangeSource
from ros_locpower._site.site import pattern_match, resolve_topic
from ros_locpower._units import seconds

OTHER_CLOCK = 3.0  # Seconds between a stamp and its arrival, past which it is another clock's.
MAX_RANGES = 256  # In one message. No radio's round has a quarter as many.
_OUR_LAYOUT = {
    "range": "ranges[].range",
    "anchor": "ranges[].anchor_id",
    "power": "ranges[].received_dbm",
}
_LONGEST = 1e4  # Metres. Drivers mark a failed range with zero, -1 or their largest integer.
_MOST_NAMES, _MOST_FAULTS = 10_000, 20  # A corrupt line makes up ids without end.
_NUMBER = re.compile(r"-?[0-9]{1,20}|(0[xX])?[0-9a-fA-F]{1,16}")


class HeardRange(NamedTuple):
    time: float  # Its message's stamp or, if that has none, its arrival.
    anchor: int  # The index in the site.
    metres: float
    received_dbm: float  # NaN if the driver does not tell.


class _MisfitError(ValueError):
    """The site file does not describe this message."""


class RangeAdapter:
    """One agent's `ranges`. What does not fit is left out, kept in `faults`, and told once.

    Anchors that the site lacks are left out too, unless there is a list of `strangers` to add
    them to. Their indices then go on from the site's.
    """

    def __init__(
        self,
        site: Site,
        agent: Agent,
        warn: Callable[[str], object],
        namespace: str = "/",
        strangers: list[str] | None = None,
    ) -> None:
        source = agent.ranges or RangeSource.model_construct(
            topic=(f"{site.ros_name(agent.id)}/ranges",)
        )
        self.reads_our_messages = source.range is None
        self.faults: list[str] = []
        self._site, self._warn, self._strangers = site, warn, strangers
        self._source = source.model_copy(update=_OUR_LAYOUT) if source.range is None else source
        robot = _robot_part(site, agent, namespace)
        self.topics = [resolve_topic(t.replace("*", robot, 1), namespace) for t in source.topic]
        self._patterns = [re.compile(t.replace("*", "([^/]+)")) for t in self.topics if "*" in t]
        self._where = [(path, value.replace("*", robot)) for path, value in source.where]
        self._anchors: dict[str | int, int | None] = {}

    def listens_to(self, topic: str) -> bool:
        return topic in self.topics or any(each.fullmatch(topic) for each in self._patterns)

    def read(self, topic: str, message: Any, arrival: float) -> list[HeardRange]:
        try:
            stamp = getattr(getattr(message, "header", None), "stamp", None)
            time = (seconds(stamp) if stamp else 0.0) or arrival
            return [HeardRange(time, *each) for each in self._ranges(topic, message)]
        except _MisfitError as error:
            self.note(f"{topic}: {error}")
            return []

    def note(self, fault: str) -> None:
        if fault not in self.faults and len(self.faults) < _MOST_FAULTS:
            self.faults.append(fault)
            self._warn(fault)

    def _ranges(self, topic: str, message: Any) -> Iterator[tuple[int, float, float]]:
        source = self._source
        assert source.range and source.anchor
        values = _values(message, source.range)

        def column(path: str) -> list[Any]:
            found = _values(message, path)
            if "[]" in path and len(found) != len(values):
                raise _MisfitError(f"{path} and {source.range} differ in length")
            return found if "[]" in path else found * len(values)

        if source.anchor == TOPIC:
            names: list[Any] = [self._topic_part(topic)] * len(values)
        else:
            names = list(range(len(values))) if source.anchor == INDEX else column(source.anchor)
        powers = column(source.power) if source.power else [math.nan] * len(values)
        tests = [(column(path), wanted) for path, wanted in self._where]
        # Those of sensor_msgs/Range, which many drivers leave at zero.
        least, most = getattr(message, "min_range", 0), getattr(message, "max_range", 0) or math.inf
        for row, (value, name, power) in enumerate(zip(values, names, powers, strict=True)):
            for path, number in (source.range, value), (source.power, power):
                if not isinstance(number, Real):
                    raise _MisfitError(f"{path} is {shown(number)}, not a number")
            metres = value * METRES_IN[source.unit]
            if not 0 < metres < _LONGEST or value < least or value > most:
                continue
            is_wanted = all(self._is(found[row], wanted) for found, wanted in tests)
            if is_wanted and (anchor := self._anchor(topic, _plain(name))) is not None:
                yield anchor, metres, float(power) or math.nan  # Zero stands for not measured.

    def _topic_part(self, topic: str) -> str:
        """What the * stands for, or else the one part of the topic that is an anchor's id."""
        for pattern in self._patterns:
            if found := pattern.fullmatch(topic):
                return found.groups()[-1]
        for key, _ in self._source.ids:
            if topic.endswith(resolve_topic(key)):
                return key
        known = {*(key for key, _ in self._source.ids), *(a.id for a in self._site.anchors)}
        parts = known.intersection(topic.split("/"))
        return parts.pop() if len(parts) == 1 else topic

    def _is(self, value: Any, wanted: str) -> bool:
        if (flag := wanted.lower()) in ("true", "false"):
            return bool(_plain(value)) == (flag == "true")
        name = _plain(value)
        return name == wanted or bool(self._numbers(name) & self._numbers(wanted))

    def _numbers(self, name: str | int) -> set[int]:
        """The number that a name spells, if any."""
        if isinstance(name, int):
            return {name + 0x10000 if -0x8000 <= name < 0 else name}  # An address in an int16.
        if not _NUMBER.fullmatch(name):
            return set()
        if name.startswith("-"):
            return self._numbers(int(name))
        if not name.isdigit():
            return {int(name, 16)}
        return {int(name, int(self._source.base or 10))}

    def _anchor(self, topic: str, name: str | int) -> int | None:
        if name in self._anchors:
            return self._anchors[name]
        found = self._candidates(name)
        if len(found) > 1:
            ids = " or ".join(self._site.anchors[each].id for each in sorted(found))
            self.note(f"{topic}: anchor {shown(name)} may be {ids}; give `ranges` a base or ids")
        elif not found and self._strangers is not None and len(self._strangers) < _MOST_NAMES:
            text = next((to for key, to in self._source.ids if key == str(name)), str(name))
            if text not in self._strangers:
                self._strangers.append(text)
            found = {len(self._site.anchors) + self._strangers.index(text)}
        elif not found:
            ids = some_of([anchor.id for anchor in self._site.anchors])
            self.note(f"{topic}: the site has no anchor {shown(name)}; it has {ids}")
        index = found.pop() if len(found) == 1 else None
        if len(self._anchors) < _MOST_NAMES:
            self._anchors[name] = index
        return index

    def _candidates(self, name: str | int) -> set[int]:
        site, source = self._site, self._source
        if mapped := [to for key, to in source.ids if key == name] or [
            to for key, to in source.ids if self._numbers(key) & self._numbers(name)
        ]:
            if (index := site.anchor_index(mapped[0])) is None:
                self.note(f"ranges.ids: the site has no anchor {shown(mapped[0])}")
            return set() if index is None else {index}
        if source.anchor == INDEX:
            return {int(name)} if not source.ids and int(name) < len(site.anchors) else set()
        if same := {index for index, each in enumerate(site.anchors) if each.id == str(name)}:
            return same
        numbers = self._numbers(name)
        if isinstance(name, str) and numbers and name.isdigit() and not source.base:
            numbers.add(int(name, 16))
        by_address = {index for index, each in enumerate(site.anchors) if each.address in numbers}
        return by_address or {
            index
            for index, each in enumerate(site.anchors)
            if each.id.lower() == str(name).lower()
            or ((each.id.isdigit() or each.id[:2] == "0x") and self._numbers(each.id) & numbers)
        }


def _robot_part(site: Site, agent: Agent, namespace: str) -> str:
    """For a robot that a pattern found, what the pattern's * stands for. For others a * stays."""
    topic = resolve_topic(agent.topic, namespace)
    if site.patterns and all(agent.id != listed.id for listed in site.agents):
        for pattern in site.patterns:
            if part := pattern_match(pattern, topic, namespace):
                return part
    return "*"


def _plain(value: Any) -> str | int:
    if isinstance(value, bytes):  # How rclpy gives a `byte`.
        return int.from_bytes(value, "big")
    if isinstance(value, Real):
        with suppress(ValueError, OverflowError):
            if value == (whole := math.floor(value)):
                return int(whole)
    return str(value).strip().lstrip("/")[:200]


@cache
def _steps(path: str) -> list[tuple[str, str]]:
    return re.findall(r"(\w+)(\[\d*\])?", path)


def _values(message: Any, path: str) -> list[Any]:
    """One for each item of the list that `[]` marks, or else just one."""
    values = [message]
    for name, brackets in _steps(path):
        values = [_field(each, name, path) for each in values]
        if not brackets:
            continue
        if not all(map(_is_list, values)):
            raise _MisfitError(f"{path}: {name} is not a list")
        if brackets == "[]" and max(map(len, values), default=0) > MAX_RANGES:
            raise _MisfitError(f"a message with over the limit of {MAX_RANGES} ranges is not read")
        lists = [each.tolist() if hasattr(each, "tolist") else each for each in values]
        if brackets == "[]":
            values = [item for each in lists for item in each]
        else:
            index = int(brackets[1:-1])
            values = [each[index] if index < len(each) else math.nan for each in lists]
    if any(map(_is_list, values)):
        raise _MisfitError(f"{path} is a list; write {path}[]")
    if values and (inner := _field_names(values[0])):
        raise _MisfitError(f"{path} has fields of its own: {', '.join(inner)}")
    return values


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes)


def _field(value: Any, name: str, path: str) -> Any:
    if _is_list(value):
        raise _MisfitError(f"{path}: what comes before {name} is a list; put [] after it")
    if name not in (names := _field_names(value)):
        hint = suggestion(name, names) if names else "what comes before it has none"
        raise _MisfitError(f"{path}: there is no field {name}; {hint}")
    return getattr(value, name)


def _field_names(value: Any) -> list[str]:
    if dataclasses.is_dataclass(value):
        return [name for name in value.__dataclass_fields__ if not name.startswith("_")]
    return list(getattr(value, "get_fields_and_field_types", dict)())
