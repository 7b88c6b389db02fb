"""The fit of anchors to ranges, which both the survey and the search for a wrong anchor use.

It is robust sparse least squares over a tag's *stations* (places about a second apart), the
anchors, and what all ranges share. What is known beforehand is a prior, so one fit serves odometry,
map poses and ranges alone. The stations form a band, and are eliminated first: the cost of a step
grows linearly with their number. Positions in the plane are complex numbers.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import csr_array

from ros_locpower._units import Array, Indices

Places = NDArray[np.complex128]

X, Y, Z, TURN = range(4)  # A station's columns. Z is over the tag's stated height.
BIAS = 2  # An anchor's, after X and Y.
SCALE, STRIDE, RATE, OFFSETS = range(4)  # What is shared. There is an offset for each tag.

TAILS = 4.0  # Degrees of freedom of the errors' t-distribution, which makes room for outliers.
_VIEW = np.log(2), np.pi / 6  # An octave of distances, and 30 degrees.
_ALIKE = 0.5  # The correlation of the errors within one view.
_AROUND = np.exp(2j * np.pi * (np.arange(8) + 0.3) / 8)
_BAND = 7  # A step ties a station's four unknowns to the next one's.
_SETTLED = 0.003  # Metres.
_DAMPING = 1e-4  # Keeps what nothing determines where it is.


class Unknowns(NamedTuple):
    """Their values, or their standard deviations."""

    stations: Array  # `TURN` is from the odometry's frame to the fit's.
    anchors: Array
    shared: Array  # Ranges are long by `SCALE`. Odometry is by `STRIDE`, and lags by `RATE`.

    @property
    def track(self) -> Places:
        return self.stations[:, X] + 1j * self.stations[:, Y]

    @property
    def places(self) -> Places:
        return self.anchors[:, X] + 1j * self.anchors[:, Y]

    def flat(self) -> Array:
        return np.concatenate([part.ravel() for part in self])

    def copy(self) -> "Unknowns":
        return self.like(self.flat())

    def filled(self, value: float) -> "Unknowns":
        return self.like(np.full(len(self.flat()), value))

    def like(self, flat: Array) -> "Unknowns":
        stations, anchors, shared = np.split(flat, np.cumsum([part.size for part in self[:2]]))
        return Unknowns(stations.reshape(-1, 4), anchors.reshape(-1, 3), shared)


class Sightings(NamedTuple):
    """An entry for each range."""

    station: Indices
    anchor: Indices
    tag: Indices
    lever: Places  # From the station to where the tag was, in the odometry's frame.
    rise: Array  # Of the anchor over the tag's stated height.
    metres: Array
    short: Array  # The deviation of a range that is too short.
    long: Array  # That of one that is too long. Obstacles and echoes only ever lengthen a range.
    weight: Array  # Under 1 for ranges that share their errors.

    def only(self, rows: Any) -> "Sightings":
        return Sightings(*(column[rows] for column in self))


class Steps(NamedTuple):
    """An entry for each station but the last: the way to the next."""

    moves: Places  # By odometry.
    seconds: Array
    deviations: Array  # Of the changes in a station's four columns.

    def only(self, rows: Any) -> "Steps":
        return Steps(*(column[rows] for column in self))


@dataclass(frozen=True)
class Evidence:
    ranges: Sightings
    steps: Steps | None
    prior: Unknowns
    deviations: Unknowns  # Of the prior. Infinite where nothing is known.


@dataclass(frozen=True)
class Fit:
    values: Unknowns
    cost: float  # The negative log-likelihood, but for a constant.
    misses: Array  # Each range, less what the fit predicts.
    information: Array  # Of the anchors' unknowns and the shared ones.

    def anchor_covariance(self, anchors: Indices) -> Array:
        """Of each one's x and y, in that order."""
        kept = (3 * anchors[:, None] + np.array([X, Y])).ravel()
        return np.asarray(np.linalg.inv(self.information)[kept][:, kept], float)


def loss(misses: Array, short: Array, long: Array) -> tuple[Array, Array]:
    """Each miss's cost, and its weight in a step of least squares."""
    variances = np.where(misses > 0, long, short) ** 2
    spread = 1 + misses**2 / variances / TAILS
    return (TAILS + 1) / 2 * np.log(spread), (TAILS + 1) / TAILS / variances / spread


def fit(evidence: Evidence, start: Unknowns, most_steps: int = 30) -> Fit:
    """The nearest minimum, by Gauss-Newton steps that are halved until they gain."""
    here = _linearise(evidence, start)
    for _ in range(most_steps):
        step, information = _solve(here)
        for share in 1.0, 0.5, 0.125, 0.0:
            there = _linearise(evidence, start.like(here.values.flat() + share * step))
            if there.cost <= here.cost:
                break
        here = there
        if share * np.abs(step).max() < _SETTLED:
            break
    return Fit(here.values, here.cost, here.misses, information)


