"""The controller, run over a bag on the clock by which the bag was recorded."""

import logging
from collections.abc import Iterator
from typing import Any

from ros_locpower._control.agent_state import USUAL_LAG, AgentState
from ros_locpower._control.controller import Controller
from ros_locpower._control.decision import Decision, Reason
from ros_locpower._control.intake import Intake
from ros_locpower._estimation.poses import POSE_TYPES, Pose
from ros_locpower._estimation.range_messages import RangeAdapter
from ros_locpower._estimation.transforms import TF_TYPES
from ros_locpower._files.errors import InputError
from ros_locpower._loop.metrics import Metrics, Sample, drawing_current
from ros_locpower._recordings.bag import Bag, Record
from ros_locpower._site import Site
from ros_locpower._site.site import pattern_match, resolve_topic

LONGEST_GAP = 3600  # Seconds. A longer one is a jump of the recorder's clock, and is skipped.
_NANO = 10**9


class Playback:
    def __init__(self, bag: Bag, site: Site) -> None:
        self.metrics = Metrics(site, open_loop=True)
        self._notes: dict[tuple[str, str], str] = {}  # The last of each kind, for each agent.
        self._fallback_reasons: dict[str, None] = {}
        self._bag, self._site = bag, site
        # No clock can be set right after the fact, so stamps count only where they fit it.
        self._controller = Controller(site, longest_lag=USUAL_LAG)
        self._controller.is_obeyed = False
        self._intake = Intake(site.frame)
        self._by_topic = {resolve_topic(t.agent.topic): t for t in self._controller.tracks.values()}
        self._found = {
            topic: agent
            for topic in bag.topics_of(*POSE_TYPES)
            if (agent := site.agent_found_on(topic))
        }
        self._refuse_absent_topics()
        self._ranges = self._range_topics()

    @property
    def tracks(self) -> dict[str, AgentState]:
        return self._controller.tracks

    def decisions(self) -> Iterator[Decision]:
        bag, period = self._bag, round(_NANO / self._site.rate)
        others = bag.topics_of(*TF_TYPES, "ros_locpower/msg/AccuracyRequest")
        records = bag.records({*self._by_topic, *self._found, *self._ranges, *others})
        epoch = bag.start + period
        while True:
            record = next(records, None)
            until = bag.end + period - 1 if record is None else record.time
            if until - epoch > LONGEST_GAP * _NANO:
                hours = (until - epoch) / _NANO / 3600
                logging.getLogger(__name__).warning("%s: skipping a gap of %.1f h", bag.path, hours)
                epoch = until - 1 if record is None else until
            while epoch < until:
                yield self._step(epoch / _NANO)
                epoch += period
            if record is None:
                break
            self._take(record)
        self._intake.close()

    def warnings(self) -> Iterator[str]:
        present = self._bag.topics_of(*POSE_TYPES)
        for pattern in self._site.patterns:
            if not any(pattern_match(pattern, topic, "/") for topic in present):
                yield f"no topic is like {pattern.topic}; the pose topics are {', '.join(present)}"
        yield from self._fallback_reasons
        yield from (
            f"anchor {s.id}: {s.text}" for s in self._controller.suspicion.suspects.values()
        )
        yield from (f"agent {name}: {note}" for (name, _), note in self._notes.items())
        for name, state in self.tracks.items():
            if not state.poses:
                yield f"agent {name}: {state.agent.topic} has no messages, so every anchor stays on"
            elif state.rejected:
                share = f"{state.rejected} of {state.poses} poses"
                yield f"agent {name}: {share} were rejected, the last on {state.last_fault}"

    def _step(self, now: float) -> Decision:
        self._intake.deliver(now)
        decision = self._controller.step(now)
        for result in decision.agents:
            state = self.tracks[result.id]
            if state.contradiction:
                self._notes[result.id, "contradicted"] = state.contradiction
            if result.reason is Reason.UNREACHABLE and (silence := state.silence(now)):
                self._notes[result.id, "silent"] = silence
        if decision.fallback_reason:
            self._fallback_reasons[decision.fallback_reason] = None
        samples = (
            Sample(
                each.id,
                each.required,
                each.certified,
                *([] if each.position is None else each.position[:2]),
            )
            for each in decision.agents
            if each.reason is not Reason.PARKED
        )
        self.metrics.add(*drawing_current(self._site, decision.powers_dbm), samples)
        return decision

    def _take(self, record: Record) -> None:
        kind = self._bag.topics[record.topic]
        if record.topic in self._ranges:
            self._take_ranges(record)
        elif kind in POSE_TYPES:
            self._take_pose(record)
        elif kind in TF_TYPES:
            self._intake.frames.add(record.topic, record.message)
        else:
            self._take_request(record.message)

    def _take_pose(self, record: Record) -> None:
        if record.topic not in self._by_topic:
            self._by_topic[record.topic] = self._controller.add_agent(self._found[record.topic])
        state, pose = self._by_topic[record.topic], Pose.from_message(record.message)
        self._intake.add(state, record.topic, pose, record.time / _NANO)

    def _range_topics(self) -> dict[str, dict[str, RangeAdapter]]:
        """For each topic of ranges, its readers by their agents' pose topics."""
        agents = {topic: state.agent for topic, state in self._by_topic.items()} | self._found
        topics: dict[str, dict[str, RangeAdapter]] = {}
        ours = self._bag.topics_of("ros_locpower/msg/Ranges")
        others = self._bag.topics.keys() - self._bag.topics_of(*POSE_TYPES, *TF_TYPES)
        for pose_topic, agent in agents.items():
            adapter = RangeAdapter(self._site, agent, logging.getLogger(__name__).warning)
            for topic in filter(adapter.listens_to, ours if adapter.reads_our_messages else others):
                topics.setdefault(topic, {})[pose_topic] = adapter
        return topics

    def _take_ranges(self, record: Record) -> None:
        for pose_topic, adapter in self._ranges[record.topic].items():
            if state := self._by_topic.get(pose_topic):
                arrival = record.time / _NANO
                state.hear_message(adapter.read(record.topic, record.message, arrival), arrival)

    def _take_request(self, request: Any) -> None:
        try:
            self._controller.require(request.id, request.accuracy)
        except ValueError as error:
            logging.getLogger(__name__).warning("%s: required_accuracy: %s", self._bag.path, error)

    def _refuse_absent_topics(self) -> None:
        bag, site = self._bag, self._site
        present = bag.topics_of(*POSE_TYPES)
        absent = [
            f"{topic} carries {bag.topics[topic]}, not a pose with a covariance"
            if topic in bag.topics
            else f"has no topic {topic}"
            for topic in self._by_topic
            if topic not in present
        ]
        if not self._by_topic and not self._found:
            patterns = " or ".join(pattern.topic for pattern in site.patterns)
            absent = [f"has no topic like {patterns}" if patterns else "the site lists no agent"]
        if absent:
            offer = f"its pose topics are {', '.join(present)}"
            none = f"it has no topic of type {' or '.join(POSE_TYPES)}"
            raise InputError(
                f"{bag.path}: {'; '.join(absent)}; {offer if present else none}. "
                f"Set the agents' topics in {site.path}"
            )
