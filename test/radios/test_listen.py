"""`locpower listen`, on captures as terminals save them and on emulated tags."""

import csv
import gzip
import itertools
import json
import math
import os
import random
import threading
import tty

import pytest
from click.testing import CliRunner

from ros_locpower._cli.main import locpower
from ros_locpower._radios.dwm3001cdk.reports import parse_reports
from ros_locpower._radios.registry import radio_type
from support.bags import public_data
from support.radios import UWB650, wait_for

PLACE = "e8030000 e8030000 e8030000 64"
OUTPUT = {  # After the vendors' documents: anchor 1 at 1.46 m, and anchor 0x5004 at 2.74 m.
    "dwm3001cdk sdk0": b'{"Block":7, "results":[{"Addr":"0x0001","Status":"Ok","D_cm":146,'
    b'"LPDoA_deg":0.00,"LAoA_deg":0.00,"LFoM":0,"RAoA_deg":0.00,"CFO_100ppm":-120},'
    b'{"Addr":"0x0002","Status":"Err"},{"Addr":"0x5004","Status":"Ok","D_cm":274}],'
    b'"RSSI_dBm":"-60.5"}\r\n',
    "dwm3001cdk sdk1": b"SESSION_INFO_NTF: {session_handle=1, sequence_number=7, block_index=7, "
    b'n_measurements=3\r\n\r [mac_address=0x0001, status="SUCCESS", distance[cm]=146];'
    b'\r\n\r [mac_address=0x0002, status="RX_TIMEOUT"];'
    b'\r\n\r [mac_address=0x5004, status="SUCCESS", distance[cm]=274, RSSI[dBm]=-60.5]}\r\n',
    "dwm1001 lec": b"dwm> DIST,2,AN0,0001,0.00,-1.00,2.50,1.46,AN1,5004,1.00,1.00,1.00,2.74,"
    b"POS,1.00,2.00,0.30,50\r\n",
    "dwm1001 les": b"0001[0.00,-1.00,2.50]=1.46 5004[1.00,1.00,1.00]=2.74 le_us=2576 "
    b"est[1.00,2.00,0.30,50]\r\n",
    "dwm1001 binary": bytes.fromhex(
        f"400100 410d {PLACE} 49 29 02 0100 b4050000 64 {PLACE} 0450 b40a0000 64 {PLACE}"
    ),
    "uci binary": bytes.fromhex(
        f"6200 0076 {'00' * 4} 01000000 00 16000000 01 {'00' * 10} 03 0100 00 00 9200 {'00' * 25}"
        f"0200 21 00 ffff {'00' * 25} 0450 00 00 1201 {'00' * 25}"
    ),
    "uwb650 echoed": b"UWBRFAT+RANGING=3,0001,0002,5004\r\n"
    b"\r\n+RANGING=(1.46,-1,2.74),(-53.23,0.00,-49.15)\r\n",
    "pozyx both": b"F,c7,0100,11\rD,01e8030000b4050000b0ff\r\n"
    b"F,c7,0450,11\rD,01e9030000b40a0000b0ff\r\n",
}
HEARD = {"0x0001": {"count": 1, "mean": 1.46}, "0x5004": {"count": 1, "mean": 2.74}}
SAVED = {
    "raw": lambda text: text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "gzipped": lambda text: gzip.compress(text.encode()),
    "pasted": lambda text: "".join(line.strip() + " " for line in text.splitlines()).encode(),
    "stamped": lambda text: text.replace("\n", "\n[2024-05-01 10:00:00.123] ").encode(),
    "minicom": lambda text: "\x1b[39;1H".join(["", *text.splitlines(True)]).encode(),
    "plugged in": lambda text: b"\0\xff\xfe\r\n" + text.encode(),
    "gzipped with a NUL": lambda text: gzip.compress(b"\0" + text.encode()),
    "utf-16 with a NUL": lambda text: f"{text}\0".encode("utf-16"),
}


def run(*arguments):
    return CliRunner().invoke(locpower, list(map(str, arguments)), catch_exceptions=False)


def anchors(source, radio, *more):
    result = run("listen", source, "--radio", radio, "--json", *more)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)["anchors"]


@pytest.mark.parametrize("kind", OUTPUT)
def test_output_is_read_whole_and_a_part_gives_no_wrong_range(kind):
    read, output = radio_type(kind.split()[0]).as_tag.read_capture, OUTPUT[kind]
    whole = read(output)
    assert [(each.address, each.metres) for each in whole] == [(1, 1.46), (0x5004, 2.74)]
    for length in range(8, len(output)):
        part = read(output[:length])
        assert part == whole[: len(part)]
    chance = random.Random(1)
    for length in range(100):
        assert read(output + chance.randbytes(length)) == whole


