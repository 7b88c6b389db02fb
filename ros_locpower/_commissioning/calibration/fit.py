"""Fitting the site file's link model, and saying what the data cannot tell."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit
from scipy.stats import linregress

from ros_locpower._commissioning.calibration.links import Links
from ros_locpower._files.errors import InputError
from ros_locpower._radios.capabilities import FACTORY_DBM
from ros_locpower._units import Array

_ENOUGH_LINKS = 5
_LEAST_SPAN = 1.5  # Of the longest link over the shortest.
_LEAST_PLAUSIBLE_EXPONENT = 1.2
_MOST_BELOW = 0.2  # Of the ranges received, under a fitted sensitivity.
_COVERED = 1.645  # Standard deviations of scatter within the margin: 95% of links, if normal.
_NOTABLE_OFFSET, _GROSS_ERROR = 0.03, 1.0  # Metres.


@dataclass
class Fit:
    """`values` and `unidentified` (with the reasons) go by the keys of the site file's `link`."""

    links: Links
    power_dbm: Array  # Each link's, known or assumed.
    values: dict[str, float] = field(default_factory=dict)
    unidentified: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    offset: float = 0.0
    loss_width_db: float = math.nan

    @property
    def floor(self) -> float | None:
        """Metres: the error of a range that no power reduces."""
        known = {"noise", "bias"} <= self.values.keys()
        return math.hypot(self.values["noise"], self.values["bias"]) if known else None


def fit_link(links: Links, source: str, power_dbm: float | None, assumed_dbm: float) -> Fit:
    """`power_dbm` is the transmit power of the links whose own was not recorded.

    `assumed_dbm` is the sensitivity that the site has unless it is fitted.
    """
    unrecorded = np.isnan(links.power_dbm)
    fit = Fit(
        links,
        np.where(unrecorded, FACTORY_DBM if power_dbm is None else power_dbm, links.power_dbm),
    )
    _fit_path_loss(fit)
    _fit_floor(fit)
    if fit.values.get("noise", 0.0) > _GROSS_ERROR:
        raise InputError(
            f"{source}: one link's ranges scatter by {fit.values['noise']:.3g} m, which no UWB "
            "radio's do; check the units, and name what tells links apart with --column link=HEADER"
        )
    _fit_sensitivity(fit)
    _bound_sensitivity(fit, assumed_dbm)
    if power_dbm is None and unrecorded.any() and "path_loss_db" in fit.values:
        fit.notes.append(
            f"path_loss_db cannot be told from the transmit power, taken as {FACTORY_DBM} dBm"
        )
    if np.ptp(fit.power_dbm) == 0:
        fit.notes.append(
            "transmit power never varies, so its effect on noise and bias is not identified"
        )
    return fit


def loss_curve(received_dbm: Array, sensitivity_dbm: float, width_db: float) -> Array:
    return expit((sensitivity_dbm - received_dbm) / width_db)


def _fit_path_loss(fit: Fit) -> None:
    keys = ("path_loss_db", "path_loss_exponent", "margin_db")
    heard = np.isfinite(fit.links.received_dbm)
    distances = fit.links.distance[heard]
    if heard.sum() < _ENOUGH_LINKS or distances.max() < _LEAST_SPAN * distances.min():
        reason = f"needs received power on {_ENOUGH_LINKS} links or more, at different distances"
        fit.unidentified |= dict.fromkeys(keys, reason)
        return
    decibels, losses = 10 * np.log10(distances), (fit.power_dbm - fit.links.received_dbm)[heard]
    line = linregress(decibels, losses)
    if not 2 * line.stderr < line.slope <= 10 or line.intercept < 0:
        fit.unidentified |= dict.fromkeys(keys, "received power follows no path-loss line")
        return
    if line.slope < _LEAST_PLAUSIBLE_EXPONENT:
        fit.notes.append(
            "an exponent this far under free space's 2 suggests that the radio's power estimate "
            "saturates, so the true one is not identified; "
            f"trust the line out to {distances.max():.0f} m only"
        )
    excess = losses - line.intercept - line.slope * decibels
    margin = max(_COVERED * np.std(excess, ddof=2), np.quantile(excess, 0.95, method="lower"))
    fit.values |= zip(keys, map(float, (line.intercept, line.slope, margin)), strict=True)


