"""The node `locpower_tag` as a real process, with this one in the controller's place."""

import math
import signal
import time
from contextlib import ExitStack
from statistics import median

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from rosgraph_msgs.msg import Clock

from ros_locpower._nodes.common.conversions import stamp
from ros_locpower._scheduling.slots import Slots
from ros_locpower._units import seconds
from ros_locpower.msg import Ranges, TagStatus
from support.bench import LineFaults
from support.tags import CEILINGS, Conductor, Room, turns_every, write_tagged_site


@pytest.fixture
def room(tmp_path):
    with ExitStack() as stack:

        def enter(radio, **keys):
            room = Room(tmp_path, radio, **keys)
            stack.enter_context(room.bench)
            return room

        yield enter


class Robot:
    def __init__(self, graph, room, name="r0"):
        self.rounds = graph.record(Ranges, f"/{name}/ranges")
        self._statuses = graph.record(TagStatus, "/tag_status")
        self._graph, self._name = graph, name
        self.process = graph.start(
            "locpower_tag", {"__node": name}, site=room.path, agent=name, state_dir=room.state
        )

    @property
    def status(self):
        return next((s for s in reversed(self._statuses) if s.agent == self._name), TagStatus())

    def next_rounds(self, count):
        seen = len(self.rounds)
        self._graph.wait_for(lambda: len(self.rounds) >= seen + count)
        return self.rounds[seen:]


def anchors_in(message):
    return tuple(each.anchor_id for each in message.ranges)


