"""`locpower survey`, on drives whose ranges and odometry owe nothing to the simulator."""

import csv
import gzip
import json
import shutil

import numpy as np
import pytest

from ros_locpower._site import load_site
from support.bags import START, header, make, pose_message, public_data, write_bag
from support.drives import EIGHT, Drive
from support.sites import RING, anchors, command, write_site

TRUE = np.array(RING) @ [1, 1j]
HEIGHTS = "--anchor-height", 2.5, "--height", 0.3


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ros_locpower._report.pictures.Figure.savefig", save_nothing)


def save_nothing(_, path, **__):
    path.write_bytes(b"")


def surveyed(*words):
    result = command("survey", *words, "--json")
    assert result.exit_code == 0, result.output
    found = json.loads(result.stdout)
    rows = [found["anchors"][name] for name in sorted(found["anchors"])]
    places = np.array([complex(*row["position"][:2]) for row in rows])
    return found, places, np.array([row["error"] for row in rows])


def aligned(places, true):
    places, middle = places - places.mean(), true.mean()
    return middle + places * np.exp(1j * np.angle(np.vdot(places, true - middle)))


def rms(misses):
    return np.sqrt(np.mean(abs(misses) ** 2))


@pytest.mark.parametrize("track", ["poses", "odometry"])
@pytest.mark.parametrize("seed", range(3))
def test_anchors_are_found_with_no_guess_and_within_their_stated_errors(tmp_path, track, seed):
    true = TRUE + np.random.default_rng(seed).normal(0, 1, (6, 2)) @ [1, 1j]
    found, places, errors = surveyed(Drive(true, seed=seed).write(tmp_path, track), *HEIGHTS)
    misses = abs((places if track == "poses" else aligned(places, true)) - true)
    assert found["frame"] == {"poses": "map", "odometry": "odometry"}[track]
    assert rms(misses) < 0.12
    assert (misses < 2 * errors).all()
    assert errors.max() < 0.25
    assert found["link"]["noise"] == pytest.approx(0.03, abs=0.015)


def test_the_table_is_read_by_a_site_file_and_the_plot_is_drawn(tmp_path, monkeypatch):
    monkeypatch.undo()
    ids = ["007", "=1+1", "a, b", "甲", "$x$", "-1"]
    folder = Drive(TRUE + (5e5 + 5.4e6j), EIGHT + (5e5 + 5.4e6j), ids=ids).write(tmp_path, "poses")
    table, plot = tmp_path / "found.csv", tmp_path / "found.png"
    result = command("survey", folder, *HEIGHTS, "--output", table, "--plot", plot)
    assert "link:\n  noise: 0.0" in result.output
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert not any(row[0][0] in "=+-@" for row in csv.reader(table.read_text().splitlines()))
    site = load_site(
        write_site(tmp_path, anchors=[], survey={"file": table.name, "radio": "pozyx"})
    )
    positions = np.array([site.anchors[site.anchor_index(name)].position for name in ids])
    assert positions - [5e5, 5.4e6, 0] == pytest.approx(np.c_[RING, [2.5] * 6], abs=0.2)


def test_it_is_laid_on_the_filed_positions_that_fit_and_shows_the_one_that_does_not(tmp_path):
    site = write_site(tmp_path, anchors=anchors([*RING[:5], (1.5, 10)]))
    found, places, _ = surveyed(Drive(TRUE).write(tmp_path, "odometry"), "--site", site)
    assert (found["frame"], rms(places - TRUE) < 0.12) == ("site", True)
    apart = [row["from_filed"] for row in found["anchors"].values()]
    assert apart == pytest.approx([0, 0, 0, 0, 0, 1.5], abs=0.2)


@pytest.mark.parametrize(
    ("filed", "words"),
    [
        ([(0, 0)] * 6, "too few of the filed positions fit"),
        ([(3 * x, y) for x, y in RING], "too few of the filed positions fit"),
        ([(y, x) for x, y in RING], "only as a mirror image"),
    ],
)
def test_filed_positions_are_no_guess(tmp_path, filed, words):
    folder, site = (
        Drive(TRUE).write(tmp_path, "odometry"),
        write_site(tmp_path, anchors=anchors(filed)),
    )
    found, places, _ = surveyed(folder, "--site", site)
    assert (found["frame"], words in found["notes"][0]) == ("odometry", True)
    assert places == pytest.approx(surveyed(folder, *HEIGHTS)[1], abs=1e-6)


