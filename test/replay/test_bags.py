import math
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from ros_locpower import InputError
from ros_locpower._recordings.bag import Bag
from ros_locpower._replay.playback import Playback
from ros_locpower._site import load_site
from support.bags import (
    START,
    journey,
    make,
    pose_message,
    public_data,
    tf_message,
    write_bag,
    write_ros1_bag,
)
from support.sites import TIGHT, agent, anchors, write_site


def play(path, site):
    playback = Playback(Bag(Path(path)), load_site(site))
    return playback, list(playback.decisions())


def powers(path, site):
    return [decision.powers_dbm.tolist() for decision in play(path, site)[1]]


def bare(storage, name):
    return next(write_bag("b", journey(), storage).glob("b*")).rename(name)


def split():
    records = list(journey())
    Path("b").mkdir()
    for index in range(12):  # Enough that b_10 sorts before b_2.
        part = write_bag(f"p{index}", records[10 * index : 10 * index + 10])
        next(part.glob("*.mcap")).rename(f"b/b_{index}.mcap")
    return "b"


def renamed():
    folder = write_bag("b", journey(), "SQLITE3")
    next(folder.glob("*.db3")).rename(folder / "what? 100%.db3")
    return folder


def killed():
    """All but the first message are still in SQLite's journal."""
    file = bare("SQLITE3", "live.db3")
    database = sqlite3.connect(file, isolation_level=None)
    rows = database.execute("SELECT * FROM messages WHERE id > 1").fetchall()
    database.executescript("DELETE FROM messages WHERE id > 1; PRAGMA journal_mode=WAL")
    database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    shutil.copy("live.db3-wal", "b.db3-wal")
    shutil.copy("live.db3", "b.db3")
    database.close()
    return "b.db3"


def backed_up():
    shutil.copy(next(write_bag("b", journey()).glob("*.mcap")), "b/b (copy).mcap")
    return "b"


FORMS = {
    "with a backup inside": backed_up,
    "sqlite3": lambda: write_bag("b", journey(), "SQLITE3"),
    "bare mcap": lambda: bare("MCAP", "x.mcap"),
    "bare sqlite3 with no suffix": lambda: bare("SQLITE3", "x"),
    "compressed file": lambda: write_bag("b", journey(), "SQLITE3", "FILE"),
    "compressed messages": lambda: write_bag("b", journey(), "SQLITE3", "MESSAGE"),
    "compressed chunks": lambda: write_bag("b", journey(), "MCAP", "STORAGE"),
    "ros 1": lambda: write_ros1_bag(Path("b.bag")),
    "split, with no metadata": split,
    "stale metadata": renamed,
    "killed recorder": killed,
    "simulation stamps": lambda: write_bag("b", journey(stamp=lambda time: time - START)),
    "constant stamps": lambda: write_bag("b", journey(stamp=lambda _: 0.0)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_bag_gives_the_same_commands(site, form):
    assert powers(FORMS[form](), site) == powers(write_bag("plain", journey()), site)


def test_anchors_follow_the_recorded_covariance(site):
    playback, decisions = play(write_bag("b", journey()), site)
    lit = [bool(np.isfinite(decision.powers_dbm).any()) for decision in decisions]
    assert lit == [False] * 14 + [True] * 15 + [False] * 15 + [True] * 16
    assert (playback.tracks["r0"].poses, playback.tracks["r0"].rejected) == (120, 0)


def test_the_bags_transforms_place_poses_from_other_frames(tmp_path):
    records = [
        (START, "/tf_static", tf_message(START, "earth", "map", 100.0, 0.0)),
        (START, "/tf_static", tf_message(START, "earth", "hall", 102.0, 0.0)),
        (START, "/r0/tf", tf_message(START, "hall", "odom", 8.0, 1.0, math.pi / 2)),
        (START, "/r1/tf", tf_message(START, "hall", "odom", 0.0, 0.0)),
        (START, "/tf", tf_message(START, "ouroboros", "ouroboros", 0.0, 0.0)),
        *(
            (
                START + 0.1,
                f"/r{index}/pose",
                pose_message(START, np.diag([0.04, 0.01]), 2.0, 3.0, frame),
            )
            for index, frame in enumerate(["odom", "/odom", "ouroboros"])
        ),
    ]
    site = write_site(tmp_path, agents=[{"topic": "/*/pose", "accuracy": 0.2}])
    tracks = play(write_bag("b", records), site)[0].tracks
    assert tracks["r0"].pose.position == pytest.approx((7, 3, 0))
    assert tracks["r0"].pose.covariance == pytest.approx((0.01, 0, 0, 0.04))
    assert tracks["r1"].pose.position == pytest.approx((4, 3, 0))
    assert tracks["r2"].rejected == 1


def test_a_recorded_change_of_accuracy_is_applied(site):
    request = (START + 6, "/required_accuracy", make("ros_locpower/AccuracyRequest", "r0", 2.0))
    decisions = play(write_bag("b", sorted([*journey(), request], key=lambda r: r[0])), site)[1]
    assert [decisions[index].agents[0].required for index in (20, 50)] == [0.15, 2.0]


def test_a_jump_of_the_recorders_clock_is_skipped(site, caplog):
    records = [(1.0, "/r0/pose", pose_message(1.0, TIGHT)), *journey(2)]
    assert len(play(write_bag("b", records), site)[1]) == 11
    assert "skipping a gap" in caplog.text


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[: len(data) // 2], "mcap recover"),
        (lambda _: b"", "is not an MCAP, sqlite3 or ROS 1 bag"),
        (
            lambda data: data.replace(b"\x04\x00\x00\x00map\x00", b"\xff\xff\xff\x7fmap\x00"),
            "cannot be read",
        ),
    ],
)
def test_a_damaged_bag_is_refused_with_what_to_do(site, damage, cause):
    file = bare("MCAP", "x.mcap")
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(InputError, match=f"x.mcap: .*{cause}"):
        play(file, site)


@pytest.mark.parametrize(
    ("name", "frame", "topic", "counts"),
    [
        ("evo_nav2_turtlebot.mcap", "map", "/amcl_pose", [(135, 0)]),
        ("evo_nav2_turtlebot.mcap", "map", "/odom", [(2639, 2639)]),
        ("tiers_b", "odom", "/*/odom", [(49, 49), (110, 110), (134, 134), (151, 151)]),
        ("robot_kf", "odom", "/odom", [(1288, 0)]),
        ("rl_test2.bag", "odom", "/jackal_velocity_controller/odom", [(3060, 0)]),
    ],
)
def test_public_bags_give_their_known_counts(tmp_path, name, frame, topic, counts):
    wide = anchors([(x, y) for x in (-2, 10, 22) for y in (-2, 14)])
    # The last two have a constant covariance, which rule 13 refuses unless it is vouched for.
    fleet = [agent(accuracy=0.5, constant_covariance=True) | {"topic": topic, "id": "r*"}]
    playback, _ = play(
        public_data(f"bags/{name}"), write_site(tmp_path, frame=frame, anchors=wide, agents=fleet)
    )
    assert sorted((track.poses, track.rejected) for track in playback.tracks.values()) == counts
    assert (playback.metrics.on_time == 1) == bool(counts[0][1])
