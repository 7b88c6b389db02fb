"""One self-contained HTML page about a run."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from ros_locpower._files.errors import counted
from ros_locpower._files.output import replacing
from ros_locpower._loop.metrics import Metrics
from ros_locpower._report.figures_text import alarms, battery_table, comparison, headlines, remarks
from ros_locpower._report.level_plot import distances_by_level, level_figure
from ros_locpower._report.pictures import inline_svg
from ros_locpower._report.run_plots import (
    MAX_PLOTTED,
    bound_figure,
    map_figure,
    power_figure,
    turn_figure,
)
from ros_locpower._scheduling.capacity import ideal_air_note


class Kind(NamedTuple):
    title: str
    caveat: str
    bound: str  # What the bound of this kind of run is.


_EKF_BOUND = "the RMS error that the agent's EKF states; grey is its true error"
DEMO = Kind("Demo", "Emulated radios and robots, as separate processes over DDS.", _EKF_BOUND)
SIMULATION = Kind("Simulation", "Simulated radios, channel and robots.", _EKF_BOUND)
EVALUATION = Kind(
    "Evaluation",
    "Recorded ranges, of which the localiser hears only those that each policy allows. The first "
    "10 s and the recording's own silences are left out.",
    _EKF_BOUND,
)
REPLAY = Kind(
    "Replay",
    "Open loop: the recorded covariances do not react to the commands.",
    "the error certified for the command; a gap means no usable pose",
)


def write_report(
    path: Path, kind: Kind, metrics: Metrics, policies: dict[str, Metrics] | None = None
) -> None:
    figures = {"map": map_figure, "powers": power_figure, "bounds": bound_figure}
    figures |= {"turns": turn_figure} if metrics.turns else {}
    figures |= {"levels": level_figure} if distances_by_level(metrics) else {}
    pictures = {name: inline_svg(partial(draw, metrics)) for name, draw in figures.items()}
    templates = Environment(
        loader=PackageLoader("ros_locpower._report", "."),
        autoescape=True,
        undefined=StrictUndefined,
    )
    page = templates.get_template("page.html").render(
        kind=kind,
        metrics=metrics,
        alarms=alarms(metrics),
        remarks=remarks(policies) if policies else [],
        headlines=headlines(metrics),
        comparison=comparison(policies) if policies else None,
        batteries=battery_table(metrics),
        pictures=pictures,
        ideal_air=ideal_air_note(metrics.site),
        max_plotted=MAX_PLOTTED,
        counted=counted,
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
