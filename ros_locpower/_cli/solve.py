"""`locpower solve`: one allocation from a problem file."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ros_locpower._cli import options

if TYPE_CHECKING:
    from ros_locpower import Problem, Result

_NAMES_SHOWN = 10


@click.command()
@click.argument("path", metavar="PROBLEM", type=options.PATH)
@click.option(
    "--method",
    default="adaptive",
    show_default=True,
    help="adaptive, upper, lower, efficient, nominal, expected, uniform, sdp or robust_sdp.",
)
@click.option("--directions", default=16, show_default=True, help="M, for upper and lower.")
@click.option(
    "--cover",
    default=1,
    show_default=True,
    help="The paper's methods cover a region by discs this many times smaller than it.",
)
@click.option("--backend", default="clarabel", show_default=True, help="clarabel, cvxpy or osqp.")
@click.option("--time-limit", type=float, help="Seconds, after which what there is is certified.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw the site, its powers and regions, to this .png, .svg or .pdf file.",
)
@options.as_json
def solve(path: Path, plot: Path | None, as_json: bool, **settings: Any) -> None:
    """Allocate power for the anchors and agents of a YAML or JSON problem file."""
    from ros_locpower import Allocator, Problem
    from ros_locpower._files.output import check_outputs

    check_outputs([plot], inputs=[path])
    allocator = Allocator(**settings)
    problem = Problem.from_file(path)
    result = allocator.solve(problem)
    if plot is not None:
        from ros_locpower._report.allocation_plot import draw_allocation
        from ros_locpower._report.pictures import save_picture

        save_picture(plot, lambda: draw_allocation(problem, result))
    if as_json:
        click.echo(json.dumps(_summary(problem, result, settings["method"]), allow_nan=False))
    else:
        click.echo("\n\n".join([*_tables(problem, result), _conclusion(result)]))


def _summary(problem: Problem, result: Result, method: str) -> dict[str, Any]:
    def finite(value: float | None) -> float | None:
        return value if value is not None and math.isfinite(value) else None  # JSON has no inf.

    errors = map(finite, result.worst_case.tolist())
    return {
        "status": result.status,
        "powers": dict(zip(problem.anchor_ids, result.powers.tolist(), strict=True)),
        "worst_case": dict(zip(problem.agent_ids, errors, strict=True)),
        "method": method,
        "total_power": float(result.powers.sum()),
        "certified": result.certified,
        "infeasible_agents": result.infeasible_agents,
        "lower_bound": result.lower_bound,
        "gap_bound": finite(result.gap_bound),
        "solver": result.solver,
        "timed_out": result.timed_out,
        "notes": result.notes,
    }


def _tables(problem: Problem, result: Result) -> list[str]:
    from tabulate import tabulate

    from ros_locpower._units import dbm

    anchors = [
        [name, *(["off", ""] if power == 0 else [f"{power:.4g}", f"{dbm(power):.1f}"])]
        for name, power in zip(problem.anchor_ids, result.powers, strict=True)
    ]
    agents = [
        [name, f"{accuracy:.4g}", f"{error:.4g}", "yes" if met else "NO"]
        for name, accuracy, error, met in zip(
            problem.agent_ids,
            problem._network.accuracies,
            result.worst_case,
            result.met,
            strict=True,
        )
    ]
    sender, located = ("Transmitter", "Target") if problem._receiver_ids else ("Anchor", "Agent")
    tables = (
        (anchors, [sender, "Power (W)", "dBm"]),
        (agents, [located, "Required (m)", "Worst case (m)", "Met"]),
    )
    return [
        tabulate(rows, head, disable_numparse=True, colalign=["left", *["right"] * len(head[1:])])
        for rows, head in tables
        if rows
    ]


def _conclusion(result: Result) -> str:
    total = result.powers.sum()
    lines = [f"Status: {result.status}. Total power {total:.4g} W."]
    if result.lower_bound:
        gap = total / result.lower_bound - 1
        lines += [
            f"No sufficient allocation uses under {result.lower_bound:.4g} W (gap {gap:.1%})."
        ]
    if result.gap_bound is not None and math.isfinite(result.gap_bound):
        lines += [f"The paper's gap bound C_M is {result.gap_bound:.1%}."]
    if names := result.infeasible_agents:
        more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        lines += [f"Infeasible because of: {', '.join(names[:_NAMES_SHOWN])}{more}."]
    return "\n".join([*lines, *result.notes])
