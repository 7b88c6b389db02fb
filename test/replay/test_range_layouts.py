"""Other drivers' messages in real bags. The layouts are those of the drivers' own definitions."""

import logging
import math

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ros_locpower._files.errors import InputError
from ros_locpower._recordings import read_recording
from ros_locpower._site import load_site
from support.bags import START, fill, header, make, pose_message, write_bag
from support.sites import agent, anchors, write_site

ADDRESSES = [0x5004, 0xC82A, 0x0010, 0x6E2A, 10, 11]
LAYOUTS = {
    "gtec/Ranging": "int16 anchor_id\nint16 tag_id\nint32 range\nfloat32 rss",
    "dwm/Anchor": "string id\nfloat32 dist",
    "dwm/Meas": "dwm/Anchor[] measurements",
    "nlink/Node": "uint8 id\nfloat32 dis",
    "nlink/Frame": "std_msgs/Header header\nnlink/Node[] nodes",
    "lps/RangeArray": "float32[] ranges\nbool[] valid",
}


def store_of(release):
    store = get_typestore(release)
    for kind, text in LAYOUTS.items():
        store.register(get_types_from_msg(text, kind.replace("/", "/msg/")))
    return store


FOREIGN = store_of(Stores.ROS2_HUMBLE)


def foreign(kind, *fields):
    return make(kind, *fields, store=FOREIGN)


def stamped(time, frame=""):
    stamp = foreign("builtin_interfaces/Time", *divmod(round(time * 1e9), 10**9))
    return foreign("std_msgs/Header", stamp, frame)


def site_with(tmp_path, ranges, **keys):
    placed = [each | {"address": n} for each, n in zip(anchors(), ADDRESSES, strict=True)]
    keys.setdefault("agents", [agent(ranges=ranges)])
    return load_site(write_site(tmp_path, anchors=placed, **keys))


def bag_of(tmp_path, messages, storage="MCAP"):
    plugin = rosbag2.StoragePlugin[storage]
    writer = rosbag2.Writer(tmp_path / "bag", version=8, storage_plugin=plugin)
    records = [(START + n, topic, message) for n, (topic, message) in enumerate(messages)]
    return fill(writer, records, FOREIGN, FOREIGN.serialize_cdr)


def gtec(anchor, tag, millimetres):
    return "/toa", foreign("gtec/Ranging", anchor, tag, millimetres, -80.0)


def dwm(*pairs):
    return "/dwm", foreign("dwm/Meas", [foreign("dwm/Anchor", *pair) for pair in pairs])


def nlink(time, *pairs):
    nodes = [foreign("nlink/Node", *pair) for pair in pairs]
    return "/nlink", foreign("nlink/Frame", stamped(time), nodes)


def sonar(frame, metres):
    return "/range", foreign("sensor_msgs/Range", stamped(0, frame), 0, 0.0, 0.2, 50.0, metres)


def number(topic, metres):
    return topic, foreign("std_msgs/Float64", metres)


GTEC = {"topic": "/toa", "range": "range", "unit": "mm", "anchor": "anchor_id", "power": "rss"}
DWM = {"topic": "dwm", "range": "measurements[].dist", "anchor": "measurements[].id"}
NLINK = {"topic": "/nlink", "range": "nodes[].dis", "anchor": "nodes[].id"}
LPS = foreign("lps/RangeArray", np.float32([1.5, 9, 0, 2.5]), np.array([1, 0, 1, 1], bool))
CASES = {
    "millimetres, signed ids and a shared topic": (
        GTEC | {"where": {"tag_id": 7}},
        [gtec(0x5004, 7, 1500), gtec(10, 8, 9000), gtec(0xC82A - 2**16, 7, 2500), gtec(10, 7, -1)],
        [0, 1],
    ),
    "hex text": (DWM, [dwm(("5004", 1.5), ("c82a", 2.5))], [0, 1]),
    "hex text that is a decimal address too": (
        DWM | {"base": 16},
        [dwm(("0010", 1.5), ("000A", 2.5))],
        [2, 4],
    ),
    "an id map": (NLINK | {"ids": {0: "a5", 1: "a3"}}, [nlink(START, (0, 1.5), (1, 2.5))], [5, 3]),
    "the index, and a list of flags": (
        {"topic": "/lps", "range": "ranges[]", "anchor": "index", "where": {"valid[]": True}},
        [("/lps", LPS)],
        [0, 3],
    ),
    "the frame, and limits": (
        {"topic": "/range", "range": "range", "anchor": "header.frame_id"},
        [sonar("/a2", 1.5), sonar("a1", 51), sonar("a1", 0.1), sonar("a1", 2.5)],
        [2, 1],
    ),
    "a topic pattern": (
        {"topic": "/to/*/distance", "range": "data", "anchor": "topic", "ids": {"AN0": "a4"}},
        [number("/to/AN0/distance", 1.5), number("/to/6E2A/distance", 2.5), number("/x", 1.0)],
        [4, 3],
    ),
    "several topics": (
        {"topic": ["/uwb/a1/d", "left"], "range": "data", "anchor": "topic", "ids": {"left": "a2"}},
        [number("/uwb/a1/d", 1.5), number("/left", 2.5), number("/left", math.nan)],
        [1, 2],
    ),
}


