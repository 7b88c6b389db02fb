"""Where another driver's ranges are, and how its messages are laid out."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ros_locpower._files.errors import shown
from ros_locpower._files.fields import Id, Strict, Text, to_text

METRES_IN = {"m": 1.0, "cm": 0.01, "mm": 0.001}
INDEX, TOPIC = "index", "topic"  # What `anchor` may say, in place of a field.

_MOST = 2_000  # As many as a site has anchors.
_TOPIC = re.compile(r"/?[A-Za-z_*][\w*]*(/[A-Za-z_*][\w*]*)*", re.ASCII)
_STEP = r"[A-Za-z]\w*(\[\d{0,4}\])?"
_PATH = re.compile(rf"{_STEP}(\.{_STEP})*", re.ASCII)


def _valid_topic(topic: str) -> str:
    if len(topic) > 240 or not _TOPIC.fullmatch(topic) or topic.count("*") > 2:
        raise ValueError(f"{shown(topic)} is not a ROS topic name, such as /uwb/*/range")
    return topic


def _valid_path(path: str) -> str:
    if not _PATH.fullmatch(path) or path.count("[]") > 1:
        raise ValueError(
            f"{shown(path)} is not a field such as distance or nodes[].dis, with one [] at most"
        )
    return path


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_pairs(value: Any) -> Any:
    """A site's values are hashable, and a mapping is not."""
    if not isinstance(value, dict):
        raise ValueError(f"expected keys and values, found {shown(value)}")
    return [(key, str(each) if isinstance(each, bool) else each) for key, each in value.items()]


def _numbered_pairs(value: Any) -> Any:
    return _as_pairs(dict(enumerate(value)) if isinstance(value, list) else value)


def _lower(value: Any) -> str:
    return to_text(value).lower()


_Topic = Annotated[Text, AfterValidator(_valid_topic)]
_Path = Annotated[Id, AfterValidator(_valid_path)]
_Limited = Field(max_length=_MOST)


class RangeSource(Strict):
    """With no `range`, the messages are our own `Ranges`."""

    topic: Annotated[tuple[_Topic, ...], _Limited, Field(min_length=1), BeforeValidator(_as_list)]
    range: _Path | None = None
    unit: Annotated[Literal["m", "cm", "mm"], BeforeValidator(_lower)] = "m"
    anchor: _Path | None = None
    base: Annotated[Literal["10", "16"], BeforeValidator(_lower)] | None = None
    ids: Annotated[tuple[tuple[Id, Id], ...], _Limited, BeforeValidator(_numbered_pairs)] = ()
    power: _Path | None = None
    where: Annotated[tuple[tuple[_Path, Id], ...], _Limited, BeforeValidator(_as_pairs)] = ()

    @model_validator(mode="after")
    def _is_complete(self) -> "RangeSource":
        if self.range is None:
            if self.anchor or self.power or self.unit != "m":
                raise ValueError("needs `range`, the field that holds the distance")
            return self
        if self.anchor is None:
            raise ValueError(f"needs `anchor`: the field that names it, or {INDEX}, or {TOPIC}")
        others = (self.anchor, self.power or "", *(path for path, _ in self.where))
        if "[]" not in self.range and (self.anchor == INDEX or any("[]" in p for p in others)):
            raise ValueError(f"`range` must then be in a list too, as in {self.range}[]")
        return self
