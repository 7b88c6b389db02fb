"""One drive, written down in the ways that loggers, exports and people do."""

import gzip
import math
import tracemalloc
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from ros_locpower import InputError
from ros_locpower._files.text import MAX_LINE, read_text
from ros_locpower._recordings import Choices, read_recording
from ros_locpower._site import load_site
from support.sites import RING, agent, anchors, command, printed, write_site

TIMES = np.arange(0, 12, 0.25)
PLACES = 6 + 5j + 3 * np.exp(0.2j * TIMES)
YAWS = 0.2 * TIMES + math.pi / 2
METRES = np.hypot(abs(PLACES[:, None] - np.array(RING[:4]) @ [1, 1j]), 2.2).round(4)
RANGES = [(time, n, METRES[row, n]) for row, time in enumerate(TIMES.tolist()) for n in range(4)]
UNIX = 1_700_000_000


def write(path, header, rows, delimiter=","):
    path.write_text("\n".join([header, *(delimiter.join(map(str, row)) for row in rows)]), "utf-8")
    return path


@pytest.fixture
def site(tmp_path):
    return load_site(write_site(tmp_path, transforms=[{"frame": "world", "position": [2, 0]}]))


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path / "run").mkdir()
    write(path / "ranges.csv", "time,anchor,range", [(t, f"a{n}", r) for t, n, r in RANGES])
    return path


def moment(form, hours=0):
    start = datetime(2025, 2, 28, 23, 59, 55, tzinfo=timezone(timedelta(hours=hours)))
    return lambda t, n, r: ((start + timedelta(seconds=t)).strftime(form), f"a{n}", r)


ROWS = {
    "%time,field.id,field.distance": lambda t, n, r: (int((UNIX + t) * 1e9), f"a{n}", r),
    "Timestamp_ms,Anchor_ID,Raw_Distance_cm": lambda t, n, r: (int(t * 1e3), f"A{n}", r * 100),
    "time (µs),beacon,dist [mm]": lambda t, n, r: (int(t * 1e6), f"a{n}", r * 1e3),
    "timestamp,anchor,range": lambda t, n, r: (int(t * 1e3) + 5000, f"a{n}", r),
    "stamp,anchor,range": lambda t, n, r: (int(t * 1e6) + UNIX, f"a{n}", r),
    "t,anchor,range": lambda t, n, r: (int((UNIX + t) * 1e3), f"a{n}", r),
    "t,anchor,range\nms,,cm": lambda t, n, r: (t * 1e3, f"a{n}", r * 100),
    "header.stamp.sec,header.stamp.nanosec,header.frame_id,range": lambda t, n, r: (
        *divmod(int(t * 1e9), 10**9),
        f"a{n}",
        r,
    ),
    "time_s,range,from_id,to_id": lambda t, n, r: (t, r, *("7", f"a{n}")[:: (-1) ** n]),
    "# time anchor range": lambda t, n, r: (t, f"a{n}", r),
    "timestamp,anchor_id,r": lambda t, n, r: (t, f"a{n}", r),
    "Time,anchor,range": moment("%Y-%m-%d %H:%M:%S.%f"),
    "TIME,anchor,range": moment("%Y-%m-%dT%H:%M:%S.%f%z", 2),
    "datetime,anchor,range": moment("%d.%m.%Y %H:%M:%S.%f"),
    "date,anchor,range": moment("%m/%d/%Y %I:%M:%S.%f %p"),
    "date,time,anchor,range": moment("%d/%m/%y,%H:%M:%S.%f"),
    "Date,anchor,range": moment("%d-%b-%Y %H:%M:%S.%f"),
    "DateTime,anchor,range": moment('"%a %B %d, %Y %H:%M:%S.%f"'),
    "ts,anchor,range": moment("%H:%M:%S.%f"),
    "time,anchor,distance": moment("%M:%S.%f"),
}


def assert_is_the_drive(journey):
    found = journey.ranges[np.lexsort(journey.ranges[:, 1::-1].T)]
    np.testing.assert_allclose(found - [found[0, 0], 0, 0], RANGES, atol=1e-5)


@pytest.mark.parametrize("header", ROWS)
def test_a_row_for_each_range(folder, site, header):
    write(folder / "ranges.csv", header, [ROWS[header](*row) for row in RANGES])
    recording = read_recording(folder, site)
    assert_is_the_drive(recording.journeys[0])
    assert "not read" not in " ".join(recording.notes)


def test_a_date_with_a_zone_is_on_the_unix_clock(folder, site):
    write(folder / "ranges.csv", "time,anchor,range", [("2023-11-15T00:13:20.5+02:00", "a0", 3)])
    assert read_recording(folder, site).journeys[0].ranges[0, 0] == UNIX + 0.5


