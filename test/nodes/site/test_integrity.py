"""Rule 13, live and replayed: covariances that cannot be believed."""

import math
import re

import pytest

from ros_locpower._nodes.common.diagnostics import WARN
from ros_locpower._recordings.bag import Bag
from ros_locpower._replay.playback import Playback
from ros_locpower._site import load_site
from ros_locpower.msg import AnchorRange, Ranges
from support.bags import START, header, make, pose_message, write_bag
from support.fleet import Robot, View
from support.sites import TIGHT, agent, anchors, write_site


def ranges_from(x, y):
    return [(each["id"], math.dist(each["position"], (x, y, 0.3))) for each in anchors()]


def replayed(folder, records, **keys):
    site = load_site(write_site(folder, agents=[agent(height=0.3, **keys)]))
    playback = Playback(Bag(write_bag(folder / "bag", records)), site)
    last = list(playback.decisions())[-1]
    return sum(map(math.isfinite, last.powers_dbm)), " ".join(playback.warnings())


def test_a_tight_covariance_half_a_metre_from_the_ranges_keeps_anchors_on(graph, tmp_path):
    robot, view = Robot(graph, TIGHT), View(graph)
    publisher = graph.node.create_publisher(Ranges, "/r0/ranges", 10)
    truth = [5.5, 4.0]

    def measure():
        heard = [AnchorRange(anchor_id=name, range=each) for name, each in ranges_from(*truth)]
        message = Ranges(ranges=heard)
        message.header.stamp = graph.node.get_clock().now().to_msg()
        publisher.publish(message)

    graph.start("locpower_controller", site=write_site(tmp_path, agents=[agent(height=0.3)]))
    graph.wait_for(lambda: view.lit() == {})
    graph.node.create_timer(0.2, measure)

    def error():
        row = view.diagnosed("agent r0", "its ranges put it")
        return row and row.level >= WARN and float(re.search(r"it ([\d.]+) m", row.message)[1])

    graph.wait_for(lambda: 0.3 < (error() or 0) < 0.6 and len(view.lit()) == 6)
    assert robot.variance == TIGHT


def test_a_message_of_ranges_past_the_limits_is_named_and_not_read(graph, tmp_path):
    _, view = Robot(graph, TIGHT), View(graph)
    publisher = graph.node.create_publisher(Ranges, "/r0/ranges", 1)
    graph.start("locpower_controller", site=write_site(tmp_path, agents=[agent(height=0.3)]))
    graph.wait_for(lambda: view.lit() == {} and publisher.get_subscription_count())
    for count, limit in (300, "256 ranges"), (3000, "64 kB"):
        publisher.publish(Ranges(ranges=[AnchorRange(anchor_id="a0", range=1.0)] * count))
        graph.wait_for(lambda limit=limit: view.diagnosed("agent r0", f"the limit of {limit}"))


@pytest.mark.parametrize("error", [0.0, 0.5])
@pytest.mark.parametrize(("range_lag", "pose_lag"), [(0, 0), (START - 50, 0), (600, 600)])
def test_replay_tests_poses_against_the_bags_ranges(tmp_path, error, range_lag, pose_lag):
    def records():
        for time in (START + step / 5 for step in range(100)):
            heard = [
                make("ros_locpower/AnchorRange", name, metres, 0.01, 0.0)
                for name, metres in ranges_from(5.0 + error, 4.0)
            ]
            yield (
                time,
                "/r0/ranges",
                make("ros_locpower/Ranges", header(time - range_lag, "r0"), heard),
            )
            yield time + 0.05, "/r0/pose", pose_message(time + 0.05 - pose_lag, TIGHT)

    lit, warnings = replayed(tmp_path, records())
    assert (lit, "agent r0: its ranges put it 0.4" in warnings) == (
        (6, True) if error else (0, False)
    )


def test_a_constant_covariance_means_on_unless_it_is_vouched_for(graph, tmp_path):
    robots, view = [Robot(graph, 0.001), Robot(graph, 0.001, "/r1/pose")], View(graph)

    def drive():
        for robot in robots:
            robot.place = 3 + (robot.place[0] - 2.9) % 6, 4.0

    graph.node.create_timer(0.1, drive)
    fleet = [agent(), agent("r1", constant_covariance=True)]
    graph.start("locpower_controller", site=write_site(tmp_path, agents=fleet))
    graph.wait_for(lambda: view.diagnosed("agent r0", "/r0/pose", "never changes"))
    graph.wait_for(lambda: len(view.lit()) == 6 and view.diagnosed("agent r1", "accurate enough"))
    assert not view.diagnosed("agent r1", "never changes")


@pytest.mark.parametrize("vouched", [False, True])
def test_replay_does_the_same_with_a_constant_covariance(tmp_path, vouched):
    times = [START + step / 10 for step in range(50)]
    records = [(time, "/r0/pose", pose_message(time, 0.001, 3 + time - START)) for time in times]
    lit, warnings = replayed(tmp_path, records, constant_covariance=vouched)
    assert (lit, "never changes" in warnings) == ((0, False) if vouched else (6, True))
