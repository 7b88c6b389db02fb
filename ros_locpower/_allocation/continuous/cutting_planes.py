"""Takes a method's cones to powers that the check accepts, or finds out who stands in the way."""

from dataclasses import dataclass, field, replace

import numpy as np

from ros_locpower._allocation.continuous.methods import Method, Settings, at_positions
from ros_locpower._certificate.cells import to_floor
from ros_locpower._certificate.worst_case import Certificate, certify
from ros_locpower._models.fisher import Cones, joined, squared_error
from ros_locpower._models.network import Network
from ros_locpower._solvers import working_set
from ros_locpower._solvers.duality import least_total
from ros_locpower._solvers.program import SolverError
from ros_locpower._solvers.working_set import WorkingSet, typical_power
from ros_locpower._units import Array, Indices

# Power beyond what the constrained positions need, which leaves room to prove those between them.
_ROOM = 5e-3
# Enough to cover a solver's tolerance, where there is nothing else to prove.
_LEAST_ROOM = 1e-6
_MOST_ROOM = 0.5
_MOST_ROUNDS = 60
# Before the first checks, agents past this share of their requirement are tried all round the edge.
_CLOSE, _MOST_SCOUTED = 0.9, 3
_SCOUTED = np.exp(2j * np.pi * np.arange(60) / 60)[:, None]
_BATCH = 4096  # links whose rows are built at once, which keeps the work in the cache
# "No limit" stands in as this many typical powers when asking what an agent can get at best.
_UNLIMITED = 1e6


@dataclass(frozen=True, eq=False)
class Solution:
    """Powers, and if they are a program's optimum, what the back end and the check made of it."""

    powers: Array
    blocked: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))  # agents
    notes: tuple[str, ...] = ()
    backend: str = "none"
    certificate: Certificate | None = None  # of these powers, for every agent
    cones: Cones | None = None  # all that were imposed
    rows: Indices | None = None  # those of them that may bind
    room: float = 0.0  # the share of the power with which they are met to spare


