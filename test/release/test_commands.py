"""The released commands: flags, exit statuses, JSON keys, and the files that they read."""

import cmath
import csv
import json
import re

import pytest

EVERY_FLAG = [
    "calibrate DATA --site s --height 1 --power-dbm -14.3 --plot p.png --json "
    "--column range=d --column true=t --unit mm --unit range=m --truth /t",
    "check SITE --plot p.png --json",
    "demo --site s --duration 86400 --seed 1 --report r --json",
    "evaluate RECORDING --site s --agent a --poses p --report r --json",
    "listen SOURCE --radio r --site s --agent a --address 1 --address 0x2 --max-power-dbm 0 "
    "--duration 1 --csv c --true 1 --state-dir s --json",
    "probe SITE --anchor a --anchor b --agent a --agent b --driver d --state-dir s --json",
    "replay BAG --site s --csv c --output-bag o --compare e --max-on-time 1 --min-bound-held 0 "
    "--report r --json",
    "reproduce --out o --trials 1 --seed 1",
    "simulate SITE --duration 3600 --seed 1 --no-bias --report r --json",
    "solve PROBLEM --method upper --directions 8 --cover 2 --backend osqp --time-limit 1 "
    "--plot p.png --json",
    "world SITE FOLDER --seed 1",
]
REPLAY = "replay replay/recorded.mcap --site sites/all_on.yaml"


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("words", EVERY_FLAG, ids=lambda words: words.split()[0])
def test_every_flag_is_accepted(host, words):
    assert words.split()[0] in host.run(f"{words} --help")


@pytest.mark.parametrize(
    "words",
    [
        "check --no-such-flag --help",  # So `--help` does not excuse the flags before it.
        "no-such-command",
        "check absent.yaml",
        "evaluate absent --site sites/tagged.yaml",
        "listen absent.txt --radio pozyx",
        "probe sites/added.yaml --anchor absent",
        "solve sites/room.yaml",
    ],
)
def test_bad_input_exits_with_2(host, words):
    assert host.run(words, status=2) == ""


@pytest.mark.parametrize(
    "name", ["site", "hall", "corridor", "every_key", "tags_and_map", "added_tag"]
)
def test_a_stored_site_means_the_same(host, name):
    found = host.json(f"check sites/{name}.yaml", like=f"check_{name}")
    before = host.released(f"check_{name}")
    assert list(found["anchors"]) == list(before["anchors"])
    for anchor, facts in before["anchors"].items():
        assert facts.items() <= found["anchors"][anchor].items()
    needs = [[(r["accuracy"], r["agents"]) for r in each["reached"]] for each in (found, before)]
    assert needs[0] == needs[1]
    assert before.get("map", {}).items() <= found.get("map", {}).items()


def test_solve(host):
    found = host.json("solve problems/warehouse.yaml --method upper --directions 32", like="solve")
    assert (found["status"], found["method"], found["certified"]) == ("optimal", "upper", True)
    assert found["total_power"] == pytest.approx(host.released("solve")["total_power"], rel=0.03)


def test_simulate(host):
    found = host.json("simulate sites/room.yaml --duration 1", like="simulate")
    assert found["policies"]["always_on"]["on_time"] == 1
    assert (host.folder / "locpower-simulate.html").stat().st_size


def test_simulate_with_tags(host):
    found = host.json("simulate sites/tagged.yaml --duration 1", like="simulate_tagged")
    assert found["policies"]["always_on"]["on_time"] == 1


@pytest.mark.parametrize("folder", ["speeds", "poses"])
def test_evaluate_reads_a_stored_folder(host, folder):
    """The robot drives round a circle of 2 m about (5, 4). Only `speeds` has the truth."""
    words = f"evaluate recordings/{folder} --site sites/tagged.yaml --agent r0 --poses poses.csv"
    host.json(words, like=f"evaluate_{folder}")
    last = rows_of(host.folder / "poses.csv")[-1]
    assert list(last)[:6] == ["time", "x", "y", "var_x", "cov_xy", "var_y"]
    true = 5 + 4j + cmath.rect(2, 0.2 * float(last["time"]))
    assert float(last["time"]) > 19
    assert abs(complex(float(last["x"]), float(last["y"])) - true) < 0.5
    assert (host.folder / "locpower-evaluate.html").stat().st_size


def test_evaluate_reads_a_bag_of_our_own_messages(host):
    words = "evaluate recordings/bag --site sites/tagged.yaml"
    assert host.json(words, like="evaluate_speeds")["rms_error"] < 0.5


