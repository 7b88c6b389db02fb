"""Radar network localisation: transmitters light passive targets, and receivers time the echoes."""

from dataclasses import dataclass, field, replace

import numpy as np

from ros_locpower._models import fisher
from ros_locpower._models.link import CLOSEST
from ros_locpower._models.network import Exact, Network, View
from ros_locpower._units import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class RadarNetwork(Network):
    """A flat network whose anchors transmit and whose agents are targets.

    Its link is an ideal one with `zeta = 1`, which gives the loss of either leg of an echo.
    """

    receivers: Array = field(kw_only=True)  # (L, 3)
    zeta: Array = field(kw_only=True)  # (K, L, N)

    def only(self, anchors: Indices) -> Network:
        return replace(self, anchors=self.anchors[anchors], zeta=self.zeta[..., anchors])

    def at(self, owner: Indices, offsets: Array) -> View:
        """Proposition 2, as `zeta / (d_k d_j)^(2 beta) * (u_k + u_j)(u_k + u_j)^T`."""
        out, back = self.legs(owner, offsets)
        out_span, back_span = np.maximum(abs(out), CLOSEST), np.maximum(abs(back), CLOSEST)
        sight = out / out_span + back / back_span
        erc = self.zeta[owner] * self.link.gain(out_span**2) * self.link.gain(back_span**2)
        # On top of an antenna its bearing is undefined, and its echoes count for nothing.
        erc *= (out_span > CLOSEST) & (back_span > CLOSEST)
        echoes = (erc * fisher.outer(sight.real, sight.imag, sight.real, sight.imag)).sum(axis=-2)
        return Exact(self.link, np.ones(len(self.anchors)), echoes)

    def helpers(self, agents: Indices, powers: Array) -> Mask:
        return np.asarray(self.zeta[agents].any(axis=(0, 1))) & (powers > 0)

    @property
    def antennas(self) -> Array:
        return np.concatenate([self.anchors, self.receivers])

    @property
    def links_per_agent(self) -> int:
        return len(self.anchors) * len(self.receivers)

    def legs(self, owner: Indices, offsets: Array) -> tuple[np.ndarray, np.ndarray]:
        """Complex vectors to the transmitters, (..., 1, N), and to the receivers, (..., L, 1)."""
        apart = self.antennas[:, :2] - self.agents[owner, None, :2]
        legs = apart @ np.array([1, 1j]) - (offsets[0] + 1j * offsets[1])[..., None]
        return legs[..., None, : len(self.anchors)], legs[..., len(self.anchors) :, None]
