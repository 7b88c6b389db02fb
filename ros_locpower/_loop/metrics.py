"""A run's totals, and a timeline of it that never outgrows a fixed size."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ros_locpower._models.medium import GUARD
from ros_locpower._scheduling.capacity import usual_ranging
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._site import Agent, Anchor, Site
from ros_locpower._site.site import Currents
from ros_locpower._units import Array, Mask, watts

MAX_SPANS = 1024
MAX_TURNS = 400
# True errors are counted in bins 1% wide, from 0.1 mm to 10 km.
_ERROR_EDGES = np.geomspace(1e-4, 1e4, 1852)


class Sample(NamedTuple):
    """One agent in one epoch. Errors are metres RMS; what is not known is NaN."""

    id: str
    required: float
    bound: float  # What is held against the requirement.
    x: float = math.nan
    y: float = math.nan
    error: float = math.nan  # From the true position.
    nees: float = math.nan  # The error squared in units of the covariance: 2 if that is honest.
    area: str = ""

    @classmethod
    def of(
        cls, site: Site, agent: Agent, position: complex, covariance: Array, true: complex | None
    ) -> "Sample":
        """From a localiser's estimate."""
        (xx, xy), (_, yy) = covariance.tolist()
        area = site.area_at(position if true is None else true)
        required, name = (
            (min(agent.accuracy, area.accuracy), area.id) if area else (agent.accuracy, "")
        )
        known = agent.id, required, math.sqrt(xx + yy)
        if true is None:
            return cls(*known, position.real, position.imag, area=name)
        x, y = (position - true).real, (position - true).imag
        nees = (yy * x * x - 2 * xy * x * y + xx * y * y) / max(xx * yy - xy * xy, 1e-300)
        return cls(*known, true.real, true.imag, math.hypot(x, y), nees, name)


@dataclass
class Span:
    """Consecutive epochs of the timeline."""

    start: float
    epochs: int
    on: Array  # For each anchor, for how many of these epochs it was on.
    peak_dbm: Array
    agents: dict[str, Sample]  # For each agent, the sample nearest to breaking its requirement.
    airtime: float = 0.0  # Seconds.

    def absorb(self, later: "Span") -> None:
        self.epochs += later.epochs
        self.on = self.on + later.on
        self.airtime += later.airtime
        self.peak_dbm = np.maximum(self.peak_dbm, later.peak_dbm)
        for name, sample in later.agents.items():
            kept = self.agents.setdefault(name, sample)
            if sample.bound / sample.required > kept.bound / kept.required:
                self.agents[name] = sample


@dataclass
class TrueErrors:
    count: int = 0
    squares: float = 0.0

    def add(self, metres: float) -> None:
        self.count, self.squares = self.count + 1, self.squares + metres**2

    @property
    def rms(self) -> float:
        return math.sqrt(self.squares / self.count) if self.count else math.nan

    @classmethod
    def of_all(cls, parts: Sequence["TrueErrors"]) -> "TrueErrors":
        return cls(sum(each.count for each in parts), sum(each.squares for each in parts))


@dataclass
class AgentTotals:
    epochs: int = 0
    held: int = 0
    needs: TrueErrors = field(default_factory=TrueErrors)  # Its requirement, which areas change.
    errors: TrueErrors = field(default_factory=TrueErrors)
    claimed: TrueErrors = field(default_factory=TrueErrors)  # While the bound held.

    def add(self, sample: Sample) -> None:
        self.epochs += 1
        self.held += bool(sample.bound <= sample.required)
        self.needs.add(sample.required)
        if math.isfinite(sample.error):
            self.errors.add(sample.error)
            if sample.bound <= sample.required:
                self.claimed.add(sample.error)

    @property
    def required(self) -> float:
        return self.needs.rms

    @property
    def is_off(self) -> bool:
        """Its true error is over its requirement, on the whole or while that was said to be met."""
        return self.errors.rms > self.required or self.claimed.rms > self.required


