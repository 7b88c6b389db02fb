"""A survey's anchors, beside the drive that found them and their filed positions."""

from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ros_locpower._commissioning.survey.survey import Survey

_FOUND, _FILED, _DRIVE = "#c2410c", "#1d4ed8", "#9ca3af"


def survey_figure(survey: Survey) -> Figure:
    figure = Figure(figsize=(10, 7), layout="constrained")
    axes = figure.subplots()
    axes.plot(survey.track.real, survey.track.imag, color=_DRIVE, linewidth=0.8, label="the drive")
    xs, ys, _ = zip(*(anchor.position for anchor in survey.anchors), strict=True)
    axes.scatter(xs, ys, s=14, color=_FOUND, zorder=3, label="surveyed, with twice the error")
    for anchor, x, y in zip(survey.anchors, xs, ys, strict=True):
        # Not a patch, whose extent would set the limits.
        axes.add_artist(Circle((x, y), 2 * anchor.error, color=_FOUND, alpha=0.2, linewidth=0))
        axes.annotate(anchor.id, (x, y), (4, 4), textcoords="offset points", fontsize=8)
        if anchor.filed is not None:
            axes.plot([x, anchor.filed.real], [y, anchor.filed.imag], ":", color=_FILED)
    if filed := [(a.filed.real, a.filed.imag) for a in survey.anchors if a.filed is not None]:
        axes.scatter(*zip(*filed, strict=True), marker="+", color=_FILED, label="filed")
    axes.set(title=f"In the {survey.frame}'s frame", xlabel="x (m)", ylabel="y (m)")
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