def _fit_floor(fit: Fit) -> None:
    spreads, errors = (
        values[np.isfinite(values)] for values in (fit.links.spread, fit.links.error)
    )
    offsets = np.abs(errors - np.median(errors))
    gross = offsets > max(_GROSS_ERROR, 10 * np.median(offsets))
    if gross.any():
        distance = fit.links.distance[np.isfinite(fit.links.error)][gross][0]
        fit.notes.append(
            f"`bias` leaves out {gross.sum()} links that are metres wrong, the first at "
            f"{distance:g} m: a mistyped distance, or a blocked link"
        )
        errors = errors[~gross]
    if len(spreads):
        fit.values["noise"] = max(float(np.median(spreads)), 1e-3)
    else:
        fit.unidentified["noise"] = "needs repeated ranges on one link"
    if len(errors) >= _ENOUGH_LINKS:
        fit.values["bias"] = float(errors.std(ddof=1))
    else:
        fit.unidentified["bias"] = f"needs {_ENOUGH_LINKS} links or more"
    fit.offset = float(errors.mean())
    if "bias" in fit.values:
        fit.values["offset"] = fit.offset
    else:
        fit.unidentified["offset"] = fit.unidentified["bias"]
    if abs(fit.offset) > _NOTABLE_OFFSET:
        fit.notes.append(
            f"ranges are off by {fit.offset:+.3f} m on average, which `bias` leaves out: "
            "our localiser starts from `offset`, and for another, calibrate the antenna delay"
        )


def _fit_sensitivity(fit: Fit) -> None:
    """The sensitivity is the received power at which half of the packets are lost."""
    known = np.isfinite(fit.links.loss + fit.links.received_dbm)
    received, losses = fit.links.received_dbm[known], fit.links.loss[known]
    if known.sum() < _ENOUGH_LINKS:
        fit.unidentified["sensitivity_dbm"] = (
            "needs received power, and losses: tx_count and rx_count, or rows with an empty range"
        )
        return
    start, bounds = (received.min(), 1.0), ((-200.0, 0.05), (200.0, 20.0))
    curve = least_squares(
        lambda p: loss_curve(received, *p) - losses, np.clip(start, *bounds), bounds=bounds
    )
    sensitivity, width = map(float, curve.x)
    if losses.max() < 0.3 or losses.min() > 0.3 or sensitivity < received.min() - 2 * width:
        fit.unidentified["sensitivity_dbm"] = (
            "needs both sound links and links that lose about half, "
            f"and the weakest here is at {received.min():.1f} dBm"
        )
        return
    fit.values["sensitivity_dbm"], fit.loss_width_db = sensitivity, width


def _bound_sensitivity(fit: Fit, assumed_dbm: float) -> None:
    """A radio hears at least what it was seen to hear."""
    levels, fitted = fit.links.levels_dbm, fit.values.get("sensitivity_dbm")
    if not len(levels):
        return
    stated = assumed_dbm if fitted is None else fitted
    weakest = math.floor(10 * np.quantile(levels, 0.001, method="lower")) / 10  # Past a misprint.
    below = float(np.mean(levels < stated))
    # Half of the packets still arrive at a fitted sensitivity, and a few under it.
    if weakest < stated and (fitted is None or below > _MOST_BELOW):
        fit.values["sensitivity_dbm"], fit.loss_width_db = weakest, math.nan
        fit.unidentified.pop("sensitivity_dbm", None)
        fit.notes.append(
            f"{below:.1%} of the ranges arrived under {stated:.1f} dBm, so sensitivity_dbm is the "
            "weakest level received; the losses, if any, do not show where half are lost"
        )
