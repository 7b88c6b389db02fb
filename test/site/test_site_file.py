import codecs
import json

import pytest
import yaml

from ros_locpower import InputError
from ros_locpower._files.shipped import shipped_file
from ros_locpower._site import load_site
from support.sites import command, printed

SITE = """\
frame: map
anchors:
  - {id: a0, position: [0, 0, 2.5], radio: uwb650, port: /dev/ttyUSB0, max_power_dbm: 2.14}
  - {id: Süd, position: [10, 0, 2.5], radio: dwm3001cdk}
agents:
  - {id: r0, topic: /r0/amcl_pose, accuracy: 0.15}
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "site.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_site(path)

    return load


def test_the_smallest_site_gets_its_radios_defaults(load):
    site = load(SITE)
    assert [anchor.ceiling_dbm for anchor in site.anchors] == [2.14, -14.3]
    assert site.anchors[0].capabilities.levels_dbm == (-5, -2, 2.14)
    assert (site.rate, site.agents[0].accuracy, site.anchors[1].link.bias) == (5, 0.15, 0.1)


@pytest.mark.parametrize("name", ["site.yaml", "hall.yaml", "corridor.yaml"])
def test_the_shipped_sites_are_valid_and_reachable(name):
    assert printed("check", shipped_file(f"config/{name}"))["reached"][0]["share"] > 0.95


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("accuracy", "acuracy", ":6: agents[0].acuracy: unknown key; did you mean 'accuracy'"),
        (
            "max_power_dbm",
            "max_power",
            ":3: anchors[0].max_power: unknown key; did you mean 'max_power_dbm'",
        ),
        (", max_power_dbm: 2.14", "", ":3: anchors[0].max_power_dbm: "),
        ("Süd", "a0", ":4: anchors[1].id: duplicate id 'a0'"),
        ("[10, 0", "[.nan, 0", ":4: anchors[1].position: '.nan' is not a finite number"),
        ("0.15", "1e999", "is not a finite number"),
        ("0.15", "15cm", ":6: agents[0].accuracy: '15cm' has a unit"),
        ("0.15", "-1", "should be greater than"),
        ("0.15", "true", "expected a number"),
        ("0.15", "0,15", "write decimals with a point"),
        ("[10, 0, 2.5]", "[10,5, 3]", ":4: a comma between digits may be a decimal comma"),
        ("[10, 0, 2.5]", "[10]", "expected [x, y] or [x, y, z]"),
        ("dwm3001cdk", "dwm3001", "unknown radio 'dwm3001'; did you mean"),
        ("dwm3001cdk}", "dwm3001cdk, port: /dev/ttyUSB0}", ":4: anchors[1].port: is also 'a0'"),
        ("dwm3001cdk}", "dwm3001cdk, options: {colour: red}}", "options.colour: unknown key"),
        ("/r0/amcl_pose", "/r 0/pose", "is not a ROS topic name"),
        ("/r0/amcl_pose", "/*/pose", "leave the id out"),
        ("id: r0, ", "", "agents[0].id: is missing"),
        ("id: a0", 'id: "a\\n0"', "holds a control character"),
        ("frame: map", "frame: map\nframe: odom", ":2: the key 'frame' is given twice"),
        ("frame: map", "format: 2", "reads format 1, not 2"),
        ("frame: map", "transforms: [{frame: odom, yaw: 90}]", "transforms[0].yaw"),
        ("frame: map", "transforms: [{frame: odom, agent: r9}]", "no agent is called 'r9'"),
        ("frame: map", "walls: [{from: [1, 1], to: [1, 1]}]", "the wall has no length"),
        ("agents:\n  ", "agents:\n\t", "not tabs"),
        (SITE, "# nothing\n", "is empty"),
        (SITE, "- 1\n", "expected keys and values"),
        (SITE, "frame: map\n", "anchors: a site has from 1"),
    ],
)
def test_a_wrong_site_is_refused_with_its_place_and_cause(load, old, new, expected):
    with pytest.raises(InputError, match=r"site\.yaml") as refusal:
        load(SITE.replace(old, new))
    assert expected in str(refusal.value)


@pytest.mark.parametrize("name", ["0x6e2a", "007", "1e3", "no", "1.10", "2024-01-02"])
def test_an_id_stays_as_typed(load, name):
    assert load(SITE.replace("a0", name)).anchors[0].id == name


@pytest.mark.parametrize("number", ["1e-1", "0.1", ".1", "'0,1'", "'0.1'", "+0.1"])
def test_a_number_is_read_however_it_is_spelt(load, number):
    assert load(SITE.replace("0.15", number)).agents[0].accuracy == 0.1


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + SITE.encode(),
        SITE.encode("utf-16"),
        SITE.encode("utf-16-be"),
        SITE.encode("cp1252"),
        SITE.replace("\n", "\r\n").encode(),
        SITE.replace("\n", "\r").encode(),
        f"---\n{SITE}\n\n...\n".encode(),
        json.dumps(yaml.safe_load(SITE), indent="\t").encode(),
        SITE.replace("[10, 0, 2.5]", '"[10, 0, 2.5]"').encode(),
    ],
)
def test_a_site_reads_the_same_however_it_was_saved(load, saved):
    assert [a.id for a in load(saved).anchors] == ["a0", "Süd"]
    assert load(saved).anchor_positions.tolist() == [[0, 0, 2.5], [10, 0, 2.5]]


def test_an_unknown_code_page_is_harmless_in_a_comment_and_refused_in_an_id(load):
    plain = SITE.replace("Süd", "a1")
    assert load(f"# Склад\n{plain}".encode("cp1251")).anchors[1].id == "a1"
    with pytest.raises(InputError, match=r":4: anchors\[1\].id: .* save the file as UTF-8"):
        load(plain.replace("a1", "Склад").encode("cp1251"))


def test_merge_keys_share_settings_between_anchors(load):
    site = load(
        "anchors:\n- &first {id: a, position: [0, 0], radio: uwb650, max_power_dbm: -2}\n"
        "- {<<: *first, id: b, position: [1, 1], link: {bias: 0.2}}\n"
        "link: {bias: 0.05, noise: 0.01}"
    )
    assert [(a.id, a.ceiling_dbm, a.link.bias, a.link.noise) for a in site.anchors] == [
        ("a", -2, 0.05, 0.01),
        ("b", -2, 0.2, 0.01),
    ]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (BOMB, "values, aliases expanded"),
        ("[" * 100_000, "nesting depth|nested deeper"),
        ("[" * 30 + "]" * 30, "nested deeper than the limit of 20"),
        ("a: &a 1\nb: [" + "*a, " * 50_001 + "]", "more aliases"),
        ("#" * 9 * 2**20, "8 MB"),
        ("anchors: [" + "{id: a}, " * 2001 + "]", "limit of 2,000"),
        ("agents: [" + "{topic: a, accuracy: 1}, " * 5001 + "]", "limit of 5,000"),
    ],
    ids=range(7),
)
def test_input_past_a_limit_is_refused(load, content, limit):
    with pytest.raises(InputError, match=limit):
        load(content)


def test_a_command_exits_2_on_a_missing_site(tmp_path):
    result = command("check", tmp_path / "absent.yaml")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "absent.yaml: cannot be read" in result.stderr


def test_a_pattern_names_agents_after_the_part_that_varies(load):
    site = load(SITE + "  - {topic: /*/amcl_pose, accuracy: 0.3}\n")
    assert site.agent_found_on("/tug7/amcl_pose").id == "tug7"
    assert site.agent_found_on("/r0/amcl_pose") is None
    assert site.agent_found_on("/a/b/amcl_pose") is None
