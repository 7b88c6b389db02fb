"""One self-contained HTML page about a run."""

import io
import warnings
from pathlib import Path
from typing import NamedTuple

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from ros_locpower._control.recording import Recording
from ros_locpower._files.output import replacing
from ros_locpower._report import run_plots
from ros_locpower._report.figures_text import comparison, headlines


class Kind(NamedTuple):
    title: str
    caveat: str
    bound: str  # What the bound of this kind of run is.


_EKF_BOUND = "the root of the trace of its EKF's covariance; grey is its true error"
DEMO = Kind("Demo", "Emulated radios and robots, as separate processes over DDS.", _EKF_BOUND)
SIMULATION = Kind("Simulation", "Simulated radios, channel and robots.", _EKF_BOUND)
REPLAY = Kind(
    "Replay",
    "Open loop: the recorded covariances do not react to the commands.",
    "the error certified for the command; a gap means no usable pose",
)

# Ids are users' text: a $ in one is no formula, and the browser's fonts know more scripts.
PLOT_STYLE: dict = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "locpower"}


def write_report(
    path: Path, kind: Kind, recording: Recording, policies: dict[str, Recording] | None = None
) -> None:
    with matplotlib.rc_context(PLOT_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        pictures = {
            "map": _svg(run_plots.map_figure(recording)),
            "powers": _svg(run_plots.power_figure(recording)),
            "bounds": _svg(run_plots.bound_figure(recording)),
        }
    templates = Environment(
        loader=PackageLoader("ros_locpower._report", "."),
        autoescape=True,
        undefined=StrictUndefined,
    )
    page = templates.get_template("page.html").render(
        kind=kind,
        recording=recording,
        headlines=headlines(recording),
        comparison=comparison(policies) if policies else None,
        pictures=pictures,
        max_plotted=run_plots.MAX_PLOTTED,
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _svg(figure: Figure) -> Markup:
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return Markup(text.getvalue()[text.getvalue().index("<svg") :])  # matplotlib escapes text.
