import math
import sys
from functools import partial

import numpy as np
import pytest

from ros_locpower._control.agent_state import TagHealth
from ros_locpower._control.decision import Reason
from ros_locpower._control.learning import Learning
from ros_locpower._estimation.poses import Pose
from support.bags import pose_message
from support.sites import LOOSE, TIGHT, agent, pose, tagged

sure = partial(pose, variance=TIGHT)


@pytest.mark.parametrize(
    "lost",
    [
        partial(pose, variance=0.0),
        partial(pose, variance=1e-10),
        partial(pose, variance=[[0.01, 0], [0, 0]]),
        partial(pose, variance=sys.float_info.max),
        partial(pose, variance=TIGHT, x=0.0, y=0.0, has_orientation=False),
    ],
)
def test_an_unknown_pose_is_never_taken_for_a_perfect_one(loop, lost):
    site = loop()
    site.run(2, r0=sure)
    assert site.lit == []
    result = site.run(r0=lost).agents[0]
    assert len(site.lit) == 6
    assert result.reason is Reason.NO_POSE
    assert "/r0/pose" in result.detail


@pytest.mark.parametrize(
    "corrupt",
    [
        partial(pose, variance=-1.0),
        partial(pose, variance=math.nan),
        partial(pose, variance=[[math.inf, 0], [0, 1]]),
        partial(pose, variance=[[0.01, 0.02], [0.02, 0.01]]),
        partial(pose, variance=[[0.01, 0.005], [-0.005, 0.01]]),
        partial(sure, x=1e256),
        partial(sure, y=math.nan),
        partial(sure, frame="odom"),
        partial(sure, frame=""),
    ],
)
def test_a_corrupt_pose_is_counted_and_the_last_good_one_keeps_ageing(loop, corrupt):
    site = loop()
    site.run(r0=sure)
    result = site.run(2, r0=corrupt).agents[0]
    assert site.controller.tracks["r0"].rejected == 10
    assert result.certified == pytest.approx(math.sqrt(2 * TIGHT + 2 * 0.05**2 * (2 + 0.85)))
    site.run(3, r0=corrupt)
    assert site.lit


@pytest.mark.parametrize("variance", [0.0, 1e6, 1e12, sys.float_info.max, math.nan, -1.0])
def test_only_the_planar_covariance_matters(loop, variance):
    message = pose_message(100.2, [[TIGHT, 1e-14], [0, TIGHT]])
    message.pose.covariance[[14, 21, 28, 35]] = variance
    assert (
        loop().run(r0=lambda _: Pose.from_message(message)).agents[0].reason
        is Reason.PRIOR_SUFFICIENT
    )


def test_a_covariance_that_is_a_line_is_usable_even_without_drift(loop):
    site = loop(agents=[agent(drift=0)])
    assert site.run(r0=partial(pose, variance=np.full((2, 2), LOOSE))).sufficient


def test_a_frame_may_have_a_leading_slash(loop):
    message = pose_message(100.2, TIGHT, frame="/utm")
    assert loop(frame="utm").run(r0=lambda _: Pose.from_message(message)).sufficient


def test_a_foreign_frame_is_named_with_the_sites(loop):
    detail = loop().run(r0=partial(sure, frame="odom")).agents[0].detail
    assert "'odom'" in detail
    assert "'map'" in detail


@pytest.mark.parametrize("frame", ["odom", ""])
def test_a_transform_turns_the_covariance_too(loop, frame):
    own = {"frame": frame, "agent": "r0", "position": [10, 1], "yaw": math.pi / 2}
    site = loop(transforms=[own, {"frame": frame}])
    site.run(r0=partial(pose, variance=[[0.04, 0], [0, 0.01]], x=2.0, y=3.0, frame=frame))
    moved = site.controller.tracks["r0"].pose
    assert moved.position == pytest.approx((7, 3, 0.3))
    assert moved.covariance == pytest.approx((0.01, 0, 0, 0.04))


def test_a_silent_robot_holds_anchors_on_unless_it_may_be_parked(loop):
    for settings, reason, lit in (
        ({}, Reason.UNREACHABLE, 6),
        ({"parked_after": 10}, Reason.PARKED, 0),
    ):
        site = loop(agents=[agent(**settings)])
        site.run(r0=sure)
        assert site.run(60).agents[0].reason is reason
        assert len(site.lit) == lit
        assert site.run(r0=partial(pose, variance=LOOSE)).agents[0].reason is not Reason.PARKED


@pytest.mark.parametrize("stamp", [lambda now: now - 3e5, lambda now: now + 3e5, lambda _: 99.0])
def test_stamps_from_another_clock_are_warned_of(loop, stamp):
    site = loop()
    site.run(3, r0=lambda now: sure(stamp(now)))
    assert "use_sim_time" in site.controller.tracks["r0"].clock_fault


def test_a_pose_is_not_dropped_because_the_robots_clock_stepped_back(loop):
    site = loop()
    site.run(2, r0=sure)
    site.run(r0=lambda now: pose(now - 60, 4.0))
    assert site.lit


def test_a_latched_pose_is_as_old_as_its_stamp(loop):
    site = loop()
    assert site.run(r0=lambda now: sure(now - 6)).agents[0].reason is not Reason.PRIOR_SUFFICIENT
    assert not site.controller.tracks["r0"].clock_fault


def test_control_starts_afresh_when_the_clock_jumps_back(loop):
    site = loop()
    site.run(3, r0=sure)
    site.now -= 50
    assert site.run().agents[0].reason is Reason.NO_POSE
    site.run(1.2, r0=sure)
    assert site.lit == []


@pytest.mark.parametrize("speed", [0.0, 0.5])
def test_a_localiser_that_is_silent_without_three_anchors_is_never_taken_as_parked(loop, speed):
    site = loop(agents=[agent(accuracy=0.25, parked_after=4, speed=speed)])
    site.run(r0=sure)
    while site.now < 140:
        site.run(**({"r0": sure} if len(site.lit) >= 3 else {}))
    assert Reason.PARKED not in {decision.agents[0].reason for decision in site.history}
    assert site.controller.tracks["r0"].poses > 2


def test_a_tag_whose_rounds_fail_keeps_getting_turns_and_none_is_counted_on(loop):
    site = loop(**tagged())
    state = site.controller.tracks["r0"]
    for _ in range(25):
        state.report_tag(TagHealth(working=False, cause="its rounds fail"), site.now, site.now)
        decision = site.run(r0=partial(pose, variance=LOOSE))
    assert any(turn.start > decision.time for turn in decision.schedule.turns)
    assert decision.agents[0].reason is Reason.UNREACHABLE


def test_a_parked_robot_with_a_tag_ends_up_holding_no_anchor_on(loop):
    keys = tagged()
    site = loop(**keys | {"agents": [keys["agents"][0] | {"parked_after": 5}], "rate": 1})
    site.run(1, r0=sure)
    assert site.run(15).agents[0].reason is Reason.PARKED
    assert site.lit == []


@pytest.mark.parametrize("jump", [0.0, 20.0])
def test_neither_a_first_step_nor_a_clock_that_jumps_on_lowers_the_learnt_drift(jump):
    learning = Learning(0.1)
    for step in range(6):
        learning.observe(0.5 * step + jump * (step > 2), 0.01 + 2 * 0.1**2 * 0.5 * step)
        assert learning.growth_rate == pytest.approx(0.1**2)