def locate(evidence: Evidence, values: Unknowns, anchor: int) -> tuple[Places, Array]:
    """Places for one anchor, from starts all round the track, and their costs. The best is first.

    The track is held. A straight one leaves the anchor's mirror image as good as itself.
    """
    ranges = evidence.ranges.only(evidence.ranges.anchor == anchor)
    stride = max(len(ranges.metres) // 150, 1)
    ranges = ranges.only(np.s_[::stride])
    tags, rises = _tags(ranges, values)
    metres = (ranges.metres - values.shared[OFFSETS + ranges.tag]) / (1 + values.shared[SCALE])
    nearest = np.argsort(metres)[len(metres) // 10]  # The very shortest may be an outlier.
    radius = np.sqrt(max(metres[nearest] ** 2 - rises[nearest] ** 2, 0.25))
    places = tags[nearest] + radius * _AROUND
    places, costs = _descend(places, tags, rises, metres, ranges)
    return places[np.argsort(costs)], stride * np.sort(costs)


def trilaterated(evidence: Evidence, values: Unknowns) -> Unknowns:
    """With each station where its own ranges put it, from starts all round its nearest anchor."""
    ranges, count = evidence.ranges, len(values.stations)
    # Stations by their ranges, filled up with ones that weigh nothing.
    firsts, counts = np.searchsorted(ranges.station, np.arange(count)), np.bincount(ranges.station)
    columns = np.arange(counts.max())
    ranges = ranges.only(firsts[:, None, None] + np.minimum(columns, counts[:, None, None] - 1))
    ranges = ranges._replace(weight=(columns < counts[:, None, None]).astype(float))
    anchors = values.places[ranges.anchor]
    metres = ranges.metres - values.anchors[ranges.anchor, BIAS]
    nearest = np.arange(count), 0, metres[:, 0].argmin(axis=1)
    radii = np.sqrt(np.maximum(metres[nearest] ** 2 - ranges.rise[nearest] ** 2, 0.25))
    starts = anchors[nearest][:, None] + radii[:, None] * _AROUND
    places, costs = _descend(starts, anchors, ranges.rise, metres, ranges)
    best, stations = places[np.arange(count), costs.argmin(axis=1)], np.zeros((count, 4))
    stations[:, X], stations[:, Y] = best.real, best.imag
    return values._replace(stations=stations)


def _descend(
    places: Places, others: Places, rises: Array, metres: Array, ranges: Sightings
) -> tuple[Places, Array]:
    """Many points at once, each to where its ranges to the `others` fit. Also their costs."""
    for widened in 30.0, 30.0, 10.0, 10.0, 3.0, 3.0, 1.0, 1.0, 1.0, 1.0:
        sights = places[..., None] - others
        distances = np.hypot(abs(sights), rises) + 1e-6
        misses, slopes = metres - distances, sights / distances
        costs, weights = loss(misses, widened * ranges.short, widened * ranges.long)
        weights = weights * ranges.weight
        # The 2 x 2 normal equations, in complex numbers.
        trace, skew = ((weights * each).sum(axis=-1) for each in (abs(slopes) ** 2, slopes**2))
        pull, trace = 2 * (weights * misses * slopes).sum(axis=-1), 1.002 * trace + 1e-9
        places = places + (trace * pull - skew * pull.conj()) / (trace**2 - abs(skew) ** 2)
    return places, (costs * ranges.weight).sum(axis=-1)


def distances_of(ranges: Sightings, values: Unknowns) -> Array:
    tags, rises = _tags(ranges, values)
    return np.asarray(np.hypot(abs(tags - values.places[ranges.anchor]), rises))


def weights_by_view(ranges: Sightings, values: Unknowns) -> Array:
    """Weigh ranges by their *view* of the anchor: a sector of bearings and a span of distances.

    Antennas, walls and racks give the ranges of one view much the same error, lap after lap.
    """
    sights = np.log(values.track[ranges.station] - values.places[ranges.anchor] + 1e-9)
    cells = np.floor(np.c_[ranges.anchor, np.c_[sights.real, sights.imag] / _VIEW])
    views = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    alike = np.bincount(views, ranges.weight)[views]
    return np.asarray(ranges.weight / (1 + _ALIKE * np.maximum(alike - 1, 0)))


def without(evidence: Evidence, anchors: Any) -> Evidence:
    return replace(evidence, ranges=evidence.ranges.only(~np.isin(evidence.ranges.anchor, anchors)))


class _Rows(NamedTuple):
    """Equations with equally many terms."""

    columns: list[Indices]
    slopes: list[Any]
    misses: Array
    costs: Array
    weights: Array


class _Linear(NamedTuple):
    values: Unknowns
    cost: float
    misses: Array
    rows: list[_Rows]


def _linearise(evidence: Evidence, values: Unknowns) -> _Linear:
    rows = [_range_rows(evidence.ranges, values), _prior_rows(evidence, values)]
    if evidence.steps is not None:
        rows += _step_rows(evidence.steps, values)
    return _Linear(values, sum(float(each.costs.sum()) for each in rows), rows[0].misses, rows)


def _tags(ranges: Sightings, values: Unknowns) -> tuple[Places, Array]:
    x, y, z, turn = values.stations[ranges.station].T
    return x + 1j * y + ranges.lever * np.exp(1j * turn), ranges.rise - z


def _range_rows(ranges: Sightings, values: Unknowns) -> _Rows:
    tags, rises = _tags(ranges, values)
    sights, scale = tags - values.places[ranges.anchor], 1 + values.shared[SCALE]
    distances = np.hypot(abs(sights), rises) + 1e-6
    excess = values.shared[OFFSETS + ranges.tag] + values.anchors[ranges.anchor, BIAS]
    misses = ranges.metres - scale * distances - excess
    costs, weights = loss(misses, ranges.short, ranges.long)
    slope, levers = scale * sights / distances, tags - values.track[ranges.station]
    station, anchor = 4 * ranges.station, values.stations.size + 3 * ranges.anchor
    shared = values.stations.size + values.anchors.size + 0 * station
    columns, slopes = zip(
        (station + X, slope.real),
        (station + Y, slope.imag),
        (station + Z, -scale * rises / distances),
        (station + TURN, (slope * levers.conj()).imag),
        (anchor + X, -slope.real),
        (anchor + Y, -slope.imag),
        (anchor + BIAS, 1.0),
        (shared + SCALE, distances),
        (shared + OFFSETS + ranges.tag, 1.0),
        strict=True,
    )
    return _Rows([*columns], [*slopes], misses, ranges.weight * costs, ranges.weight * weights)


def _step_rows(steps: Steps, values: Unknowns) -> list[_Rows]:
    stations, shared = values.stations, values.shared
    moves = steps.moves * np.exp(1j * (stations[:-1, TURN] + shared[RATE] * steps.seconds / 2))
    turns = shared[RATE] * steps.seconds
    # In the odometry's own metres, or shrinking the whole site would shrink the misses.
    changes, stride = np.diff(stations, axis=0), 1 + shared[STRIDE] * np.array([1, 1, 0, 0])
    misses = np.column_stack([moves.real, moves.imag, 0 * turns, turns]) - stride * changes
    costs, weights = loss(misses, steps.deviations, steps.deviations)  # Wheels slip.
    here = 4 * np.arange(len(moves))
    first = stations.size + values.anchors.size + 0 * here
    terms = {
        X: ([here + TURN, first + STRIDE], [moves.imag, changes[:, X]]),
        Y: ([here + TURN, first + STRIDE], [-moves.real, changes[:, Y]]),
        Z: ([], []),
        TURN: ([first + RATE], [-steps.seconds]),
    }
    return [
        _Rows(
            [here + key, here + 4 + key, *columns],
            [-stride[key], stride[key], *slopes],
            *(each[:, key] for each in (misses, costs, weights)),
        )
        for key, (columns, slopes) in terms.items()
    ]


def _prior_rows(evidence: Evidence, values: Unknowns) -> _Rows:
    deviations = evidence.deviations.flat()
    known = np.flatnonzero(np.isfinite(deviations))
    misses, deviations = (evidence.prior.flat() - values.flat())[known], deviations[known]
    costs, weights = (misses / deviations) ** 2 / 2, deviations**-2.0
    return _Rows([known], [1.0], misses, costs, weights)


def _solve(linear: _Linear) -> tuple[Array, Array]:
    """The Gauss-Newton step, and the information that is left when the stations are eliminated."""
    entries, columns, widths, misses = [], [], [], []
    for rows in linear.rows:
        root = np.sqrt(rows.weights)
        entries.append(np.column_stack([root * slope for slope in rows.slopes]).ravel())
        columns.append(np.column_stack(rows.columns).ravel())
        widths.append(np.full(len(root), len(rows.columns)))
        misses.append(root * rows.misses)
    starts, size = np.cumsum(np.concatenate([[0], *widths])), linear.values.stations.size
    shape = len(starts) - 1, len(linear.values.flat())
    jacobian = csr_array((np.concatenate(entries), np.concatenate(columns), starts), shape)
    normal, pull = (jacobian.T @ jacobian).tocoo(), jacobian.T @ np.concatenate(misses)

    row, column, entry = normal.row, normal.col, normal.data
    band, border = np.zeros((_BAND + 1, size)), np.zeros((shape[1], shape[1] - size))
    banded, bordering = (column <= row) & (row < size), column >= size
    band[(row - column)[banded], column[banded]] = entry[banded]
    border[row[bordering], column[bordering] - size] = entry[bordering]
    band[0] += _DAMPING
    factor = cholesky_banded(band, lower=True, check_finite=False), True
    solved = cho_solve_banded(factor, np.c_[border[:size], pull[:size]], check_finite=False)
    reduced = np.c_[border[size:], pull[size:]] - border[:size].T @ solved
    information = reduced[:, :-1] + _DAMPING * np.eye(len(reduced))
    rest = np.linalg.solve(information, reduced[:, -1])
    return np.r_[solved[:, -1] - solved[:, :-1] @ rest, rest], information
