"""The loop closed on a recording: each localiser hears only the ranges that a policy allows."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ros_locpower._estimation.localiser import Localiser
from ros_locpower._files.errors import InputError
from ros_locpower._loop import loop
from ros_locpower._loop.anchors import Anchors
from ros_locpower._loop.loop import PoseSink
from ros_locpower._loop.metrics import Metrics, ideal_round
from ros_locpower._loop.policies import Policy, Ranged
from ros_locpower._recordings import Journey
from ros_locpower._scheduling.schedule import Turn
from ros_locpower._scheduling.slots import takes_turns
from ros_locpower._scheduling.timing import Timing
from ros_locpower._site import Agent, Site
from ros_locpower._units import Array, Mask

SETTLING = 10.0  # Seconds at the start that are not scored: no pose is known yet.
SILENCE = 5.0  # Seconds. A longer gap in the recording is not scored, nor this long after it.
_START_UP = 3.0  # Seconds before any command, with every anchor on, as when a site is started.
_PATIENCE = 3.0  # Seconds for which a turn waits for the recording's next range from an anchor.
_JITTER = 0.005  # Seconds by which a recorded round may come early.
_FARTHEST = 60.0  # Metres beyond its anchors that a tag may usually be.
_LONGEST = 86_400.0


def _our_localiser(site: Site, agent: Agent, journey: Journey) -> Localiser:
    return Localiser(site, agent, has_odometry=bool(len(journey.odometry)))


@dataclass(frozen=True)
class ClosedLoop:
    site: Site
    journeys: Sequence[Journey]
    times: Array  # Of the epochs, on the recording's clock.
    localiser: Callable[[Site, Agent, Journey], Localiser] = _our_localiser

    @classmethod
    def of(cls, site: Site, journeys: Sequence[Journey], source: str) -> "ClosedLoop":
        """A recording shows no lower power than its own, so anchors are off or at their ceiling."""
        anchors = tuple(
            replace(a, capabilities=replace(a.capabilities, levels_dbm=(a.ceiling_dbm,)))
            for a in site.anchors
        )
        agents = tuple(journey.agent for journey in journeys)
        times = np.concatenate([journey.ranges[:, 0] for journey in journeys])
        if not len(times):
            raise InputError(f"{source}: holds no range that is a positive number")
        length = float(np.ptp(times))
        if not SETTLING + 1 < length <= _LONGEST:
            raise InputError(
                f"{source}: its ranges span {length:,.1f} s, and must span from {SETTLING + 1:g} s "
                "to a day; times are in seconds unless their header or --unit says otherwise"
            )
        for journey in journeys:
            for name, rows in ("odometry", journey.odometry), ("truth", journey.truth):
                if len(rows) and not (rows[0, 0] < times.max() and times.min() < rows[-1, 0]):
                    raise InputError(f"{source}: the {name} and the ranges are on different clocks")
        typical = np.median(np.concatenate([journey.ranges[:, 2] for journey in journeys]))
        farthest = _FARTHEST + 3 * np.ptp(site.anchor_positions, axis=0).max()
        if typical > farthest:
            raise InputError(
                f"{source}: half of its ranges are over {typical:,.0f} m, far more than the site; "
                "give their unit, as by the header range_mm or by --unit"
            )
        places = np.concatenate([journey.truth[:, 1:3] for journey in journeys])
        away = np.linalg.norm(places - site.anchor_positions[:, :2].mean(axis=0), axis=1)
        if len(away) and np.median(away) > farthest:
            raise InputError(
                f"{source}: the truth lies {np.median(away):,.0f} m from the anchors; give it in "
                "the site's frame, and its unit as by the header x_mm"
            )
        epochs = times.min() + np.arange(math.floor(length * site.rate) + 1.0) / site.rate
        if not any(_scored(epochs, journey.ranges[:, 0]).any() for journey in journeys):
            raise InputError(
                f"{source}: has no stretch of ranges without gaps of {SILENCE:g} s; "
                "times are in seconds unless their header or --unit says otherwise"
            )
        for journey in (each for each in journeys if len(each.truth)):
            scored = epochs[_scored(epochs, journey.ranges[:, 0])]
            if len(scored) and not np.ptp(np.searchsorted(journey.truth[:, 0], scored)):
                raise InputError(
                    f"{source}: the truth covers none of the time that is scored, which starts "
                    f"{SETTLING:g} s in; check its clock and the unit of its times"
                )
        return cls(replace(site, anchors=anchors, agents=agents, patterns=()), journeys, epochs)

    @property
    def agents(self) -> Sequence[Agent]:
        return self.site.agents

    def run(self, policy: Policy, sink: PoseSink | None = None) -> Metrics:
        return loop.run(self.site, _Recorded(self), policy, sink=sink)


class _Recorded:
    def __init__(self, recording: ClosedLoop) -> None:
        self._robots = [_Robot(recording, each) for each in recording.journeys]
        self.agents = recording.agents
        self.localisers: Sequence[Localiser] = [robot.localiser for robot in self._robots]
        self.anchors, self.times, self.ticks_per_epoch = Anchors(recording.site), recording.times, 1
        self.commands_from = self.times.item(0) + _START_UP
        self._by_id = {a.id: robot for a, robot in zip(self.agents, self._robots, strict=True)}

    def advance(self, tick: int, turns: Sequence[Turn], metrics: Metrics) -> list[list[Ranged]]:
        for turn in filter(lambda each: each.agent, turns):
            self._by_id[turn.agent].expect(turn, self.anchors)
        heard = [list(robot.advance(self.times.item(tick), self.anchors)) for robot in self._robots]
        for agent, ranges in zip(self.agents, heard, strict=True):
            if not takes_turns(agent):
                metrics.add_ideal_rounds(ideal_round(metrics.site.anchors[0], len(ranges)))
        return heard

    def scored(self, tick: int) -> Sequence[int]:
        return [row for row, robot in enumerate(self._robots) if robot.scored[tick]]

    def truth(self, tick: int, row: int, time: float) -> complex | None:
        return self._robots[row].truth(time)


class _Robot:
    def __init__(self, recording: ClosedLoop, journey: Journey) -> None:
        self.localiser = recording.localiser(recording.site, journey.agent, journey)
        self.scored = _scored(recording.times, journey.ranges[:, 0])
        self._site, self._journey = recording.site, journey
        self._takes_turns = takes_turns(journey.agent)
        self._period = Timing.of(recording.site).ranging_period
        self._last_round = [-math.inf] * len(recording.site.anchors)
        self._asked: list[list[float]] = [[] for _ in recording.site.anchors]
        self._ranges_read = self._readings_read = 0

    def expect(self, turn: Turn, anchors: Anchors) -> None:
        for name in turn.anchors:
            if anchors.answer_dbm(name, turn, turn.start, turn.end) is not None:
                self._asked[self._site.anchor_index(name) or 0].append(turn.start)

    def advance(self, now: float, anchors: Anchors) -> Iterator[Ranged]:
        """Feed the localiser up to `now`, and yield the ranges that it heard."""
        ranges = self._journey.ranges
        until = int(np.searchsorted(ranges[:, 0], now, side="right"))
        for time, index, metres in ranges[self._ranges_read : until].tolist():
            if self._is_allowed(time, int(index), anchors):
                self._drive(time)
                self.localiser.hear_ranges([(time, int(index), metres)])
                yield time, int(index), metres
        self._ranges_read = until
        self._drive(now)

    def truth(self, time: float) -> complex | None:
        truth = self._journey.truth
        after = int(np.searchsorted(truth[:, 0], time))
        if not (0 < after < len(truth) and truth[after, 0] - truth[after - 1, 0] < SILENCE):
            return None
        around = truth[after - 1 : after + 1]
        return complex(np.interp(time, around[:, 0], around[:, 1] + 1j * around[:, 2]))

    def _drive(self, now: float) -> None:
        readings = self._journey.odometry
        until = int(np.searchsorted(readings[:, 0], now, side="right"))
        for time, x, y, yaw, z in readings[self._readings_read : until].tolist():
            self.localiser.hear_odometry(time, complex(x, y), yaw, z)
        self._readings_read = max(until, self._readings_read)

    def _is_allowed(self, time: float, index: int, anchors: Anchors) -> bool:
        if self._takes_turns:  # A recording cannot be asked, so its next range stands in.
            asked = self._asked[index]
            due = [start for start in asked if time - _PATIENCE < start <= time]
            asked[:] = [start for start in asked if start > time]
            return bool(due)
        # However fast the recorded tag was, the site's gives one range an anchor a round.
        listening = anchors.listening_dbm(self._site.anchors[index].id, time, time) is not None
        if not listening or time < self._last_round[index] + self._period - _JITTER:
            return False
        self._last_round[index] = time
        return True


def _scored(epochs: Array, ranges: Array) -> Mask:
    if not len(ranges):
        return np.zeros(len(epochs), dtype=bool)
    scored = (epochs >= ranges[0] + SETTLING) & (epochs <= ranges[-1])
    for gap in np.flatnonzero(np.diff(ranges) > SILENCE).tolist():
        scored &= (epochs < ranges[gap]) | (epochs > ranges[gap + 1] + SILENCE)
    return scored
