"""Options that several commands take."""

import math
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import click

from ros_locpower._files.headers import ANGLES, LENGTHS, RATES, SPEEDS, TIMES, unit_named

PATH = click.Path(path_type=Path)


class Finite(click.FloatRange):
    """`FloatRange` lets NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return number if math.isfinite(number) else self.fail(f"{value} is not finite", param, ctx)


as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
seed = click.option(
    "--seed",
    type=click.IntRange(0, 2**32),
    default=0,
    show_default=True,
    help="Chooses routes and noise.",
)


def _columns(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    pairs = [text.partition("=") for text in given]
    if not all(key.strip() and equals for key, equals, _ in pairs):
        raise click.BadParameter("expected KEY=HEADER, such as range=dist_mm")
    columns = {key.strip(): header.strip() for key, _, header in pairs}
    if len(columns) < len(pairs):
        raise click.BadParameter("a KEY is given twice")
    return columns


def _units(__: click.Context, ___: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    """A unit without a key is the default of the first key that may have it."""
    known: dict[str, Collection[str]] = {
        **dict.fromkeys(("", "range", "true", "odometry"), LENGTHS),
        "time": TIMES,
        "yaw": ANGLES,
        "omega": RATES,
        "v": SPEEDS,
        "power": ("dbm",),
    }
    units = {}
    for key, _, word in (text.strip().lower().rpartition("=") for text in given):
        unit = unit_named(word)
        key = "true" if key == "truth" else key
        if not (keys := [k for k in known if unit in known[k] and key in ("", k)]):
            raise click.BadParameter(
                "expected m, cm or mm, perhaps after range=, true= or odometry=; "
                "s, ms, us or ns; rad or deg; or power=dBm"
            )
        units[key or (keys[0] and f"default {keys[0]}")] = unit
    return units


def recording(command: Callable[..., Any]) -> Callable[..., Any]:
    """How to read one: the parameters `columns`, `units`, `truth` and `tag`."""
    column = click.option(
        "--column",
        "columns",
        metavar="KEY=HEADER",
        multiple=True,
        callback=_columns,
        help="For tables: which column is time, anchor, range, tag, true, rssi, power, link, x, "
        "y, z, yaw, v or omega, or an anchor's. With no HEADER, it is not read.",
    )
    unit = click.option(
        "--unit",
        "units",
        metavar="[KEY=]UNIT",
        multiple=True,
        callback=_units,
        help="For tables: m, cm or mm, of lengths whose headers give none; s, ms, us or ns; rad "
        "or deg. range=UNIT, true=UNIT, odometry=UNIT and power=dBm overrule a header.",
    )
    truth = click.option(
        "--truth", metavar="TOPIC", help="The true poses: a bag's topic, or a table's file."
    )
    tag = click.option("--tag", metavar="ID", help="Only this tag's ranges, of several.")
    return column(unit(truth(tag(command))))


def duration(default: float, longest: float) -> Callable[..., Any]:
    return click.option(
        "--duration",
        type=Finite(1.0, longest),
        default=default,
        show_default=True,
        help="Seconds to measure, after start-up.",
    )


def report(command: str) -> Callable[..., Any]:
    return click.option(
        "--report",
        type=PATH,
        default=f"locpower-{command}.html",
        show_default=True,
        help="Where to write the HTML report.",
    )
