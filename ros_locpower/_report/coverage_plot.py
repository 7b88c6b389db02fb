"""Where in a site each accuracy can be reached: as characters, and as a picture."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from ros_locpower._commissioning.coverage import Reach
from ros_locpower._commissioning.needs import Need
from ros_locpower._report.run_plots import draw_site
from ros_locpower._site import Site
from ros_locpower._site.occupancy_grid import OCCUPIED
from ros_locpower._units import Array

_COLUMNS, _ROWS = 72, 14


def legend(site: Site) -> str:
    obstacle = "# obstacle, " if site.map else ""
    return f"A anchor, {obstacle}. reached, b out of reach for bias, x out of reach"


def coverage_text(site: Site, reach: Reach) -> str:
    coverage = reach.coverage
    cells = np.select(
        [
            np.isnan(coverage.errors),
            coverage.errors <= reach.accuracy,
            coverage.unbiased_errors <= reach.accuracy,
        ],
        [" ", ".", "b"],
        "x",
    )
    # A character is twice as tall as it is wide.
    step = max(np.ptp(coverage.xs) / _COLUMNS, np.ptp(coverage.ys) / _ROWS / 2)
    columns, rows = (
        np.linspace(0, len(axis) - 1, max(round(np.ptp(axis) / size), 3)).round().astype(int)
        for axis, size in ((coverage.xs, step), (coverage.ys, 2 * step))
    )
    cells = cells[np.ix_(rows, columns)]
    if site.map:  # A rack is thinner than a character, so look all over each.
        within = np.linspace(-0.5, 0.5, 9) * step
        places = coverage.xs[columns] + 1j * coverage.ys[rows, None]
        met = site.map.solids.at(places[..., None] + (within + 2j * within[:, None]).ravel())
        cells[(met == OCCUPIED).mean(axis=-1) > 0.2] = "#"
    for x, y, _ in site.anchor_positions:
        cells[np.abs(coverage.ys[rows] - y).argmin(), np.abs(coverage.xs[columns] - x).argmin()] = (
            "A"
        )
    return "\n".join("  " + "".join(row).rstrip() for row in cells[::-1])


def coverage_figure(site: Site, reaches: list[Reach]) -> Figure:
    figure = Figure(figsize=(9, 5.5 * max(len(reaches), 1)), layout="constrained")
    for index, reach in enumerate(reaches, start=1):
        axes, coverage = figure.add_subplot(len(reaches), 1, index), reach.coverage
        errors = np.minimum(coverage.errors, 2 * reach.accuracy)
        limits: dict = {"vmin": 0, "vmax": 2 * reach.accuracy}
        image = axes.pcolormesh(coverage.xs, coverage.ys, errors, cmap="RdBu_r", **limits)
        figure.colorbar(
            image, label="error with every anchor on (m); red is out of reach", extend="max"
        )
        draw_site(axes, site, [anchor.id for anchor in site.anchors])
        axes.set_title(f"{reach.accuracy:g} m is reached on {reach.share:.0%} of the floor", pad=16)
    return figure


def needs_figure(site: Site, errors: Mapping[Need, Array]) -> Figure:
    """Each point's error as a share of what is required there, the areas on top."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    axes = figure.add_subplot()
    points = np.concatenate([need.points for need in errors])
    ratios = np.concatenate(
        [np.minimum(each / need.accuracy, 2.0) for need, each in errors.items()]
    )
    order = np.argsort(ratios)  # Where several agents need a point, the worst shows.
    dots = axes.scatter(
        points[order, 0],
        points[order, 1],
        c=ratios[order],
        s=30,
        marker="s",
        cmap="RdBu_r",
        vmin=0,
        vmax=2,
    )
    figure.colorbar(dots, label="error of one turn, over the requirement; red is out of reach")
    draw_site(axes, site, [anchor.id for anchor in site.anchors])
    axes.set_title(f"{len(site.anchors)} anchors", pad=16)
    return figure
