"""What is known of one agent: its newest usable pose, and what is wrong with its topic."""

from ros_locpower._allocation.links import Array
from ros_locpower._control.poses import BadPoseError, LostPoseError, Pose, site_transforms
from ros_locpower._site import Agent, Site

# Seconds by which a sound stamp may lead or trail the clock.
_EARLY, USUAL_LAG = 0.5, 2.0


class Track:
    """`longest_lag` is the age past which a stamp is taken to be from another clock."""

    def __init__(self, agent: Agent, site: Site, longest_lag: float) -> None:
        self.agent = agent
        self.accuracy = agent.accuracy
        self.poses = 0
        self.rejected = 0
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
