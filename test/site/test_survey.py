import io
import tracemalloc

import openpyxl
import pytest

from ros_locpower import InputError
from ros_locpower._files.table import read_table
from ros_locpower._site import load_site
from support.sites import write_site

POSITIONS = {"007": (0.0, 1.25, 2.5), "Süd": (12.345, -3.0, 2.5)}
PLAIN = "id,x_m,y_m,z_m\n007,0,1.25,2.5\nSüd,12.345,-3,2.5\n"


@pytest.fixture
def load(tmp_path):
    def load(table, survey="", rest=""):
        (tmp_path / "survey.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
        site = tmp_path / "site.yaml"
        site.write_text(f"survey: {{file: survey.csv, radio: dwm3001cdk{survey}}}\n{rest}")
        return load_site(site)

    return load


@pytest.mark.parametrize(
    "table",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN + "#old,5,5,2\n# moved, see the plan\n",
        PLAIN + "Total,12.345,-1.75,5\n",
        f"```csv\n{PLAIN}```\n",
        "Maße über Süd".encode() + b"\xb0\n" + PLAIN.encode(),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace("\n", "\r\n").encode("cp1252"),
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Survey of hall 3, May,,,\n,,,\n" + PLAIN.replace("\n", "\n\n") + ",,,\n",
        "NAME, X (m), Y (m), Z (m), Remark\n007, 0, 1.25, 2.5, by the door\nSüd, 12.345, -3, 2.5\n",
        "Point;Easting [mm];Northing [mm];Height [mm]\n007;0;1250;2500\nSüd;12 345;-3000;2500\n",
        "id;x_mm;y_mm;z_mm\n007;0,0;1.250,0;2.500\nSüd;12.345;-3.000;2.500,0\n",
        "id   x (cm)  y (cm)  z (cm)\n007  0  125  250\nSüd  1234.5  -300  250\n",
        "| id | x_m | y_m | z_m |\n|---|---|---|---|\n| 007 | 0 | 1.25 | 2.5 |\n"
        "| Süd | 12.345 | -3 | 2.5 |",
        "id,x,y,z\n,(mm),(mm),cm\n007,0,1250,250\nSüd,12345,-3000,250\n",
        "id,name,x_m,y_m,z_m\n007,door,0,1.25,2.5\nSüd,gate,12.345,-3,2.5\n",
        PLAIN.replace(",", "\xa0"),
        PLAIN.replace(",", "\xa0,\xa0"),
    ],
    ids=range(20),
)
def test_a_survey_reads_the_same_however_it_was_saved(load, table):
    assert {anchor.id: anchor.position for anchor in load(table).anchors} == POSITIONS


def test_the_site_may_state_the_unit_and_add_to_a_surveyed_anchor(load):
    site = load(
        "id,x,y\na,1500,0\nb,0,2500\n",
        survey=", unit: mm",
        rest="anchors: [{id: b, radio: uwb650, max_power_dbm: -2, port: /dev/ttyUSB1}]",
    )
    assert [(a.position, a.radio, a.port) for a in site.anchors] == [
        ((1.5, 0, 0), "dwm3001cdk", None),
        ((0, 2.5, 0), "uwb650", "/dev/ttyUSB1"),
    ]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("id,x,y\na,1,2\n", "column x: has no unit"),
        ("id,x_ft,y_ft\na,1,2\n", "is in ft"),
        ("id;x_mm;y_mm\na;12.500;0\n", ":2: column x: '12.500' is ambiguous"),
        ("id,x_m,y_m\na,1,5,2,5\n", ":2: has 5 cells under a header of 3"),
        ("id,x_m,y_m\na,1,2\nb,,2\n", ":3: column x: is empty"),
        ("id,x_m,y_m\na,NaN,2\n", ":2: column x: 'NaN' is not a finite number"),
        ("id,x_m,y_m\na,1,2\na,3,4\n", ":3: id: duplicate id 'a'"),
        ("id,x_m,y_m\n,1,2\n", ":2: id: is missing"),
        ("id,x_m\na,1\n", "no header row with the column y"),
        ("id,x_m,x_mm,y_m\na,1,2,3\n", "both name the column x"),
        ("id,x_m,y_m\n", "no rows"),
        ("id,x_mm,y_mm\na,12.500,0\n", ":2: column x: '12.500' is ambiguous"),
        ('id,x_m,y_m,note\na,1,2,"near door\nb,3,4,\n', ":2: a quotation mark"),
        ('id,x_m,y_m,note\na,1,2,"\nb,3,4,"\n', ":2: a quotation mark"),
        ("id,x_m,y_m\n" + "a,1,2\n" * 2001, "limit of 2,000"),
        (b"PK\x03\x04rest", "save it as plain text or CSV"),
        ("1,2,3\n4,5,6\n", "could be read in several ways"),
        ("Punkt,Hoch,Rechts\na,1,2\nb,3,4\n", "`columns` can say which is which"),
        ("a,1,two\nb,3,4\n", "no header row"),
        ("id,x_m,y_m\n,mm,mm\na,1,2\n", ":2: says that x_m is in mm"),
    ],
    ids=range(20),
)
def test_a_doubtful_survey_is_refused_with_its_place_and_cause(load, table, expected):
    with pytest.raises(InputError, match=r"survey\.csv") as refusal:
        load(table)
    assert expected in str(refusal.value)


