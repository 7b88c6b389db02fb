"""The paper's random networks: a unit square, Rayleigh coefficients of mean 1, and rho = 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ros_locpower._allocation.continuous.problem import Problem
from ros_locpower._units import Array

# The paper leaves the amplitude loss exponent open; this is free space.
BETA = 1.0


@dataclass(frozen=True, eq=False)
class RandomNetwork:
    """Smaller networks are the first so many of each kind, which keeps curves smooth."""

    senders: Array  # anchors or transmitters
    others: Array  # agents, or receivers
    zeta: Array  # (others, senders)
    target: Array | None  # in a radar network

    @classmethod
    def draw(
        cls, rng: np.random.Generator, senders: int, others: int, nuss: float, *, radar: bool
    ) -> RandomNetwork:
        """Draw until no antenna lies in an uncertainty disc, as the paper assumes."""
        while True:
            sending, other, target = (rng.random((n, 2)) for n in (senders, others, 1))
            apart = np.vstack([sending, other]) - target if radar else sending - other[:, None]
            if np.linalg.norm(apart, axis=-1).min() > nuss / 2:
                zeta = rng.rayleigh(np.sqrt(2 / np.pi), (others, senders))
                return cls(sending, other, zeta, target[0] if radar else None)

    def problem(self, senders: int, others: int, nuss: float) -> Problem:
        sending, zeta = _entries("s", self.senders[:senders]), self.zeta[:others, :senders]
        other, needs = _entries("o", self.others[:others]), {"accuracy": 1.0, "radius": nuss / 2}
        link = {"zeta": 1.0, "beta": BETA}
        if self.target is None:
            agents = [
                {**agent, **needs, "zeta": _by_id(sending, row)}
                for agent, row in zip(other, zeta, strict=True)
            ]
            return Problem.from_dict({"link": link, "anchors": sending, "agents": agents})
        echoes = _by_id(sending, [_by_id(other, column) for column in zeta.T])
        target = {"id": "target", "position": self.target, **needs, "zeta": echoes}
        return Problem.from_dict(
            {"link": link, "transmitters": sending, "receivers": other, "targets": [target]}
        )


def _entries(prefix: str, positions: Array) -> list[dict[str, Any]]:
    return [{"id": f"{prefix}{n}", "position": at} for n, at in enumerate(positions)]


def _by_id(entries: list[dict[str, Any]], values: Any) -> dict[str, Any]:
    return {entry["id"]: value for entry, value in zip(entries, values, strict=True)}
