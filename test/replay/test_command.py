import csv
import subprocess
from pathlib import Path

import pytest
from rosbags.rosbag2 import Reader

from support.bags import START, journey, pose_message, write_bag
from support.sites import agent, anchors, command, command_line, printed, write_site


@pytest.fixture
def bag():
    return write_bag("bag", journey())


def test_replay_needs_neither_ros_nor_cvxpy(bag, site):
    result = subprocess.run(
        [*command_line("rclpy", "cvxpy"), "replay", bag, "--site", site],
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert "Open loop" in Path("locpower-replay.html").read_text(encoding="utf-8")


def test_the_csv_the_bag_and_the_summary_tell_one_story(bag, site):
    summary = printed("replay", bag, "--site", site, "--csv", "out.csv", "--output-bag", "out")
    assert (summary["epochs"], summary["agents"]) == (60, {"r0": {"poses": 120, "rejected": 0}})
    _, *rows = csv.reader(Path("out.csv").read_text().splitlines())
    on = [[cell != "off" for cell in row[2:]] for row in rows]
    assert sum(map(sum, on)) / (60 * 6) == pytest.approx(summary["on_time"])

    serialization = pytest.importorskip("rclpy.serialization")
    from ros_locpower.msg import PowerCommand

    with Reader("out") as reader:
        recorded = reader.messages([each for each in reader.connections if "command" in each.topic])
        commands = [
            serialization.deserialize_message(bytes(data), PowerCommand) for *_, data in recorded
        ]
    assert [[anchor.on for anchor in each.anchors] for each in commands] == on
    assert all(each.shadow for each in commands)


@pytest.mark.parametrize(
    ("flag", "earlier"), [("--csv", "earlier.csv"), ("--output-bag", "earlier")]
)
def test_a_comparison_fails_only_on_a_difference(bag, site, tmp_path, flag, earlier):
    printed("replay", bag, "--site", site, flag, earlier)
    assert command("replay", bag, "--site", site, "--compare", earlier).exit_code == 0
    looser = write_site(tmp_path, "looser.yaml", agents=[agent(accuracy=1.0)])
    changed = command("replay", bag, "--site", looser, "--compare", earlier)
    assert changed.exit_code == 1
    assert "31 epochs differ" in changed.stderr
    assert "first at 3.00 s" in changed.stderr
    shorter = command(
        "replay", write_bag("short", journey(6)), "--site", site, "--compare", earlier
    )
    assert (shorter.exit_code, "30 commands, and 60" in shorter.stderr) == (1, True)


def test_a_csv_still_matches_after_a_spreadsheet_has_saved_it(bag, tmp_path):
    lamps = anchors()
    lamps[0]["id"], lamps[1]["id"], lamps[2]["id"] = "=1+1", "A3", "007"
    site = write_site(tmp_path, anchors=lamps)
    printed("replay", bag, "--site", site, "--csv", "out.csv")
    text = Path("out.csv").read_text()
    assert not any(cell.startswith(("=", "007")) for cell in text.splitlines()[0].split(","))
    Path("out.csv").write_text(text.replace(",", ";").replace(".", ","), encoding="utf-16")
    assert printed("replay", bag, "--site", site, "--compare", "out.csv")["failures"] == []


@pytest.mark.parametrize(("limits", "status"), [(("0.5", "0.99"), 0), (("0.01", "0.99"), 1)])
def test_limits_decide_the_exit_status(bag, site, limits, status):
    flags = "--max-on-time", limits[0], "--min-bound-held", limits[1]
    assert command("replay", bag, "--site", site, *flags).exit_code == status


def test_zero_covariances_keep_everything_on_and_say_what_to_do(site):
    bag = write_bag(
        "bag", [(START + n, "/r0/pose", pose_message(START + n, 0.0)) for n in range(3)]
    )
    result = command("replay", bag, "--site", site, "--min-bound-held", 0.5)
    assert result.exit_code == 1
    assert "100.0%" in result.stdout
    assert "/r0/pose: the position covariance is zero" in result.stderr


def test_a_pattern_that_matches_nothing_is_warned_of(bag, tmp_path):
    site = write_site(tmp_path, agents=[agent(), {"topic": "/*/psoe", "accuracy": 1}])
    (warning,) = printed("replay", bag, "--site", site)["warnings"]
    assert warning == "no topic is like /*/psoe; the pose topics are /r0/pose"


def test_a_wrong_topic_lists_the_pose_topics_of_the_bag(bag, tmp_path):
    result = command("replay", bag, "--site", write_site(tmp_path, agents=[agent("tug")]))
    assert result.exit_code == 2
    assert "has no topic /tug/pose; its pose topics are /r0/pose" in result.stderr


@pytest.mark.parametrize(
    "outputs",
    [
        ("--csv", "site.yaml"),
        ("--csv", "bag/bag.mcap"),
        ("--report", "bag/metadata.yaml"),
        ("--csv", "survey.csv"),
        ("--output-bag", "bag"),
        ("--csv", "old.csv", "--compare", "old.csv"),
        ("--csv", "old.csv", "--compare", "bag"),
    ],
)
def test_no_input_or_earlier_output_is_lost_to_a_refused_run(bag, tmp_path, outputs):
    Path("survey.csv").write_text("id,x_m,y_m\ns,1,2\n")
    site = write_site(tmp_path, survey={"file": "survey.csv", "radio": "pozyx"})
    Path("old.csv").write_text("precious")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert command("replay", bag, "--site", site, *outputs).exit_code == 2
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before
