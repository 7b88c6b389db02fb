"""The methods by name: the cones that each starts from, and what it promises."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ros_locpower._allocation import formulations
from ros_locpower._models.fisher import Cones, squared_error
from ros_locpower._models.network import Network
from ros_locpower._units import Array, Indices


@dataclass(frozen=True)
class Settings:
    directions: int
    cover: int


@dataclass(frozen=True)
class Method:
    cones: Callable[[Network, Indices, Settings], Cones]
    robust: bool = True  # its answer holds over each whole region
    typical: bool = False  # it takes the middle of each interval of zeta, not the lowest
    grows: bool = False  # positions where the check fails become new cones
    backend: str | None = None  # the one back end that defines it


def in_watts(network: Network, rows: formulations.Rows) -> Cones:
    return rows.cones(np.ones(len(network.anchors)))


def at_positions(network: Network, owner: Indices, offsets: Array) -> Cones:
    """One cone for each of (2, C) offsets."""
    return in_watts(network, formulations.positions(network, owner, offsets[:, None]))


def _sampled(network: Network, agents: Indices, settings: Settings) -> Cones:
    wide = network.extended[agents]
    blind, spots = network.blind_spots(agents[wide])
    around = formulations.samples(network, agents[wide])
    owner = np.concatenate([agents[~wide], blind, np.tile(agents[wide], around.shape[1])])
    offsets = np.hstack([np.zeros((2, (~wide).sum())), spots, around.reshape(2, -1)])
    return at_positions(network, owner, offsets)


def _nominal(network: Network, agents: Indices, settings: Settings) -> Cones:
    return in_watts(network, formulations.nominal(network, agents))


def _expected(network: Network, agents: Indices, settings: Settings) -> Cones:
    return formulations.expected(network, agents)


def _projected(network: Network, agents: Indices, settings: Settings, *, upper: bool) -> Cones:
    owner, discs = formulations.cover(network, agents, settings.cover)
    rows = formulations.projected(network, owner, discs, settings.directions, upper=upper)
    return in_watts(network, rows)


def _on_cover(
    formulation: Callable[..., formulations.Rows],
    network: Network,
    agents: Indices,
    settings: Settings,
) -> Cones:
    owner, discs = formulations.cover(network, agents, settings.cover)
    return in_watts(network, formulation(network, owner, discs))


def gap_bound(network: Network, powers: Array, agents: Indices, settings: Settings) -> float:
    """Proposition 6: the upper bound on the SPEB is at most `1 + C_M` times the lower."""
    owner, discs = formulations.cover(network, agents, settings.cover)
    worst = discs.worst_information(powers, network.prior_information[:, owner])
    errors, sine = squared_error(worst), np.sin(np.pi / settings.directions) ** 2
    elongation = (errors * worst[0] / 4.0).max() if np.isfinite(errors).all() else np.inf  # B(x)
    if sine * elongation >= 1.0:
        return np.inf
    return float(sine * (elongation - 1.0) / (1.0 - sine * elongation))


METHODS = {
    "adaptive": Method(_sampled, grows=True),
    "upper": Method(partial(_projected, upper=True)),
    "lower": Method(partial(_projected, upper=False), robust=False),
    "efficient": Method(partial(_on_cover, formulations.four_cones)),
    "nominal": Method(_nominal, robust=False, typical=True),
    "expected": Method(_expected, robust=False, typical=True),
    "uniform": Method(_sampled, grows=True, backend="equal"),
    "sdp": Method(_nominal, robust=False, typical=True, backend="sdp"),
    "robust_sdp": Method(partial(_on_cover, formulations.shrunk), backend="sdp"),
}
