"""Rule 16, and the faults of rule 13 that need a localiser, in the simulator's closed loop."""

import math

import numpy as np
import pytest

from ros_locpower._control import suspicion
from ros_locpower._control.controller import Controller
from ros_locpower._control.decision import Reason
from ros_locpower._files.errors import InputError
from ros_locpower._loop import policies
from ros_locpower._sim.channel import Channel
from ros_locpower._sim.faults import Faults
from ros_locpower._sim.scenario import Scenario
from ros_locpower._site import load_site
from support.sites import HALL, agent, tagged, write_site

TAGGED, UNTAGGED = tagged(robots=2, accuracy=0.2), {"agents": [agent("r0", 0.2), agent("r1", 0.2)]}


class Run:
    def __init__(self, folder, keys, seconds, *faults, spoil=lambda situation: situation, seed=0):
        site = load_site(write_site(folder, **keys))
        self.controller, self.named, self.distrusted = Controller(site), {}, {}
        self.decisions, self.errors, step = [], [], self.controller.step
        self.controller.step = lambda now: self.decisions.append(step(now)) or self.decisions[-1]
        scenario = Scenario.of(site, seconds, seed)
        policy = policies.locpower(site, scenario.agents, self.controller)

        def decide(situation):
            orders, now = policy(spoil(situation)), situation.time
            suspects, states = self.controller.suspicion.suspects, self.controller.tracks
            self.named = {each.id: (now, each) for each in suspects.values()} | self.named
            self.distrusted = {n: now for n in states if states[n].contradiction} | self.distrusted
            truth = scenario.truth[np.searchsorted(scenario.times, now), :, :2] @ [1, 1j]
            self.errors.append(abs(truth - [each.position for each in situation.estimates]))
            return orders

        self.metrics = scenario.run(decide, Faults.parse(faults, site))

    def rms_of_last(self, seconds):
        return np.sqrt(np.mean(np.square(self.errors[-5 * seconds :])))


@pytest.mark.parametrize(
    ("keys", "fault", "words"),
    [
        (TAGGED, "moved a1", "its ranges put it at"),
        (TAGGED, "swapped a1 a3", "swapped with"),
        (TAGGED, "long a4", "m long"),
        (UNTAGGED, "moved a1", "its ranges put it at"),
    ],
    ids=["moved", "swapped", "long", "moved, with no tags"],
)
def test_a_wrong_anchor_is_named_and_the_fleet_does_without_it(tmp_path, keys, fault, words):
    run = Run(tmp_path, keys, 80, fault)
    assert sorted(run.named) == fault.split()[1:]
    assert max(time for time, _ in run.named.values()) < 45
    site, world = run.controller.site, Faults.parse([fault], run.controller.site).world
    for index, suspect in run.controller.suspicion.suspects.items():
        assert words in suspect.text
        moved = (world.anchor_positions - site.anchor_positions)[index, :2] @ [1, 1j]
        assert abs(suspect.shift - moved) < 0.5 or ", or else " in suspect.text
    assert run.rms_of_last(40) < 0.2
    assert not any(state.contradiction for state in run.controller.tracks.values())
    # It still has a round now and then, to see whether it has been mended.
    wrong = [*run.controller.suspicion.suspects]
    lit = [np.isfinite(each.powers_dbm[wrong]).any() for each in run.decisions[-100:]]
    assert 0 < np.mean(lit) < 0.4


def test_no_verdict_counts_on_a_wrong_anchor(tmp_path):
    """Twelve centimetres take all five anchors, so without one the verdict must go."""
    places = [(0, 0), (12, 0), (13, 8), (6, 12), (-1, 8)]
    keys = tagged(places=places, accuracy=0.09, link={"bias": 0.1})
    keys["agents"][0] |= {"route": [[4, 3], [8, 3], [8, 6], [4, 6]], "drift": 0.1}
    run = Run(tmp_path, keys, 30, "long a3")
    assert list(run.named) == ["a3"]
    result = run.decisions[-1].agents[0]
    assert result.reason is Reason.UNREACHABLE
    assert "the ranges of a3 contradict the site file" in result.detail


def test_an_anchor_that_is_knocked_and_put_back_is_named_and_taken_back(tmp_path, monkeypatch):
    measure, clock = Channel.measure, [0.0]

    def knocked(self, tag, anchor, dbm):
        measured, (x, y, z) = measure(self, tag, anchor, dbm), self.position(tag)
        apart = math.dist((x, y, z), (6, 12, 2.5)) - math.dist((x, y, z), (6, 11, 2.5))
        return measured._replace(
            range=measured.range + apart * (anchor == "a4" and 10 < clock[0] < 50)
        )

    monkeypatch.setattr(Channel, "measure", knocked)
    run = Run(tmp_path, TAGGED, 130, spoil=lambda now: clock.insert(0, now.time) or now)
    assert list(run.named) == ["a4"]
    assert 10 < run.named["a4"][0] < 50
    assert (run.controller.suspicion.suspects, run.controller.suspicion.shunned) == ({}, set())


def test_a_robot_that_lies_is_blamed_and_no_anchor_is(tmp_path):
    def shifted(situation):
        first, second = situation.estimates
        return situation._replace(estimates=[first._replace(position=first.position + 1), second])

    run = Run(tmp_path, TAGGED, 40, spoil=shifted)
    assert (run.named, list(run.distrusted)) == ({}, ["r0"])


def test_inquiries_cost_a_sound_site_little_and_each_anchor_has_a_residual(tmp_path, monkeypatch):
    hall = tagged(robots=4, places=HALL)
    run = Run(tmp_path, hall, 90)
    assert (run.named, run.distrusted) == ({}, {})
    assert max(map(abs, run.controller.suspicion.residuals)) < 0.4
    monkeypatch.setattr(suspicion, "_SUSPICIOUS", math.inf)
    assert run.metrics.on_time <= 1.2 * Run(tmp_path, hall, 90).metrics.on_time


@pytest.mark.parametrize("keys", [TAGGED, UNTAGGED], ids=["tagged", "untagged"])
def test_a_covariance_understated_five_times_is_caught_in_a_minute_and_made_up_for(tmp_path, keys):
    run = Run(tmp_path, keys, 80, "overconfident r0")
    assert (list(run.distrusted), run.named) == (["r0"], {})
    assert run.distrusted["r0"] < 50  # The run began ten seconds before zero.
    assert "times as far as its covariance" in run.controller.tracks["r0"].contradiction
    assert run.rms_of_last(30) < 0.2


@pytest.mark.parametrize(
    "text", ["moved", "moved a9", "swapped a1 a1", "bent a1", "long 'a1", "overconfident r9"]
)
def test_a_fault_that_cannot_be_rehearsed_is_refused(tmp_path, text):
    with pytest.raises(InputError):
        Faults.parse([text], load_site(write_site(tmp_path)))