@pytest.mark.parametrize("track", ["poses", "odometry"])
@pytest.mark.parametrize(
    "path",
    [
        np.linspace(1 + 3j, 11 + 3j, 600),
        np.linspace(-20 + 3j, 30 + 4j, 1000),
        3j + 6 + 5 * np.sin(np.linspace(0, 12, 1200)),
        np.full(1200, 5 + 4j),
        EIGHT[:40],
    ],
    ids=["line", "long line", "to and fro", "hover", "too short"],
)
def test_a_drive_that_cannot_place_anchors_is_refused_or_owns_up(tmp_path, path, track):
    folder = Drive(TRUE, path).write(tmp_path, track)
    result = command("survey", folder, *HEIGHTS, "--json")
    assert "drive " in result.output
    if result.exit_code != 2:
        _, places, errors = surveyed(folder, *HEIGHTS)
        misses = abs((places if track == "poses" else aligned(places, TRUE)) - TRUE)
        assert (misses < 2 * errors).all()
        assert errors.max() > 1


def test_an_anchor_that_was_hardly_heard_or_only_along_a_line_stays_out_of_the_table(tmp_path):
    drive = Drive(TRUE, np.r_[np.linspace(-6 + 5j, 6 + 5j, 240), EIGHT])
    times, heard = drive.ranges[:, :2].T
    drive.ranges = drive.ranges[(heard > 1) | (times < np.where(heard, 23, 2))]
    found, _, _ = surveyed(drive.write(tmp_path, "poses"), *HEIGHTS, "--output", "found.csv")
    assert found["unplaced"] == ["a0"]
    assert found["anchors"]["a1"]["error"] > 5
    assert "mirror" in found["anchors"]["a1"]["advice"]
    assert "a1" not in (tmp_path / "found.csv").read_text()


def test_a_radio_that_was_never_calibrated_and_odometry_that_restarts(tmp_path):
    drive = Drive(TRUE, np.r_[EIGHT, EIGHT])
    drive.ranges[:, 2] += 0.7
    drive.odometry[300:] -= drive.odometry[300]
    found, places, _ = surveyed(drive.write(tmp_path, "odometry"), *HEIGHTS)
    assert rms(aligned(places, TRUE) - TRUE) < 0.15
    assert found["link"]["offset"] == pytest.approx(0.8, abs=0.15)
    assert any("the odometry leaps" in note for note in found["notes"])


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda ranges: ranges * [1, 1, 3.28], "check the units"),
        (lambda ranges: np.add(ranges, [1000, 0, 0]), "one clock"),
        (lambda r: np.c_[r[:, :2], np.random.default_rng(0).permutation(r[:, 2])], "no positions"),
    ],
)
def test_ranges_that_belong_to_no_such_drive_are_refused(tmp_path, spoil, words):
    drive = Drive(TRUE)
    drive.ranges = spoil(drive.ranges)
    result = command("survey", drive.write(tmp_path, "poses"), *HEIGHTS)
    assert (result.exit_code, words in result.output) == (2, True), result.output


def test_ranges_alone_are_refused(tmp_path):
    folder = Drive(TRUE).write(tmp_path, "poses")
    (folder / "poses.csv").unlink()
    assert "needs odometry or map poses" in command("survey", folder).output


def test_a_bag_with_amcl_poses_needs_no_site_file(tmp_path):
    drive = Drive(TRUE)

    def records():
        for tick, place in list(enumerate(drive.path))[::5]:
            time, rows = START + tick / 10, drive.ranges[drive.ranges[:, 0] == tick / 10]
            heard = [
                make("ros_locpower/AnchorRange", f"a{k:.0f}", m, 0, np.nan) for _, k, m in rows
            ]
            yield time, "/amcl_pose", pose_message(time, 0.01, place.real, place.imag)
            yield time, "/r0/ranges", make("ros_locpower/Ranges", header(time, "uwb"), heard)

    found, places, _ = surveyed(write_bag(tmp_path / "bag", records()), *HEIGHTS)
    assert (found["using"], rms(places - TRUE) < 0.12) == ("poses", True)


@pytest.mark.parametrize("name", ["labyrinth", "plaza1", "cuhk_fast", "hanyang_nlos"])
@pytest.mark.parametrize("using", ["truth", "odometry"])
def test_public_recordings(tmp_path, name, using):
    folder = shutil.copytree(public_data(f"recordings/{name}"), tmp_path / "recording")
    if using == "odometry" and not any(folder.glob("odometry.*")):
        pytest.skip("it has no odometry")
    rows = sorted(list(csv.reader((folder / "anchors.csv").read_text().splitlines()))[1:])
    true = np.array([complex(float(x), float(y)) for _, x, y, _ in rows])
    entries = [{"id": id, "position": [0, 0, float(z)], "radio": "pozyx"} for id, _, _, z in rows]
    with gzip.open(folder / "truth.csv.gz") as file:
        height = np.median(np.loadtxt(file, delimiter=",", skiprows=1, usecols=3))
    site = write_site(tmp_path, anchors=entries)
    _, places, errors = surveyed(folder, "--site", site, "--using", using, "--height", height)
    misses = abs((places if using == "truth" else aligned(places, true)) - true)
    assert rms(misses) < 0.25
    assert np.mean(misses < 2 * errors) >= 0.9
