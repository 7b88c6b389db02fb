"""What an allocation returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from ros_locpower._units import Array, Mask

Status = Literal["optimal", "prior_sufficient", "infeasible"]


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