@pytest.mark.parametrize("radio", ["uwb650", "pozyx"])
def test_ranges_in_its_turns_over_a_bad_network_and_names_a_clock_that_is_off(graph, room, radio):
    room, conductor = room(radio), Conductor(graph)
    diagnostics = graph.record(DiagnosticArray, "/diagnostics")
    tag = room.site.agents[0].tag
    duration, lower = tag.ranging.duration(2), tag.capabilities.levels_dbm[-2]
    conductor.turns = turns_every(0.25, "r0", ("a2", "a1"), duration, lower)
    conductor.clock_ahead, conductor.delay, conductor.loss = 0.005, 0.1, 0.05
    robot = Robot(graph, room)
    graph.wait_for(lambda: robot.status.following and robot.status.working and robot.rounds)
    rounds = robot.next_rounds(9)[1:]
    stamps = [seconds(each.header.stamp) for each in rounds]
    # A round that a busy machine starts late leaves out its last anchor.
    assert {anchors_in(each) for each in rounds} <= {("a2", "a1"), ("a2",)}
    graph.wait_for(lambda: anchors_in(robot.rounds[-1]) == ("a2", "a1"))
    assert len({each // 0.25 for each in stamps}) == len(stamps)
    assert min(each % 0.25 for each in stamps) < duration
    for each in rounds[-1].ranges:
        assert each.range == pytest.approx(room.distances[each.anchor_id], abs=0.011)
        assert each.variance == pytest.approx(room.site.anchors[0].link.noise_variance(-70.0))
    assert room.sent_by("r0")[-1].sender_dbm == pytest.approx(lower)
    assert (robot.status.cause, robot.status.ceiling_dbm) == ("", CEILINGS[radio])

    assert not robot.status.clock_fault
    conductor.clock_ahead, conductor.delay = 0.3, 0.0
    graph.wait_for(lambda: "ms behind the controller's" in robot.status.cause)
    assert robot.status.clock_fault
    row = graph.wait_for(lambda: [r for r in diagnostics[-1].status if "behind" in r.message])[0]
    assert int({each.key: each.value for each in row.values}["turns made"]) >= 9

    robot.process.send_signal(signal.SIGINT)
    assert robot.process.wait(30) == 0
    assert room.bench.air("r0").power_dbm == pytest.approx(CEILINGS[radio])


def test_a_host_that_stalls_says_so_and_ranges_late_in_its_long_turns(graph, room):
    room, conductor = room("uwb650"), Conductor(graph)
    conductor.turns = turns_every(0.5, "r0", ("a2", "a1"), 0.3)
    robot = Robot(graph, room)
    graph.wait_for(lambda: robot.status.following and robot.status.working and robot.rounds)

    def ranged_after_a_stall():
        graph.spin((0.4 - time.time()) % 0.5)
        time.sleep(max(0.485 - time.time() % 0.5, 0))  # Its power has been read back by then.
        robot.process.send_signal(signal.SIGSTOP)
        time.sleep(0.12)
        robot.process.send_signal(signal.SIGCONT)
        return 0.1 < seconds(robot.next_rounds(1)[-1].header.stamp) % 0.5 < 0.3

    graph.wait_for(lambda: ranged_after_a_stall() and robot.status.lateness > 0.09)


def test_rule_10_without_a_schedule_each_tag_ranges_through_all_anchors_in_its_own_slot(
    graph, room
):
    room, conductor = room("uwb650", anchors=7), Conductor(graph)
    conductor.turns = lambda now: []
    robots = {agent: Robot(graph, room, agent) for agent in ("r0", "r1")}
    graph.wait_for(lambda: all(r.status.following and r.status.working for r in robots.values()))
    graph.spin(0.3)
    room.exchanges.clear()
    graph.spin(0.6)
    assert room.exchanges == []

    conductor.shadow = True
    slots, wall_less_monotonic = Slots(room.site), time.time() - time.monotonic()
    for index, (name, robot) in enumerate(robots.items()):
        heard = lambda rounds=robot.rounds: {a for each in rounds for a in anchors_in(each)}  # noqa: E731
        graph.wait_for(lambda heard=heard: heard() == set(room.distances))
        robot.next_rounds(4)
        assert not robot.status.following
        starts = [(each.start + wall_less_monotonic) % slots.frame for each in room.sent_by(name)]
        assert median(starts) // slots.length == index


@pytest.mark.parametrize("radio", ["uwb650", "pozyx"])
def test_rule_12_holds_from_the_first_range_through_reboots_unplugging_and_chatter(
    graph, room, radio
):
    room = room(radio)
    bench, robot = room.bench, Robot(graph, room)
    assert bench.air("r0").power_dbm > CEILINGS[radio]
    robot.next_rounds(2)
    bench.reboot("r0")
    graph.wait_for(lambda: "recovered from" in robot.status.cause)
    robot.next_rounds(2)
    bench.unplug("r0")
    graph.wait_for(lambda: not robot.status.working and "is absent" in robot.status.cause)
    bench.reboot("r0")
    bench.terminal("r0").faults = LineFaults(chatty=True, split=True)
    bench.plug("r0")
    graph.wait_for(lambda: robot.status.working)
    robot.next_rounds(2)
    assert max(each.sender_dbm for each in room.sent_by("r0")) <= CEILINGS[radio] + 1e-6


def test_rule_12_a_tag_that_will_not_turn_down_never_ranges(graph, room):
    room = room("uwb650")
    room.bench.air("r0").stubborn = True
    robot = Robot(graph, room)
    graph.wait_for(lambda: "the radio accepted" in robot.status.cause)
    graph.spin(1.5)
    assert not robot.status.working and room.exchanges == []
    room.bench.air("r0").stubborn = False
    robot.next_rounds(1)


def test_an_emulated_driver_times_its_anchors_for_the_tag_until_schedules_are_shadows(graph, room):
    room = room("uwb650", anchor_keys=lambda index: {"address": None, "port": None})
    conductor, rounds = Conductor(graph), graph.record(Ranges, "/r0/ranges")
    conductor.turns, conductor.timed = turns_every(0.4, "r0", ("a1",), 0.019), ["a0", "a1"]
    emulated = {"site": room.path, "port_dir": room.path.parent}
    graph.start("locpower_driver", **emulated)
    graph.start("locpower_tag", agent="r0", **emulated)
    for _ in range(3):
        graph.wait_for(lambda: not room.bench.is_on("a0") and not room.bench.is_on("a1"))
        rounds.clear()
        graph.wait_for(lambda: ("a1",) in map(anchors_in, rounds))
    conductor.shadow = True
    graph.wait_for(lambda: room.bench.is_on("a0") and room.bench.is_on("a1"))


def test_keeps_its_slots_on_simulated_time_that_is_slow_and_ticks_coarsely(graph, room):
    room, rounds = room("uwb650"), graph.record(Ranges, "/r0/ranges")
    ticks, started = graph.node.create_publisher(Clock, "/clock", 1), time.monotonic()

    def tick():  # Always 25 ms away from the start of a slot.
        ticks.publish(Clock(clock=stamp(0.025 + (time.monotonic() - started) // 0.1 * 0.05)))

    graph.node.create_timer(0.02, tick)
    tag = graph.start(
        "locpower_tag", site=room.path, agent="r0", state_dir=room.state, use_sim_time=True
    )
    graph.wait_for(lambda: len(rounds) >= 4)
    assert all(0 < seconds(each.header.stamp) < 100 for each in rounds)
    tag.send_signal(signal.SIGINT)
    assert tag.wait(30) == 0


def test_a_dwm3001cdk_ranges_with_the_anchors_of_a_real_driver(graph, room):
    room, conductor = room("dwm3001cdk"), Conductor(graph)
    duration = room.site.agents[0].tag.ranging.duration(2)
    conductor.turns = turns_every(duration + 0.2, "r0", ("a3", "a0"), duration)
    graph.start("locpower_driver", site=room.path, state_dir=room.state)
    robot = Robot(graph, room)
    graph.wait_for(lambda: robot.rounds and set(anchors_in(robot.rounds[-1])) == {"a3", "a0"})
    for each in robot.rounds[-1].ranges:
        assert each.range == pytest.approx(room.distances[each.anchor_id], abs=0.011)
        assert math.isnan(each.received_dbm) and 0 < each.variance < 1


def test_a_dwm1001_ranges_whatever_the_schedule_says(graph, room):
    room, conductor = room("dwm1001"), Conductor(graph)
    conductor.turns = lambda now: []
    robot = Robot(graph, room)
    measured = {each.anchor_id: each.range for each in robot.next_rounds(5)[-1].ranges}
    assert measured == pytest.approx(room.distances, abs=0.011)
    assert robot.status.working and not robot.status.following


@pytest.mark.parametrize(
    ("agent", "words"), [("r0", "anchor 'a0' has no key address"), ("r9", "no agent is called")]
)
def test_refuses_to_start_without_what_it_needs(graph, tmp_path, agent, words):
    site = write_tagged_site(tmp_path, "uwb650", anchor_keys=lambda index: {"address": None})
    process = graph.start("locpower_tag", site=site, agent=agent)
    assert process.wait(60) == 2 and words in graph.log(process)
