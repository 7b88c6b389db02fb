from statistics import median

import numpy as np
import pytest

from ros_locpower._files.shipped import shipped_file
from ros_locpower._loop import policies
from ros_locpower._loop.anchors import Anchors
from ros_locpower._loop.compare import tuned_nearest
from ros_locpower._models.medium import Exchange
from ros_locpower._report.level_plot import distances_by_level
from ros_locpower._report.page import SIMULATION, write_report
from ros_locpower._scheduling.capacity import robots_held
from ros_locpower._sim.channel import Channel
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import load_site
from support.sites import HALL, agent, anchors, command, printed, tagged, write_site


def hall(folder, radio, robots, duration=20):
    site = load_site(write_site(folder, **tagged(radio, robots, HALL)))
    return Scenario.of(site, duration, 0)


def test_a_chance_difference_from_the_controllers_own_fixes_costs_an_honest_pose_nothing():
    scenario = Scenario.of(load_site(shipped_file("config/hall-uci.yaml")), 30, 6)
    ran = scenario.run(policies.locpower(scenario.site, scenario.agents))
    assert not ran.distrusted and ran.on_time < 0.05


def test_the_uwb650s_hall_holds_its_bound_with_anchors_on_for_a_twentieth_of_the_time(tmp_path):
    report = tmp_path / "r.html"
    result = printed(
        "simulate", shipped_file("config/hall.yaml"), "--duration", 40, "--report", report
    )
    figures = result["policies"]
    assert list(figures) == ["locpower", "always_on", "nearest_5hz", "nearest_tuned"]
    assert all(each["bound_held"] >= 0.99 for each in figures.values())
    assert figures["locpower"]["on_time"] <= 0.04 * 1.2  # Rule 16's inquiries may add a fifth.
    assert figures["locpower"]["rms_error"] <= 0.15
    assert figures["nearest_5hz"]["airtime"] == pytest.approx(4 * 5 * 0.05, rel=0.01)
    assert figures["nearest_5hz"]["ranges_per_second"] == pytest.approx(20, rel=0.02)
    page = report.read_text(encoding="utf-8")
    assert "Turns on the channel" in page
    assert not result["ideal_air"]
    assert "ideal air" not in page


def test_the_demos_hall_gives_far_anchors_higher_levels_and_its_report_shows_that(tmp_path):
    scenario = Scenario.of(load_site(shipped_file("config/hall-uci.yaml")), 40, 0)
    run = scenario.run(policies.locpower(scenario.site, scenario.agents))
    assert run.bound_held >= 0.99 and run.rms_error <= 0.15 and run.on_time <= 0.05
    middles = {level: median(metres) for level, metres in distances_by_level(run).items()}
    assert list(middles) == [-22.3, -18.3, -14.3]
    assert middles[-22.3] < middles[-18.3] < middles[-14.3]
    write_report(tmp_path / "r.html", SIMULATION, run)
    assert "Level against distance" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("radio", "robots"), [("uwb650", 45), ("pozyx", 25), ("dwm3001cdk", 8), ("uci", 45)]
)
def test_one_channel_holds_a_fleet_without_a_collision(tmp_path, radio, robots):
    scenario = hall(tmp_path, radio, robots, 20 if robots > 8 else 60)
    recording = scenario.run(policies.locpower(scenario.site, scenario.agents))
    assert recording.bound_held >= 0.99
    assert recording.rms_error <= 0.15
    assert recording.collided == 0
    # The channel may be quite full, and the last turn is counted whole.
    assert (
        recording.airtime * recording.duration < recording.duration + recording.turns[-1].duration
    )
    assert robots <= robots_held(scenario.site) < 2 * robots


@pytest.mark.parametrize(("radio", "carried"), [("uwb650", 4), ("pozyx", 1)])
def test_past_a_few_robots_four_anchors_at_five_hertz_collide(tmp_path, radio, carried):
    def collided(robots):
        scenario = hall(tmp_path, radio, robots, 3)
        return scenario.run(policies.nearest_four(scenario.site, scenario.agents, 0.2)).collided

    assert collided(carried) == 0
    assert collided(2 * carried + 1) > 0.3


def test_no_period_on_a_grid_beats_the_tuned_one(tmp_path):
    scenario = hall(tmp_path, "uwb650", 3)
    tuned = tuned_nearest(scenario)
    assert tuned.bound_held >= 0.99
    for period in np.geomspace(1.15, 4, 5) * 3 * 0.05 / tuned.airtime:
        assert (
            scenario.run(policies.nearest_four(scenario.site, scenario.agents, period)).bound_held
            < 0.99
        )


def test_pans_anchors_rejoin_one_at_a_time_and_stay_on_once_their_flash_is_spent(tmp_path):
    site = load_site(write_site(tmp_path, **tagged("dwm1001", options={"flash_budget": 6})))
    radios, off = Anchors(site), np.full(6, -np.inf)
    radios.obey(off, 0.0)
    radios.obey(site.ceilings_dbm, 100.0)
    awake = [int(np.isfinite(radios.radiated_dbm(100.0 + after)).sum()) for after in range(10)]
    assert max(np.diff(awake)) == 1
    assert awake[-1] == 6
    radios.obey(off, 200.0)
    assert radios.on.all()
    assert radios.flash_writes.tolist() == [2] * 6


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        (tagged("dwm3001cdk", 19), "too many robots: the site lists 19"),
        ({"anchors": anchors(HALL)}, "ranges with 8 anchors a round, and the site has 12"),
        ({"agents": [agent(), agent("r1")]}, "one channel of dwm3001cdk carries 1"),
        (
            {"anchors": anchors(options={"session": "RESPF -BLOCK=1000"})[:1]},
            "ranging block of 1000 ms",
        ),
        (tagged() | {"anchors": anchors(radio="uwb650", max_power_dbm=0)}, "have no `address`"),
        ({"anchors": anchors(radio="dwm1001")}, "`flash_budget`"),
    ],
)
def test_check_names_what_the_radios_cannot_carry(tmp_path, keys, warning):
    assert any(
        warning in each for each in printed("check", write_site(tmp_path, **keys))["warnings"]
    )


@pytest.mark.parametrize(
    "name",
    ["hall", "hall-uci", "hall-pozyx", "hall-dwm3001cdk", "hall-dwm1001", "warehouse", "site"],
)
def test_each_shipped_site_can_be_built(name):
    result = command("check", shipped_file(f"config/{name}.yaml"))
    assert "one channel holds about" in result.stdout
    assert not any(word in result.stdout for word in ("too many", "ideal air", "`address`"))


@pytest.mark.parametrize(
    ("apart", "least", "most"), [(12, 0.5, 1.0), (40, 0.01, 0.5), (400, 0.0, 0.0)]
)
def test_an_exchange_is_lost_only_to_one_that_arrives_nearly_as_strong(
    tmp_path, apart, least, most
):
    site = load_site(write_site(tmp_path, **tagged(robots=2, places=[(0, 0), (apart, 0)])))
    lost = []
    for seed in range(100):
        channel = Channel(site, ["r0", "r1"], seed)
        channel.move(np.array([[0, 8, 0.3], [apart, 8, 0.3]]))
        first, second = (Exchange(f"r{n}", f"a{n}", 0.0, 0.01, 0.0, 0.0) for n in range(2))
        lost.append(channel.drowns(second, first))
    assert least <= np.mean(lost) <= most
