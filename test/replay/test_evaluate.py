import csv
import gzip
from dataclasses import replace

import numpy as np
import pytest

from ros_locpower._loop import policies
from ros_locpower._recordings import read_recording
from ros_locpower._replay.closed_loop import ClosedLoop
from ros_locpower._site import load_site
from support.bags import public_data
from support.ordinary_ekf import OrdinaryEkf
from support.recordings import KEYS, WITH_ODOMETRY, public_loop
from support.sites import RING, agent, anchors, command, printed, tagged, write_site

START = 1000.0


def write(path, header, rows):
    with gzip.open(path, "wt") if path.suffix == ".gz" else path.open("w") as file:
        csv.writer(file).writerows([header.split(","), *rows])


@pytest.fixture
def circle(tmp_path):
    """Forty seconds round a circle, with ranges that are 20 cm long, and a silence of 6 s."""
    random, folder = np.random.default_rng(0), tmp_path / "circle"
    folder.mkdir()
    times = np.arange(0, 40, 0.1)
    places = 6 + 5j + 2.5 * np.exp(0.2j * times)
    write(folder / "truth.csv", "time,x,y", np.c_[START + times, places.real, places.imag].tolist())
    wheels = np.c_[START + times, random.normal([0.5, 0.2], [0.15, 0.02], (len(times), 2))]
    write(folder / "odometry.csv.gz", "time,v,omega", wheels.tolist())
    ranges = [
        (START + time, f"a{n}", np.hypot(abs(place - complex(*at)), 2.2) + random.normal(0.2, 0.05))
        for time, place in zip(times, places, strict=True)
        for n, at in enumerate(RING)
        if not 20 < time < 26
    ]
    write(folder / "ranges.csv", "time,anchor,range", ranges)
    return folder


def test_it_tells_the_saving_and_the_true_error_beside_the_baselines(circle, tmp_path):
    poses, report = tmp_path / "poses.csv", tmp_path / "r.html"
    site = write_site(tmp_path)
    result = printed("evaluate", circle, "--site", site, "--poses", poses, "--report", report)
    always_on = result["policies"]["always_on"]
    assert always_on["ranges_per_second"] == pytest.approx(30, rel=0.02)
    assert result["ranges_per_second"] < 8
    assert result["on_time"] < 0.35
    assert result["policies"]["round_robin"]["on_time"] < 1 == always_on["on_time"]
    assert result["bound_held"] >= 0.97
    assert "Evaluation" in report.read_text(encoding="utf-8")

    time, x, y, *_ = np.loadtxt(poses, delimiter=",", skiprows=1).T
    assert poses.read_text().startswith("time,x,y,var_x,cov_xy,var_y")
    errors = abs(x + 1j * y - (6 + 5j + 2.5 * np.exp(0.2j * (time - START))))
    scored = (time >= START + 10) & ((time < START + 20) | (time > START + 31))
    assert result["rms_error"] == pytest.approx(np.sqrt(np.mean(errors[scored] ** 2)), rel=0.05)
    assert result["rms_error"] < 0.15


def test_the_truth_changes_nothing_but_the_score(circle, tmp_path):
    site = load_site(write_site(tmp_path, **tagged()))

    def run():
        loop = ClosedLoop.of(site, read_recording(circle, site).journeys, "")
        return loop.run(policies.locpower(loop.site, loop.agents)).summary()

    known = run()
    (circle / "truth.csv").unlink()
    assert run() == known | dict.fromkeys(["rms_error", "claimed_error", "p95_error", "nees"])
    assert known["on_time"] < 0.1
    assert known["rms_error"] < 0.15


def test_an_anchor_is_heard_only_once_it_has_woken(circle, tmp_path):
    site, heard = load_site(write_site(tmp_path)), []

    def policy(report):
        heard.extend(report.ranges[0])
        on = START + 11.9 < report.time < START + 12.9
        return policies.Orders(np.where((np.arange(6) == 2) & on, -14.3, -np.inf))

    ClosedLoop.of(site, read_recording(circle, site).journeys, "").run(policy)
    late = [(round(time - START, 1), anchor) for time, anchor, _ in heard if time > START + 4]
    assert late == [(12.5, 2), (12.7, 2), (12.9, 2)]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "ranges.csv",
            "time,anchor,range\n1,zz,3\n",
            "its anchors are 'zz', and the site's are a0",
        ),
        ("ranges.csv", "time,anchor,range\n1,a0,3\n2,a0,three\n", "ranges.csv:3: column range"),
        ("ranges.csv", "time,anchor,range\n1,a0,3\n2e12,a0,3\n", "times are in seconds"),
        ("ranges.csv", "time,anchor,range\n1000,a0,3\n1020,a0,3\n", "no stretch"),
        ("odometry.csv", "time,v\n1,0\n", "needs the columns v and omega, or x and y"),
        ("odometry.csv", "time,v,omega\n1,0,0\n2,0,0\n", "different clocks"),
        ("odometry.csv", "time,v,omega\n1001,0,\n1002,0,\n", "column omega: holds no number"),
        ("ranges.csv", "time,anchor,range\n1000,a0,0\n1020,a0,nan\n", "holds no range that"),
        ("truth.csv", "time,x,y\n1001,6000,5000\n1030,6000,5100\n", "x_mm"),
    ],
)
def test_a_recording_that_cannot_be_right_exits_2(circle, tmp_path, name, text, cause):
    (circle / name).write_text(text)
    result = command("evaluate", circle, "--site", write_site(tmp_path))
    assert (result.exit_code, cause in result.stderr) == (2, True), result.output


