"""A proof that no powers which meet the cones are much less than these."""

import numpy as np
from scipy.optimize import nnls

from ros_locpower._models.fisher import Cones, shortfall
from ros_locpower._solvers.program import Limits
from ros_locpower._units import Array


def least_total(cones: Cones, limits: Limits, powers: Array, room: float) -> float:
    """Total watts that nothing undercuts, from the optimum that left `room` to spare.

    Each cone's shortfall is convex, so its tangent plane only relaxes it, and any multipliers of
    the planes and limits bound that linear program from below. These fit the optimum's KKT
    conditions; a poor fit loosens the bound, and cannot make it wrong.
    """
    total, size = float(powers.sum()), len(powers)
    touching = powers / (1.0 + room)
    information = cones.at(touching)
    z = information[1:] / np.sqrt((information[1:] ** 2).sum(axis=0) + 4.0)
    planes = (z[..., None] * cones.gains[1:]).sum(axis=0) - cones.gains[0]
    missing = shortfall(information)
    capped = limits.ceilings < total
    linear = np.concatenate([np.eye(size)[capped], limits.matrix, -np.eye(size)])
    most = np.concatenate([limits.ceilings[capped], limits.limits, np.zeros(size)])
    # In shares of the total: `rows @ x <= bounds`.
    rows = np.concatenate([planes * total, linear])
    bounds = np.concatenate([planes @ touching - missing, most / total])
    slacks = np.abs(np.concatenate([missing, (most - linear @ powers) / total]))
    try:
        multipliers, _ = nnls(np.vstack([rows.T, slacks]), np.append(np.full(size, -1.0), 0.0))
    except RuntimeError:  # It did not converge.
        return 0.0
    # Whatever undercuts these powers has shares that sum to less than 1.
    unexplained = min((1.0 + multipliers @ rows).min(), 0.0)
    return total * float(np.clip(unexplained - multipliers @ bounds, 0.0, 1.0))
