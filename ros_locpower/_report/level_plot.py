"""The level that each turn gave its anchors, against their distance from the robot."""

import math
from bisect import bisect_right

import numpy as np
from matplotlib.figure import Figure

from ros_locpower._loop.metrics import Metrics

_LONGEST_SPAN = 1.0  # Seconds. In a longer one, an anchor's turns cannot be told apart.


def distances_by_level(metrics: Metrics) -> dict[float, list[float]]:
    """Metres, for each use of an anchor in the last turns. Empty unless the levels vary."""
    site, spans = metrics.site, metrics.spans
    starts, found = [span.start for span in spans], dict[float, list[float]]()
    for turn in metrics.turns if spans and spans[0].epochs / site.rate <= _LONGEST_SPAN else ():
        at = max(bisect_right(starts, turn.start) - 1, 0)
        robot = spans[at].agents.get(turn.agent)
        for index in map(site.anchor_index, turn.anchors):
            if robot is None or index is None or not math.isfinite(robot.x):
                continue
            # An anchor's reading may fall in the epoch beside its turn's.
            near = [spans[at], *spans[at + 1 : at + 2], *spans[max(at - 1, 0) : at]]
            powers = (float(span.peak_dbm[index]) for span in near)
            if (level := next(filter(math.isfinite, powers), None)) is not None:
                metres = math.dist((robot.x, robot.y), site.anchors[index].position[:2])
                found.setdefault(round(level, 1), []).append(metres)
    return dict(sorted(found.items())) if len(found) > 1 else {}


def level_figure(metrics: Metrics) -> Figure:
    levels = distances_by_level(metrics)
    figure = Figure(figsize=(10.0, 1.0 + 0.4 * len(levels)), layout="constrained")
    axes, scatter = figure.add_subplot(), np.random.default_rng(0)
    for row, metres in enumerate(levels.values()):
        axes.plot(
            metres, row + scatter.uniform(-0.25, 0.25, len(metres)), ".", color="C0", alpha=0.5
        )
    axes.set_yticks(range(len(levels)), [f"{level:g} dBm" for level in levels])
    axes.set(xlabel="distance across the floor (m)", xlim=(0, None))
    return figure
