"""A plan view of one allocation: anchors sized by power, and agents with their regions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ros_locpower._allocation.continuous.allocator import Result
from ros_locpower._allocation.continuous.problem import Problem
from ros_locpower._units import Array, dbm

_MOST_LABELS = 40
_LONGEST_LABEL = 24
_ON, _OFF, _MET, _MISSED = "#0072B2", "#808080", "#009E73", "#D55E00"


def draw_allocation(problem: Problem, result: Result) -> Figure:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    axes = figure.subplots()
    _draw_anchors(axes, problem, result)
    _draw_agents(axes, problem, result)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_title(f"{result.status}: {result.powers.sum():.3g} W in total")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    axes.grid(alpha=0.25)
    legend = figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for handle in legend.legend_handles:
        handle.set_sizes([50])  # type: ignore[union-attr]
    return figure


def _draw_anchors(axes: Axes, problem: Problem, result: Result) -> None:
    scene, on = problem._network, result.powers > 0
    kind = "transmitter" if problem._receiver_ids else "anchor"
    places = scene.anchors[:, :2]
    if on.any():
        areas = 25 + 300 * result.powers[on] / result.powers.max()
        _mark(axes, places[on], s=areas, c=_ON, marker="^", label=f"{kind} on (larger: more power)")
    if not on.all():
        _mark(axes, places[~on], s=25, c="none", marker="^", edgecolors=_OFF, label=f"{kind} off")
    levels = [f"{dbm(power):.1f} dBm" if power else "off" for power in result.powers]
    _label(axes, places, problem.anchor_ids, levels)
    if problem._receiver_ids:
        receivers = scene.antennas[len(places) :, :2]
        _mark(axes, receivers, s=30, c="black", marker="s", label="receiver")
        _label(axes, receivers, problem._receiver_ids, [""] * len(receivers))


def _draw_agents(axes: Axes, problem: Problem, result: Result) -> None:
    scene = problem._network
    places, angles = scene.agents[:, :2], np.linspace(0, 2 * np.pi, 64)
    outlines = places[:, None] + np.c_[np.cos(angles), np.sin(angles)] @ scene.axes
    for which, colour, marker, label in (
        (result.met, _MET, "o", "accuracy met over the region"),
        (~result.met, _MISSED, "x", "accuracy not met"),
    ):
        if which.any():
            axes.add_collection(PolyCollection(list(outlines[which]), color=colour, alpha=0.25))
            _mark(axes, places[which], s=16, c=colour, marker=marker, label=label)
    errors = [f"{error:.3g} m" if np.isfinite(error) else "no fix" for error in result.worst_case]
    _label(axes, places, problem.agent_ids, errors)


def _mark(axes: Axes, places: Array, **style: Any) -> None:
    axes.scatter(places[:, 0], places[:, 1], **style)


def _label(axes: Axes, places: Array, names: tuple[str, ...], values: list[str]) -> None:
    if len(names) > _MOST_LABELS:
        return
    for place, name, value in zip(places, names, values, strict=True):
        short = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 3] + "..."
        axes.annotate(
            f"{short}\n{value}".strip(),
            place,
            xytext=(11, 0),
            textcoords="offset points",
            va="center",
            fontsize=8,
            parse_math=False,
        )
