"""The loop closed on ranges whose errors come from a room's physics, and not from `_sim`.

Each radio has its own delay, and the tag's changes with direction. Echoes off the room's six faces
pull on the first path, people and a pillar stand in the way, and some ranges are lost or wild.
The site is told the accuracy, speed, drift and height, and nothing else.
"""

import math

import numpy as np
import pytest

from ros_locpower._loop import policies
from ros_locpower._recordings import read_recording
from ros_locpower._replay.closed_loop import ClosedLoop
from ros_locpower._site import load_site
from support.sites import command, printed, tagged, write_site

ROOM = np.array([12.4, 10.4, 4.0])
ANCHORS = np.array(
    [
        (x, y, 3.6 if (n + m) % 2 else 0.8)
        for n, x in enumerate((0.3, 6, 12))
        for m, y in enumerate((0.3, 10))
    ]
)
TIMES = np.arange(0, 70, 0.05)


def journey(flies):
    phase = 0.075 * TIMES + 0.15 * np.sin(0.3 * TIMES)
    z = 1.7 + np.sin(0.17 * TIMES) if flies else 0.4 + 0 * TIMES
    return np.c_[6 + 3.5 * np.sin(phase), 5 + 2 * np.sin(2 * phase), z]


def measured(path, anchor, random):
    sight = anchor - path
    true = np.linalg.norm(sight, axis=1)
    errors = random.normal(0.15, 0.05) + 0.004 * true + random.normal(0, 0.025, len(true))
    course = np.angle(np.gradient(path[:, :2], axis=0) @ [1, 1j])
    errors += (
        0.04 * np.cos(2 * (np.angle(sight[:, :2] @ [1, 1j]) - course))
        + 0.05 * (sight[:, 2] / true) ** 2
    )
    for axis, wall in np.ndindex(3, 2):
        image = anchor.copy()
        image[axis] = 2 * wall * ROOM[axis] - anchor[axis]
        detour = np.linalg.norm(image - path, axis=1) - true
        errors += 0.1 * np.exp(-detour / 0.5) * np.cos(2 * math.pi * detour / 0.075)
    people = (complex(3, 2) + 6j * abs(TIMES / 12 % 2 - 1), 6 + 5j + 4.5 * np.exp(0.2j * TIMES))
    for body in (*people, complex(9.9, 7.5)):
        along = (body - path[:, :2] @ [1, 1j]) / (sight[:, :2] @ [1, 1j])
        blocks = (along.real > 0) & (along.real < 1) & (abs(along.imag) * true < 0.3)
        errors += blocks * random.gamma(3, 0.1, len(true))
    errors += (random.random(len(true)) < 0.004) * random.uniform(-2, 6, len(true))
    return np.where(random.random(len(true)) < 0.03, 0, np.round(true + errors, 2))


def record(folder, flies=False, odometry=True, misplaced=0.0, seed=0):
    random, path = np.random.default_rng(seed), journey(flies)
    folder.mkdir()

    def save(name, header, *columns):
        np.savetxt(folder / name, np.column_stack(columns), "%.4f", header=header)

    save("truth.csv", "time x y z", TIMES, path + np.array([misplaced, 0, 0]))
    save(
        "ranges.csv", "time a0 a1 a2 a3 a4 a5", TIMES, *(measured(path, a, random) for a in ANCHORS)
    )
    if odometry:  # Wheels that are too small, and a gyroscope with a bias.
        steps = np.diff(path[:, :2] @ [1, 1j], prepend=complex(*path[0, :2]) - 0.02 - 0.02j)
        rates = np.diff(np.unwrap(np.angle(steps)), prepend=np.angle(steps[0])) / 0.05
        speeds = abs(steps) / 0.05 * random.normal(1.03, 0.1, len(steps))
        save("odometry.csv", "time v omega", TIMES, speeds, random.normal(rates + 0.004, 0.02))
    return folder


def site_file(folder, tag, height):
    keys = tagged(accuracy=0.2)
    for anchor, place in zip(keys["anchors"], ANCHORS.tolist(), strict=True):
        anchor["position"] = place
    keys["agents"][0] |= {"speed": 0.7, "height": height} | ({} if tag else {"tag": None})
    return write_site(folder, **keys)


@pytest.mark.parametrize("tag", [True, False], ids=["tag", "no tag"])
@pytest.mark.parametrize(("flies", "odometry"), [(False, True), (False, False), (True, False)])
def test_the_covariance_holds_and_the_accuracy_is_met(tmp_path, flies, odometry, tag):
    site = load_site(site_file(tmp_path, tag, [0.5, 3] if flies else 0.4))
    recording = read_recording(record(tmp_path / "run", flies, odometry), site)
    loop = ClosedLoop.of(site, recording.journeys, "")
    ours = loop.run(policies.locpower(loop.site, loop.agents))
    assert ours.claimed_error <= 0.2
    assert 0.7 <= ours.nees <= 3.5
    assert ours.bound_held >= 0.95
    assert ours.ranges_per_second < (3 if odometry else 31)
    assert 0 < ours.airtime < 1
    assert not ours.notes


def test_a_true_error_over_the_requirement_is_said_first(tmp_path):
    folder, report = record(tmp_path / "run", misplaced=0.5), tmp_path / "r.html"
    rows = (folder / "ranges.csv").read_text().splitlines()
    (folder / "ranges.csv").write_text("\n".join(rows[:400]))
    words = "evaluate", folder, "--site", site_file(tmp_path, True, 0.4), "--report", report
    first, *rest = command(*words).stdout.splitlines()
    assert first.startswith("The true RMS error of r0 is 0.") and "over the required 0.2 m" in first
    assert "% (not in truth)" in next(line for line in rest if line.startswith("locpower"))
    page = report.read_text(encoding="utf-8")
    assert page.index(first) < page.index("Accuracy met") < page.index("but not in truth")
    assert printed(*words)["warnings"] == [first]


def test_a_wrong_height_and_odometry_that_denies_the_motion_are_named(tmp_path):
    folder = record(tmp_path / "run", odometry=False)
    still = np.c_[TIMES, np.zeros((len(TIMES), 3))]

    def run(height):
        site = load_site(site_file(tmp_path, True, height))
        loop = ClosedLoop.of(site, read_recording(folder, site).journeys, "")
        return loop.run(policies.locpower(loop.site, loop.agents))

    assert "`height` is the likely cause" in run(3.4).notes[0]
    np.savetxt(folder / "odometry.csv", still, header="time x y yaw")
    ours = run(0.4)
    assert "denies the motion that the ranges show" in ours.notes[0]
    assert ours.rms_error < 0.2