def test_a_height_under_an_unknown_header_is_not_dropped_in_silence(load, caplog):
    load("id,x_m,y_m,Höhe (m)\n#1,1,2,3\n")
    assert "not reading 'Höhe (m)'; with no column z, every height is 0" in caplog.text


def test_a_header_that_contradicts_the_site_is_refused(load):
    with pytest.raises(InputError, match="is headed in m, but was said to be in mm"):
        load(PLAIN, survey=", unit: mm")


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ("1,0,1.25,2.5\n2,12.5,-3,2.5\n", ""),
        ("Job 12\n1;0;1,25;2,5;door\n2;12,5;-3;2,5;gate\n", ""),
        ("x,y,z\n0,1.25,2.5\n12.5,-3,2.5\n", ""),
        ("1.25 0 2.5\n-3 12.5 2.5\n", ", columns: [y, x, z]"),
        (
            "Nr,Hoch,Rechts,z\n1,1.25,0,2.5\n2,-3,12.5,2.5",
            ", columns: {id: Nr, x: Rechts, y: Hoch}",
        ),
    ],
    ids=range(5),
)
def test_a_survey_needs_neither_header_nor_ids(load, table, columns):
    found = {anchor.id: anchor.position for anchor in load(table, f", unit: m{columns}").anchors}
    assert found == {"1": (0, 1.25, 2.5), "2": (12.5, -3, 2.5)}


def test_a_workbook_reads_like_its_csv(load):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on hall 3"])
    sheet = book.create_sheet()
    for row in ["id", "x_m", "y_mm", "z_m"], ["007", 0, 1250.0, 2.5], ["Süd", 12.345, -3000, 2.5]:
        sheet.append(row)
    book.save(saved)
    assert {anchor.id: anchor.position for anchor in load(saved.getvalue()).anchors} == POSITIONS


def test_a_surveys_options_are_for_its_own_radio_alone(load):
    rows = "id,x_m,y_m,radio\na,0,0,\nb,1,0,pozyx\nc,2,0,\n"
    site = load(rows, ", options: {wake_time: 0.9}", "anchors: [{id: c, radio: dwm1001}]")
    assert [a.capabilities.wake_time == 0.9 for a in site.anchors] == [True, False, False]


def test_a_site_pasted_from_a_web_page_with_ros_points_reads_like_a_clean_one(load):
    rest = (
        "anchors:\n\xa0\xa0-\xa0id:\xa0A\xa01\n    radio: pozyx\n    position: {y: 2, x: 1, z: 3}"
    )
    anchor = load(PLAIN, rest=rest).anchors[-1]
    assert (anchor.id, anchor.position) == ("A\xa01", (1, 2, 3))


def test_a_table_past_its_limit_is_refused_before_its_rows_are_made(tmp_path):
    path, limits = tmp_path / "long.csv", {"max_bytes": 2**20, "max_rows": 50_000}
    path.write_text("Hall 3, day 2\nx,y\n" + "1.5,2.5\n\n" * 50_000)
    assert len(read_table(path, {"x": ["x"]}, required="x", **limits).rows) == 50_000
    path.write_text(path.read_text() + "1,2")
    tracemalloc.start()
    with pytest.raises(InputError, match="limit of 50,000"):
        read_table(path, {"x": ["x"]}, required="x", **limits)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * 2**20


@pytest.mark.parametrize(
    ("text", "ids", "warning"),
    [
        ("# id x y z\n11 1 2 3\n12 4 5 6\n", ["11", "12"], ""),
        ("# id x y z\n11,1,2,3\n12,4,5,6\n", ["11", "12"], ""),
        ("# x y z\n1 2 3\n4 5 6\n", ["1", "2"], ""),
        ("# x y z\n7 1 2 3\n5 4 5 6\n", ["7", "5"], "is read as the ids"),
        (",x,y,z\n3,1,2,3\n1,4,5,6\n", ["3", "1"], "is read as the ids"),
        (",x,y,z\n0,1,2,3\n1,4,5,6\n", ["1", "2"], "column 1 (no header); with no column id"),
        ("id x y z yaw\n11 1 2 3\n12 4 5 6\n", ["11", "12"], "no row more than 4"),
    ],
)
def test_a_comment_mark_is_no_column_and_a_nameless_one_is_named(
    tmp_path, caplog, text, ids, warning
):
    (tmp_path / "a.txt").write_text(text)
    survey = {"file": "a.txt", "radio": "pozyx", "unit": "m"}
    site = load_site(write_site(tmp_path, anchors=[], survey=survey))
    assert [a.id for a in site.anchors] == ids
    assert site.anchor_positions.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert warning in caplog.text if warning else not caplog.text
