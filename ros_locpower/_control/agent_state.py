"""What is known of one agent: its newest usable pose, and what is wrong with its topic."""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ros_locpower._control.anchor_state import DRIVER_SILENCE
from ros_locpower._control.integrity import Witness, audits_due
from ros_locpower._control.learning import Learning
from ros_locpower._control.links import Links
from ros_locpower._control.progress import Progress
from ros_locpower._estimation.poses import BadPoseError, LostPoseError, Pose, site_transforms
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._estimation.range_messages import OTHER_CLOCK, HeardRange
from ros_locpower._scheduling.schedule import CLOCK_TOLERANCE
from ros_locpower._site import Agent, Site
from ros_locpower._units import Array

# Seconds by which a sound stamp may lead or trail the clock.
_EARLY, USUAL_LAG = 0.5, 2.0
# A covariance is a constant once it has stayed the same over this many metres and seconds.
_MOVED, _UNCHANGED = 0.5, 3.5


@dataclass(frozen=True)
class TagHealth:
    """A tag node's report. A tag that has never reported is taken to obey."""

    working: bool = True
    following: bool = True
    ceiling_dbm: float = math.inf
    cause: str = ""
    clock_fault: bool = False
    lateness: float = 0.0
    overhead: float = 0.0  # Seconds that each turn needs beyond the radio's usual figures.


