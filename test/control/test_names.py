"""Two robots under one name."""

import pytest

from ros_locpower._control.controller import Controller
from ros_locpower._control.decision import Reason
from ros_locpower._site import load_site
from support.sites import pose, tagged, write_site

FORKLIFTS, CARRIERS = {"topic": "/forklift/*/pose"}, {"topic": "/carrier/*/pose"}
FORKLIFT, CARRIER = "/forklift/r1/pose", "/carrier/r1/pose"


def site_of(folder, *entries):
    keys = tagged()
    shared = {"accuracy": 0.15, "tag": keys["agents"][0]["tag"]}
    return load_site(write_site(folder, **keys | {"agents": [e | shared for e in entries]}))


@pytest.mark.parametrize(
    ("entries", "arrivals", "second"),
    [
        ([FORKLIFTS, CARRIERS], [FORKLIFT, CARRIER], CARRIER),
        ([FORKLIFTS, CARRIERS], [CARRIER, FORKLIFT], CARRIER),  # `agent:=r1` is the forklift.
        ([FORKLIFTS | {"id": "叉车-*"}, CARRIERS | {"id": "搬运-*"}], [FORKLIFT, CARRIER], CARRIER),
        ([{"id": "r1", "topic": FORKLIFT}, CARRIERS], [CARRIER], CARRIER),
        ([{"id": "r-1", "topic": FORKLIFT}, CARRIERS], ["/carrier/r_1/pose"], "/carrier/r_1/pose"),
    ],
)
def test_the_second_is_named_and_never_certified_and_the_first_is_served(
    tmp_path, entries, arrivals, second
):
    site = site_of(tmp_path, *entries)
    controller = Controller(site)
    states = [*controller.tracks.values()]
    states += [controller.add_agent(site.agent_found_on(topic)) for topic in arrivals]
    topics = {state.agent.id: state.agent.topic for state in states}
    reasons, served = {FORKLIFT: set(), second: set()}, set()
    for epoch in range(5):
        now = 100 + epoch / 5
        for state in states:
            state.observe(pose(now, 0.0105), now)
        decision = controller.step(now)
        served |= {topics[turn.agent] for turn in decision.schedule.turns}
        results = {topics[result.id]: result for result in decision.agents}
        for topic, result in results.items():
            reasons[topic].add(result.reason)
    assert Reason.CERTIFIED in reasons[FORKLIFT] - reasons[second]
    assert served == {FORKLIFT}
    assert f"{FORKLIFT} and {second} share the name" in results[second].detail


def test_a_robot_of_the_second_pattern_is_served_while_it_has_its_name_to_itself(tmp_path):
    site = site_of(tmp_path, FORKLIFTS, CARRIERS)
    controller = Controller(site)
    for topic in CARRIER, "/forklift/r2/pose":
        controller.add_agent(site.agent_found_on(topic)).observe(pose(100, 0.0105), 100)
    assert {turn.agent for turn in controller.step(100).schedule.turns} == {"r1", "r2"}


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ([FORKLIFTS, CARRIERS], "/forklift/*/pose and /carrier/*/pose give two robots one name"),
        ([FORKLIFTS | {"id": "叉车-*"}, CARRIERS | {"id": "搬运-*"}], "two robots one name"),
        ([{"id": "甲", "topic": "/a"}, {"id": "乙", "topic": "/b"}], "乙 on id_1/ranges"),
        ([{"id": "t-1", "topic": "/a"}, {"id": "t_1", "topic": "/b"}], "t_1 on t_1_1/ranges"),
        ([FORKLIFTS | {"id": "f-*"}, CARRIERS, {"id": "甲", "topic": "/a"}], None),
    ],
)
def test_what_the_file_shows_is_a_warning(tmp_path, entries, words):
    warnings = list(site_of(tmp_path, *entries).name_warnings())
    assert [words in each for each in warnings] == [True] * bool(words)