def test_gaps_in_speeds_are_filled_and_ids_may_be_written_as_floats(tmp_path):
    keys = [each | {"id": str(105 + n)} for n, each in enumerate(anchors())]
    site = load_site(write_site(tmp_path, anchors=keys))
    (tmp_path / "ranges.csv").write_text("time,anchor,range\n0,106.0,3\n1,105.0,0\n")
    (tmp_path / "odometry.csv").write_text("time,v,omega\n0,1,0\n1,nan,0\n2,3,0\n")
    recording = read_recording(tmp_path, site)
    (journey,) = recording.journeys
    assert journey.ranges.tolist() == [[0, 1, 3]]
    assert journey.odometry[:, 1].tolist() == [0, 2, 5]
    assert "column v: filling 1 gaps" in recording.notes[-1]


def test_ranges_in_another_unit_are_refused(circle, tmp_path):
    rows = list(csv.reader((circle / "ranges.csv").open()))[1:]
    write(circle / "ranges.csv", "time,anchor,range", [(t, a, float(r) * 1e3) for t, a, r in rows])
    assert "range_mm" in command("evaluate", circle, "--site", write_site(tmp_path)).stderr


def test_a_folder_needs_one_agent_and_its_files_are_never_overwritten(circle, tmp_path):
    two = write_site(tmp_path, agents=[agent(), agent("r1")])
    assert "--agent" in command("evaluate", circle, "--site", two).stderr
    kept = (circle / "truth.csv").read_text()
    result = command(
        "evaluate", circle, "--site", two, "--agent", "r1", "--poses", circle / "truth.csv"
    )
    assert result.exit_code == 2
    assert (circle / "truth.csv").read_text() == kept


# Ranges a second, at most: 1.2 times what the release bd7bb09 took.
MOST_RANGES = {("labyrinth", None): 1.12, ("labyrinth", "uwb650"): 1.21}
MOST_RANGES |= {("plaza1", None): 0.145, ("plaza1", "uwb650"): 0.138}


@pytest.mark.parametrize("tag", [None, "uwb650"])
@pytest.mark.parametrize("name", WITH_ODOMETRY)
def test_on_public_recordings_the_promise_is_kept(name, tag, tmp_path):
    loop = public_loop(public_data(f"recordings/{name}"), tmp_path, tag)
    ours = loop.run(policies.locpower(loop.site, loop.agents))
    assert ours.rms_error <= loop.agents[0].accuracy
    assert 1 <= ours.nees <= 3
    assert ours.bound_held >= 0.97
    assert ours.ranges_per_second <= MOST_RANGES[name, tag]
    assert ours.distrusted < (0.03 if tag else 0.01) * ours.epochs


@pytest.mark.parametrize("name", WITH_ODOMETRY)
def test_on_public_recordings_an_ordinary_ekf_is_flagged_within_a_minute(name, tmp_path):
    loop = public_loop(public_data(f"recordings/{name}"), tmp_path)
    minute = replace(loop, times=loop.times[:300], localiser=OrdinaryEkf)
    assert minute.run(policies.locpower(loop.site, loop.agents)).distrusted


@pytest.mark.parametrize("tag", [None, "uwb650"])
@pytest.mark.parametrize("name", KEYS)
def test_on_public_recordings_the_covariance_holds_without_odometry(name, tag, tmp_path):
    loop = public_loop(public_data(f"recordings/{name}"), tmp_path, tag, odometry=False)
    loop = replace(loop, times=loop.times[:600])
    ours = loop.run(policies.locpower(loop.site, loop.agents))
    always_on = loop.run(policies.always_on(loop.site, loop.agents))
    assert not ours.claimed_error > loop.agents[0].accuracy
    assert 0.7 <= ours.nees <= 3.5
    assert ours.bound_held >= (0.95 if always_on.bound_held >= 0.99 else 0.8 * always_on.bound_held)
