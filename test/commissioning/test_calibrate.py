import math

import numpy as np
import pytest
import yaml

from ros_locpower._site import load_site
from support.bags import START, header, make, pose_message, public_data, write_bag
from support.sites import agent, anchors, command, printed, write_site

# Each value, and three standard errors of its estimate from 108 links.
TRUTH = {
    "path_loss_db": (50.0, 2.2),
    "path_loss_exponent": (2.2, 0.2),
    "margin_db": (1.645 * 2, 0.5),
    "noise": (0.02, 0.003),
    "bias": (0.08, 0.015),
    "offset": (0.0, 0.025),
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
    assert_recovered(fit["link"], "noise", "bias", "offset")
    assert "the first at 21 m" in fit["notes"][0]


def test_what_the_data_cannot_tell_is_named_and_left_out(tmp_path):
    rows = [(distance, *heard) for distance, _, heard in trials([5.0]) if heard]
    fit = printed("calibrate", table(tmp_path, "true_m,range_m,rssi_dbm", rows))
    assert_recovered(fit["link"], "noise")
    assert fit["unidentified"].keys() == TRUTH.keys() - {"noise"}


def test_links_that_never_fail_only_bound_the_sensitivity(tmp_path):
    rows = [(distance, *(heard or ("", ""))) for distance, _, heard in trials(range(2, 16))]
    fit = printed("calibrate", table(tmp_path, "true_m,range_m,rssi_dbm", [*rows, (15, "", "")]))
    weakest = min(row[2] for row in rows if row[2])
    assert fit["link"]["sensitivity_dbm"] == pytest.approx(weakest, abs=0.2)
    assert "do not show where half are lost" in " ".join(fit["notes"])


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
    assert fit["link"].pop("sensitivity_dbm") < -96  # A bag has no losses: the weakest heard.
    assert_recovered(fit["link"], *TRUTH.keys() - {"sensitivity_dbm"})


@pytest.mark.parametrize(
    ("heading", "row", "cause"),
    [
        ("true_m,range_m", (0, 1), "ranges.csv:2: column true: a true distance must be above zero"),
        ("true_m,range_m", (1, "far"), "ranges.csv:2: column range: expected a number"),
        ("true_m,range_m", (1, ""), "holds no measured range"),
        ("true,range", (1, 1), "has no unit"),
        ("distance,rssi", (1, 1), "it has 'distance', 'rssi'; name it with --column"),
        (
            "true_m,range_m",
            (2, 219),
            "ranges are 100 times the true distances, as if they were in c",
        ),
        ("true_m,range_m", (2000, 2.1), "as if they were in millimetres"),
        ("true_m,range_m", (2000, 2100), "are they centimetres or millimetres?"),
        ("true_m,range_m,rssi", (2, 2.1, 80), "which is not dBm"),
        ("true_m,range_m,power_dbm", (2, 2.1, 255), "255 is not dBm"),
        ("x,y,r_a0", (2, 2, 3), "give --site"),
    ],
)
def test_unusable_data_exits_2(tmp_path, heading, row, cause):
    result = command("calibrate", table(tmp_path, heading, [row]))
    assert result.exit_code == 2
    assert cause in result.stderr


def known(distances=DISTANCES):
    return [(distance, *heard) for distance, _, heard in trials(distances) if heard]


@pytest.mark.parametrize(
    ("heading", "scales", "words"),
    [
        ("true_distance_m,measured_distance_m,RSS", (1, 1), ""),
        ("true_m,distance_m,RX_power", (1, 1), ""),
        ("distance_GT,estimated_range,rx_level", (1000, 1000), "--unit mm"),
        ("true,range,rssi\n[cm],[mm],[dBm]", (100, 1000), ""),
        ("true_m,range_m,rssi", (1, 100), "--unit range=cm"),
        (
            "distance_m,ist,p",
            (1, 100),
            "--column true=distance_m --column range=ist --column rssi=p --unit cm",
        ),
    ],
)
def test_headers_and_units_do_not_change_the_fit(tmp_path, monkeypatch, heading, scales, words):
    monkeypatch.setattr("ros_locpower._report.pictures.save_picture", lambda *_: None)  # Slow.
    rows = known(range(2, 12))
    clean = printed("calibrate", table(tmp_path, "true_m,range_m,rssi_dbm", rows))
    scaled = [(true * scales[0], measured * scales[1], level) for true, measured, level in rows]
    fit = printed("calibrate", table(tmp_path, heading, scaled), *words.split())
    assert (fit["link"], fit["notes"]) == (clean["link"], clean["notes"])


@pytest.mark.parametrize("order", ["in turn", "shuffled"])
def test_set_ups_a_hand_apart_are_links_of_their_own(tmp_path, order):
    random = np.random.default_rng(1)
    true, biases = np.arange(10, 50) / 10, random.normal(0.2, 0.12, 40)
    rows = np.c_[true.repeat(10), (true + biases).repeat(10) + random.normal(0, 0.02, 400)]
    rows = random.permutation(rows) if order == "shuffled" else rows
    fit = printed("calibrate", table(tmp_path, "true_m,range_m", rows.round(3)))
    assert fit["links"] == 40
    expected = {"noise": 0.02, "bias": biases.std(ddof=1), "offset": biases.mean()}
    assert fit["link"] == pytest.approx(expected, abs=0.005)


def test_tags_are_told_apart_and_unread_columns_are_named(tmp_path):
    random = np.random.default_rng(2)
    biases = random.normal(0, 0.2, (3, 4))
    rows = [
        (row, tag, anchor, 5 + anchor, 5 + anchor + random.normal(biases[tag, anchor], 0.03), "x")
        for row, (_, tag, anchor) in enumerate(np.ndindex(30, 3, 4))
    ]
    fit = printed("calibrate", table(tmp_path, "id,tag,anchor,true_m,range_m,weather", rows))
    assert (fit["links"], fit["notes"][-1]) == (12, "these columns were not read: 'id', 'weather'")
    assert fit["link"]["noise"] == pytest.approx(0.03, abs=0.005)
    assert fit["link"]["bias"] == pytest.approx(biases.std(ddof=1), abs=0.01)


def test_a_gain_setting_is_not_taken_for_dbm(tmp_path):
    path = table(tmp_path, "true_m,range_m,rssi,tx_power", [(*row, 11.5) for row in known()])
    fit = printed("calibrate", path)
    assert fit["link"]["path_loss_db"] == pytest.approx(50, abs=2.2)
    assert any("may be a gain" in note for note in fit["notes"])
    told = printed("calibrate", path, "--unit", "power=dBm")["link"]["path_loss_db"]
    assert told == pytest.approx(fit["link"]["path_loss_db"] + 11.5 + 14.3, abs=0.11)


def test_the_sensitivity_is_never_left_above_what_was_received(tmp_path):
    rows = [(true, measured, level - 12) for true, measured, level in known(range(2, 20))]
    fit = printed("calibrate", table(tmp_path, "true_m,range_m,rssi", rows))
    assert fit["link"]["sensitivity_dbm"] == pytest.approx(min(row[2] for row in rows), abs=0.1)
    assert "sensitivity_dbm" not in fit["unidentified"]


@pytest.mark.parametrize("layout", ["wide", "wide in mm", "long", "long with anchors"])
def test_true_positions_give_the_distances(tmp_path, layout):
    random, site = np.random.default_rng(3), write_site(tmp_path)
    places, tags = load_site(site).anchor_positions, random.uniform((1, 1, 0), (9, 9, 1), (20, 3))
    biases = random.normal(0.1, 0.08, (20, 6))
    ranges = (np.linalg.norm(tags[:, None] - places, axis=2) + biases).repeat(12, axis=0)
    ranges, tags = ranges + random.normal(0, 0.02, ranges.shape), tags.repeat(12, axis=0)
    pairs, words = list(np.ndindex(ranges.shape)), ["--site", site]
    if layout.startswith("wide"):
        heading = "gt_x,gt_y,gt_z,r_a0,range_a1,a2,A3 distance,da4,last"
        rows = np.c_[tags, ranges * (1000 if "mm" in layout else 1)]
        words += ["--column", "a5=last", *["--unit", "mm"] * ("mm" in layout)]
    elif layout == "long":
        heading, rows = "x,y,z,anchor,range", [(*tags[t], f"a{a}", ranges[t, a]) for t, a in pairs]
    else:
        heading, words = "x_tag,y_tag,z_tag,x_anchor,y_anchor,z_anchor,range", ["--unit", "m"]
        rows = [(*tags[t], *places[a], ranges[t, a]) for t, a in pairs]
    fit = printed("calibrate", table(tmp_path, heading, rows), *words)
    expected = {"noise": 0.02, "bias": biases.std(ddof=1), "offset": biases.mean()}
    assert fit["link"] == pytest.approx(expected, abs=0.004)


def test_another_drivers_ranges_are_fitted_between_true_poses(tmp_path):
    records, random = [], np.random.default_rng(4)
    for step in range(200):
        time, x = START + 0.16 * step, 2 + 0.1 * step
        # Its tag is 0.4 m ahead of the pose, and has gone half a step further when it ranges.
        point = make("geometry_msgs/Point", 1000 * (x + 0.45 + random.normal(0.2, 0.02)), 0.0, 0.0)
        measured = make("geometry_msgs/PointStamped", header(time + 0.08, "a0"), point)
        records += [
            (time, "/mocap", pose_message(time, 0.0, x, 0.0)),
            (time + 0.1, "/uwb", measured),
        ]
    source = {"topic": "/uwb", "range": "point.x", "unit": "mm", "anchor": "header.frame_id"}
    fleet = [agent(ranges=source, antenna=[0.4, 0])]
    site = write_site(tmp_path, anchors=anchors([(0, 0)]), agents=fleet)
    words = "calibrate", write_bag("bag", records), "--site", site, "--height", 2.5
    assert "poses are on /mocap: choose with --truth" in command(*words).stderr
    assert printed(*words, "--truth", "/mocap")["link"]["offset"] == pytest.approx(0.2, abs=0.01)


def test_hanyangs_ranges_lose_half_at_the_published_level():
    fit = printed("calibrate", public_data("ranging/hanyang_static.csv.gz"))
    assert fit["link"]["sensitivity_dbm"] == pytest.approx(-94.4, abs=0.2)
    assert 0.08 <= fit["floor"] <= 0.15
    assert any("saturates" in note for note in fit["notes"])