def read_bag(path, site):
    recording = read_recording(path, site)
    for note in recording.notes:
        logging.warning(note)
    return recording.journeys


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("case", CASES)
def test_a_layout_is_read_by_the_bags_own_definitions(tmp_path, caplog, case, storage):
    keys, messages, expected = CASES[case]
    (journey,) = read_bag(bag_of(tmp_path, messages, storage), site_with(tmp_path, keys))
    assert journey.ranges[:, 1:].tolist() == [[expected[0], 1.5], [expected[1], 2.5]]
    assert journey.ranges[0, 0] == pytest.approx(START, abs=1e-3)
    assert not caplog.text


def test_a_ros1_bag_gives_received_power_too(tmp_path):
    store = store_of(Stores.ROS1_NOETIC)
    records = [(START, "/toa", make("gtec/Ranging", 11, 0, 1234, -81.5, store=store))]
    path = fill(rosbag1.Writer(tmp_path / "a.bag"), records, store, store.serialize_ros1)
    (journey,) = read_bag(path, site_with(tmp_path, GTEC))
    assert journey.agent.id == "r0"
    assert journey.ranges[0] == pytest.approx((START, 5, 1.234), abs=1e-6)
    assert journey.levels_dbm[0, 0] == -81.5


def test_strangers_and_ambiguous_ids_are_named_once(tmp_path, caplog):
    messages = [dwm(("BEEF", 1.0), ("0010", 1.0), ("6E2A", 2.0))] * 3
    (journey,) = read_bag(bag_of(tmp_path, messages), site_with(tmp_path, DWM))
    assert journey.ranges[:, 1].tolist() == [3, 3, 3]
    assert caplog.text.count("no anchor 'BEEF'") == caplog.text.count("may be a2 or a4") == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"range": "nodes[].dist"}, "no field dist; did you mean 'dis'"),
        ({"range": "nodes.dis", "anchor": "nodes.id"}, r"is a list; put \[\]"),
        ({"range": "nodes[]"}, "fields of its own: id, dis"),
        ({"range": "header[].stamp"}, "header is not a list"),
        ({"power": "header.frame_id"}, "not a number"),
        ({"topic": "/link"}, "no ranges on /link, only /nlink"),
        ({"ids": {1: "b1"}}, "ranges.ids: the site has no anchor 'b1'"),
        ({"range": "nodes[]..dis"}, r"site.yaml:\d+: agents\[0\].ranges.range: .* not a field"),
        ({"anchor": None}, "needs `anchor`"),
        ({"range": "dis"}, "must then be in a list"),
        ({"unit": "ft"}, "ranges.unit"),
        ({"topic": []}, "ranges.topic"),
        ({"where": "valid"}, "expected keys and values"),
    ],
)
def test_a_wrong_key_is_named(tmp_path, keys, words):
    path = bag_of(tmp_path, [nlink(START, (1, 2.0))])
    with pytest.raises(InputError, match=words):
        read_bag(path, site_with(tmp_path, NLINK | keys))


def test_a_pattern_finds_robots_by_their_ranges_alone(tmp_path):
    keys = {"topic": "/*/uwb/*", "range": "data", "anchor": "topic"}
    site = site_with(tmp_path, None, agents=[{"topic": "/*/pose", "accuracy": 1, "ranges": keys}])
    path = bag_of(tmp_path, [number("/ann/uwb/a1", 1.0), number("/bob/uwb/a2", 2.0)])
    found = {each.agent.id: each.ranges[:, 1:].tolist() for each in read_bag(path, site)}
    assert found == {"ann": [[1, 1.0]], "bob": [[2, 2.0]]}


@pytest.mark.parametrize("stamp", [lambda t: t - 0.25, lambda t: 0.0, lambda t: t + 86_400])
def test_ranges_odometry_and_truth_come_on_the_odometrys_clock(tmp_path, stamp):
    """Simulated time, recorded by the wall clock. The ranges' stamps may be of no use."""
    records = []
    for time in range(10, 14):
        ranges = [make("ros_locpower/AnchorRange", "a1", float(time), 0.01, math.nan)]
        records += [
            (START + time, "/r0/wheel_odom", pose_message(time, 1, x=time, frame="odom")),
            (START + time, "/r0/ground_truth", pose_message(time, 1, y=-time)),
            (
                START + time,
                "/r0/ranges",
                make("ros_locpower/Ranges", header(stamp(time), ""), ranges),
            ),
        ]
    (journey,) = read_bag(write_bag(tmp_path / "bag", records), site_with(tmp_path, None))
    times, late = np.arange(10, 14), 0.25 * (stamp(10) == 9.75)
    np.testing.assert_allclose(journey.ranges, [[t - late, 1, t] for t in times], atol=1e-4)
    np.testing.assert_allclose(journey.odometry, [[t, t, 4, 0, 0] for t in times], atol=1e-4)
    np.testing.assert_allclose(journey.truth, [[t, 5, -t, 0, 0] for t in times], atol=1e-4)
