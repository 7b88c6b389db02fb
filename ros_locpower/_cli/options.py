"""Options that several commands take."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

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