@pytest.mark.parametrize(
    ("header", "ids"),
    [
        ("a0,a1,a2,a3", "a0 a1 a2 a3"),
        ("range_A0,range_A1,range_A2,range_A3", "A0 A1 A2 A3"),
        ("a0 distance (m),a1 distance (m),a2 distance (m),a3 distance (m)", "a0 a1 a2 a3"),
        ("field.dis_arr0,field.dis_arr1,field.dis_arr2,field.dis_arr3", "0 1 2 3"),
        ("d1,d2,d3,d4", "1 2 3 4"),
        ("door,dock,rack,desk", "door dock rack desk"),
    ],
)
@pytest.mark.parametrize("with_site", [True, False])
def test_a_column_for_each_anchor(folder, tmp_path, header, ids, with_site):
    listed = [each | {"id": name} for each, name in zip(anchors(), ids.split(), strict=False)]
    site = load_site(write_site(tmp_path, anchors=listed)) if with_site else None
    write(folder / "ranges.csv", f"time,{header}", np.c_[TIMES, METRES].tolist())
    recording = read_recording(folder, site, Choices(strangers=not with_site))
    assert_is_the_drive(recording.journeys[0])
    assert recording.anchors == ids.split()


def test_with_no_site_a_column_beside_the_anchors_ids_is_no_anchor(folder):
    write(folder / "ranges.csv", "time,anchor,far", RANGES)
    with pytest.raises(InputError, match="--column range=HEADER"):
        read_recording(folder, None, Choices(strangers=True))


def test_numbered_pairs_of_columns_name_their_own_anchors(folder, site):
    header = ",".join(f"field.nodes{n}.id,field.nodes{n}.dis" for n in range(4))
    rows = [
        [time, *(cell for n in np.roll(range(4), row) for cell in (f"a{n}", METRES[row, n]))]
        for row, time in enumerate(TIMES)
    ]
    write(folder / "ranges.csv", f"time,{header}", rows)
    assert_is_the_drive(read_recording(folder, site).journeys[0])


def test_a_file_for_each_anchor_and_their_positions_are_no_truth(folder, site):
    (folder / "ranges.csv").unlink()
    for n in range(4):
        rows = [(time, f"a{n}", *RING[n], metres) for time, each, metres in RANGES if each == n]
        write(folder / f"ranges_{n}.csv", "time,id,x,y,distance", rows)
    recording = read_recording(folder, site)
    assert_is_the_drive(recording.journeys[0])
    assert not len(recording.journeys[0].truth)
    assert "not read: 'x', 'y'" in recording.notes[0]


def test_options_name_what_the_headers_do_not(folder, site):
    write(
        folder / "ranges.csv",
        "Zeit,wer,ist,Wetter,",
        [(t * 1e3, f"a{n}", r * 1e3, "x", 1) for t, n, r in RANGES],
    )
    write(folder / "truth.csv", "Zeit,x,y", np.c_[TIMES * 1e3, PLACES.real, PLACES.imag].tolist())
    columns = {"time": "Zeit", "anchor": "wer", "range": "ist"}
    recording = read_recording(folder, site, Choices(columns, {"": "mm", "time": "ms"}))
    assert_is_the_drive(recording.journeys[0])
    np.testing.assert_allclose(recording.journeys[0].truth[:, 1], PLACES.real)
    assert recording.notes[0].endswith("not read: 'Wetter', column 5 (no header)")


@pytest.mark.parametrize("name", ["truth", "odometry"])
@pytest.mark.parametrize("ahead", [UNIX, 3600])
def test_another_clock_is_not_taken_for_another_unit(folder, tmp_path, name, ahead):
    write(
        folder / f"{name}.csv", "time,x,y", np.c_[TIMES + ahead, PLACES.real, PLACES.imag].tolist()
    )
    assert "different clocks" in command("evaluate", folder, "--site", write_site(tmp_path)).stderr


def test_a_truth_that_scores_nothing_is_refused(folder, tmp_path):
    write(folder / "truth.csv", "time,x,y", np.c_[TIMES, PLACES.real, PLACES.imag][:20].tolist())
    assert "covers none" in command("evaluate", folder, "--site", write_site(tmp_path)).stderr


