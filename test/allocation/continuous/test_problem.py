import json

import numpy as np
import pytest
import yaml

from ros_locpower import InputError, Problem
from support.allocation import EXAMPLES, ring_problem, solved, watts_of


def example(name):
    return yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text())


def changed(data, path, value):
    *steps, last = path
    part = data
    for step in steps:
        part = part[step]
    part[last] = value
    return data


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_each_example_solves_alike_from_yaml_json_and_python(path, tmp_path):
    result, copy = solved(Problem.from_file(path)), tmp_path / "problem.json"
    copy.write_text(json.dumps(example(path.stem)))
    assert (result.status, result.certified) == ("optimal", True)
    assert list(solved(Problem.from_file(copy)).powers) == list(result.powers)
    assert list(solved(example(path.stem)).powers) == list(result.powers)


def test_numpy_values_tuples_and_text_are_numbers():
    data = ring_problem(zeta=np.int64(20_000), beta="1", radius=np.float32(0))
    data["anchors"] = tuple(
        {"id": n, "position": np.array(anchor["position"])}
        for n, anchor in enumerate(data["anchors"])
    )
    data["agents"][0] |= {"accuracy": "1e-1", "covariance": 0.04 * np.eye(2), "zeta": {0: 2e4}}
    assert Problem.from_dict(data).anchor_ids == ("0", "1", "2", "3")
    assert watts_of(data) == pytest.approx(1.75, rel=1e-5)


def test_the_region_is_the_disc_or_else_the_priors_99_percent_ellipse():
    prior = {"covariance": 0.25 * np.eye(2)}
    as_a_disc = watts_of(ring_problem(radius=0.5 * 3.034854, **prior), "upper")
    assert watts_of(ring_problem(**prior), "upper") == pytest.approx(as_a_disc)
    assert watts_of(ring_problem(radius=0.1, **prior), "upper") < 0.8 * as_a_disc


def test_no_agents_need_no_power():
    assert solved(ring_problem() | {"agents": []}).status == "prior_sufficient"


AGENT = ("agents", 0)
ONE = {"a0": 1}


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("link",), None, "link: is missing"),
        (("link", "zeta"), 0, "link.zeta: should be greater than 0"),
        (("link", "zeta"), -1, "link.zeta: should be 0, or from"),
        (("link", "zeta"), [3, 2], "link.zeta: expected [lowest, highest]"),
        (("link", "beta"), 40, "link.beta: should be less than"),
        (("anchors",), [], "anchors: needs at least 1"),
        (("anchors",), [{}] * 2001, "anchors: is longer than the limit of 2,000"),
        (("agents",), [{}] * 20_001, "agents: is longer than the limit of 20,000"),
        (("anchors", 2, "id"), "a0", "anchors[2].id: 'a0' is a duplicate of anchors[0]"),
        (("anchors", 1, "max_power"), -1, "anchors[1].max_power: should be greater"),
        (("anchors", 1, "position"), [1, np.nan], "anchors[1].position: nan is not a finite"),
        ((*AGENT, "acuracy"), 1, "agents[0].acuracy: unknown key; did you mean 'accuracy'?"),
        ((*AGENT, "accuracy"), 0, "agents[0].accuracy: should be greater"),
        ((*AGENT, "accuracy"), True, "agents[0].accuracy: expected a number"),
        ((*AGENT, "radius"), -1, "agents[0].radius: should be greater"),
        ((*AGENT, "covariance"), [1, 1], "covariance: expected [[xx, xy], [xy, yy]]"),
        ((*AGENT, "covariance"), np.zeros((2, 2)), "covariance: needs variances above zero"),
        ((*AGENT, "covariance"), [[1, 0.5], [0, 1]], "covariance: is not symmetric"),
        ((*AGENT, "covariance"), [[1, 2], [2, 1]], "covariance: is not positive definite"),
        ((*AGENT, "zeta"), {"a11": 1}, "agents[0].zeta.a11: nothing has this id; did you mean"),
        (("objective",), "least_worst_error", "objective: least_worst_error needs a budget"),
        (("objective",), "best", "objective: should be 'least_power'"),
        (("constraints",), [{"weights": ONE}], "constraints[0]: needs a min, a max or both"),
        (("constraints",), [{"weights": {"a0": 0}, "max": 1}], "weights: are all zero"),
        (("constraints",), [{"weights": ONE, "min": 2, "max": 1}], "constraints: no powers"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cause(path, value, message):
    with pytest.raises(InputError) as refusal:
        Problem.from_dict(changed(ring_problem(), path, value))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("receivers", 1, "position"), [0, 0, 3], "receivers[1].position: the radar model is flat"),
        (("targets", 0, "zeta"), {"t0": {"x": 1}}, "targets[0].zeta.t0.x: nothing has this id"),
        (("receivers",), None, "receivers: is missing"),
    ],
)
def test_a_bad_radar_network_is_refused_with_its_place_and_cause(path, value, message):
    with pytest.raises(InputError) as refusal:
        Problem.from_dict(changed(example("radar"), path, value))
    assert message in str(refusal.value)


@pytest.mark.parametrize("data", [None, [], "warehouse.yaml", 3])
def test_something_that_is_no_mapping_is_refused(data):
    with pytest.raises(InputError, match="expected keys and values"):
        Problem.from_dict(data)


def test_too_many_links_are_refused():
    places = [{"id": n, "position": [n, 0]} for n in range(1500)]
    data = ring_problem() | {"anchors": places, "agents": [p | {"accuracy": 1} for p in places]}
    with pytest.raises(InputError, match="2,250,000 links, more than the limit"):
        Problem.from_dict(data)
