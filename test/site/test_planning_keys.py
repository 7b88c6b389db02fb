"""`defaults`, `areas` and `battery` in the site file."""

import pytest

from ros_locpower import InputError
from ros_locpower._site import load_site
from support.maps import drawn, write_map
from support.sites import anchors, printed, tagged, write_site

SITE = """\
defaults:
  anchor: {radio: uci, options: {levels: true}, battery: {capacity_mah: 19000, board_ma: 2}}
  agent: {accuracy: 0.25, tag: {radio: uci}}
anchors:
  - {id: a0, position: [0, 0, 4], address: 1}
  - {id: a1, position: [9, 0, 4], address: 2, battery: {board_ma: 5}}
  - {id: a2, position: [0, 9, 4], radio: pozyx, battery: }
agents:
  - {id: r0, topic: /r0/pose, tag: {port: /dev/ttyACM0}}
  - {id: r1, topic: /r1/pose, accuracy: 0.5, tag: }
areas:
  - {id: dock, polygon: [[0, 4], [5, 4], [5, 10], [0, 10]], accuracy: 0.1}
"""


def read(folder, text):
    (folder / "site.yaml").write_text(text)
    return load_site(folder / "site.yaml")


def test_an_entry_takes_the_defaults_that_it_lacks_at_any_depth(tmp_path):
    site = read(tmp_path, SITE)
    assert [a.radio for a in site.anchors] == ["uci", "uci", "pozyx"]
    assert [a.battery and (a.battery.capacity_mah, a.battery.board_ma) for a in site.anchors] == [
        (19000, 2),
        (19000, 5),
        None,
    ]
    first, second = site.agents
    assert (first.accuracy, first.tag.radio, first.tag.port) == (0.25, "uci", "/dev/ttyACM0")
    assert (second.accuracy, second.tag) == (0.5, None)


def test_surveyed_anchors_take_the_defaults_too(tmp_path):
    (tmp_path / "s.csv").write_text("id,x_m,y_m,z_m\na0,0,0,4\na1,9,0,4\n")
    text = SITE.split("anchors:")[0] + "survey: s.csv\nanchors: [{id: a1, address: 7}]\n"
    for anchor in read(tmp_path, text).anchors:
        assert (anchor.battery.board_ma, len(anchor.capabilities.levels_dbm)) == (2, 3)


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("anchor: {radio: uci", "anchor: {radio: ucy", ":2: defaults.anchor.radio: unknown radio"),
        ("anchor: {", "anchor: {address: 1, ", ":2: defaults.anchor.address: cannot be a default"),
        ("  agent:", "  agents:", ":3: defaults.agents: cannot be a default"),
        ("0.25", "fine", ":3: defaults.agent.accuracy: expected a number"),
        ("19000", "19", ":2: defaults.anchor.battery.capacity_mah: 19 mAh cannot run a radio"),
        ("board_ma: 5", "board_ma: -5", ":6: anchors[1].battery.board_ma: should be greater"),
        ("board_ma: 5", "off_ma: 200", ":6: anchors[1].battery: 200 mA while off"),
        (
            "[5, 10], [0, 10]",
            "[0, 10], [5, 10]",
            ":12: areas[0].polygon: its edges cross at (2.5, 7)",
        ),
        (", [5, 10], [0, 10]", "", ":12: areas[0].polygon: a polygon needs at least three"),
        ("[5, 10], [0, 10]", "[7, 4]", ":12: areas[0].polygon: its corners lie in one line"),
        (
            "[[0, 4], [5, 4], [5, 10], [0, 10]]",
            "[[50, 4], [55, 4], [55, 10]]",
            ":12: areas[0].polygon: is off the map",
        ),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, error):
    name = write_map(tmp_path, drawn((14, 14)))
    with pytest.raises(InputError) as refused:
        read(tmp_path, SITE.replace(old, new) + f"map: {name}\n")
    assert error in str(refused.value) and "\n" not in str(refused.value)


def test_days_of_battery_follow_from_the_on_time_and_the_currents(tmp_path):
    battery = {"capacity_mah": 2400, "board_ma": 2, "ranging_ma": 50, "waking_ma": 50, "off_ma": 1}
    keys = tagged("uci", battery=battery)
    keys["anchors"][3]["battery"] = battery | {"capacity_mah": 240}
    report = tmp_path / "r.html"
    result = printed("simulate", write_site(tmp_path, **keys), "--duration", 10, "--report", report)
    days = {name: figures["battery_days"] for name, figures in result["policies"].items()}
    assert days["always_on"] == pytest.approx(10 / 52)
    assert 10 / (3 + 49 * 0.1) < days["locpower"] <= 10 / 3
    assert "The battery of a3 runs out first" in report.read_text(encoding="utf-8")


def test_without_a_battery_no_days_are_given(tmp_path):
    site = write_site(tmp_path, anchors=anchors())
    result = printed("simulate", site, "--duration", 2, "--report", tmp_path / "r.html")
    assert "battery_days" not in result["policies"]["locpower"]