@pytest.mark.parametrize("header", ["time_s,x,y", "time,x,y"])
def test_a_bare_unit_overrules_no_other_table(folder, tmp_path, header):
    write(folder / "ranges.csv", "t,anchor,range", [(t * 1e3, f"a{n}", r) for t, n, r in RANGES])
    write(folder / "truth.csv", header, np.c_[TIMES, PLACES.real, PLACES.imag].tolist())
    words = "--site", write_site(tmp_path), "--report", tmp_path / "r.html", "--unit", "ms"
    assert printed("evaluate", folder, *words)["rms_error"] < 0.1


@pytest.mark.parametrize("column", ["yaw", "omega"])
def test_degrees_are_noticed_in_a_robot_that_seldom_turns(folder, site, column):
    rates = np.where(abs(TIMES - 6) < 0.3, 40.0, 0.01)
    rows = (
        np.c_[TIMES, TIMES, TIMES, rates.cumsum() / 4]
        if column == "yaw"
        else np.c_[TIMES, TIMES, rates]
    )
    write(
        folder / "odometry.csv",
        "time,x,y,yaw" if column == "yaw" else "time,v,omega",
        rows.tolist(),
    )
    with pytest.raises(InputError, match="give --unit deg"):
        read_recording(folder, site)
    yaws = (
        read_recording(folder, site, Choices(units={"default yaw": "deg"}))
        .journeys[0]
        .odometry[:, 3]
    )
    assert yaws[-1] == pytest.approx(math.radians(30), abs=0.01)


def test_two_tags_never_feed_one_localiser(folder, site):
    def read(names, **choices):
        rows = [(t, tag, f"a{n}", r + off) for t, n, r in RANGES for off, tag in enumerate(names)]
        write(folder / "ranges.csv", "time,tag,anchor,range", rows)
        return read_recording(folder, site, Choices(**choices))

    assert_is_the_drive((recording := read(["r0", "r1"])).journeys[0])
    assert "left out 192 rows of other tags than 'r0'" in recording.notes[0]
    assert_is_the_drive(read(["0x0A", "11"], tag="10").journeys[0])
    with pytest.raises(InputError, match=r"column 'tag'.*'7', '8'; choose with --tag"):
        read(["7", "8"])
    with pytest.raises(InputError, match="has no tag '9', only '7', '8'"):
        read(["7", "8"], tag="9")


X, Y, ZERO = PLACES.real, PLACES.imag, 0 * TIMES
TURN = [ZERO, ZERO, np.sin(YAWS / 2), np.cos(YAWS / 2)]
ODOMETRY = {
    "time,x,y,yaw": [X, Y, YAWS],
    "time,x_mm,y_mm,heading_degrees": [1e3 * X, 1e3 * Y, np.degrees(YAWS)],
    "time,x,y,theta [°]": [X, Y, np.degrees(YAWS)],
    "time,x,y,yaw\ns,m,m,deg": [X, Y, np.degrees(YAWS)],
    "time,x,y,z,qx,qy,qz,qw": [X, Y, ZERO, *TURN],
    "time,v,omega\ns,m/s,deg/s": [ZERO + 0.6, ZERO + math.degrees(0.2)],
    "time,speed (mm/s),yaw_rate_rad_s": [ZERO + 600, ZERO + 0.2],
    "time,x,y,yaw,v,omega": [ZERO, ZERO, ZERO, ZERO + 0.6, ZERO + 0.2],
    "time,twist.twist.linear.x,twist.twist.angular.z": [ZERO + 0.6, ZERO + 0.2],
}


@pytest.mark.parametrize("header", ODOMETRY)
def test_odometry_gives_the_same_motion_however_it_is_written(folder, site, header):
    write(folder / "odom.csv", header, np.transpose([TIMES, *ODOMETRY[header]]).round(6).tolist())
    _, x, y, yaw, _ = read_recording(folder, site).journeys[0].odometry.T
    motion = (x + 1j * y - complex(x[0], y[0])) * np.exp(-1j * yaw[0])
    np.testing.assert_allclose(motion, (PLACES - PLACES[0]) / 1j, atol=0.002)
    np.testing.assert_allclose(np.unwrap(yaw) - yaw[0], YAWS - YAWS[0], atol=1e-4)


@pytest.mark.parametrize(
    ("header", "columns", "delimiter"),
    [
        ("# time x y z", [TIMES, X, Y, ZERO], " "),
        ("# a drive\n# timestamp tx ty tz qx qy qz qw", [TIMES, X, Y, ZERO, *TURN], " "),
        ("", [TIMES, X, Y, ZERO, *TURN], " "),
        ("%time,field.pose.position.x,field.pose.position.y", [TIMES * 1e9, X, Y], ","),
        ("time,frame_id,x,y", [TIMES, ["/world"] * len(X), X - 2, Y], ","),
    ],
)
def test_the_truth_comes_in_the_sites_frame(folder, site, header, columns, delimiter):
    path = write(folder.parent / "mocap.txt", header, zip(*columns, strict=True), delimiter)
    truth = read_recording(folder, site, Choices(truth=str(path))).journeys[0].truth
    np.testing.assert_allclose(truth[:, :3], np.c_[TIMES, X, Y])


