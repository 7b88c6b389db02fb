"""Powers for any problem: the optimum, or the best there is when there is no optimum."""

from dataclasses import replace

import numpy as np

from ros_locpower._allocation import formulations
from ros_locpower._allocation.continuous.cutting_planes import CuttingPlanes, Solution
from ros_locpower._allocation.continuous.methods import METHODS, in_watts
from ros_locpower._certificate.worst_case import certify
from ros_locpower._models.fisher import squared_error
from ros_locpower._solvers.program import SolverError
from ros_locpower._solvers.working_set import typical_power
from ros_locpower._units import Indices


def serve(planes: CuttingPlanes, agents: Indices) -> Solution:
    """Serve all of `agents`, or else all that can be, and give the rest the best there is."""
    try:
        # An agent whose error is infinite at any power would swamp an objective of errors.
        solution = planes.solve(agents) if planes.least_power else None
        return solution or _serve_some(planes, agents)
    except SolverError as error:
        return _rescue(planes, agents, error)


def _serve_some(planes: CuttingPlanes, agents: Indices) -> Solution:
    blocked = planes.unreachable(agents)
    rest, limits = np.setdiff1d(agents, blocked), planes.solver.limits
    floor = None
    if not len(limits.limits):  # With no budget to share, a blocked agent gets all it can hear.
        capped = np.where(np.isfinite(limits.ceilings), limits.ceilings, 0.0)
        floor = capped * planes.network.helpers(blocked, capped)
    if not len(rest):
        return Solution(limits.forced if floor is None else floor, blocked)
    solution = None
    if len(blocked) or not planes.least_power:
        solution = planes.solve(rest, floor) or (None if floor is None else planes.solve(rest))
    if solution is not None:
        return replace(solution, blocked=blocked)
    solution = _compromise(planes, rest) if floor is None else _without_relaxing(planes, rest)
    return replace(solution, blocked=np.union1d(blocked, solution.blocked))


def _compromise(planes: CuttingPlanes, agents: Indices) -> Solution:
    """The limits cannot serve these agents together, so make the worst of them least bad."""
    backends = (planes.method.backend or "cvxpy",)
    solver = replace(planes.solver, objective="least_worst_error", backends=backends)
    solution = replace(planes, solver=solver).solve(agents)
    if solution is None or solution.cones is None:
        note = "No powers of this method satisfy the constraints."
        return Solution(planes.solver.limits.forced, agents, (note,))
    errors = squared_error(solution.cones.at(solution.powers))
    short = solution.cones.owner[errors >= min(1.0, 0.99 * errors.max())]
    note = "The limits on power cannot meet every accuracy; this is the least worst error."
    return replace(solution, blocked=short, notes=(note,))


def _without_relaxing(planes: CuttingPlanes, agents: Indices) -> Solution:
    """Only in a relaxation can power for one agent hurt another, so answer without it."""
    adaptive = replace(planes, method=METHODS["adaptive"], model=planes.network)
    solution = adaptive.solve(agents)
    if solution is None:
        raise SolverError("the solver found no powers that serve all agents together")
    cones = planes.cones(agents)
    errors = squared_error(cones.at(solution.powers))
    return replace(solution, blocked=cones.owner[errors >= min(1.0, errors.max())])


def _rescue(planes: CuttingPlanes, agents: Indices, error: SolverError) -> Solution:
    """With no optimum to be had, raise the latest powers until the check accepts them."""
    network, limits, latest = planes.network, planes.solver.limits, planes.solver.latest
    unit = typical_power(in_watts(network, formulations.nominal(network, agents)))
    start = np.full(len(network.anchors), unit) if latest is None else latest
    allowed = network.required if planes.least_power else np.finfo(float).max
    for step in range(16):
        # Anchors that were off join in more and more, in case the others cannot do it alone.
        raised = (1.0 + 0.01 * 4.0**step) * (start + 1e-3 * step * max(start.mean(), unit))
        powers = limits.clip(raised)
        powers = limits.forced if limits.broken_by(powers).any() else powers
        failing = agents[(certify(network, powers, agents).bound > allowed)[agents]]
        if planes.least_power and not len(failing):
            break
    else:
        if not len(limits.limits):  # Nothing helped, so do not answer with unlimited power.
            powers = np.where(np.isfinite(limits.ceilings), powers, start)
            failing = agents[(certify(network, powers, agents).bound > allowed)[agents]]
    cause = str(error) if planes.solver.deadline.running() else "out of time"
    return Solution(powers, failing, (f"These powers are not the optimum: {cause}.",))