def test_listen_reads_a_capture_and_writes_the_same_table(host):
    words = "listen listen/pozyx.txt --radio pozyx --site sites/remembered_tag.yaml --true 5"
    found = host.json(f"{words} --csv new.csv", like="listen")["anchors"]
    for anchor, before in host.released("listen")["anchors"].items():
        assert before.items() <= found[anchor].items()
    before, now = rows_of(host.folder / "listen/at_5_m.csv"), rows_of(host.folder / "new.csv")
    assert all(old.items() <= new.items() for old, new in zip(before, now, strict=True))


def test_calibrate_reads_what_listen_wrote(host):
    found = host.json("calibrate listen/joined.csv --power-dbm -14.3", like="calibrate_listened")
    assert (found["ranges"], found["links"]) == (120, 6)
    assert found["link"]["offset"] == pytest.approx(0.1, abs=0.03)


def test_a_tag_written_for_the_release_is_listened_to(host, ports):
    ports.acme("tag.tty", "T0")
    words = "listen tag.tty --radio acme_tag --site sites/added_tag.yaml --duration 2 --json"
    anchors = json.loads(host.run(words))["anchors"]
    assert [anchors[name]["mean"] for name in ("a0", "a1", "a2", "a3")] == [5.385, 7, 8.062, 6.708]


def test_a_tag_written_for_the_release_is_probed(host, ports):
    """How long its turns take depends on the machine, so the exit status is not judged."""
    ports.acme("tag.tty", "T0")
    printed = host.run("probe sites/added_tag.yaml --agent tug-1 --json", status=None)
    found = host.parsed(printed, like="probe_tag")["tags"]["tug-1"]
    before = host.released("probe_tag")["tags"]["tug-1"]
    assert {step["name"] for step in before["steps"]} <= {step["name"] for step in found["steps"]}
    assert found["identity"] == "T0"


def test_world_prints_the_files_that_it_wrote(host):
    paths = host.run("world sites/room.yaml made --seed 1").split()
    assert paths[:2] == ["made/world.sdf", "made/bridge.yaml"]
    assert all((host.folder / path).stat().st_size for path in paths[:2])


def test_calibrate_reads_a_table(host):
    found = host.json("calibrate ranges.csv --power-dbm -14.3", like="calibrate")
    assert (found["ranges"], found["links"]) == (96, 8)
    assert found["link"]["path_loss_db"] == pytest.approx(45, abs=1)
    assert (host.folder / "locpower-calibrate.png").stat().st_size


def test_calibrate_reads_a_recorded_bag(host):
    words = "calibrate replay/recorded.mcap --site sites/room.yaml --height 0.3"
    assert host.json(words, like="calibrate_bag")["ranges"] == 30


def test_commands_that_no_planner_can_change_match_the_stored_csv(host):
    words = f"{REPLAY} --compare replay/all_on.csv --csv new.csv --max-on-time 1"
    found = host.json(words, like="replay_all_on")
    assert (found["epochs"], found["agents"]["r0"]["poses"], found["failures"]) == (26, 24, [])
    before, now = rows_of(host.folder / "replay/all_on.csv"), rows_of(host.folder / "new.csv")
    assert all(old.items() <= new.items() for old, new in zip(before, now, strict=True))
    assert (host.folder / "locpower-replay.html").stat().st_size


def test_they_match_the_stored_bag_too_and_only_missed_limits_fail(host):
    words = f"{REPLAY} --compare replay/all_on --max-on-time 0.5 --min-bound-held 0.9"
    failures = host.json(words, like="replay_all_on", status=1)["failures"]
    assert len(failures) == 2
    assert not any("replay/all_on" in failure for failure in failures)


def test_planned_commands_are_read_whole(host):
    """All 26 were sufficient, and none is now. A wrong length would be a second failure."""
    found = host.json(f"{REPLAY} --compare replay/planned.csv", like="replay_all_on", status=1)
    (failure,) = found["failures"]
    assert re.search(r"\b26 epochs\b", failure)


def test_radios_written_for_the_release_are_probed_and_restored(host, ports):
    documented, flashing = ports.acme("a0.tty", "A0"), ports.acme("a1.tty", "A1")
    found = host.json("probe sites/added.yaml", like="probe")["anchors"]
    for anchor, before in host.released("probe")["anchors"].items():
        passed = {step["name"] for step in found[anchor]["steps"] if step["outcome"] == "ok"}
        assert {step["name"] for step in before["steps"]} <= passed
    assert (found["a0"]["identity"], found["a1"]["firmware"]) == ("A0", "007 -20.0 2")
    assert {"PWR=1", "RX=0"} <= set(documented.writes)
    assert documented.values == {"ID": "A0", "PWR": "2", "RX": "1"}
    assert flashing.values == {"ID": "A1", "PWR": "1", "RX": "1"}  # Its ceiling.
    assert any((host.folder / "ros-home/locpower/flash").iterdir())


def test_a_failed_probe_exits_with_1(host):
    assert "a0.tty" in host.run("probe sites/added.yaml --driver north --anchor a0", status=1)
