"""Field types shared by the site and problem files. Their scalars arrive as the text typed."""

import math
import re
from functools import cache
from numbers import Integral, Real
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ros_locpower._files.errors import shown, suggestion
from ros_locpower._files.text import UNREADABLE

MAX_ID_LENGTH = 128
MAX_COORDINATE = 1e8  # Metres: ten times the largest UTM northing.

# 1,234 or 1.234: a fraction to some readers and a whole number to others.
THOUSANDS_OR_FRACTION = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_WITH_UNIT = re.compile(r"[+-]?[\d.,]+\s*[A-Za-z%]{1,4}")


class UnknownKeyError(ValueError):
    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


class Strict(BaseModel):
    """A frozen mapping that refuses unknown keys, and treats a key left empty as absent."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = _keys_of(cls)
        for key in map(str, data):
            if key not in known:
                hint = suggestion(key, known) if known else "nothing can be set here"
                if key.isdigit():
                    hint = "inside braces a comma separates keys, so write decimals with a point"
                raise UnknownKeyError(key, f"unknown key; {hint}")
        return {key: value for key, value in data.items() if value is not None}


@cache
def _keys_of(model: type[BaseModel]) -> tuple[str, ...]:
    return tuple(field.alias or name for name, field in model.model_fields.items())


def to_number(value: Any) -> float:
    """Return a finite number, from a number or from text with a decimal point or comma."""
    if isinstance(value, float):  # First, since a control loop may build a problem each epoch.
        number = float(value)
    elif isinstance(value, str):
        number = _from_text(value.strip().replace("\N{MINUS SIGN}", "-"))
    elif isinstance(value, Real) and not isinstance(value, bool):
        number = math.inf if isinstance(value, int) and value.bit_length() > 1000 else float(value)
    else:
        raise ValueError(f"expected a number, found {shown(value)}")
    if not math.isfinite(number):
        raise ValueError(f"{shown(value)} is not a finite number")
    return number


def _from_text(text: str) -> float:
    if "," in text and THOUSANDS_OR_FRACTION.fullmatch(text):
        raise ValueError(
            f"{shown(text)} is ambiguous; write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    if len(text) < 400 and _DECIMAL.fullmatch(text):
        return float(text.replace(",", "."))
    if text.lower().lstrip("+-.") in ("nan", "inf", "infinity"):
        return math.nan
    if _WITH_UNIT.fullmatch(text):
        raise ValueError(
            f"{shown(text)} has a unit; write the bare number, in the unit that its key or "
            "header names, or else in metres, seconds or watts"
        )
    raise ValueError(f"expected a number, found {shown(text)}")


def to_text(value: Any) -> str:
    """Return one printable line of text."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        raise ValueError(f"expected text, found {shown(value)}")
    text = value.strip()
    if UNREADABLE in text:
        raise ValueError("is in a code page that cannot be told; save the file as UTF-8")
    if not text:
        raise ValueError("is empty")
    if not text.replace("\N{NO-BREAK SPACE}", " ").isprintable():
        raise ValueError(f"{shown(text)} holds a control character")
    return text


def _to_flag(value: Any) -> bool:
    words = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
    if (flag := words.get(str(value).strip().lower())) is None:
        raise ValueError(f"expected true or false, found {shown(value)}")
    return flag


def _to_position(value: Any) -> tuple[float, float, float]:
    if isinstance(value, str) and value.strip().startswith("[") and value.strip().endswith("]"):
        value = value.strip()[1:-1].split(",")  # Survey tools write the list as a string.
    if isinstance(value, dict):  # As a geometry_msgs/Point is written.
        axes = {str(key).lower(): each for key, each in value.items()}
        if len(axes) == len(value) and sorted(axes) in (["x", "y"], ["x", "y", "z"]):
            value = [axes[axis] for axis in sorted(axes)]
    if isinstance(value, str | dict) or not hasattr(value, "__len__") or len(value) not in (2, 3):
        raise ValueError(f"expected [x, y] or [x, y, z] in metres, found {shown(value)}")
    x, y, z, *_ = (*map(to_number, value.tolist() if hasattr(value, "tolist") else value), 0.0)
    if max(abs(x), abs(y), abs(z)) > MAX_COORDINATE:
        raise ValueError(f"lies beyond the limit of {MAX_COORDINATE:g} m")
    return x, y, z


Flag = Annotated[bool, BeforeValidator(_to_flag)]
Number = Annotated[float, BeforeValidator(to_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Text = Annotated[str, Field(max_length=4096), BeforeValidator(to_text)]
Id = Annotated[str, Field(max_length=MAX_ID_LENGTH), BeforeValidator(to_text)]
Position = Annotated[tuple[float, float, float], BeforeValidator(_to_position)]
