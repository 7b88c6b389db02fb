"""What is known of one agent: its newest usable pose, and what is wrong with its topic."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ros_locpower._control.anchor_state import DRIVER_SILENCE
from ros_locpower._estimation.poses import BadPoseError, LostPoseError, Pose, site_transforms
from ros_locpower._estimation.prediction import Prediction
from ros_locpower._scheduling.schedule import CLOCK_TOLERANCE
from ros_locpower._site import Agent, Site
from ros_locpower._units import Array

# Seconds by which a sound stamp may lead or trail the clock.
_EARLY, USUAL_LAG = 0.5, 2.0


@dataclass(frozen=True)
class TagHealth:
    """A tag node's report. A tag that has never reported is taken to obey."""

    working: bool = True
    following: bool = True
    ceiling_dbm: float = math.inf
    cause: str = ""


class AgentState:
    """`longest_lag` is the age past which a stamp is taken to be from another clock."""

    def __init__(self, agent: Agent, site: Site, longest_lag: float) -> None:
        self.agent = agent
        self.accuracy = agent.accuracy
        self.poses = 0
        self.rejected = 0
        self.tag_health = TagHealth()
        self._tag_heard_at: float | None = None
        self._frame = site.frame
        self._transforms = site_transforms(site, agent.id)
        self._longest_lag = longest_lag
        self.forget()

    def forget(self) -> None:
        self.pose: Pose | None = None
        self.pose_time = 0.0
        self.heard_at: float | None = None
        self.pose_fault = ""
        self.clock_fault = ""
        self._tag_leads: deque[float] = deque(maxlen=5)
        if self._tag_heard_at is not None:  # Its node must show again that it is there.
            self._tag_heard_at = -math.inf

    def observe(self, pose: Pose, arrival: float, transform: Array | None = None) -> None:
        """Take a message. `transform` serves if the site file has none for the pose's frame."""
        self.poses += 1
        time = self._time_of(pose.stamp, arrival)
        self.heard_at = arrival
        try:
            pose.vet()
            pose = self._in_site_frame(pose, transform)
        except BadPoseError as error:
            self.rejected += 1
            self.pose_fault = f"{self.agent.topic}: {error}"
            if isinstance(error, LostPoseError):
                self.pose = None
            return
        self.pose_fault = ""
        # Even if its stamp is older: it then grows more, and the robot's clock may have stepped.
        self.pose, self.pose_time = pose, time

    def report_tag(self, health: TagHealth, stamp: float, arrival: float) -> None:
        self.tag_health, self._tag_heard_at = health, arrival
        self._tag_leads.append(stamp - arrival)

    def tag_fault(self, now: float) -> str:
        """Why no range of its tag can be counted on."""
        if self._tag_heard_at is not None and now - self._tag_heard_at > DRIVER_SILENCE:
            return "its tag node has fallen silent"
        if not self.tag_health.working:
            return f"its tag does not work: {self.tag_health.cause or 'not reached yet'}"
        return ""

    @property
    def tag_clock_fault(self) -> str:
        """A report that arrives before it was sent proves a fast clock. Tags name slow ones."""
        lead = max(self._tag_leads, default=0.0)
        if lead <= CLOCK_TOLERANCE + 0.001:
            return ""
        return f"its clock is {lead * 1e3:.0f} ms or more ahead, so turns collide; synchronise it"

    def may_range_alone(self, now: float) -> bool:
        """Silence may be a lost network, and then its tag hears no schedule either."""
        if self.tag_fault(now):
            return self.tag_health.working
        if self.is_parked(now):
            return not self.tag_health.following
        stale = self.pose is None or now - self.pose_time > USUAL_LAG
        return stale or not self.tag_health.following

    def is_parked(self, now: float) -> bool:
        limit = self.agent.parked_after
        if limit is None or self.pose is None or self.heard_at is None:
            return False
        return now - self.heard_at > limit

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
        lag = arrival - stamp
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
    """From states that each have a pose."""
    rows = np.array([_row(state, now) for state in states]).reshape(-1, 11)
    covariances = rows[:, 3:7].reshape(-1, 2, 2)
    symmetric = (covariances + covariances.transpose(0, 2, 1)) / 2
    ids = tuple(state.agent.id for state in states)
    ages, growth_rates, speeds, accuracies = rows[:, 7:].T
    return Prediction(
        site, now, ids, rows[:, :3], symmetric, ages, growth_rates, speeds, accuracies, leads
    )


def _row(state: AgentState, now: float) -> tuple[float, ...]:
    pose, agent = state.pose, state.agent
    assert pose is not None
    x, y, z = pose.position
    return (
        *(x, y, z if agent.height is None else agent.height),
        *pose.covariance,
        max(now - state.pose_time, 0.0),
        agent.drift**2,
        max(agent.speed, pose.speed),
        state.accuracy,
    )
