"""The fitted link model over the measurements."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from ros_locpower._commissioning.calibration.fit import Fit, loss_curve

_DOTS: dict = {"s": 8, "alpha": 0.5, "linewidths": 0}
_LINE: dict = {"color": "#c2410c"}


def calibration_figure(fit: Fit) -> Figure:
    figure = Figure(figsize=(10, 7), layout="constrained")
    (path, loss), (noise, bias) = figure.subplots(2, 2)
    links, values = fit.links, fit.values

    path.scatter(links.distance, fit.power_dbm - links.received_dbm, **_DOTS)
    path.set(
        title="Path loss, with the margin", xlabel="true distance (m)", ylabel="dB", xscale="log"
    )
    path.xaxis.set_major_formatter(LogFormatter())  # The usual one writes formulas.
    path.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    if "path_loss_db" in values:
        ends = np.array([links.distance.min(), links.distance.max()])
        line = values["path_loss_db"] + 10 * values["path_loss_exponent"] * np.log10(ends)
        path.plot(ends, line, ends, line + values["margin_db"], "--", **_LINE)

    loss.scatter(links.received_dbm, links.loss, **_DOTS)
    loss.set(title="Sensitivity", xlabel="received power (dBm)", ylabel="share lost")
    if "sensitivity_dbm" in values:
        loss.axvline(values["sensitivity_dbm"], linestyle="--", **_LINE)
    if np.isfinite(fit.loss_width_db):
        levels = np.linspace(np.nanmin(links.received_dbm), np.nanmax(links.received_dbm), 200)
        loss.plot(levels, loss_curve(levels, values["sensitivity_dbm"], fit.loss_width_db), **_LINE)

    noise.scatter(links.distance, links.spread, **_DOTS)
    noise.set(title="Noise", xlabel="true distance (m)", ylabel="standard deviation (m)")
    if "noise" in values:
        noise.axhline(values["noise"], **_LINE)

    bias.scatter(links.distance, links.error, **_DOTS)
    bias.set(title="Bias", xlabel="true distance (m)", ylabel="range less truth (m)")
    for side in (-1, 0, 1) if "bias" in values else ():
        bias.axhline(fit.offset + side * values["bias"], linestyle="--" if side else "-", **_LINE)
    return figure
