"""One allocation on the ideal link, read from a problem file or from the same keys in Python."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ros_locpower._allocation.continuous import schema
from ros_locpower._allocation.continuous.schema import RadarFile, WirelessFile
from ros_locpower._files.document import Document, read_document
from ros_locpower._files.errors import shown, suggestion
from ros_locpower._files.yaml_tree import Location
from ros_locpower._models.link import IdealLink
from ros_locpower._models.network import Network
from ros_locpower._models.radar import RadarNetwork
from ros_locpower._models.regions import CHI_SQUARED_99
from ros_locpower._solvers.program import Limits, Objective
from ros_locpower._units import Array

MAX_LINKS = 2_000_000


@dataclass(frozen=True, eq=False)
class Problem:
    """Build one with `from_dict` or `from_file`. Both raise `InputError` for bad input.

    In a radar network the anchors are the transmitters and the agents are the targets.
    """

    anchor_ids: tuple[str, ...]
    agent_ids: tuple[str, ...]
    objective: Objective
    _network: Network = field(repr=False)  # with the lowest of each ranging coefficient
    _typical: Network = field(repr=False)  # with the middle
    _limits: Limits = field(repr=False)
    _prior_error: Array = field(repr=False)  # the trace as typed, free of an inverse's rounding
    _receiver_ids: tuple[str, ...] = field(repr=False)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Problem:
        return _read(Document(dict(data) if isinstance(data, Mapping) else data, "problem"))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Problem:
        """Read YAML or JSON."""
        return _read(read_document(path))


def _read(document: Document) -> Problem:
    keys = set(document.data) if isinstance(document.data, dict) else set()
    radar = keys & {"transmitters", "receivers", "targets"} and not keys & {"anchors", "agents"}
    if radar:
        return _radar(document, document.validate(RadarFile))
    return _wireless(document, document.validate(WirelessFile))


def _wireless(document: Document, file: WirelessFile) -> Problem:
    anchors = _index(document, "anchors", file.anchors)
    agents = _index(document, "agents", file.agents)
    zeta = _coefficients(document, file, (len(agents), len(anchors)))
    for row, agent in enumerate(file.agents):
        for name, interval in (agent.zeta or {}).items():
            zeta[:, row, _find(document, ("agents", row, "zeta"), name, anchors)] = interval
    shared, prior_error = _geometry(file, file.anchors, file.agents)
    with np.errstate(divide="ignore"):
        lowest, middle = (Network(**shared, loss_db=-10.0 * np.log10(z)) for z in _ends(zeta))
    limits = _limits(document, file, file.anchors, anchors)
    return Problem((*anchors,), (*agents,), file.objective, lowest, middle, limits, prior_error, ())


def _radar(document: Document, file: RadarFile) -> Problem:
    senders = _index(document, "transmitters", file.transmitters)
    receivers = _index(document, "receivers", file.receivers)
    targets = _index(document, "targets", file.targets)
    for key in ("transmitters", "receivers", "targets"):
        for row, entry in enumerate(getattr(file, key)):
            if entry.position[2] != file.transmitters[0].position[2]:
                cause = "the radar model is flat; give everything the same z, or none"
                raise document.error((key, row, "position"), cause)
    zeta = _coefficients(document, file, (len(targets), len(receivers), len(senders)))
    for row, target in enumerate(file.targets):
        for sender, echoes in (target.zeta or {}).items():
            column = _find(document, ("targets", row, "zeta"), sender, senders)
            for name, interval in echoes.items():
                receiver = _find(document, ("targets", row, "zeta", sender), name, receivers)
                zeta[:, row, receiver, column] = interval
    shared, prior_error = _geometry(file, file.transmitters, file.targets)
    listening = np.array([receiver.position for receiver in file.receivers])
    lowest, middle = (RadarNetwork(**shared, receivers=listening, zeta=z) for z in _ends(zeta))
    limits = _limits(document, file, file.transmitters, senders)
    return Problem(
        (*senders,), (*targets,), file.objective, lowest, middle, limits, prior_error, (*receivers,)
    )


def _index(document: Document, key: str, entries: Sequence[schema.ReceiverEntry]) -> dict[str, int]:
    index: dict[str, int] = {}
    for row, entry in enumerate(entries):
        if index.setdefault(entry.id, row) != row:
            cause = f"{shown(entry.id)} is a duplicate of {key}[{index[entry.id]}]"
            raise document.error((key, row, "id"), cause)
    return index


def _find(document: Document, location: Location, name: str, index: dict[str, int]) -> int:
    if name not in index:
        hint = f"; {suggestion(name, index)}" if len(index) <= 50 else ""
        raise document.error((*location, name), f"nothing has this id{hint}")
    return index[name]


def _coefficients(document: Document, file: schema.Common, shape: tuple[int, ...]) -> Array:
    """(2, *shape): the lowest and the highest zeta of every link."""
    links = int(np.prod(shape))
    if links > MAX_LINKS:
        raise document.error((), f"has {links:,} links, more than the limit of {MAX_LINKS:,}")
    if file.link.zeta[1] == 0:
        raise document.error(("link", "zeta"), "should be greater than 0")
    return np.multiply.outer(file.link.zeta, np.ones(shape))


def _ends(zeta: Array) -> tuple[Array, Array]:
    return zeta[0], zeta.mean(axis=0)


def _geometry(
    file: schema.Common,
    anchors: Sequence[schema.AnchorEntry],
    agents: Sequence[schema.Located],
) -> tuple[dict[str, Any], Array]:
    """The fields that both kinds of network share, and the trace of each covariance."""
    known = np.array([agent.covariance is not None for agent in agents], dtype=bool)
    entries = np.reshape([agent.covariance or (0.0, 0.0, 0.0) for agent in agents], (-1, 3))
    covariances = entries[:, [[0, 1], [1, 2]]]
    priors = np.zeros_like(covariances)
    priors[known] = np.linalg.inv(covariances[known])
    regions = CHI_SQUARED_99 * covariances
    for row, agent in enumerate(agents):
        if agent.radius is not None:
            regions[row] = agent.radius**2 * np.eye(2)
    shared = {
        "anchors": np.array([anchor.position for anchor in anchors]),
        "link": IdealLink(1.0, file.link.beta),
        "agents": np.reshape([agent.position for agent in agents], (-1, 3)),
        "priors": priors,
        "regions": regions,
        "accuracies": np.array([agent.accuracy for agent in agents]),
    }
    return shared, np.where(known, entries[:, 0] + entries[:, 2], np.inf)


def _limits(
    document: Document,
    file: schema.Common,
    anchors: Sequence[schema.AnchorEntry],
    index: dict[str, int],
) -> Limits:
    if file.objective != "least_power" and file.budget is None:
        raise document.error(("objective",), f"{file.objective} needs a budget, in watts")
    rows = [] if file.budget is None else [np.append(np.ones(len(index)), file.budget)]
    for number, constraint in enumerate(file.constraints):
        rows += _constraint_rows(document, ("constraints", number), constraint, index)
    table = np.reshape(rows, (-1, len(index) + 1))
    ceilings = np.array([np.inf if a.max_power is None else a.max_power for a in anchors])
    limits = Limits(ceilings, table[:, :-1], table[:, -1])
    try:
        _ = limits.forced
    except ValueError as error:
        raise document.error(("constraints",), str(error)) from None
    return limits


def _constraint_rows(
    document: Document,
    location: Location,
    constraint: schema.ConstraintEntry,
    index: dict[str, int],
) -> list[Array]:
    """Each row is `(weights, limit)`, and means `weights @ x <= limit`."""
    weights = np.zeros(len(index))
    for name, weight in constraint.weights.items():
        weights[_find(document, (*location, "weights"), name, index)] = weight
    if np.abs(weights).max() < 1e-30:
        raise document.error((*location, "weights"), "are all zero")
    sides = [(s, end) for s, end in ((1, constraint.max), (-1, constraint.min)) if end is not None]
    if not sides:
        raise document.error(location, "needs a min, a max or both")
    return [sign * np.append(weights, end) / np.abs(weights).max() for sign, end in sides]
