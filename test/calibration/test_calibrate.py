import math

import numpy as np
import pytest
import yaml

from ros_locpower._site import load_site
from support.bags import START, header, make, pose_message, public_data, write_bag
from support.sites import anchors, command, printed, write_site

# Each value, and three standard errors of its estimate from 108 links.
TRUTH = {
    "path_loss_db": (50.0, 2.2),
    "path_loss_exponent": (2.2, 0.2),
    "margin_db": (1.645 * 2, 0.5),
    "noise": (0.02, 0.003),
    "bias": (0.08, 0.015),
    "sensitivity_dbm": (-96.0, 0.3),
}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trials(distances):
    """Sixty packets on each link: distance, number, and range and power unless it was lost."""
    random = np.random.default_rng(0)
    for distance in distances:
        received = -14.3 - 50 - 22 * math.log10(distance) + random.normal(0, 2)
        bias = random.normal(0, 0.08)
        for packet in range(60):
            heard = random.random() > 1 / (1 + math.exp(received + 96))
            yield (
                distance,
                packet,
                (distance + bias + random.normal(0, 0.02), received) if heard else None,
            )


def table(tmp_path, heading, rows):
    path = tmp_path / "ranges.csv"
    path.write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]))
    return path


def assert_recovered(link, *names):
    assert link == {
        name: pytest.approx(TRUTH[name][0], abs=TRUTH[name][1]) for name in names or TRUTH
    }


DISTANCES = np.tile(np.linspace(2, 28, 27), 4).tolist()


@pytest.mark.parametrize("lost", [("", ""), (0, 0), (-1, -1)])
def test_a_known_link_is_recovered_from_rows_that_mark_losses(tmp_path, lost):
    rows = [(distance, *(heard or lost)) for distance, _, heard in trials(DISTANCES)]
    result = command("calibrate", table(tmp_path, "True (m),Range (m),RSSI", rows))
    lines = yaml.safe_load(result.stdout)
    assert_recovered(lines["link"])
    assert load_site(write_site(tmp_path, **lines)).anchors[0].link.noise == lines["link"]["noise"]
    assert (tmp_path / "locpower-calibrate.png").read_bytes().startswith(b"\x89PNG")


def test_packet_counters_give_the_sensitivity_even_when_they_jump(tmp_path):
    received = [trial for trial in enumerate(trials(DISTANCES)) if trial[1][2]]
    rows = [
        (distance * 1000, heard[0], heard[1], sent + 9999 * (sent > 30), count)
        for count, (sent, (distance, _, heard)) in enumerate(received)
    ]
    assert_recovered(
        printed("calibrate", table(tmp_path, "true_mm,range_m,rssi_dbm,tx_count,rx_count", rows))[
            "link"
        ]
    )


def test_one_mistyped_distance_is_named_and_does_not_become_the_bias(tmp_path):
    rows = [(distance, heard[0]) for distance, _, heard in trials(DISTANCES) if heard]
    fit = printed("calibrate", table(tmp_path, "true_m,range_m", [*rows, (21, 2.1)]))
    assert_recovered(fit["link"], "noise", "bias")
    assert "the first at 21 m" in fit["notes"][0]


def test_what_the_data_cannot_tell_is_named_and_left_out(tmp_path):
    rows = [(distance, *heard) for distance, _, heard in trials([5.0]) if heard]
    fit = printed("calibrate", table(tmp_path, "true_m,range_m,rssi_dbm", rows))
    assert_recovered(fit["link"], "noise")
    assert fit["unidentified"].keys() == TRUTH.keys() - {"noise"}


def test_links_that_never_fail_do_not_identify_the_sensitivity(tmp_path):
    rows = [(distance, *(heard or ("", ""))) for distance, _, heard in trials(range(2, 16))]
    fit = printed("calibrate", table(tmp_path, "true_m,range_m,rssi_dbm", [*rows, (15, "", "")]))
    assert list(fit["unidentified"]) == ["sensitivity_dbm"]


def test_a_bag_of_ranges_and_true_poses_is_fitted_too(tmp_path):
    records = []
    for index, (distance, packet, heard) in enumerate(trials(DISTANCES)):
        if heard and packet < 20:
            time = START + index
            measured = [make("ros_locpower/AnchorRange", "a0", heard[0], 0.0, heard[1])]
            records.append((time, "/r0/ground_truth", pose_message(time, 0.0, distance, 0.0)))
            records.append(
                (time + 0.01, "/r0/ranges", make("ros_locpower/Ranges", header(time, ""), measured))
            )
    site = write_site(tmp_path, anchors=anchors([(0, 0)]))
    fit = printed("calibrate", write_bag("bag", records), "--site", site, "--height", 2.5)
    assert_recovered(fit["link"], *TRUTH.keys() - {"sensitivity_dbm"})


@pytest.mark.parametrize(
    ("heading", "row", "cause"),
    [
        ("true_m,range_m", (0, 1), "ranges.csv:2: column true: a true distance must be above zero"),
        ("true_m,range_m", (1, "far"), "ranges.csv:2: column range: expected a number"),
        ("true_m,range_m", (1, ""), "holds no measured range"),
        ("true,range", (1, 1), "has no unit"),
        ("distance,rssi", (1, 1), "no header row"),
    ],
)
def test_unusable_data_exits_2(tmp_path, heading, row, cause):
    result = command("calibrate", table(tmp_path, heading, [row]))
    assert result.exit_code == 2
    assert cause in result.stderr


def test_hanyangs_ranges_lose_half_at_the_published_level():
    fit = printed("calibrate", public_data("ranging/hanyang_static.csv.gz"))
    assert fit["link"]["sensitivity_dbm"] == pytest.approx(-94.4, abs=0.2)
    assert 0.08 <= fit["floor"] <= 0.15
    assert any("saturates" in note for note in fit["notes"])
