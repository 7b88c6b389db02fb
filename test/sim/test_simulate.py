from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pytest

from ros_locpower._loop import policies
from ros_locpower._loop.compare import tuned_round_robin
from ros_locpower._loop.metrics import Metrics, Sample
from ros_locpower._report.figures_text import remarks
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import load_site
from support.sites import HALL, agent, anchors, command, printed, write_site


def test_on_an_ideal_air_the_hall_holds_its_bound_on_a_fifth_of_the_on_time(tmp_path):
    hall = write_site(tmp_path, anchors=anchors(HALL), agents=[agent(f"r{n}") for n in range(4)])
    result = printed("simulate", hall, "--duration", 60, "--report", tmp_path / "r.html")
    assert result["ideal_air"]
    assert "An ideal air is assumed" in (tmp_path / "r.html").read_text(encoding="utf-8")
    figures = result["policies"]
    assert figures["always_on"]["airtime"] > 1
    ours = figures.pop("locpower")
    assert list(figures) == ["always_on", "all_or_nothing", "round_robin"]
    assert all(each["bound_held"] >= 0.99 for each in (ours, *figures.values()))
    assert ours["on_time"] <= 0.2 * figures["always_on"]["on_time"]
    assert ours["on_time"] < figures["all_or_nothing"]["on_time"]
    # The rotation is tuned with hindsight, and tests no pose or anchor. Where it wins, we say so.
    rotation = figures["round_robin"]["on_time"]
    assert ours["on_time"] < 1.25 * rotation
    is_said = any(note.startswith("round_robin beats locpower") for note in result["notes"])
    assert is_said or ours["on_time"] < rotation
    assert ours["rms_error"] <= 0.15


def test_a_seed_decides_the_whole_run(tmp_path):
    site = load_site(write_site(tmp_path))
    scenarios = [Scenario.of(site, 15, seed) for seed in (3, 3, 4)]
    first, again, other = (s.run(policies.locpower(site, s.agents)).summary() for s in scenarios)
    assert first == again != other


def test_no_rotation_on_a_grid_of_duties_beats_the_tuned_one(tmp_path):
    scenario = Scenario.of(load_site(write_site(tmp_path)), 20, 0)
    tuned = tuned_round_robin(
        scenario, scenario.run(policies.always_on(scenario.site, scenario.agents))
    )
    assert tuned.bound_held >= 0.99
    for duty in np.geomspace(0.01, 0.9 * tuned.on_time, 12):
        assert (
            scenario.run(policies.round_robin(scenario.site, np.arange(6), duty, 1)).bound_held
            < 0.99
        )


def test_a_rotation_that_holds_only_at_a_low_duty_is_found_and_named_if_it_wins(tmp_path):
    site = load_site(write_site(tmp_path))

    def metrics(on, holds):
        run = Metrics(site)
        run.add(site.ceilings_dbm, np.full(6, on), [Sample("r0", 0.2, 0.1 if holds else 0.3)])
        run.agents["r0"].epochs, run.agents["r0"].held = 100, 100 if holds else 95 * (on > 0.1)
        return run

    def scenario(holds):
        def run(policy):
            moments = (policies.Situation(t, [], [], None) for t in np.arange(0, 200, 0.37))
            on = np.mean([np.isfinite(policy(each).powers_dbm) for each in moments])
            return metrics(on, holds(on))

        return SimpleNamespace(site=site, agents=site.agents, run=run)

    always_on, ours = metrics(1.0, True), metrics(0.2, True)
    tuned = tuned_round_robin(scenario(lambda on: 0.14 <= on < 0.3), always_on)
    assert tuned.on_time == pytest.approx(0.14, rel=0.05)
    assert "round_robin beats locpower" in remarks({"locpower": ours, "round_robin": tuned})[0]
    tuned.agents["r0"].errors.add(0.3)
    assert not remarks({"locpower": ours, "round_robin": tuned})
    none = tuned_round_robin(scenario(lambda _: False), always_on)
    (remark,) = remarks({"locpower": ours, "always_on": always_on, "round_robin": none})
    assert remark.startswith("round_robin: no rotation met the accuracy")


def test_the_bound_survives_a_wall_that_the_controller_was_not_told_of(tmp_path):
    fleet = [agent(accuracy=0.2, route=[[2, 2], [4, 8]])]
    known = load_site(write_site(tmp_path, agents=fleet))
    walled = load_site(
        write_site(tmp_path, agents=fleet, walls=[{"from": [8, -5], "to": [8, 15], "loss_db": 60}])
    )
    scenario = Scenario.of(walled, 90, 0)
    assert scenario.run(policies.locpower(known, scenario.agents)).bound_held > 0.95


def test_the_rotation_is_tuned_on_radios_that_cannot_be_off_too(tmp_path):
    scenario = Scenario.of(load_site(write_site(tmp_path, anchors=anchors(radio="pozyx"))), 5, 0)
    always_on = scenario.run(policies.always_on(scenario.site, scenario.agents))
    assert tuned_round_robin(scenario, always_on).radiated_power < 0.2 * always_on.radiated_power


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_the_report_stands_alone_and_shows_ids_as_text(tmp_path):
    name, lamps = "<script>$x^$ & 倉庫</script>", anchors()
    lamps[0]["id"] = "<b>a</b>"
    site = write_site(tmp_path, anchors=lamps, agents=[agent() | {"id": name}])
    printed("simulate", site, "--duration", 3, "--report", tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert (page.tags.count("svg"), page.tags.count("script")) == (3, 0)
    assert page.texts.count(name) == 3
    assert "<b>a</b>" in page.texts
    assert all(link.strip().startswith(("#", "data:")) for link in page.links)


def test_a_pattern_is_simulated_as_four_robots(tmp_path):
    site = load_site(write_site(tmp_path, agents=[{"topic": "/*/pose", "accuracy": 0.2}]))
    scenario = Scenario.of(site, 2, 0)
    assert list(scenario.run(policies.locpower(site, scenario.agents)).agents) == [
        f"robot{n}" for n in range(4)
    ]


@pytest.mark.parametrize(
    ("keys", "arguments", "cause"),
    [
        ({"agents": []}, [], "needs at least one"),
        ({}, ["--duration", "nan"], "not finite"),
        ({}, ["--report", "absent/r.html"], "there is no folder"),
        ({"anchors": anchors([(x, 0) for x in range(201)])}, [], "past the limit"),
    ],
)
def test_what_cannot_be_simulated_exits_2(tmp_path, keys, arguments, cause):
    result = command("simulate", write_site(tmp_path, **keys), *arguments)
    assert result.exit_code == 2
    assert cause in result.stderr
