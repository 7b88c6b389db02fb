"""The baseline: the paper's M-direction upper program, written straight into cvxpy.

It is what a careful user would write: NumPy builds every row at once, all cones go in as one
constraint, and rows and powers are scaled. It uses nothing of ros_locpower.
"""

import cvxpy as cp
import numpy as np


def solve_upper(
    anchors: np.ndarray,  # (N, 3)
    agents: np.ndarray,  # (K, 3)
    priors: np.ndarray,  # (K, 2, 2) information matrices
    radii: np.ndarray,  # (K,)
    accuracies: np.ndarray,  # (K,)
    *,
    zeta: float | np.ndarray = 20_000.0,
    beta: float = 1.0,
    max_power: float | None = None,
    directions: int = 16,
) -> np.ndarray | None:
    """Watts for each anchor, or None if the program is infeasible."""
    apart = anchors[None] - agents[:, None]
    span, height, radius = np.hypot(apart[..., 0], apart[..., 1]), apart[..., 2], radii[:, None]
    ends = np.array([np.maximum(span - radius, 0.0), span + radius])
    squared = np.maximum(ends**2 + height**2, 1e-12)
    xi = (zeta * ends**2 / squared ** (1 + beta)).min(axis=0)

    width = np.arcsin(np.minimum(radius / np.maximum(span, 1e-12), 1.0))
    angles = (2 * np.arange(directions) + 1) * np.pi / directions
    gap = 2 * np.arctan2(apart[..., 1], apart[..., 0])[:, None] - angles[:, None]
    gap = np.abs((gap + np.pi) % (2 * np.pi) - np.pi)
    g = np.cos(np.maximum(gap - 2 * width[:, None], 0.0)) / np.cos(np.pi / directions)

    rho = accuracies**2
    unit = 1.0 / np.median((rho[:, None] * xi).max(axis=1))
    erc = unit * rho[:, None] * xi
    xx, xy, yy = rho * priors[:, 0, 0], rho * priors[:, 0, 1], rho * priors[:, 1, 1]
    prior_g = np.outer(xx - yy, np.cos(angles)) + np.outer(2 * xy, np.sin(angles))

    x = cp.Variable(len(anchors), nonneg=True)
    trace = erc.repeat(directions, axis=0) @ x + (xx + yy).repeat(directions)
    projection = (g * erc[:, None]).reshape(-1, len(anchors)) @ x
    projection += prior_g.ravel() / np.cos(np.pi / directions)
    constraints = [cp.SOC(trace - 2, cp.vstack([projection, np.full(trace.size, 2.0)]), axis=0)]
    if max_power is not None:
        constraints.append(x <= max_power / unit)
    cp.Problem(cp.Minimize(cp.sum(x)), constraints).solve(solver=cp.CLARABEL)
    return None if x.value is None else unit * np.maximum(x.value, 0.0)
