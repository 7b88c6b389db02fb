"""A rough optimum, only to tell which cones will bind.

Clarabel factorises a sparse matrix, which for these dense rows costs several times what a dense
step in NumPy does. So NumPy sifts hundreds of cones, and Clarabel gets the few that remain.
Nothing depends on the forecast being right: a poor one only costs more rounds.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from ros_locpower._solvers.program import Program
from ros_locpower._units import Array

_MOST_STEPS = 30
_GAP = 1e-4
_TO_BOUNDARY = 0.99


def forecast(program: Program) -> Array | None:
    """Primal-dual interior-point steps on `shortfall(x) <= 0`; None if they do not converge."""
    cones, size = program.cones, len(program.cost)
    count = len(cones)
    slopes = np.concatenate([np.empty((count, size)), program.matrix, -np.eye(size)])
    limits = np.concatenate([program.limits, np.zeros(size)])
    z_rows = cones.gains[1:].reshape(-1, size)
    z_gains = z_rows.T.reshape(size, -1, count).copy()
    x, slack, dual = np.ones(size), np.ones(len(slopes)), np.full(len(slopes), 0.1)
    centring = 0.3
    for _ in range(_MOST_STEPS):
        information = cones.at(x)
        z = information[1:]
        norm = np.sqrt((z * z).sum(axis=0) + 4.0)
        along = np.einsum("tr,trn->rn", z / norm, cones.gains[1:])
        np.subtract(along, cones.gains[0], out=slopes[:count])
        values = np.concatenate([norm + 2.0 - information[0], slopes[count:] @ x - limits])
        gap = slack @ dual
        if gap < _GAP * (program.cost @ x) and values.max() < _GAP:
            return np.maximum(x, 0.0)

        bend, ratio = dual[:count] / norm, dual / slack
        curvature = (z_gains * bend).reshape(size, -1) @ z_rows - (along.T * bend) @ along
        pull = centring * gap / len(slack) / slack + ratio * (values + slack)
        curvature += (slopes.T * ratio) @ slopes
        _, step, is_singular = dposv(curvature.T, -program.cost - pull @ slopes, overwrite_a=True)
        if is_singular:
            return None
        moved = slopes @ step
        slack_step, dual_step = -values - slack - moved, pull + ratio * moved - dual
        primal_length, dual_length = _length(slack, slack_step), _length(dual, dual_step)
        x, slack = x + primal_length * step, slack + primal_length * slack_step
        dual = dual + dual_length * dual_step
        centring = max(0.05, (1.0 - min(primal_length, dual_length)) ** 2 / 2.0)
    return None


def _length(positive: Array, step: Array) -> float:
    return _TO_BOUNDARY / max(_TO_BOUNDARY, float(-(step / positive).min()))