def test_a_truth_that_does_not_name_its_frame_is_doubted_until_it_is_placed(folder, tmp_path):
    write(folder / "truth.csv", "time,x,y", np.c_[TIMES, Y, 2 - X].tolist())
    words = "evaluate", folder, "--report", tmp_path / "r.html", "--site"
    assert "frame: truth" in " ".join(printed(*words, write_site(tmp_path))["notes"])
    placed = {"frame": "truth", "position": [2, 0], "yaw": math.pi / 2}
    result = printed(*words, write_site(tmp_path, transforms=[placed]))
    assert (result["rms_error"] < 0.1, "truth" in " ".join(result["notes"])) == (True, False)
    assert "locpower evaluate" in command("replay", folder, "--site", write_site(tmp_path)).stderr


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "ranges.csv",
            "when,who,far\n1,a0,3",
            "it has 'when', 'who', 'far'; name it with --column",
        ),
        ("ranges.csv", "time,who,range\n1,a0,3", "give --column anchor=HEADER"),
        ("ranges.csv", "time,anchor,far\n1,a0,3", "has no column of ranges among 'time'"),
        ("ranges.csv", "time,anchor,range\nmin,,m\n1,a0,3", "is in min, not s or ms"),
        ("ranges.csv", "time,anchor,range\n10:00:00,a0,3\nnoon,a0,3", ":3: column time: expected"),
        ("ranges.csv", "time,anchor,range\n2025-13-13 10:00:00,a0,3", "is not a date"),
        ("truth.csv", "time,x,y\n1,,\n2,nan,nan", "has no row with a time and a position"),
        ("truth.csv", "time,x,y,frame\n1,1,1,odom", "is in frame 'odom'"),
        ("truth.csv", "# time x y z\n1 2 3", "does not name each column"),
        ("odometry.csv", "time,v,omega\n1,1,30\n2,1,30", "give --unit deg"),
        ("odometry.csv", "time,x,y,yaw\n1,0,0,10\n2,1,0,30", "give --unit deg"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(folder, site, name, text, cause):
    (folder / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_recording(folder, site)


def test_calibrate_and_evaluate_read_one_table_and_one_folder_alike(folder, tmp_path):
    site = write_site(tmp_path, agents=[agent(height=0.3)])
    noise = np.random.default_rng(0).normal(0.1, 0.02, METRES.shape)
    table = np.c_[TIMES * 1e3, X, Y, 1e3 * (METRES + noise)].tolist()
    single = write(tmp_path / "log.csv", "millis,gt_x,gt_y,a0,a1,a2,last", table)
    write(folder / "ranges.csv", "millis,a0,a1,a2,last", [[row[0], *row[3:]] for row in table])
    write(folder / "truth.csv", "time,x,y", np.c_[TIMES, X, Y].tolist())
    words = "--site", site, "--unit", "mm", "--column", "a3=last"
    errors = []
    for path in single, folder:
        fit = printed("calibrate", path, *words, "--height", 0.3, "--plot", tmp_path / "p.png")
        assert (fit["ranges"], fit["link"]["offset"]) == (192, pytest.approx(0.1, abs=0.01))
        errors.append(printed("evaluate", path, *words, "--report", tmp_path / "r")["rms_error"])
    assert errors[0] == pytest.approx(errors[1]) and errors[0] < 0.1
    assert (
        "has no column 'Zeit'"
        in command("evaluate", single, *words, "--column", "time=Zeit").stderr
    )


def test_a_line_past_the_limit_is_refused_with_its_number(folder, site):
    text = "time,anchor,range\n1,a0,5\n" + "1,a0,5," * MAX_LINE
    (folder / "ranges.csv").write_bytes(gzip.compress(text.encode(), 1))
    with pytest.raises(InputError, match=r"ranges\.csv:3: is longer than the limit of 200,000"):
        read_recording(folder, site)


@pytest.mark.parametrize("unit", [b"\xe9\xff", b"a\r\n", b"\r", "é".encode() * 9 + b"\xff"])
def test_decoding_takes_memory_in_proportion(tmp_path, unit):
    (path := tmp_path / "log").write_bytes(unit * (2**20 // len(unit)))
    tracemalloc.start()
    read_text(path, 2**20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 2**20
