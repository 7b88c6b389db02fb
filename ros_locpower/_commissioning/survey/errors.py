"""How far off each surveyed anchor may be, and where to drive to do better."""

import math

import numpy as np

from ros_locpower._commissioning.survey.solve import LEAST_SPREAD, Solution, spread_of
from ros_locpower._estimation.anchor_fit import Places, locate
from ros_locpower._units import Array, Indices

NARROWEST = 0.2  # Metres: the deviation of a track from its line, under which it is straight.
_DECISIVE = 8.0  # The log of the odds by which a place must beat its mirror image.


def width_of(track: Places) -> float:
    """The standard deviation across its main direction."""
    offsets = track - track.mean()
    return math.sqrt(max(np.mean(abs(offsets) ** 2) - abs(np.mean(offsets**2)), 0.0) / 2)


def errors_of(solution: Solution, placed: Indices, by_odometry: bool) -> tuple[Array, list[bool]]:
    """Metres RMS for each of `placed`, and whether its mirror image fits too."""
    found = solution.fit
    places = found.values.places[placed]
    covariance = solution.repeats * found.anchor_covariance(placed)
    if by_odometry and len(placed) > 2:
        covariance = _of_the_shape(covariance, places)
    # An error that goes with the bearing is the same as another place, so no fit can see it.
    unseen = max(1.5 * LEAST_SPREAD, spread_of(found.misses) / 2)
    errors = np.sqrt(np.diag(covariance).reshape(-1, 2).sum(axis=1) + unseen**2)
    rivals = np.array([_rival_distance(solution, anchor) for anchor in placed.tolist()])
    return np.hypot(errors, rivals), (rivals > errors).tolist()


def _of_the_shape(covariance: Array, places: Places) -> Array:
    """Without the shift and turn that all share, which only say where the drive began."""
    motions = np.column_stack([1 + 0 * places, 1j + 0 * places, 1j * (places - places.mean())])
    basis = np.stack([motions.real, motions.imag], axis=1).reshape(-1, 3)
    variances = np.diag(covariance).reshape(-1, 2).sum(axis=1)
    # Ill-placed anchors have no say in where the others are.
    weights = np.repeat(1 / np.maximum(variances, np.median(variances)), 2)[:, None]
    rest = np.eye(len(basis)) - basis @ np.linalg.pinv(weights**0.5 * basis) * weights.T**0.5
    return np.asarray(rest @ covariance @ rest.T)


def _rival_distance(solution: Solution, anchor: int) -> float:
    """To the furthest other place that the ranges do not rule out."""
    evidence, values = solution.evidence, solution.fit.values
    places, costs = locate(evidence, values, anchor)
    heard_on = values.track[evidence.ranges.station[evidence.ranges.anchor == anchor]]
    rivals = list(places[costs < costs[0] + _DECISIVE * solution.repeats])
    if width_of(heard_on) < NARROWEST:  # Odometry can bend such a track to suit either side.
        middle = heard_on.mean()
        twice_the_course = np.exp(1j * np.angle(np.mean((heard_on - middle) ** 2)))
        rivals.append(middle + twice_the_course * (values.places[anchor] - middle).conj())
    return float(abs(np.array(rivals) - values.places[anchor]).max())
