"""The library's entry point: allocation on the ideal link, by any of the methods."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Literal

import numpy as np

from ros_locpower._allocation.continuous.cutting_planes import CuttingPlanes, Solution
from ros_locpower._allocation.continuous.fallback import serve
from ros_locpower._allocation.continuous.methods import METHODS, Settings, gap_bound
from ros_locpower._allocation.continuous.problem import Problem
from ros_locpower._certificate.worst_case import certify
from ros_locpower._files.errors import InputError, shown, suggestion
from ros_locpower._solvers.program import Deadline
from ros_locpower._solvers.working_set import WorkingSet
from ros_locpower._units import Array, Indices, Mask

Status = Literal["optimal", "prior_sufficient", "infeasible"]
# Each back end, and those that stand in when it fails.
BACKENDS = {"clarabel": ("clarabel", "osqp"), "cvxpy": ("cvxpy",), "osqp": ("osqp",)}
# Links times cones for each: about 3 GB at the peak.
_MOST_ENTRIES = 40_000_000


@dataclass(frozen=True, eq=False)
class Result:
    """Powers, and what the independent check says of them.

    Attributes:
        status: "optimal" for the method's own program, "prior_sufficient" or "infeasible".
        powers: Watts, in the anchors' order. If infeasible, the best that can be done.
        worst_case: Metres RMS that no position of each agent's region exceeds, by the check.
        met: For each agent, whether its `worst_case` meets its accuracy.
        infeasible_agents: Ids of the agents that make the problem infeasible.
        lower_bound: From "adaptive", total watts that no sufficient allocation can undercut.
        solver: The back end that gave the powers, or "none".
        timed_out: Whether the time limit ended the search before the optimum.
        notes: Sentences on whatever is unusual about this answer.
    """

    status: Status
    powers: Array
    worst_case: Array
    met: Mask
    infeasible_agents: tuple[str, ...] = ()
    lower_bound: float | None = None
    solver: str = "none"
    timed_out: bool = False
    notes: tuple[str, ...] = ()
    _gap_bound: Callable[[], float] | None = field(default=None, repr=False)

    @property
    def certified(self) -> bool:
        """Whether every agent's accuracy is met over its whole region."""
        return bool(self.met.all())

    @cached_property
    def gap_bound(self) -> float | None:
        """From "upper" and "lower", the paper's C_M at these powers; worked out when asked for."""
        return None if self._gap_bound is None else self._gap_bound()


class Allocator:
    """Solves problems, and keeps the last powers, which speed up a similar next one.

    Args:
        method: "adaptive", "upper", "lower", "efficient", "nominal", "expected", "uniform",
            "sdp" or "robust_sdp".
        directions: The paper's M, for "upper" and "lower".
        cover: The paper's methods cover a region by discs of `1 / cover` of its radius.
        backend: "clarabel", "cvxpy" or "osqp".
        time_limit: Seconds after which a solve stops improving and certifies what it has.
    """

    def __init__(
        self,
        method: str = "adaptive",
        directions: int = 16,
        *,
        cover: int = 1,
        backend: str = "clarabel",
        time_limit: float | None = None,
    ) -> None:
        self._name = _one_of("method", method, list(METHODS))
        self._backend = _one_of("backend", backend, list(BACKENDS))
        self._settings = Settings(
            _whole("directions", directions, 3, 65_536), _whole("cover", cover, 1, 32)
        )
        if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
            raise InputError(f"time_limit: expected seconds, 0 or more, found {shown(time_limit)}")
        self._time_limit = time_limit
        self._last: Array | None = None

    def solve(self, problem: Problem) -> Result:
        if not isinstance(problem, Problem):
            raise TypeError(f"expected a Problem, as from Problem.from_dict, not {shown(problem)}")
        planes = self._planes(problem)
        agents = np.arange(len(problem.agent_ids))
        if problem.objective == "least_power":
            # Exactly, and first: a relaxation would ask power for agents that need none.
            agents = agents[problem._prior_error > problem._network.required * (1.0 + 1e-15)]
        if not len(agents):
            return self._result(problem, planes, agents, Solution(problem._limits.forced.copy()))
        solution = serve(planes, agents)
        self._last = solution.powers.copy()
        return self._result(problem, planes, agents, solution)

    def _planes(self, problem: Problem) -> CuttingPlanes:
        method, network = METHODS[self._name], problem._network
        if not (method.grows or method.typical):
            rows = {"efficient": 4, "robust_sdp": 1}.get(self._name, self._settings.directions)
            entries = rows * len(network.agents) * network.links_per_agent
            if entries * (2 * self._settings.cover**2 - 1) > _MOST_ENTRIES:
                raise InputError("too many cones for this many links; lower directions or cover")
        backends = BACKENDS[self._backend] if problem.objective == "least_power" else ("cvxpy",)
        same_anchors = self._last is not None and len(self._last) == len(network.anchors)
        solver = WorkingSet(
            problem._limits,
            problem.objective,
            backends if method.backend is None else (method.backend,),
            Deadline(None if self._time_limit is None else time.monotonic() + self._time_limit),
            self._last if same_anchors else None,
        )
        model = problem._typical if method.typical else network
        return CuttingPlanes(network, model, method, self._settings, solver)

    def _result(
        self, problem: Problem, planes: CuttingPlanes, agents: Indices, solution: Solution
    ) -> Result:
        network, timed_out = problem._network, planes.solver.deadline.expired
        status: Status = "infeasible" if len(solution.blocked) else "optimal"
        certificate = solution.certificate or certify(network, solution.powers)
        errors = np.sqrt(np.minimum(certificate.bound, problem._prior_error))
        missed = errors > network.accuracies * (1.0 + 1e-15)
        notes = solution.notes
        if missed.any() and not planes.method.robust:
            notes += (f"Method {self._name} is not certified over the agents' regions.",)
        if status == "infeasible" and planes.method.robust and not planes.method.grows:
            notes += (
                f"Method {self._name} is cautious; adaptive may serve agents that it cannot.",
            )
        solved = solution.backend != "none" and status == "optimal"
        bounded = solved and self._name == "adaptive" and problem.objective == "least_power"
        projected = solved and self._name in ("upper", "lower")
        gap = partial(gap_bound, network, solution.powers.copy(), agents, self._settings)
        return Result(
            status=status if len(agents) else "prior_sufficient",
            powers=solution.powers,
            worst_case=errors,
            met=~missed,
            infeasible_agents=tuple(problem.agent_ids[agent] for agent in solution.blocked),
            lower_bound=planes.lower_bound(solution) if bounded else None,
            solver=solution.backend,
            timed_out=timed_out,
            notes=notes,
            _gap_bound=gap if projected else None,
        )


def _one_of(name: str, value: object, known: list[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name}: {shown(value)} is unknown; {suggestion(str(value), known)}")
    return value


def _whole(name: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(
            f"{name}: expected a whole number from {least} to {most:,}, found {shown(value)}"
        )
    return int(value)
