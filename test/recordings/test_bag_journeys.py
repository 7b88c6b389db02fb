import math

import numpy as np
import pytest

from ros_locpower import InputError
from ros_locpower._estimation.range_messages import MAX_RANGES, RangeAdapter
from ros_locpower._recordings import Choices, read_recording
from ros_locpower._site import load_site
from support.bags import START, header, make, pose_message, tf_message, write_bag
from support.sites import agent, anchors, write_site


def ranges(time, *names):
    measured = [make("ros_locpower/AnchorRange", name, 3.0, 0.01, -80.0) for name in names]
    return make("ros_locpower/Ranges", header(time, ""), measured)


def drive(tmp_path, make_records):
    """Three seconds along x at 1 m/s."""
    records = []
    for step in range(30):
        time = START + step / 10
        records += [(time, "/r0/ranges", ranges(time, "a1", "0x6e"))]
        records += [(time, *each) for each in make_records(time, step / 10)]
    return write_bag(tmp_path / "bag", records)


@pytest.mark.parametrize("placed_by", ["transforms", "/tf", "/tf_static"])
def test_a_truth_in_another_frame_is_placed_like_any_pose(tmp_path, placed_by):
    def records(time, x):
        yield "/mocap/r0", pose_message(time, 0.0, 1.0, -x, frame="world")
        if placed_by == "/tf" or (placed_by == "/tf_static" and x > 2.85):
            yield placed_by, tf_message(time, "map", "world", 2.0, 0.0, math.pi / 2)

    fixed = [{"frame": "world", "position": [2, 0], "yaw": math.pi / 2}] * (placed_by[0] != "/")
    site, bag = load_site(write_site(tmp_path, transforms=fixed)), drive(tmp_path, records)
    assert "poses are on /mocap/r0: choose with --truth" in read_recording(bag, site).notes[0]
    (journey,) = read_recording(bag, site, Choices(truth="mocap/r0")).journeys
    expected = [(2 + step / 10, 1, math.pi / 2) for step in range(30)]
    np.testing.assert_allclose(journey.truth[:, 1:4], expected, atol=1e-6)


def test_a_truth_that_cannot_be_placed_is_never_scored(tmp_path):
    bag = drive(tmp_path, lambda t, x: [("/r0/ground_truth", pose_message(t, 0, x, frame="world"))])
    site = load_site(write_site(tmp_path))
    recording = read_recording(bag, site)
    assert not len(recording.journeys[0].truth)
    assert "left out 30 poses: poses are in frame 'world'" in recording.notes[-1]
    with pytest.raises(InputError, match="no transform joins them"):
        read_recording(bag, site, Choices(truth="/r0/ground_truth"))


def test_odometry_whose_pose_stays_zero_is_read_by_its_twist(tmp_path):
    def records(time, _):
        speeds = (make("geometry_msgs/Vector3", x, 0.0, 0.0) for x in (1.0, 0.0))
        twist = make("geometry_msgs/Twist", *speeds)
        twist = make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
        pose = pose_message(time, 0.0, 0.0, 0.0).pose
        yield "/odom", make("nav_msgs/Odometry", header(time, "odom"), "base", pose, twist)

    site = load_site(write_site(tmp_path, agents=[agent(odometry="/odom")]))
    recording = read_recording(drive(tmp_path, records), site)
    assert recording.journeys[0].odometry[-1, 1:] == pytest.approx([2.9, 0, 0, 0], abs=1e-5)
    assert "/odom: its pose stands still" in recording.notes[-1]


def test_with_no_site_or_no_positions_anchors_keep_their_recorded_ids(tmp_path):
    bag = drive(tmp_path, lambda time, x: [("/r0/pose", pose_message(time, 0.01, x))])
    unplaced = [{key: a[key] for key in ("id", "radio")} for a in anchors()[:2]]
    site = load_site(write_site(tmp_path, anchors=unplaced), unsurveyed=True)
    for given, ids in (None, ["a1", "0x6e"]), (site, ["a0", "a1", "0x6e"]):
        recording = read_recording(bag, given, Choices(strangers=True, with_poses=True))
        (journey,) = recording.journeys
        assert recording.anchors == ids
        assert [ids[int(n)] for n in journey.ranges[:2, 1]] == ["a1", "0x6e"]
        assert journey.poses[-1, 1] == pytest.approx(2.9)


def test_a_message_with_too_many_ranges_is_named_once_and_not_read(tmp_path):
    site, told = load_site(write_site(tmp_path)), []
    adapter = RangeAdapter(site, site.agents[0], told.append)
    sizes = MAX_RANGES, MAX_RANGES + 1, 5 * MAX_RANGES
    read = [adapter.read("/r0/ranges", ranges(START, *["a0"] * size), 0.0) for size in sizes]
    assert list(map(len, read)) == [MAX_RANGES, 0, 0]
    assert told == ["/r0/ranges: a message with over the limit of 256 ranges is not read"]