class AgentState:
    """`longest_lag` is the age past which a stamp is taken to be from another clock."""

    def __init__(self, agent: Agent, site: Site, longest_lag: float) -> None:
        self.agent = agent
        self.own_accuracy = agent.accuracy
        self.ros_name = site.ros_name(agent.id)
        self.namesake: Agent | None = None  # Another robot, whose name this one would go by.
        self.poses = 0
        self.rejected = 0
        self.last_fault = ""  # Unlike `pose_fault`, a good pose does not clear it.
        self.range_fault = ""  # What of its range messages could not be read.
        self.forget_tag()
        self._site, self._frame = site, site.frame
        self._transforms = site_transforms(site, agent.id)
        self._longest_lag = longest_lag
        self.forget()

    @property
    def accuracy(self) -> float:
        """What it needs where it is."""
        return min(self.own_accuracy, self.area_accuracy)

    def forget_tag(self) -> None:
        self.tag_health = TagHealth()
        self._tag_heard_at: float | None = None

    def forget(self) -> None:
        self.pose: Pose | None = None
        self.pose_time = 0.0
        self.area_accuracy = self.area_aim = math.inf
        self.heard_at: float | None = None
        self._lag = 0.0  # Seconds from the last pose's stamp to its arrival.
        self._served_in_silence = 0.0  # Seconds.
        self.pose_fault = ""
        self.clock_fault = ""
        self.learning = Learning(self.agent.drift)
        self.witness = Witness(self._site, self.agent.drift)
        self.links = Links(len(self._site.anchors))
        self.progress = Progress()
        # For `Suspicion`: arrival, time, anchor and metres.
        self.ranged: deque[tuple[float, float, int, float]] = deque(maxlen=256)
        self._unchanged_since: Pose | None = None
        self._changed_at, self._has_moved = 0.0, False
        self._tag_leads: deque[float] = deque(maxlen=5)
        if self._tag_heard_at is not None:  # Its node must show again that it is there.
            self._tag_heard_at = -math.inf

    def observe(self, pose: Pose, arrival: float, transform: Array | None = None) -> None:
        """Take a message. `transform` serves if the site file has none for the pose's frame."""
        self.poses += 1
        time = self._time_of(pose.stamp, arrival)
        self.heard_at, self._served_in_silence = arrival, 0.0
        try:
            pose.vet()
            self._refuse_a_constant(pose, arrival)
            pose = self._in_site_frame(pose, transform)
        except BadPoseError as error:
            self.rejected += 1
            self.pose_fault = self.last_fault = f"{self.agent.topic}: {error}"
            if isinstance(error, LostPoseError):
                self.pose = None
            return
        self.pose_fault = ""
        if (factor := self.witness.understatement.factor) > 1:
            xx, xy, yx, yy = (factor * each for each in pose.covariance)
            pose = pose._replace(covariance=(xx, xy, yx, yy))
        # Even if its stamp is older: it then grows more, and the robot's clock may have stepped.
        self.pose, self.pose_time = pose, time
        variance, (x, y, _) = pose.covariance[0] + pose.covariance[3], pose.position
        self.learning.observe(time, variance, self.accuracy**2, pose.has_heading)
        self.progress.observe(time, variance, self.accuracy**2)
        antenna = complex(x, y) + complex(*self.agent.antenna[:2]) * cmath.rect(1.0, pose.yaw)
        height = _heights(self.agent, pose)[0]
        headroom = 0.0 if pose.height_variance else self.agent.headroom
        # By its own stamps, which are on the same clock as its ranges.
        self.witness.observe(pose.stamp, antenna, height, variance, self.accuracy, headroom)

    def hear_message(self, ranges: Sequence[HeardRange], arrival: float) -> None:
        """Ranges are matched to poses, so a stamp by any other clock than theirs is of no use."""
        came = arrival - self._lag
        for time, anchor, metres, _ in ranges:
            self.hear(time if abs(time - came) <= OTHER_CLOCK else came, anchor, metres, arrival)

    def hear(self, time: float, anchor: int, metres: float, arrival: float | None = None) -> None:
        """`time` is on the agent's clock, and `arrival` on ours, if that is another."""
        if 0 < metres < 1e4:
            self.witness.hear(time, anchor, metres)
            self.links.hear(anchor, arrival := time if arrival is None else arrival)
            self.ranged.append((arrival, time, anchor, metres))
            self.learning.hear(anchor)

    def needs_transform(self, pose: Pose) -> bool:
        """Whether this is a sound pose, in a frame that the site file does not place."""
        if pose.frame == self._frame or pose.frame in self._transforms:
            return False
        try:
            pose.vet()
        except BadPoseError:
            return False
        return True

    def lose(self, cause: str) -> None:
        """What its topic carries cannot be used, so the last pose no longer stands."""
        self.pose = None
        self.pose_fault = self.last_fault = f"{self.agent.topic}: {cause}"

    def silence(self, now: float) -> str:
        if self.heard_at is None or now - self.heard_at <= USUAL_LAG:
            return ""
        hint = "; if the robot is parked, give it a `parked_after`" * (not self.agent.parked_after)
        return f"{self.agent.topic} has been silent for {now - self.heard_at:.0f} s{hint}"

    @property
    def contradiction(self) -> str:
        """Rule 13: why its covariance is distrusted, if it is."""
        if (factor := self.witness.understatement.factor) > 1:
            return (
                f"its fixes move its pose {math.sqrt(factor):.0f} times as far as its covariance "
                "allows, so its error is taken to be that much larger than it states"
            )
        if not self.witness.is_contradicted:
            return ""
        return (
            f"its ranges put it {self.witness.error:.2f} m from its pose, whose covariance claims "
            f"{self.witness.claimed:.2f} m; its anchors stay on"
        )

    def _refuse_a_constant(self, pose: Pose, now: float) -> None:
        first = self._unchanged_since
        # One that is too large to switch an anchor off does no harm.
        harmless = self.agent.constant_covariance or sum(pose.covariance[::3]) > self.accuracy**2
        if first is None or pose.covariance != first.covariance or harmless:
            self._unchanged_since, self._changed_at, self._has_moved = pose, now, False
            return
        self._has_moved |= math.dist(pose.position[:2], first.position[:2]) > _MOVED
        if self._has_moved and now - self._changed_at > _UNCHANGED:
            raise LostPoseError(
                "the covariance never changes while the robot moves, so it is a placeholder; use "
                "a localiser's topic, or vouch for it with the agent's `constant_covariance: true`"
            )

    def report_tag(self, health: TagHealth, stamp: float, arrival: float) -> None:
        self.tag_health, self._tag_heard_at = health, arrival
        self._tag_leads.append(stamp - arrival)

    @property
    def name_fault(self) -> str:
        if self.namesake is None:
            return ""
        return (
            f"the robots on {self.namesake.topic} and {self.agent.topic} share the name "
            f"{self.ros_name}, so their turns and ranges cannot be told apart; give their "
            "entries in the site file ids that differ in an ASCII letter or digit"
        )

    def tag_fault(self, now: float) -> str:
        """Why no range of its tag can be counted on."""
        if self.namesake and self.agent.tag:
            return self.name_fault
        if self._tag_is_silent(now):
            return "its tag node has fallen silent"
        if not self.tag_health.working:
            return f"its tag does not work: {self.tag_health.cause or 'not reached yet'}"
        return ""

    def _tag_is_silent(self, now: float) -> bool:
        return self._tag_heard_at is not None and now - self._tag_heard_at > DRIVER_SILENCE

    @property
    def tag_clock_fault(self) -> str:
        """A report that arrives before it was sent proves a fast clock. Tags name slow ones."""
        lead = max(self._tag_leads, default=0.0)
        if lead <= CLOCK_TOLERANCE + 0.001:
            return ""
        return f"its clock is {lead * 1e3:.0f} ms or more ahead, so turns collide; synchronise it"

    @property
    def is_out_of_step(self) -> bool:
        """Its turns may collide, and timed anchors would be off for them."""
        return self.tag_health.clock_fault or bool(self._tag_leads and self.tag_clock_fault)

    @property
    def tag_ceiling_dbm(self) -> float:
        """The robot's own site file may set a lower ceiling than ours."""
        ours = self.agent.tag.ceiling_dbm if self.agent.tag else math.inf
        return self.tag_health.ceiling_dbm if self.tag_health.ceiling_dbm < ours - 0.01 else ours

    @property
    def tag_is_reported(self) -> bool:
        return self._tag_heard_at is not None

    def may_range_alone(self, now: float, is_obeyed: bool) -> bool:
        """Silence may be a lost network, and then its tag hears no schedule either."""
        if self._tag_is_silent(now):
            return self.tag_health.working
        if not self.tag_health.working:  # Only a round can show that its rounds work again.
            return not self.is_parked
        is_stale = self.pose is None or now - self.pose_time > USUAL_LAG
        return (is_stale and not self.is_parked) or (is_obeyed and not self.tag_health.following)

    @property
    def is_doubted(self) -> bool:
        """Every anchor in its reach stays on."""
        return self.witness.is_contradicted or self.is_out_of_step

    @property
    def should_respond(self) -> bool:
        """False for a covariance that stands still with no tag or range in sight: a mere prior."""
        has_moved = self.progress.changed_at > self.progress.over_since
        return bool(self.agent.tag) or self.links.is_watched or has_moved

    def note_served(self, seconds: float) -> None:
        """Only this counts towards `parked_after`: a localiser may be silent without ranges."""
        self._served_in_silence += seconds

    @property
    def is_parked(self) -> bool:
        limit = self.agent.parked_after
        return limit is not None and self.pose is not None and self._served_in_silence > limit

    def _in_site_frame(self, pose: Pose, transform: Array | None) -> Pose:
        if pose.frame == self._frame:
            return pose
        transform = self._transforms.get(pose.frame, transform)
        if transform is None:
            raise BadPoseError(
                f"poses are in frame {pose.frame!r} and the site is in {self._frame!r}; "
                "add the frame under `transforms` in the site file"
            )
        return pose.moved(transform, self._frame)

    def _time_of(self, stamp: float, arrival: float) -> float:
        lag = self._lag = arrival - stamp
        believable = -_EARLY <= lag <= self._longest_lag
        # A first message may be old for a good reason: AMCL latches its last pose.
        sound = believable and (lag <= USUAL_LAG or self.heard_at is None)
        self.clock_fault = ""
        if not sound:
            self.clock_fault = (
                f"{self.agent.topic}: stamps are stuck, or {'behind' if lag > 0 else 'ahead of'} "
                "this node's clock; check use_sim_time, and that the hosts' clocks agree"
            )
        return min(stamp, arrival) if believable else arrival


