"""The pictures of a run: where, when, how loud and how sure."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.transforms import Affine2D

from ros_locpower._loop.metrics import Metrics, Sample
from ros_locpower._site import Site
from ros_locpower._site.occupancy_grid import OCCUPIED, UNKNOWN, OccupancyGrid

MAX_PLOTTED = 8  # Agents with a panel of their own.
_MAX_LABELLED = 60  # Anchors.
_LAST_SECONDS = 12.0
_WIDTH = 10.0
_MAP_PIXELS = 1200
_ANCHOR_COLOUR, _AREA_COLOUR = "#c2410c", "#15803d"
_LABEL = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}  # Legible on a rack too.


def _draw_map(axes: Axes, grid: OccupancyGrid) -> None:
    """Free floor is left clear, so that what is drawn beneath shows."""
    grid = grid.coarser(math.ceil(max(grid.cells.shape) / _MAP_PIXELS))
    rows, columns = grid.cells.shape
    placed = Affine2D().scale(grid.resolution).rotate(grid.yaw)
    placed.translate(grid.origin.real, grid.origin.imag)
    colours = np.zeros((3, 4), np.uint8)
    colours[[UNKNOWN, OCCUPIED]] = (200, 200, 200, 110), (68, 68, 68, 255)
    image = AxesImage(axes, origin="lower", extent=(0, columns, 0, rows), zorder=1.5)
    image.set(data=colours[grid.cells], transform=placed + axes.transData, clip_path=axes.patch)
    axes.add_image(image)


def draw_site(axes: Axes, site: Site, labels: list[str]) -> None:
    if site.map:
        _draw_map(axes, site.map.grid)
    for wall in site.walls:
        axes.plot(*np.array([wall.start, wall.end])[:, :2].T, color="#444", linewidth=3)
    for area in site.areas:
        x, y, _ = np.transpose(area.polygon)
        axes.fill(x, y, fill=False, edgecolor=_AREA_COLOUR, linewidth=2, linestyle="--", zorder=2)
        text = f"{area.id}: {area.accuracy:g} m"
        axes.annotate(text, (x.mean(), y.mean()), ha="center", size=8, bbox=_LABEL, zorder=4)
    for zone in site.keep_out:
        axes.fill(
            *np.transpose(zone.polygon)[:2], fill=False, hatch="xx", edgecolor="#888", zorder=2
        )
    places = site.anchor_positions[:, :2]
    axes.scatter(
        places[:, 0],
        places[:, 1],
        marker="^",
        s=70,
        color=_ANCHOR_COLOUR,
        edgecolors="white",
        zorder=3,
    )
    for label, place in zip(labels, places, strict=True) if len(labels) <= _MAX_LABELLED else ():
        axes.annotate(
            label,
            place,
            xytext=(0, 7),
            textcoords="offset points",
            ha="center",
            size=8,
            bbox=_LABEL,
        )
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.ticklabel_format(useOffset=False, style="plain")


def map_figure(metrics: Metrics) -> Figure:
    figure = Figure(figsize=(_WIDTH, 5.6), layout="constrained")
    axes = figure.add_subplot()
    site = metrics.site
    shares = zip(site.anchors, metrics.on_times, strict=True)
    draw_site(axes, site, [f"{anchor.id}  {share:.0%}" for anchor, share in shares])
    for index, name in enumerate(metrics.agents):
        x, y = _series(metrics, name)[:, 2:4].T
        axes.plot(x, y, color=f"C{index}", linewidth=1.4)
        if len(known := np.flatnonzero(np.isfinite(x))) and len(metrics.agents) <= _MAX_LABELLED:
            end = x[known[-1]], y[known[-1]]
            axes.plot(*end, "o", color=f"C{index}")
            axes.annotate(name, end, xytext=(6, 4), textcoords="offset points", color=f"C{index}")
    axes.margins(0.08)
    axes.set_adjustable("datalim")
    return figure


def power_figure(metrics: Metrics) -> Figure:
    anchors, spans = metrics.site.anchors, metrics.spans
    figure = Figure(figsize=(_WIDTH, 1.2 + 0.22 * min(len(anchors), 40)), layout="constrained")
    axes = figure.add_subplot()
    extent = (0, metrics.duration, len(anchors) - 0.5, -0.5)
    style = {"aspect": "auto", "extent": extent, "interpolation": "none"}
    on = np.array([span.on > 0 for span in spans]).T
    axes.imshow(on, cmap="Greys", vmin=0, vmax=4, **style)  # type: ignore[arg-type]
    powers = np.ma.masked_invalid(np.array([span.peak_dbm for span in spans]).T)
    lowest = min(anchor.capabilities.levels_dbm[0] for anchor in anchors)
    highest = max(metrics.site.ceilings_dbm.max(), lowest + 1)
    colours = colormaps["plasma_r"]
    image = axes.imshow(powers, cmap=colours, vmin=lowest, vmax=highest, **style)  # type: ignore[arg-type]
    figure.colorbar(image, label="dBm", pad=0.01)
    labelled = range(0, len(anchors), -(-len(anchors) // 40))
    axes.set_yticks(labelled, [anchors[index].id for index in labelled])
    axes.set_xlabel("time (s)")
    return figure


def turn_figure(metrics: Metrics) -> Figure:
    end = metrics.turns[-1].end
    turns = [turn for turn in metrics.turns if turn.end > end - _LAST_SECONDS]
    present = {turn.agent for turn in turns}
    names = [name for name in (*metrics.agents, "") if name in present]
    lanes = 0.6 + 0.2 * min(len(names), 20)
    figure = Figure(figsize=(_WIDTH, 2.2 + lanes), layout="constrained")
    whole, last = figure.subplots(2, squeeze=False, height_ratios=[1.2, lanes])[:, 0]
    starts = [span.start for span in metrics.spans]
    edges = np.linspace(0, metrics.duration, int(np.clip(metrics.duration / 2, 1, 100)) + 1)
    busy, _ = np.histogram(starts, edges, weights=[span.airtime for span in metrics.spans])
    whole.stairs(100 * busy / np.diff(edges), edges, fill=True, color="#93c5fd")
    whole.set(ylabel="%", xlim=(0, metrics.duration))
    for lane, name in enumerate(names):
        bars = [(turn.start, turn.duration) for turn in turns if turn.agent == name]
        last.broken_barh(bars, (lane - 0.4, 0.8), color=f"C{lane}" if name else "grey")
    labelled = range(0, len(names), -(-len(names) // 20))
    last.set_yticks(labelled, [names[lane] or "(driver)" for lane in labelled])
    last.set(xlabel="time (s)", ylim=(len(names) - 0.5, -0.5))
    return figure


def bound_figure(metrics: Metrics) -> Figure:
    totals = metrics.agents
    worst = set(
        sorted(totals, key=lambda name: totals[name].held / totals[name].epochs)[:MAX_PLOTTED]
    )
    figure = Figure(figsize=(_WIDTH, 0.6 + 1.25 * max(len(worst), 1)), layout="constrained")
    panels = iter(figure.subplots(max(len(worst), 1), sharex=True, squeeze=False)[:, 0])
    times = [span.start for span in metrics.spans]
    for index, name in enumerate(totals):
        if name not in worst:
            continue
        axes = next(panels)
        required, bound, _, _, error, _ = _series(metrics, name).T
        axes.plot(times, error, color="#bbb", linewidth=0.8)
        axes.plot(times, np.where(np.isinf(bound), np.nan, bound), color=f"C{index}", linewidth=1.2)
        axes.plot(times, required, "--", color="black", linewidth=1, drawstyle="steps-post")
        axes.fill_between(
            times, 0, 1, where=bound > required, color="#fecaca", step="mid",
            transform=axes.get_xaxis_transform(),
        )  # fmt: skip
        axes.set(ylabel="m", ylim=(0, None), xlim=(0, metrics.duration))
        axes.set_title(name, loc="left", size=10, pad=2)
    figure.axes[-1].set_xlabel("time (s)")
    return figure


def _series(metrics: Metrics, name: str) -> np.ndarray:
    absent = Sample(name, np.nan, np.nan)
    return np.array([span.agents.get(name, absent)[1:-1] for span in metrics.spans])
