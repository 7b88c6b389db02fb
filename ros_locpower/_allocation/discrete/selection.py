"""Which anchors to switch on: the SOCP on a linear stand-in, rounded up, then a local search.

Here an anchor is either at its cheapest level or at its top. A column of `cones` is the difference.
"""

import numpy as np

from ros_locpower._allocation.discrete.levels import SPARE, missing
from ros_locpower._models.fisher import Cones, shortfall, worst_of_each
from ros_locpower._solvers import backends
from ros_locpower._solvers.program import Deadline, Program, SolverError
from ros_locpower._units import Array, Indices, Mask

# Times that positions where the check fails are added to the rows, before that is given up.
MOST_REPAIRS = 4
# The SOCP only starts the search, so a rough answer on the hardest rows will do.
_TOLERANCE = 1e-3
_ROUNDS_UP_FROM = 0.05
# With many rows, swaps are ranked on so many for each column, and the best are tried on all.
_SAMPLED_ROWS, _FINALISTS = 16, 6


def choose(cones: Cones, costs: Array, deadline: Deadline) -> tuple[Mask, str]:
    """A cheap set of columns that meets every row, as all of them do, and the back end used."""
    ones = np.ones(len(costs))
    costs = costs / (costs.max() or 1.0) + 1e-6  # Among equal costs, fewer anchors are better.
    hardest = worst_of_each(shortfall(cones.at(ones)), cones.owner)[: len(costs) // 4 + 4]
    shares, solver = relaxed(cones.take(hardest), costs, np.diag(ones), ones, deadline)
    rounded = (ones if shares is None else shares) > _ROUNDS_UP_FROM
    return _switch(cones, costs, _complete(cones, costs, rounded), deadline), solver


def relaxed(
    cones: Cones, costs: Array, matrix: Array, limits: Array, deadline: Deadline
) -> tuple[Array | None, str]:
    """The cone program's share of each column, and the back end that served."""
    seconds = deadline.seconds_left()
    program = Program(cones, costs, matrix, limits, tolerance=_TOLERANCE, seconds=seconds)
    return backends.solve(program, ("clarabel", "osqp"))


def failure(error: SolverError, deadline: Deadline) -> str:
    """A solver that is stopped by the deadline has not failed: the epoch is late."""
    return str(error) if deadline.running() else ""


def _complete(cones: Cones, costs: Array, on: Mask) -> Mask:
    """Switch on the columns that close most of the shortfall for their cost, until none is left."""
    on = on.copy()
    while not on.all():
        information = cones.at(on.astype(float))
        short = missing(information)
        rows = np.flatnonzero(short)
        if not len(rows):
            break
        left = missing(information[:, rows, None] + cones.gains[:, rows]).sum(axis=0)
        on[np.where(on, -np.inf, (short.sum() - left) / (costs + SPARE)).argmax()] = True
    return on


def _switch(cones: Cones, costs: Array, on: Mask, deadline: Deadline) -> Mask:
    """Switch columns off, and swap them, for as long as that finds a cheaper set that suffices.

    Every step takes the move with least shortfall among those that cost less than the best set.
    A move that leaves a shortfall is followed up for as long as the shortfall keeps falling.
    """
    best, last = on, np.inf
    columns = cones.gains.transpose(0, 2, 1).copy()  # So that taking a few is quick.
    while on.any() and deadline.running():
        move = _best_move(cones.base, columns, costs, on, costs[best].sum() - costs[on].sum())
        if move is None:
            break
        on, short = move
        if short == 0:
            best, last = on, np.inf
        elif short < last:
            last = short
        else:
            break
    return best


def _swap_scores(
    without: Array, short: Array, columns: Array, dark: Indices, allowed: Mask
) -> Array:
    """(lit, dark) shortfalls left by each swap; infinite for those that a sample rules out."""
    # Only rows that a column's loss breaks can decide what replaces it.
    column, row = np.nonzero(short)
    sampled = len(row) > 2 * _SAMPLED_ROWS * len(short)
    if sampled:
        counts = np.bincount(column)[:, None]
        steps = counts * (2 * np.arange(_SAMPLED_ROWS) + 1) // (2 * _SAMPLED_ROWS)
        picked = (counts.cumsum(axis=0) - counts + steps).ravel()
        column, row = column[picked], row[picked]
    left = missing(without[:, None, column, row] + columns.take(row, axis=2).take(dark, axis=1))
    scores = np.add.reduceat(left, np.searchsorted(column, np.arange(len(short))), axis=1).T
    if sampled:
        rough = np.where(allowed, scores * counts, np.inf)
        leaves, enters = np.divmod(rough.argsort(axis=None)[:_FINALISTS], len(dark))
        scores = np.full(rough.shape, np.inf)
        trials = without[:, leaves] + columns[:, dark[enters]]
        scores[leaves, enters] = missing(trials).sum(axis=1)
    return scores


def _best_move(
    base: Array, columns: Array, costs: Array, on: Mask, allowance: float
) -> tuple[Mask, float] | None:
    """One column off and at most one on, for less than `allowance` more, and the shortfall left."""
    lit, dark = np.flatnonzero(on), np.flatnonzero(~on)
    own = columns[:, lit]
    without = (base + own.sum(axis=1))[:, None] - own
    short = missing(without)
    scores = np.zeros((len(lit), len(dark) + 1))
    scores[:, -1] = short.sum(axis=1)
    added = np.append(costs[dark], 0.0) - costs[lit, None]
    allowed = added < allowance - SPARE
    scores[:, :-1] = np.inf
    if scores[:, -1].all() and allowed[:, :-1].any():
        scores[:, :-1] = _swap_scores(without, short, columns, dark, allowed[:, :-1])
    scores[~allowed] = np.inf
    leaves, enters = divmod(np.lexsort((added.ravel(), scores.ravel()))[0], len(dark) + 1)
    if np.isinf(scores[leaves, enters]):
        return None
    moved = on.copy()
    moved[lit[leaves]] = False
    moved[dark[enters : enters + 1]] = True
    return moved, scores[leaves, enters]
