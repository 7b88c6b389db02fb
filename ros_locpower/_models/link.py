"""Link models: the Fisher information, in 1/m^2, that one range carries.

Every bound in this package rests on three facts that both models share: information never falls
with power, never rises with distance, and `distance^2 / information` is convex in the distance.
Arrays broadcast with anchors on the last axis.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ros_locpower._units import EVERY, Array, Columns, Indices, watts

# Path-loss laws blow up at zero distance; no two antennas are closer than this many metres.
CLOSEST = 1e-6


class Link(Protocol):
    """A link model in two steps, so that geometry is worked out once for many powers."""

    def gain(self, squared_distance: Array) -> Array:
        """Signal per watt sent, on the scale that `information` takes."""

    def information(self, signal: Array) -> Array:
        """Information along the line of sight, where `signal = power * gain`."""

    def select(self, anchors: Columns) -> Link:
        """The same model for some of the anchors, in the order given."""

    def of(self, agents: Indices) -> Link:
        """The same model for some of the agents, where each has links of its own."""

    def biased(self, bias: Array) -> Link:
        """The same model with a further, independent error of `bias` metres on each link."""


@dataclass(frozen=True, eq=False)
class IdealLink:
    """The paper's link: `zeta * power / distance^(2 beta)`."""

    zeta: float
    beta: float = 1.0

    def gain(self, squared_distance: Array) -> Array:
        return _falling(self.zeta, squared_distance, self.beta)

    def information(self, signal: Array) -> Array:
        return signal

    def select(self, anchors: Columns) -> IdealLink:
        return self

    def of(self, agents: Indices) -> IdealLink:
        return self

    def biased(self, bias: Array) -> IdealLink:
        raise NotImplementedError("the paper's link has no bias")


@dataclass(frozen=True, eq=False)
class RealLink:
    """A link with a noise floor, a bias and a threshold. Each field is a float or one per anchor.

    `path_loss_db` is the loss at one metre. `noise` and `bias` are standard deviations in metres.
    A fix takes one range per link, because repeats do not average the bias away.
    """

    path_loss_db: float | Array
    path_loss_exponent: float | Array
    noise: float | Array
    bias: float | Array
    sensitivity_dbm: float | Array
    margin_db: float | Array

    def received_dbm(self, power_dbm: ArrayLike, distance: ArrayLike) -> Array:
        decades = np.log10(np.maximum(distance, CLOSEST))
        return np.asarray(power_dbm) - self.path_loss_db - 10.0 * self.path_loss_exponent * decades

    def noise_variance(self, received_dbm: ArrayLike) -> Array:
        shortfall_db = self.sensitivity_dbm - np.asarray(received_dbm, dtype=float)
        return self.noise**2 * (1.0 + 10.0 ** (shortfall_db / 10.0))

    def gain(self, squared_distance: Array) -> Array:
        """Received power per watt sent, as a multiple of the sensitivity."""
        at_one_metre = 1.0 / watts(self.sensitivity_dbm + self.path_loss_db)
        return _falling(at_one_metre, squared_distance, self.path_loss_exponent / 2.0)

    def information(self, signal: Array) -> Array:
        """`1 / (bias^2 + noise_variance)` at or above the threshold, and nothing below it."""
        threshold = 10.0 ** (self.margin_db / 10.0)
        floor = self.bias**2 + self.noise**2
        variance = floor + self.noise**2 / np.maximum(signal, threshold)
        return (signal >= threshold) / variance

    def select(self, anchors: Columns) -> RealLink:
        plain = self._plain
        if anchors is EVERY or not any(isinstance(f, np.ndarray) for f in plain._fields):
            return plain
        return RealLink(
            *(f[..., anchors] if isinstance(f, np.ndarray) else f for f in plain._fields)
        )

    def of(self, agents: Indices) -> RealLink:
        plain = self._plain
        if not plain._is_by_agent:
            return plain
        return RealLink(*(np.take(f, agents, 0) if np.ndim(f) == 2 else f for f in plain._fields))

    @property
    def threshold_dbm(self) -> float | Array:
        """The least received power at which a link is counted on."""
        return self.sensitivity_dbm + self.margin_db

    @cached_property
    def _is_by_agent(self) -> bool:
        return any(np.ndim(each) == 2 for each in self._fields)

    @cached_property
    def _fields(self) -> list[float | Array]:
        return [getattr(self, field.name) for field in fields(self)]

    @cached_property
    def _plain(self) -> RealLink:
        """With one float wherever all anchors agree, as they mostly do, which is much faster."""
        return RealLink(*map(_one_if_alike, self._fields))

    def biased(self, bias: Array) -> RealLink:
        return replace(self, bias=np.sqrt(self.bias**2 + bias**2))


def _one_if_alike(values: float | Array) -> float | Array:
    if isinstance(values, np.ndarray) and values.ndim == 1 and len(set(values.tolist())) == 1:
        return float(values[0])
    return values


def _falling(scale: float | Array, squared_distance: Array, exponent: float | Array) -> Array:
    """Free space is the usual case, and a division is many times faster than a power."""
    squared = np.maximum(squared_distance, CLOSEST**2)
    free_space = (exponent == 1.0).all() if isinstance(exponent, np.ndarray) else exponent == 1.0
    return scale / (squared if free_space else squared**exponent)