@pytest.mark.parametrize("kind", ["dwm3001cdk sdk0", "dwm3001cdk sdk1"])
def test_reports_that_come_byte_by_byte_are_each_read_once(kind):
    text, reports, rest = OUTPUT[kind].decode() * 2, [], ""
    for letter in text:
        new, rest = parse_reports(rest + letter)
        reports += new
    assert reports == parse_reports(text)[0] and len(reports) == 2


@pytest.mark.parametrize("kind", OUTPUT)
def test_a_capture_reads_alike_however_it_was_saved(tmp_path, kind):
    for name, save in {"raw": None}.items() if "binary" in kind else SAVED.items():
        (tmp_path / name).write_bytes(save(OUTPUT[kind].decode()) if save else OUTPUT[kind])
        if (kind, name) != ("pozyx both", "stamped"):
            assert anchors(tmp_path / name, kind.split()[0]) == HEARD, name


@pytest.mark.parametrize(
    ("name", "count", "mean"),
    [
        ("dwm3001cdk_sdk1_wrong_peer", 0, 0),
        ("dwm3001cdk_sdk1_one_to_one", 15, 1.5533),
        ("dwm3001cdk_sdk1_four_anchors", 11, 2.2436),
        ("dwm3001cdk_sdk1_second_respf_refused", 0, 0),
        ("dwm1001_lec_rotate", 1789, 2.6822),
    ],
)
def test_captures_of_real_radios(name, count, mean):
    found = anchors(public_data(f"captures/{name}.log"), name.split("_")[0]).values()
    assert sum(each["count"] for each in found) == count
    total = sum(each["count"] * each["mean"] for each in found)
    assert total == pytest.approx(count * mean, abs=count * 5e-5)


@pytest.mark.parametrize("kind", [kind for kind in OUTPUT if "dwm" in kind and "bin" not in kind])
def test_lines_wrapped_at_any_width_read_alike(kind):
    read = radio_type(kind.split()[0]).as_tag.read_capture
    lines = OUTPUT[kind].splitlines() * 2
    for width, end in itertools.product(range(20, 90), (b"\n", b"\r\n")):
        rows = (line[at : at + width] + end for line in lines for at in range(0, len(line), width))
        assert read(b"".join(rows)) == read(OUTPUT[kind]) * 2, width


def test_reports_that_other_programs_rewrote_read_alike(tmp_path):
    sdk0, sdk1 = (OUTPUT[f"dwm3001cdk sdk{sdk}"].decode() for sdk in (0, 1))
    curly = sdk1.replace('="', "=\u201c").replace('"', "\u201d")
    for content in (
        curly.encode(),
        curly.encode("cp1252"),
        "\n".join(line for line in sdk1.splitlines() if "distance" in line).encode(),
        json.dumps(json.loads(sdk0), indent=2, sort_keys=True).encode(),
        repr(json.loads(sdk0)).encode(),
    ):
        (tmp_path / "log").write_bytes(content)
        assert anchors(tmp_path / "log", "dwm3001cdk") == HEARD


@pytest.mark.parametrize("kind", ["dwm3001cdk sdk1", "dwm1001 les", "dwm1001 binary", "uci binary"])
def test_a_capture_of_many_pieces_gives_each_range_once(tmp_path, kind):
    (tmp_path / "log").write_bytes(gzip.compress(OUTPUT[kind] * 9000))
    assert [each["count"] for each in anchors(tmp_path / "log", kind.split()[0]).values()] == [
        9000
    ] * 2


def test_what_is_left_out_is_counted(tmp_path):
    distances = ("0.00", "3.00", "-0.10", "3.")
    (tmp_path / "log").write_text(
        "".join(f"DIST,1,AN0,5004,1.00,1.00,1.00,{each}\n" for each in distances)
    )
    result = run("listen", tmp_path / "log", "--radio", "dwm1001")
    assert "count 1, mean 3.0000" in result.stdout
    assert "2 ranges of zero" in result.stderr and "1 range in cut-off" in result.stderr


