"""Draws the paper's figures again. Colour tells the network, and the line tells the algorithm."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ros_locpower._reproduction.figures import Case, Panel
from ros_locpower._reproduction.trials import Samples

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
_STYLES = (("-", "o"), ("--", "x"), (":", "s"), ("-.", "^"), (":", "v"), ("--", "+"), (":", "d"))
_Y_LABELS = {"power": "Normalised total power", "speb": "Worst-case SPEB (1 is required)"}


def draw_panel(panel: Panel, samples: Mapping[Case, Samples]) -> Figure:
    figure = Figure(figsize=(7.5, 4.8), layout="constrained")
    axes = figure.subplots()
    styles: dict[str, dict[str, Any]] = {
        algorithm: {"linestyle": line, "marker": marker, "fillstyle": "none", "linewidth": 1.2}
        for algorithm, (line, marker) in zip(panel.algorithms, _STYLES, strict=False)
    }
    colours = dict(zip(panel.networks, _COLOURS, strict=False))
    for network, colour in colours.items():
        for algorithm, style in styles.items():
            runs = [getattr(samples[c], panel.quantity) for c in panel.cases(network, algorithm)]
            axes.plot(panel.x, np.median(runs, axis=1), color=colour, **style)
    axes.set(xlabel=panel.x_label, xticks=panel.x, yscale="log")
    axes.set_ylabel(f"{_Y_LABELS[panel.quantity]}, median of {len(runs[0])}")
    axes.set_title(f"Figure {panel.name}. {panel.title}")
    low, high = axes.get_ylim()
    steps = (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    keys = [Line2D([], [], color=colour, linewidth=4, label=n) for n, colour in colours.items()]
    keys += [Line2D([], [], color="black", label=name, **style) for name, style in styles.items()]
    figure.legend(handles=keys, loc="outside right center", frameon=False, handlelength=3)
    return figure