def predict(site: Site, states: Sequence[AgentState], leads: Array, now: float) -> Prediction:
    """From states that each have a pose. `leads` are by the radios' own figures."""
    rows = np.fromiter((_row(state, now) for state in states), (float, 17), len(states))
    ages, growth_rates, speeds, accuracies, delays, doubts, urgencies = rows[:, 7:14].T
    covariances = rows[:, 3:7].reshape(-1, 2, 2)
    covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
    covariances += doubts[:, None, None] * np.eye(2)
    prediction = Prediction(
        site,
        now,
        tuple(state.agent.id for state in states),
        rows[:, :3],
        covariances,
        ages,
        growth_rates,
        speeds,
        accuracies,
        leads + delays,
        delays,
        audits=np.zeros(len(states), dtype=bool),
        heights=rows[:, 14:],
        aims=np.minimum(accuracies, [state.area_aim for state in states]),
    )
    return replace(prediction, audits=audits_due(prediction, urgencies))


def _row(state: AgentState, now: float) -> tuple[float, ...]:
    pose, agent, witness = state.pose, state.agent, state.witness
    assert pose is not None
    z, *heights = _heights(agent, pose)
    age = max(now - state.pose_time, 0.0)
    # Before it is taken as parked, it gets anchors to spare whenever it needs any. So does one
    # that coasts, whose every round must find its velocity too.
    may_be_parked = agent.parked_after is not None and age > USUAL_LAG
    return (
        *pose.position[:2],
        z,
        *pose.covariance,
        age,
        # Nothing is learnt of a robot that is silent.
        max(state.learning.growth_rate, agent.drift**2 * (age > USUAL_LAG)),
        max(agent.speed, pose.speed),
        state.accuracy,
        state.learning.delay,
        witness.is_contradicted * (witness.error**2 + state.accuracy**2),
        max(witness.audit_urgency(pose.stamp), may_be_parked or state.learning.coasts),
        *heights,
    )


def _heights(agent: Agent, pose: Pose) -> tuple[float, float, float, float]:
    """Its antenna's likeliest, lowest and highest, and the deviation of the first."""
    if not isinstance(agent.height, tuple):
        z = pose.position[2] if agent.height is None else agent.height
        return z, z, z, 0.0
    lowest, highest = agent.height
    if not pose.height_variance:
        return (lowest + highest) / 2, lowest, highest, agent.headroom
    return agent.height_near(pose.position[2]), lowest, highest, math.sqrt(pose.height_variance)
