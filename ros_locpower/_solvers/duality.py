"""A proof that no powers which meet the cones are much less than these."""

import numpy as np
from scipy.optimize import nnls

from ros_locpower._models.fisher import Cones, shortfall
from ros_locpower._solvers.program import Limits
from ros_locpower._units import Array

_MOST_FITS = 8
_NEGLIGIBLE, _AT_A_BOUND = 1e-7, 1e-4


def least_total(cones: Cones, limits: Limits, powers: Array, room: float) -> float:
    """Total watts that nothing undercuts, from the optimum that left `room` to spare.

    Each cone's shortfall is convex, so its tangent plane only relaxes it, and any multipliers of
    the planes and limits bound that linear program from below. These fit the optimum's KKT
    conditions; a poor fit loosens the bound, and cannot make it wrong.
    """
    total = float(powers.sum())
    touching = powers / (1.0 + room)
    information = cones.at(touching)
    z = information[1:] / np.sqrt((information[1:] ** 2).sum(axis=0) + 4.0)
    planes = (z[..., None] * cones.gains[1:]).sum(axis=0) - cones.gains[0]
    missing = shortfall(information)
    # In shares of the total: `rows @ x <= bounds`.
    rows = np.concatenate([planes * total, limits.matrix])
    bounds = np.concatenate([planes @ touching - missing, limits.limits / total])
    slacks = np.abs(np.concatenate([missing, (limits.limits - limits.matrix @ powers) / total]))
    shares, tops = powers / total, np.minimum(limits.ceilings / total, 1.0)
    # Most anchors are off, and join the fit only if it would make them worth switching on.
    fitted, least = powers > 0, 0.0
    for _ in range(_MOST_FITS):
        try:
            multipliers = _fit(rows[:, fitted], slacks, shares[fitted], tops[fitted])
        except RuntimeError:  # It did not converge.
            break
        prices = 1.0 + multipliers @ rows
        # Whatever undercuts these powers has no share over 1.
        least = max(least, np.minimum(prices, 0.0) @ tops - multipliers @ bounds)
        if not np.any(prices[~fitted] < -_NEGLIGIBLE):
            break
        fitted = fitted | (prices < -_NEGLIGIBLE)
    return total * min(float(least), 1.0)


def _fit(rows: Array, slacks: Array, shares: Array, tops: Array) -> Array:
    """The multipliers of `rows` under which these shares come nearest to being optimal."""
    own = np.eye(len(shares))
    low, high = shares < _AT_A_BOUND, shares > tops - _AT_A_BOUND
    gradients = np.concatenate([rows, -own[low], own[high]])
    slacks = np.concatenate([slacks, shares[low], np.abs(tops - shares)[high]])
    wanted = np.append(np.full(len(shares), -1.0), 0.0)
    return np.asarray(nnls(np.vstack([gradients.T, slacks]), wanted)[0][: len(rows)])
