"""A run's figures in words, for the terminal and the page alike."""

import math

from tabulate import tabulate

from ros_locpower._evaluation.metrics import Metrics

_COLUMNS = {
    "on_time": ("on-time", "{:.1%}", 1),
    "airtime": ("airtime", "{:.1%}", 1),
    "ranges_per_second": ("ranges/s", "{:.2f}", 1),
    "radiated_energy": ("radiated, mJ", "{:.3g}", 1e3),
    "supply_energy": ("supply, J", "{:.0f}", 1),
    "switches_per_hour": ("switches/h", "{:.0f}", 1),
    "bound_held": ("bound held", "{:.2%}", 1),
    "rms_error": ("RMS error, m", "{:.3f}", 1),
    "p95_error": ("95% error, m", "{:.3f}", 1),
}


def headlines(recording: Metrics) -> list[tuple[str, str, str]]:
    """Each is a name, a value and a remark. What the run cannot know is left out."""
    rows = [
        ("Anchor on-time", f"{recording.on_time:.1%}", f"over {recording.duration:.0f} s"),
        (
            "Radiated power",
            f"{recording.radiated_power * 1e6:,.1f} µW",
            f"{recording.radiated_share:.1%} of always on",
        ),
        (
            "Supply power",
            f"{recording.supply_power:.2f} W",
            f"{recording.supply_share:.1%} of always on, by data-sheet currents",
        ),
    ]
    if recording.turns:
        remark = f"{recording.ranges_per_second:.2f} ranges a second for each robot"
        rows.append(("Channel in use", f"{recording.airtime:.1%}", remark))
    if math.isfinite(recording.bound_held):
        rows.append(("Bound held", f"{recording.bound_held:.2%}", "of agent-epochs"))
    if math.isfinite(recording.rms_error):
        remark = f"95% within {recording.p95_error:.3f} m"
        rows.append(("True RMS error", f"{recording.rms_error:.3f} m", remark))
    return rows


def describe(recording: Metrics) -> str:
    return tabulate(headlines(recording), tablefmt="plain", disable_numparse=True)


def comparison(policies: dict[str, Metrics]) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each policy."""
    rows = []
    for name, recording in policies.items():
        figures = recording.summary()
        cells = [
            "-" if (value := figures[key]) is None else form.format(value * scale)
            for key, (_, form, scale) in _COLUMNS.items()
        ]
        rows.append([name, *cells])
    return ["policy", *(title for title, _, _ in _COLUMNS.values())], rows
