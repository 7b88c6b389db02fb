"""A run's figures in words, for the terminal and the page alike."""

import math

from tabulate import tabulate

from ros_locpower._loop.metrics import Metrics

_COLUMNS = {
    "on_time": ("on-time", "{:.1%}", 1),
    "airtime": ("airtime", "{:.1%}", 1),
    "ranges_per_second": ("ranges/s", "{:.2f}", 1),
    "radiated_energy": ("radiated, mJ", "{:.3g}", 1e3),
    "supply_energy": ("supply, J", "{:.0f}", 1),
    "switches_per_hour": ("switches/h", "{:.0f}", 1),
    "bound_held": ("accuracy met", "{:.2%}", 1),
    "rms_error": ("RMS error, m", "{:.3f}", 1),
    "nees": ("NEES", "{:.1f}", 1),
    "p95_error": ("95% error, m", "{:.3f}", 1),
}


def headlines(metrics: Metrics) -> list[tuple[str, str, str]]:
    """Each is a name, a value and a remark. What the run cannot know is left out."""
    rows = [
        ("Anchor on-time", f"{metrics.on_time:.1%}", f"over {metrics.duration:.0f} s"),
        (
            "Radiated power",
            f"{metrics.radiated_power * 1e6:,.1f} µW",
            f"{metrics.radiated_share:.1%} of always on",
        ),
        (
            "Supply power",
            f"{metrics.supply_power:.2f} W",
            f"{metrics.supply_share:.1%} of always on, by data-sheet currents",
        ),
    ]
    if metrics.turns:
        remark = f"{metrics.ranges_per_second:.2f} ranges a second for each robot"
        rows.append(("Channel in use", f"{metrics.airtime:.1%}", remark))
    if math.isfinite(metrics.bound_held):
        name = "Certified" if metrics.open_loop else "Accuracy met"
        rows.append((name, f"{metrics.bound_held:.2%}", "of the time, over all robots"))
    if math.isfinite(metrics.rms_error):
        remark = f"95% within {metrics.p95_error:.3f} m"
        rows.append(("True RMS error", f"{metrics.rms_error:.3f} m", remark))
    return rows


def describe(metrics: Metrics) -> str:
    return tabulate(headlines(metrics), tablefmt="plain", disable_numparse=True)


def comparison(policies: dict[str, Metrics]) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each policy."""
    rows = []
    for name, metrics in policies.items():
        figures = metrics.summary()
        cells = [
            "-" if (value := figures[key]) is None else form.format(value * scale)
            for key, (_, form, scale) in _COLUMNS.items()
        ]
        rows.append([name, *cells])
    return ["policy", *(title for title, _, _ in _COLUMNS.values())], rows


def comparison_text(policies: dict[str, Metrics]) -> str:
    header, rows = comparison(policies)
    aligned = ["left", *["right"] * (len(header) - 1)]
    return tabulate(rows, header, disable_numparse=True, colalign=aligned)
