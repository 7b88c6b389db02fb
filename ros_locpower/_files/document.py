"""A YAML or JSON document whose errors name the file, the line and the key."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ros_locpower._files.errors import InputError, shown
from ros_locpower._files.fields import UnknownKeyError
from ros_locpower._files.text import MEGABYTE, read_text
from ros_locpower._files.yaml_tree import Location, parse_yaml

MAX_BYTES = 8 * MEGABYTE
_ERRORS_SHOWN = 5

Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Document:
    data: Any
    source: str
    lines: Mapping[Location, int] = field(default_factory=dict)
    origins: Mapping[Location, Location] = field(
        default_factory=dict
    )  # Of values that were copied.

    def validate(self, model: type[Model], at: Location = ()) -> Model:
        """Read the document, or the part of it `at` a location, as `model`."""
        part = self.data
        for step in at:
            part = part.get(step) if isinstance(part, dict) else part[step]
        try:
            return model.model_validate({} if part is None and at else part)
        except ValidationError as failure:
            errors = list(dict.fromkeys(str(self._explain(each, at)) for each in failure.errors()))
            lines = errors[:_ERRORS_SHOWN]
            if len(errors) > _ERRORS_SHOWN:
                lines.append(f"and {len(errors) - _ERRORS_SHOWN} more")
            raise InputError("\n".join(lines)) from None

    def error(self, location: Location, cause: str) -> InputError:
        """The error to raise for a value, such as the one at `("anchors", 2, "id")`."""
        for length in range(1, len(location) + 1):
            if origin := self.origins.get(location[:length]):
                return self.error((*origin, *location[length:]), cause)
        enclosing = (location[:length] for length in range(len(location), -1, -1))
        line = next((self.lines[place] for place in enclosing if place in self.lines), None)
        file = self.source if line is None else f"{self.source}:{line}"
        path = "".join(map(_step_name, location)).lstrip(".")
        return InputError(f"{file}: {path}: {cause}" if path else f"{file}: {cause}")

    def _explain(self, error: Any, at: Location) -> InputError:
        location = (*at, *error["loc"])
        context, found = error.get("ctx", {}), shown(error["input"])
        match error["type"]:
            case "value_error":
                cause = str(context["error"])
                if isinstance(context["error"], UnknownKeyError):
                    location = (*location, context["error"].key)
            case "missing":
                cause = "is missing"
            case "model_type" | "dict_type":
                cause = f"expected keys and values, found {found}"
            case "list_type" | "tuple_type":
                cause = f"expected a list, found {found}"
            case "too_long":
                cause = f"is longer than the limit of {context['max_length']:,}"
            case "too_short":
                cause = f"needs at least {context['min_length']}, found {context['actual_length']}"
            case _:
                cause = f"{error['msg'].removeprefix('Input ')}, found {found}"
        return self.error(location, cause)


def read_document(path: str | os.PathLike[str]) -> Document:
    text = read_text(Path(path), MAX_BYTES)
    try:
        data, lines = parse_yaml(text, str(path))
    except InputError as error:
        if "not valid YAML" not in str(error):
            raise
        # YAML 1.1 reads nearly all JSON, and gives lines. Tabs and surrogate pairs stop it.
        try:
            plain = json.dumps(json.loads(text), ensure_ascii=False)
        except (ValueError, RecursionError):
            raise error from None
        data, lines = parse_yaml(plain.encode(errors="replace").decode(), str(path))[0], {}
    if data is None:
        raise InputError(f"{path}: is empty")
    return Document(data, str(path), lines)


def _step_name(step: str | int) -> str:
    if isinstance(step, int):
        return f"[{step}]"
    return f".{step}" if step.isprintable() and len(step) <= 60 else f".{shown(step)}"