@dataclass
class Metrics:
    """Call `add` once for each epoch of the site's rate."""

    site: Site
    open_loop: bool = False  # Bounds are then the certificate's, and otherwise the localiser's.
    epochs: int = 0
    switches: int = 0
    ranges: int = 0
    flash_writes: int = 0
    distrusted: int = 0  # Times that an agent's covariance was, counted once an epoch.
    collided: float = 0.0  # The share of exchanges.
    notes: list[str] = field(default_factory=list)  # What a reader of the figures must know.
    turns: deque[Turn] = field(default_factory=lambda: deque(maxlen=MAX_TURNS))  # The last ones.
    spans: list[Span] = field(default_factory=list)
    agents: dict[str, AgentTotals] = field(default_factory=dict)
    areas: dict[str, AgentTotals] = field(default_factory=dict)  # Of all agents, while in each.

    def __post_init__(self) -> None:
        self._on = np.zeros(len(self.site.anchors))
        self._watts = np.zeros(len(self.site.anchors))
        self._error_counts = np.zeros(len(_ERROR_EDGES) + 1)
        self._nees = 0.0
        self._airtime = self._airtime_shown = 0.0
        self._awake = np.zeros(len(self.site.anchors))
        self._in_turns: defaultdict[str, float] = defaultdict(float)  # Seconds, by anchor.
        self._epochs_per_span = 1
        self._previous: tuple[Array, Mask] | None = None

    def add(
        self, powers_dbm: Array, on: Array, samples: Iterable[Sample], shares: Array | float = 1.0
    ) -> None:
        """Each anchor is `on` for a share of the epoch, and radiates for `shares` of it."""
        agents = {sample.id: sample for sample in samples}
        span = Span(
            self.duration,
            1,
            on.astype(float),
            powers_dbm,
            agents,
            self._airtime - self._airtime_shown,
        )
        self._airtime_shown = self._airtime
        self._awake += shares * np.isfinite(powers_dbm)
        self.epochs += 1
        self._on += on
        self._watts += shares * watts(powers_dbm)
        self._count_switches(powers_dbm, on > 0)
        self._count_errors(agents.values())
        self._extend_timeline(span)

    def add_turn(self, turn: Turn) -> None:
        """Its start is on this run's clock."""
        self.turns.append(turn)
        self._airtime += turn.duration + GUARD
        for anchor in turn.anchors if turn.agent else ():
            self._in_turns[anchor] += turn.duration

    def add_ideal_rounds(self, airtime: float) -> None:
        self._airtime += airtime

    @property
    def airtime(self) -> float:
        """The share of the channel taken, guard times included. Over 1, it does not fit."""
        return self._airtime / self.duration if self.epochs else math.nan

    @property
    def ranges_per_second(self) -> float:
        """For each agent."""
        epochs = sum(totals.epochs for totals in self.agents.values())
        return self.ranges * self.site.rate / epochs if epochs else math.nan

    @property
    def duration(self) -> float:
        return self.epochs / self.site.rate

    @property
    def on_times(self) -> Array:
        return self._on / max(self.epochs, 1)

    @property
    def on_time(self) -> float:
        return float(self.on_times.mean())

    @property
    def radiated_power(self) -> float:
        """Watts: the anchors' transmit powers, summed, and averaged over the run."""
        return float(self._watts.sum() / max(self.epochs, 1))

    @property
    def radiated_share(self) -> float:
        """Radiated power as a share of every anchor's being on at its ceiling."""
        return self.radiated_power / float(watts(self.site.ceilings_dbm).sum())

    @property
    def supply_power(self) -> float:
        """Watts drawn by all the radios, by their data-sheet currents, averaged over the run."""
        return self._supply_power(self.currents)

    @property
    def supply_share(self) -> float:
        return self.supply_power / self._supply_power(self._currents(*np.ones((2, len(self._on)))))

    @property
    def currents(self) -> list[Currents]:
        """What each state adds to each anchor's mean current."""
        return self._currents(self.on_times, self._awake / max(self.epochs, 1))

    @property
    def battery_days(self) -> dict[str, float]:
        """Of each anchor that has a battery."""
        return {
            anchor.id: anchor.battery.capacity_mah / 24e3 / max(sum(drawn), 1e-9)
            for anchor, drawn in zip(self.site.anchors, self.currents, strict=True)
            if anchor.battery
        }

    @property
    def bound_held(self) -> float:
        """The share of all samples in which the bound met the requirement."""
        epochs = sum(totals.epochs for totals in self.agents.values())
        return sum(totals.held for totals in self.agents.values()) / epochs if epochs else math.nan

    @property
    def rms_error(self) -> float:
        return TrueErrors.of_all([totals.errors for totals in self.agents.values()]).rms

    @property
    def claimed_error(self) -> float:
        """The true RMS error over the samples in which the bound met the requirement."""
        return TrueErrors.of_all([totals.claimed for totals in self.agents.values()]).rms

    @property
    def nees(self) -> float:
        count = self._error_counts.sum()
        return float(self._nees / count) if count else math.nan

    @property
    def p95_error(self) -> float:
        counts = np.cumsum(self._error_counts)
        index = min(int(np.searchsorted(counts, 0.95 * counts[-1])), len(_ERROR_EDGES) - 1)
        return float(_ERROR_EDGES[index]) if counts[-1] else math.nan

    def summary(self) -> dict[str, float | None]:
        """The run's figures in SI units, ready for JSON: None for what is not known."""
        figures = {
            "on_time": self.on_time,
            "radiated_energy": self.radiated_power * self.duration,
            "supply_energy": self.supply_power * self.duration,
            "switches_per_hour": 3600 * self.switches / self.duration if self.epochs else math.nan,
            "bound_held": self.bound_held,
            "rms_error": self.rms_error,
            "claimed_error": self.claimed_error,
            "p95_error": self.p95_error,
            "nees": self.nees,
            "airtime": self.airtime,
            "ranges_per_second": self.ranges_per_second,
        }
        if days := self.battery_days:
            figures["battery_days"] = min(days.values())
        if visits := sum(totals.epochs for totals in self.areas.values()):
            figures["bound_held_in_areas"] = sum(t.held for t in self.areas.values()) / visits
        return {name: value if math.isfinite(value) else None for name, value in figures.items()}

    def _currents(self, on_times: Array, awake: Array) -> list[Currents]:
        """On an ideal air, an anchor ranges whenever it is awake."""
        means = []
        for anchor, on, ranging in zip(self.site.anchors, on_times, awake, strict=True):
            if self.site.has_tags:
                ranging = min(self._in_turns[anchor.id] / max(self.duration, 1e-9), on)
            shares = ranging, on - ranging, 1 - on, 1.0
            drawn = np.multiply(Currents.of(anchor.capabilities, anchor.battery), shares)
            means.append(Currents(*drawn.tolist()))
        return means

    def _supply_power(self, currents: Sequence[Currents]) -> float:
        """Of the radios alone."""
        pairs = zip(self.site.anchors, currents, strict=True)
        return sum(a.capabilities.supply_voltage * (sum(each) - each.board) for a, each in pairs)

    def _count_switches(self, powers_dbm: Array, on: Mask) -> None:
        """A switch is going on or off, or changing level. The end of a wake-up is none."""
        was_dbm, was_on = self._previous or (powers_dbm, on)
        changed = (powers_dbm != was_dbm) & np.isfinite(was_dbm)
        self.switches += int(np.count_nonzero(changed | (on != was_on)))
        self._previous = powers_dbm, on

    def _count_errors(self, samples: Iterable[Sample]) -> None:
        errors = []
        for sample in samples:
            self.agents.setdefault(sample.id, AgentTotals()).add(sample)
            if sample.area:
                self.areas.setdefault(sample.area, AgentTotals()).add(sample)
            if math.isfinite(sample.error):
                errors.append(sample.error)
                self._nees += sample.nees
        np.add.at(self._error_counts, np.searchsorted(_ERROR_EDGES, errors), 1)

    def _extend_timeline(self, span: Span) -> None:
        if self.spans and self.spans[-1].epochs < self._epochs_per_span:
            self.spans[-1].absorb(span)
            return
        if len(self.spans) == MAX_SPANS:
            for first, second in zip(self.spans[::2], self.spans[1::2], strict=True):
                first.absorb(second)
            self.spans = self.spans[::2]
            self._epochs_per_span *= 2
        self.spans.append(span)


def ideal_round(anchor: Anchor, count: int) -> float:
    """Seconds of the channel that ranging with so many anchors of this make would really take."""
    ranging = usual_ranging(anchor.radio)
    if ranging is None:
        return math.nan
    overhead = ranging.round_time + GUARD * ranging.takes_turns
    return math.ceil(count / ranging.max_anchors) * overhead + count * ranging.range_time


def drawing_current(site: Site, commanded_dbm: Array) -> tuple[Array, Array]:
    """What a command comes to, for `Metrics.add`: a radio that cannot be off is at its lowest."""
    lowest = [
        -math.inf if anchor.capabilities.can_switch_off else anchor.capabilities.levels_dbm[0]
        for anchor in site.anchors
    ]
    powers_dbm = np.maximum(commanded_dbm, lowest)
    return powers_dbm, np.isfinite(powers_dbm)
