"""Bringing poses and their transforms together, in whichever order they came."""

import math
from collections import deque

from ros_locpower._control.agent_state import AgentState
from ros_locpower._estimation.poses import Pose
from ros_locpower._estimation.transforms import Frames, NoTransformError

# Seconds that a pose may wait. Transforms that are sent once a second are in time.
PATIENCE = 1.5
_MAX_WAITING = 2000


class Intake:
    """Give it transforms through `frames` and poses through `add`; `deliver` before each epoch."""

    def __init__(self, frame: str) -> None:
        self.frames = Frames()
        self._frame = frame
        self._waiting: dict[AgentState, tuple[str, deque[tuple[Pose, float]]]] = {}
        self._latest = -math.inf

    def add(self, state: AgentState, topic: str, pose: Pose, arrival: float) -> None:
        if state.needs_transform(pose):
            _, queue = self._waiting.setdefault(state, (topic, deque(maxlen=_MAX_WAITING)))
            queue.append((pose, arrival))
        else:
            self.drop(state)
            state.observe(pose, arrival)

    def drop(self, state: AgentState) -> None:
        """Its waiting poses are of no more use, through no fault of theirs."""
        if state in self._waiting:
            state.poses += len(self._waiting.pop(state)[1])

    def notice_time(self, now: float) -> None:
        if now < self._latest:
            self.frames.forget_moving()
            self._waiting.clear()
        self._latest = now

    def deliver(self, now: float) -> None:
        for state, (topic, queue) in list(self._waiting.items()):
            self._deliver(state, topic, queue, now)
            if not queue:
                del self._waiting[state]

    def close(self) -> None:
        """No transform will come any more. An agent's last poses may well be ahead of theirs."""
        for state, (topic, queue) in list(self._waiting.items()):
            if state.pose is None:
                self._deliver(state, topic, queue, math.inf)
                state.rejected += len(queue)
            self.drop(state)

    def _deliver(
        self, state: AgentState, topic: str, queue: deque[tuple[Pose, float]], now: float
    ) -> None:
        unplaced: list[tuple[Pose, float]] = []
        fault = ""
        for pose, arrival in queue:
            try:
                transform = self.frames.between(pose.frame, self._frame, topic, pose.stamp)
            except NoTransformError as error:
                unplaced.append((pose, arrival))
                if now - arrival > PATIENCE:
                    fault = str(error)
            else:
                state.poses += len(unplaced)  # Overtaken.
                unplaced, fault = [], ""
                state.observe(pose, arrival, transform)
        queue.clear()
        # The newest waits for good: a latched pose may be the only one, and /tf_static be late.
        queue.extend(each for each in unplaced[:-1] if now - each[1] <= PATIENCE)
        queue.extend(unplaced[-1:])
        state.poses += len(unplaced) - len(queue)
        state.rejected += len(unplaced) - len(queue)
        if fault:
            state.lose(fault)