@pytest.mark.parametrize(("name", "cell"), [("-1", "-1"), ("-1+A1", "'-1+A1"), ("@a", "'@a")])
def test_the_table_keeps_numbers_and_defuses_formulas(tmp_path, name, cell):
    anchor = {"id": name, "radio": "dwm1001", "position": [0, 0, 2], "address": 1}
    agent = {"id": "r", "topic": "/r", "accuracy": 1}
    (tmp_path / "s.yaml").write_text(json.dumps({"anchors": [anchor], "agents": [agent]}))
    (tmp_path / "log").write_bytes(OUTPUT["dwm1001 lec"])
    anchors(tmp_path / "log", "dwm1001", "--site", tmp_path / "s.yaml", "--csv", tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[1].split(",")[1] == cell


def test_calibrate_reads_the_table(tmp_path):
    chance = random.Random(2)
    lines = (f"DIST,1,AN0,5004,1.00,1.00,1.00,{chance.gauss(3, 0.05):.2f}\n" for _ in range(500))
    (tmp_path / "log").write_text("".join(lines))
    anchors(tmp_path / "log", "dwm1001", "--csv", tmp_path / "t.csv", "--true", 3)
    result = run("calibrate", tmp_path / "t.csv", "--plot", tmp_path / "p.png", "--json")
    assert json.loads(result.stdout)["ranges"] == 500


@pytest.mark.parametrize(
    ("content", "arguments", "cause"),
    [
        (None, ["--radio", "dwm1001"], "cannot be read"),
        (b"", ["--radio", "dwm1000"], "dwm1001"),
        (b"\n", ["--radio", "dwm1001"], "is empty"),
        (b"dwm> lep\nPOS,1.00,2.00,0.30,50\n", ["--radio", "dwm1001"], "`lec` or `les`"),
        (OUTPUT["dwm3001cdk sdk1"], ["--radio", "dwm1001"], "--radio dwm3001cdk"),
        (OUTPUT["dwm1001 les"], ["--radio", "pozyx"], "--radio dwm1001"),
        (b"DIST,1,AN0,5004,1.0\n", ["--radio", "dwm1001"], "1 range in it cannot be read"),
        (b"\xe9\xff" * 99, ["--radio", "dwm3001cdk"], "baud rate"),
        pytest.param(b"\xe9" * (2**24 + 1), ["--radio", "dwm1001"], "16 MB", id="long"),
        (b"\r\n+RANGING=(1.00),(-50.00)\r\n", ["--radio", "uwb650"], "capture the requests too"),
        (b"Index,Time\n", ["--radio", "pozyx"], "both directions"),
        (b"", ["--radio", "pozyx", "--address", "0x10000"], "16 bits"),
        (b"kept", ["--radio", "dwm1001", "--csv", "SOURCE"], "is also an input"),
    ],
)
def test_bad_input_is_named(tmp_path, content, arguments, cause):
    source = tmp_path / "capture"
    if content is not None:
        source.write_bytes(content)
    result = run("listen", source, *(source if each == "SOURCE" else each for each in arguments))
    assert result.exit_code == 2 and cause in result.stderr


@pytest.mark.parametrize(
    "make",
    [UWB650, *({"radio": name} for name in ("pozyx", "dwm1001", "dwm3001cdk", "uci"))],
    ids=str,
)
def test_an_emulated_tag_is_heard_by_the_sites_ids(rig, make):
    site = rig(tags={"r0": make}, **{n: {**make, "address": 5 + i} for i, n in enumerate("ab=")})
    site.start().bench.medium.propagation.tags["r0"] = (1, 0, 0)
    table = site.folder / "ranges.csv"
    arguments = ["--site", site.site_path, "--duration", 1, "--csv", table]
    arguments += ["--state-dir", site.state]
    true = {name: math.dist(each.position, (1, 0, 0)) for name, each in site.anchors.items()}

    def means():
        found = anchors(site.bench.port("r0"), make["radio"], *arguments)
        return {name: each["mean"] for name, each in found.items()}

    wait_for(lambda: means() == pytest.approx(true, abs=0.011))
    assert {row["anchor"] for row in csv.DictReader(table.read_text().splitlines())} == {
        *"ab",
        "'=",
    }
    assert site.bench.air("r0").highest_ranged_dbm == site.tags["r0"].ceiling_dbm


def test_a_uwb650_never_ranges_without_a_ceiling(rig):
    site = rig(a={**UWB650, "address": 1}, tags={"r0": UWB650})
    result = run("listen", site.bench.port("r0"), "--radio", "uwb650", "--address", 1)
    assert result.exit_code == 2 and "--max-power-dbm" in result.stderr
    assert site.bench.terminal("r0").bytes_received == 0


@pytest.mark.parametrize("kind", ["dwm3001cdk sdk1", "dwm1001 lec"])
def test_a_radio_that_is_already_printing_is_only_listened_to(kind):
    master, slave = os.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)
    done = threading.Event()

    def play():
        while not done.wait(0.05):
            os.write(master, OUTPUT[kind])

    player = threading.Thread(target=play)
    player.start()
    try:
        found = anchors(os.ttyname(slave), kind.split()[0], "--duration", 2)
        with pytest.raises(BlockingIOError):
            os.read(master, 1)
    finally:
        done.set()
        player.join()
        os.close(master)
        os.close(slave)
    assert {name: each["mean"] for name, each in found.items()} == {"0x0001": 1.46, "0x5004": 2.74}
