"""A run's figures in words, for the terminal and the page alike."""

import math

from tabulate import tabulate

from ros_locpower._files.errors import counted
from ros_locpower._loop.compare import HELD
from ros_locpower._loop.metrics import Metrics

_ALARMS_SHOWN = 5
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


def alarms(metrics: Metrics) -> list[str]:
    """What comes before any figure: a true error that is over the requirement."""
    in_areas = {f"robots in {name}": totals for name, totals in metrics.areas.items()}
    off = {name: totals for name, totals in (metrics.agents | in_areas).items() if totals.is_off}
    found = []
    for name, totals in list(off.items())[:_ALARMS_SHOWN]:
        text = f"The true RMS error of {name} is {totals.errors.rms:.3f} m"
        if totals.claimed.count:
            text += (
                f", and {totals.claimed.rms:.3f} m in the {totals.held / totals.epochs:.0%} of "
                "the time in which its covariance claimed to meet the accuracy"
            )
        found.append(f"{text}. That is over the required {totals.required:g} m.")
    if more := len(off) - len(found):
        found.append(f"So is that of {counted(more, 'more agent')}.")
    return found


def remarks(policies: dict[str, Metrics]) -> list[str]:
    """What comes after the comparison: each run's notes, and where a baseline does better."""
    ours = policies["locpower"]
    found = [f"{note}." for note in ours.notes]
    found += _in_areas(ours) + _batteries(policies)
    for name, run in ((name, run) for name, run in policies.items() if run is not ours):
        found += [f"{name}: {note}." for note in run.notes if not note.startswith((*run.agents,))]
        savings = [
            f"{form.format(theirs)} {what} against {form.format(own)}"
            for what, form, theirs, own in (
                ("on-time", "{:.1%}", run.on_time, ours.on_time),
                ("ranges a second", "{:.2f}", run.ranges_per_second, ours.ranges_per_second),
            )
            if theirs < own and form.format(theirs) != form.format(own)
        ]
        if savings and run.bound_held >= min(ours.bound_held, HELD) and not _is_off(run):
            found.append(f"{name} beats locpower here, with {' and '.join(savings)}.")
    return found


def _in_areas(metrics: Metrics) -> list[str]:
    found = []
    for area in metrics.site.areas:
        if totals := metrics.areas.get(area.id):
            seconds, met = totals.epochs / metrics.site.rate, totals.held / totals.epochs
            found.append(f"In {area.id}, the accuracy was met {met:.1%} of {seconds:,.0f} s.")
        else:
            found.append(f"No robot went into {area.id}.")
    return found


def _batteries(policies: dict[str, Metrics]) -> list[str]:
    ours = policies["locpower"]
    if not (days := ours.battery_days):
        return []
    first = min(days, key=days.__getitem__)
    drawn = ours.currents[ours.site.anchor_index(first) or 0]
    parts = ", ".join(f"{name} {part / sum(drawn):.0%}" for name, part in drawn._asdict().items())
    others = (
        f"{n} {min(r.battery_days.values()):,.1f}" for n, r in policies.items() if r is not ours
    )
    return [
        f"The battery of {first} runs out first, after {days[first]:,.1f} days, and the last after "
        f"{max(days.values()):,.1f}. It draws {sum(drawn) * 1e3:.1f} mA: {parts}.",
        f"Days until the first runs out under the other policies: {', '.join(others)}.",
    ]


def battery_table(metrics: Metrics) -> list[list[str]]:
    """Each anchor's days, and the mA that it draws for ranging, waking, being off and its board."""
    days, pairs = metrics.battery_days, zip(metrics.site.anchors, metrics.currents, strict=True)
    rows = sorted((days[anchor.id], anchor.id, drawn) for anchor, drawn in pairs if anchor.battery)
    return [[name, f"{n:,.1f}", *(f"{a * 1e3:.2f}" for a in drawn)] for n, name, drawn in rows]


def _is_off(metrics: Metrics) -> bool:
    return any(totals.is_off for totals in metrics.agents.values())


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
            f"{metrics.supply_share:.1%} of always on, by data-sheet currents or your own",
        ),
    ]
    if days := metrics.battery_days:
        first = min(days, key=days.__getitem__)
        rows.append(("Battery", f"{days[first]:,.0f} days", f"of {first}, which runs out first"))
    if metrics.turns:
        remark = f"{metrics.ranges_per_second:.2f} ranges a second for each robot"
        rows.append(("Channel in use", f"{metrics.airtime:.1%}", remark))
    if math.isfinite(metrics.bound_held):
        name = "Certified" if metrics.open_loop else "Accuracy met"
        remark = "by the covariance, but not in truth" if _is_off(metrics) else "over all robots"
        rows.append((name, f"{metrics.bound_held:.2%}", f"of the time, {remark}"))
    if math.isfinite(metrics.rms_error):
        remark = f"95% within {metrics.p95_error:.3f} m"
        rows.append(("True RMS error", f"{metrics.rms_error:.3f} m", remark))
    return rows


def describe(metrics: Metrics) -> str:
    table = tabulate(headlines(metrics), tablefmt="plain", disable_numparse=True)
    return "\n".join([*alarms(metrics), table])


def comparison(policies: dict[str, Metrics]) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each policy."""
    rows = []
    for name, metrics in policies.items():
        figures = metrics.summary()
        cells = [
            "-" if (value := figures[key]) is None else form.format(value * scale)
            for key, (_, form, scale) in _COLUMNS.items()
        ]
        cells[list(_COLUMNS).index("bound_held")] += " (not in truth)" * _is_off(metrics)
        rows.append([name, *cells])
    return ["policy", *(title for title, _, _ in _COLUMNS.values())], rows


def comparison_text(policies: dict[str, Metrics]) -> str:
    header, rows = comparison(policies)
    aligned = ["left", *["right"] * (len(header) - 1)]
    table = tabulate(rows, header, disable_numparse=True, colalign=aligned)
    return "\n".join([*alarms(policies["locpower"]), table, *remarks(policies)])