@dataclass(frozen=True, eq=False)
class CuttingPlanes:
    network: Network  # what the check sees
    model: Network  # what the method sees
    method: Method
    settings: Settings
    solver: WorkingSet

    def cones(self, agents: Indices) -> Cones:
        step = max(1, _BATCH // self.model.links_per_agent)
        batches = (agents[first : first + step] for first in range(0, len(agents), step))
        return joined([self.method.cones(self.model, batch, self.settings) for batch in batches])

    def solve(self, agents: Indices, floor: Array | None = None) -> Solution | None:
        """Serve `agents`, with anchors held at a nonzero `floor`. None if the method cannot."""
        cones, rows = self.cones(agents), None
        sampled = self.method.grows and self.network.extended[agents].any()
        room, most = (_ROOM if sampled else _LEAST_ROOM), _MOST_ROOM
        rough = self.solver.foresee(cones, room) if sampled and floor is None else None
        if rough is not None:  # Scouting on a forecast saves the back end a round.
            rows, cuts = rough.rows, self._scouted(cones, rough.powers, self.network)
            if cuts is not None:
                cones, rows = _with_cuts(cones, rows, cuts)
        scouting = range(rough is not None, _MOST_SCOUTED) if sampled else ()
        for attempt in range(_MOST_ROUNDS):
            answer = self._solve(cones, room, rows, floor)
            if answer is None:
                if room <= _LEAST_ROOM:
                    return None
                room = most = max(room / 16.0, _LEAST_ROOM)  # The limits leave less than that.
                continue
            goal, rows = self._goal(cones, answer, room), answer.rows
            if attempt in scouting and self._meets(cones, answer, goal):
                cuts = self._scouted(cones, answer.powers, goal)
                if cuts is not None:
                    cones, rows = _with_cuts(cones, rows, cuts)
                    continue
            certificate = certify(goal, answer.powers)
            failing = agents[certificate.bound[agents] > goal.required[agents]]
            if not len(failing) or (not self.method.robust and self._meets(cones, answer, goal)):
                return Solution(
                    answer.powers,
                    backend=answer.backend,
                    certificate=certificate,
                    cones=cones,
                    rows=rows,
                    room=room,
                )
            shown = failing[certificate.found[failing] > goal.required[failing]]
            if self.method.grows and len(shown) and self._meets(cones, answer, goal):
                cuts = at_positions(self.model, shown, certificate.where[:, shown])
                cones, rows = _with_cuts(cones, rows, cuts)
            elif room < most:  # The back end was imprecise, or the check could not get so close.
                room = min(most, max(4.0 * room, min(30.0 * room, 1e-3)))
            else:
                break
        raise SolverError("the check accepted none of the solver's answers")

    def unreachable(self, agents: Indices) -> Indices:
        """Agents that the method cannot serve even when they are the only one."""
        cones = self.cones(agents)
        top = np.minimum(self.solver.limits.ceilings, _UNLIMITED * typical_power(cones))
        limit = 1.0 - 2.0 * _LEAST_ROOM if self.least_power else np.finfo(float).max
        suspects = cones.owner[squared_error(cones.at(top)) > limit]
        if self.method.grows and self.least_power:
            failing = certify(self.network, top, agents).bound > self.network.required
            suspects = np.append(suspects, agents[failing[agents]])
        suspects = np.unique(suspects)
        if not self.least_power:
            return suspects
        # More power can hurt a relaxation, so failing at the top proves nothing yet.
        return suspects[[not self._can_serve(agent) for agent in suspects]]

    def lower_bound(self, solution: Solution) -> float | None:
        """What the constrained positions alone need, which no sufficient answer can undercut."""
        if solution.cones is None or solution.rows is None:
            return None
        binding = solution.cones.take(solution.rows)
        return least_total(binding, self.solver.limits, solution.powers, solution.room)

    @property
    def least_power(self) -> bool:
        return self.solver.objective == "least_power"

    def _can_serve(self, agent: int) -> bool:
        try:
            return self.solve(np.array([agent])) is not None
        except SolverError:
            if self.solver.deadline.running():
                return False
            raise

    def _solve(
        self, cones: Cones, room: float, rows: Indices | None, floor: Array | None
    ) -> working_set.Solution | None:
        if floor is not None:
            cones = Cones(cones.gains * (floor == 0), cones.at(floor), cones.owner)
        answer = self.solver.solve(cones, room if self.least_power else 0.0, rows)
        if answer is None or floor is None:
            return answer
        return replace(answer, powers=np.where(floor > 0, floor, answer.powers))

    def _scouted(self, cones: Cones, powers: Array, goal: Network) -> Cones | None:
        """Positions that fail, by a look at the agents nearest to it: far cheaper than a check."""
        allowed = (goal.required / self.network.required)[cones.owner]
        close = np.unique(cones.owner[squared_error(cones.at(powers)) > _CLOSE * allowed])
        close, on = close[goal.extended[close]], np.flatnonzero(powers)
        offsets = to_floor(_SCOUTED, goal.axes[close])
        information = goal.only(on).at(close, offsets).total(powers[on])
        errors = squared_error(information + goal.prior_information[:, None, close])
        failing = np.flatnonzero(errors.max(axis=0) > goal.required[close])
        if not len(failing):
            return None
        worst = offsets[:, errors.argmax(axis=0)[failing], failing]
        return at_positions(self.model, close[failing], worst)

    def _goal(self, cones: Cones, answer: working_set.Solution, room: float) -> Network:
        """The network with the accuracies that this answer claims."""
        if self.least_power:
            return self.network
        claimed = np.ones(len(self.network.agents))
        claimed[cones.owner] = np.minimum(answer.promised * (1.0 + room), 1e100)
        return replace(self.network, accuracies=self.network.accuracies * np.sqrt(claimed))

    def _meets(self, cones: Cones, answer: working_set.Solution, goal: Network) -> bool:
        allowed = (goal.required / self.network.required)[cones.owner]
        return bool((squared_error(cones.at(answer.powers)) <= allowed).all())


def _with_cuts(cones: Cones, rows: Indices, cuts: Cones) -> tuple[Cones, Indices]:
    return joined([cones, cuts]), np.append(rows, len(cones) + np.arange(len(cuts)))
