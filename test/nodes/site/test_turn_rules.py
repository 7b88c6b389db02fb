"""Safety rules 9 and 11, between real processes. The tag node's tests hold rules 10 and 12."""

import itertools

import pytest

from ros_locpower._nodes.common.conversions import read_schedule, stamp
from ros_locpower.msg import AgentAccuracy, RangingSchedule, TagStatus
from support.fleet import Robot, View, powers_on
from support.sites import HALL, LOOSE, TIGHT, tagged, write_site
from support.tags import Room


def epochs(view, schedules):
    """Each epoch's schedule, command and status, where all three were heard."""

    def by_stamp(messages):
        return {(each.header.stamp.sec, each.header.stamp.nanosec): each for each in messages}

    heard = [by_stamp(each) for each in (schedules, view.commands, view.statuses)]
    return [[each[key] for each in heard] for key in heard[0] if all(key in each for each in heard)]


def report_tag(graph, ahead=0.0, **fields):
    publisher = graph.node.create_publisher(TagStatus, "/tag_status", 10)

    def publish():
        status = TagStatus(agent="r0", following=True, ceiling_dbm=2.14, **fields)
        status.header.stamp = stamp(graph.node.get_clock().now().nanoseconds * 1e-9 + ahead)
        publisher.publish(status)

    return graph.node.create_timer(0.2, publish)


def test_9_only_ranges_that_will_be_made_are_counted(graph, tmp_path):
    view, schedules = View(graph), graph.record(RangingSchedule, "/ranging_schedule")
    robot = Robot(graph, LOOSE)
    graph.start("locpower_controller", site=write_site(tmp_path, **tagged()))
    graph.wait_for(lambda: view.reason() == AgentAccuracy.CERTIFIED)
    graph.spin(2)
    certified = [each for each in epochs(view, schedules) if each[1].sufficient]
    assert certified
    for schedule, command, _ in certified:
        listed = {name for turn in schedule.turns for name in turn.anchor_ids}
        assert len(listed) >= 2
        assert listed <= powers_on(command).keys()

    # Every anchor is on, and none of that counts for a tag that cannot range.
    view.set("force_on", True)
    timer = report_tag(graph, working=False, cause="its port is absent")
    # Rule 14 may have taken its verdict already, so the cause is what to wait for.
    graph.wait_for(lambda: "its port is absent" in view.agents()["r0"].detail)
    assert view.reason() == AgentAccuracy.UNREACHABLE
    assert len(view.lit()) == 6

    timer.cancel()
    view.set("force_on", False)
    robot.variance = TIGHT
    timer = report_tag(graph, working=True)
    graph.wait_for(lambda: view.lit() == {} and not schedules[-1].turns)

    timer.cancel()
    report_tag(graph, ahead=0.05, working=True)
    graph.wait_for(lambda: view.diagnosed("agent r0", "its clock is", "ahead"))
    graph.wait_for(lambda: len(view.lit()) == 6)


def test_11_a_full_channel_is_reported_and_nobody_starves(graph, tmp_path):
    view, schedules = View(graph), graph.record(RangingSchedule, "/ranging_schedule")
    names = {f"r{n}" for n in range(8)}
    for n in range(8):
        Robot(graph, LOOSE * (n + 1), f"/r{n}/pose")
    graph.start("locpower_controller", site=write_site(tmp_path, **tagged("dwm3001cdk", 8, HALL)))
    graph.wait_for(lambda: view.diagnosed("channel", "the channel is full"))
    for _ in range(2):
        schedules.clear()
        graph.wait_for(lambda: {turn.agent for each in schedules for turn in each.turns} == names)
    for schedule, command, status in epochs(view, schedules):
        certified = {each.id for each in status.agents if each.reason == AgentAccuracy.CERTIFIED}
        assert certified <= {turn.agent for turn in schedule.turns}
        assert not command.sufficient


@pytest.mark.parametrize("board", ["r0", "a1"])
def test_a_board_that_falls_back_on_its_host_gets_longer_turns(graph, tmp_path, board):
    room, schedules = Room(tmp_path, "uci"), graph.record(RangingSchedule, "/ranging_schedule")
    room.bench.terminal(board).emulator.habits.start_time = "ignored"

    def round_times():
        turns = (turn for turn in schedules[-1].turns if turn.agent == "r0")
        return {round(turn.duration - 0.004 * len(turn.anchor_ids), 4) for turn in turns}

    with room.bench:
        for name in ("r0", "r1"):
            Robot(graph, LOOSE, f"/{name}/pose")
        graph.start("locpower_controller", site=room.path)
        graph.wait_for(lambda: schedules and 0.016 in round_times())
        graph.start("locpower_driver", site=room.path, state_dir=room.state)
        graph.start("locpower_tag", site=room.path, agent="r0", state_dir=room.state)
        graph.wait_for(lambda: 0.036 in round_times())


def test_two_zones_that_share_the_air_never_have_turns_at_once(graph, tmp_path):
    schedules = []
    for part, zone in enumerate(("north", "south"), start=1):
        keys = tagged(robots=3)
        for each in keys["agents"]:
            each["topic"] = f"/{zone}{each['topic']}"
            Robot(graph, LOOSE, each["topic"])
        site = write_site(tmp_path, f"{zone}.yaml", **keys, channel_share={"part": part, "of": 2})
        schedules.append(graph.record(RangingSchedule, f"/{zone}/ranging_schedule"))
        graph.start("locpower_controller", {"__ns": f"/{zone}"}, site=site)

    def turns_of(heard):
        return {turn for message in heard for turn in read_schedule(message).turns}

    graph.wait_for(lambda: all(schedules))
    for heard in schedules:
        heard.clear()
    graph.wait_for(lambda: all(len(turns_of(heard)) > 15 for heard in schedules))
    turns = sorted((turn for heard in schedules for turn in turns_of(heard)), key=lambda t: t.start)
    assert all(later.start - turn.end > 0.0099 for turn, later in itertools.pairwise(turns))
