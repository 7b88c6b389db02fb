"""From poses, which describe the past, to the priors and regions that a command must cover."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ros_locpower._allocation.links import Array
from ros_locpower._allocation.regions import ellipse
from ros_locpower._allocation.scene import Scene
from ros_locpower._control.track import Track
from ros_locpower._site import Site
from ros_locpower._site.walls import wall_effects

# Square metres on each axis, so that a covariance that is a line can be inverted.
_LEAST_GROWTH = 1e-9


@dataclass(frozen=True)
class Outlook:
    """The agents that have a usable pose, as arrays."""

    site: Site
    time: float
    ids: tuple[str, ...]
    positions: Array
    covariances: Array  # As reported.
    ages: Array
    growth_rates: Array  # Square metres a second, on each axis.
    speeds: Array
    accuracies: Array

    @classmethod
    def of(cls, site: Site, tracks: Sequence[Track], now: float) -> "Outlook":
        rows = np.array([_row(track, now) for track in tracks]).reshape(-1, 11)
        covariances = rows[:, 3:7].reshape(-1, 2, 2)
        symmetric = (covariances + covariances.transpose(0, 2, 1)) / 2
        ids = tuple(track.agent.id for track in tracks)
        return cls(site, now, ids, rows[:, :3], symmetric, *rows[:, 7:].T)

    def grown(self, ahead: float) -> Array:
        """Each covariance `ahead` seconds from now, if no range comes meanwhile."""
        # The relative term outweighs any rounding that `Pose.vet` lets through.
        least = _LEAST_GROWTH + 4e-6 * np.trace(self.covariances, axis1=1, axis2=2)
        growth = np.maximum(self.growth_rates * (self.ages + ahead), least)
        return self.covariances + growth[:, None, None] * np.eye(2)

    def errors(self, ahead: float) -> Array:
        """Metres RMS, `ahead` seconds from now, on the prior alone."""
        return np.sqrt(np.trace(self.grown(ahead), axis1=1, axis2=2))

    def stranded(self, ahead: float) -> list[str]:
        """The agents that need ranges and seem to be out of every anchor's reach.

        A wrong frame, a wrong height or a localiser that has diverged looks just like this.
        """
        link, needy = self.site.link, np.flatnonzero(self.errors(ahead) > self.accuracies)
        distances = np.linalg.norm(self.positions[needy, None] - self.site.anchor_positions, axis=2)
        received_dbm = link.received_dbm(self.site.ceilings_dbm, distances)
        heard = np.any(received_dbm >= link.sensitivity_dbm + link.margin_db, axis=1)
        return [self.ids[index] for index in needy[~heard].tolist()]

    def scene(self, ahead: float, travel: float | None = None) -> Scene:
        """The problem for a command that must hold for `ahead` seconds.

        Regions cover where agents can get to in that time, or in `travel` seconds if given.
        """
        covariances = self.grown(ahead)
        regions = ellipse(covariances, self.speeds * (self.ages + (travel or ahead)))
        anchors, loss_db = self.site.anchor_positions, None
        if self.site.walls:
            reach = np.sqrt(np.linalg.eigvalsh(regions)[:, 1])
            loss_db, _ = wall_effects(self.site.walls, self.positions, anchors, reach)
        priors = np.linalg.inv(covariances).astype(float)
        return Scene(
            anchors, self.site.link, self.positions, priors, regions, self.accuracies, loss_db
        )


def _row(track: Track, now: float) -> tuple[float, ...]:
    pose, agent = track.pose, track.agent
    assert pose is not None
    x, y, z = pose.position
    return (
        *(x, y, z if agent.height is None else agent.height),
        *pose.covariance,
        max(now - track.pose_time, 0.0),
        agent.drift**2,
        max(agent.speed, pose.speed),
        track.accuracy,
    )
