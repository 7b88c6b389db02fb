"""Poses in another frame: transforms at their stamps, whenever those arrive."""

import cmath
import math

import numpy as np
import pytest

from ros_locpower._control.controller import Controller
from ros_locpower._control.intake import PATIENCE, Intake
from ros_locpower._estimation.transforms import HISTORY, Frames, NoTransformError
from ros_locpower._site import load_site
from support.bags import START, tf_message
from support.sites import TIGHT, pose, write_site


@pytest.fixture
def state(tmp_path):
    return Controller(load_site(write_site(tmp_path))).tracks["r0"]


@pytest.mark.parametrize("seed", range(5))
def test_a_steadily_moving_chain_is_exact_between_samples_in_any_order(seed):
    random, frames = np.random.default_rng(seed), Frames()
    speed, rate = complex(*random.normal(size=2)), random.uniform(-2.5, 2.5)
    frames.add("/tf_static", tf_message(0, "earth", "map", 3.0, 0.0, math.pi / 2))
    for time in random.permutation(8).tolist():
        place, yaw = speed * time, math.remainder(rate * time, math.tau)
        frames.add("/r0/tf", tf_message(START + time, "earth", "odom", place.real, place.imag, yaw))
    for time in (0.0, 7.0, *random.uniform(0, 7, 20)):
        x, y, *_ = frames.between("odom", "map", "/r0/pose", START + time) @ (2, 0, 0, 1)
        expected = (speed * time + cmath.rect(2, rate * time) - 3) / 1j
        assert complex(x, y) == pytest.approx(expected, abs=1e-5)


def test_history_is_bounded_and_follows_a_clock_that_was_set_back():
    frames = Frames()
    for time in range(100):
        frames.add("/tf", tf_message(START + time, "map", "odom", float(time), 0.0))
    assert frames.between("odom", "map", "/pose", START + 99 - HISTORY)[0, 3] == 99 - HISTORY
    assert frames.between("odom", "map", "/pose", 0.0)[0, 3] == 99
    with pytest.raises(NoTransformError, match=r"known only from 39\.0 s after"):
        frames.between("odom", "map", "/pose", START + 50)
    frames.add("/tf", tf_message(5.0, "map", "odom", -1.0, 0.0))
    assert frames.between("odom", "map", "/pose", 5.0)[0, 3] == -1


def test_a_transform_that_trails_its_pose_is_no_fault_and_one_that_stops_means_on(state):
    intake = Intake("map")

    def epoch(time, with_transform):
        intake.add(state, "/r0/pose", pose(START + time, TIGHT + time / 1e6, frame="odom"), time)
        if with_transform:
            intake.frames.add("/tf", tf_message(START + time - 0.1, "map", "odom", time - 0.1, 0.0))
        intake.deliver(time)

    for step in range(20):
        epoch(step / 5, with_transform=True)
        assert not state.pose_fault
    assert (state.pose.position[0], state.rejected) == (pytest.approx(5 + 18 / 5), 0)
    for step in range(20, 30):
        epoch(step / 5, with_transform=False)
    assert state.pose is None
    assert "from 'odom' to 'map' is stale" in state.pose_fault
    epoch(6.0, with_transform=True)
    assert (state.pose is None, state.pose_fault) == (False, "")


def test_a_single_latched_pose_is_placed_however_late_its_static_transform_comes(state):
    intake = Intake("map")
    intake.add(state, "/r0/pose", pose(START, TIGHT, frame="floor"), START)
    intake.deliver(START + 2 * PATIENCE)
    assert "'floor'" in state.pose_fault
    intake.frames.add("/tf_static", tf_message(0, "map", "floor", 1.0, 0.0))
    intake.deliver(START + 60)
    assert (state.pose.position[0], state.poses, state.rejected) == (6, 1, 0)
