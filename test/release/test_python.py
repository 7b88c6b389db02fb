"""The released Python names, and the problem files that they read."""

import inspect

import numpy as np
import pytest

import ros_locpower
from ros_locpower import Allocator, InputError, Problem, Result, radios

# Each callable's required arguments, and then its optional ones, in the order of their positions.
SIGNATURES = [
    (Allocator, "", {"method": "adaptive", "directions": 16}),
    (Allocator.solve, "self problem", {}),
    (Problem.from_dict, "data", {}),
    (Problem.from_file, "path", {}),
    (
        Result,
        "status powers worst_case met",
        {
            "infeasible_agents": (),
            "lower_bound": None,
            "solver": "none",
            "timed_out": False,
            "notes": (),
        },
    ),
    (
        radios.Capabilities,
        "levels_dbm live_change can_switch_off wake_time min_interval on_current off_current "
        "supply_voltage sensitivity_dbm",
        {"flash_writes_per_change": 0, "air_time": 0.0, "ranging_current": None}
        | {"ranging_period": 0.2, "join_time": 0.0},
    ),
    (
        radios.Device,
        "identity firmware powers_dbm",
        {"can_switch_off": True, "was_stopped": False, "remark": "", "wake_time": None},
    ),
    (radios.Setting, "on power_dbm", {}),
    (radios.levels_up_to, "levels_dbm max_power_dbm", {}),
    (radios.Radio.__init__, "self link options ceiling_dbm factory", {}),
    (radios.Radio.capabilities, "options max_power_dbm", {}),
    (radios.Radio.port_conflict, "options", {}),
    (radios.Radio.identify, "self", {}),
    (radios.Radio.read, "self", {}),
    (radios.Radio.set_power, "self power_dbm", {}),
    (radios.Radio.switch, "self on", {}),
    (radios.Range, "address metres", {"received_dbm": None, "age": 0.0}),
    (radios.Ranging, "round_time range_time max_anchors", {"own_period": None}),
    (radios.Tag.ranging, "options", {}),
    (radios.Tag.range, "self addresses", {}),
    (radios.Tag.among, "options anchors", {}),
    (radios.Tag.read_capture, "data", {}),
    (radios.Tag.check_ceiling, "self power_dbm", {}),
]
METHODS = "adaptive upper lower efficient nominal expected uniform sdp robust_sdp"
SMALL = {
    "link": {"zeta": 20000},
    "anchors": [
        {"id": f"a{index}", "position": np.array(position), "max_power": 1.0}
        for index, position in enumerate([(0, 0), (10, 0), (10, 8), (0, 8)])
    ],
    "agents": [{"id": "r0", "position": [4, 4], "accuracy": 0.2, "radius": 0.1}],
}


@pytest.mark.parametrize(
    ("module", "names"),
    [
        (ros_locpower, "Allocator InputError Problem Result"),
        (radios, "Capabilities Device FlashOptions Radio RadioError RadioOptions Setting"),
        (radios, "levels_up_to Range Ranging Tag"),
    ],
)
def test_names_are_still_exported(module, names):
    assert set(names.split()) <= set(module.__all__)
    assert all(callable(getattr(module, name)) for name in names.split())


@pytest.mark.parametrize(
    ("function", "required", "optional"), SIGNATURES, ids=[s[0].__qualname__ for s in SIGNATURES]
)
def test_arguments_keep_their_names_positions_and_defaults(function, required, optional):
    signature, names = inspect.signature(function), [*required.split(), *optional]
    by_name = {name: name for name in names}
    assert dict(signature.bind(*names).arguments) == by_name
    assert dict(signature.bind(**by_name).arguments) == by_name
    least = signature.bind(*required.split())
    least.apply_defaults()
    assert {name: least.arguments[name] for name in optional} == optional


def test_the_allocators_keywords_keep_their_defaults():
    parameters = inspect.signature(Allocator).parameters
    defaults = [parameters[name].default for name in ("cover", "backend", "time_limit")]
    assert defaults == [1, "clarabel", None]


@pytest.mark.parametrize(
    "kind", [radios.Capabilities, radios.Device, radios.Setting, radios.Range, radios.Ranging]
)
def test_a_radios_values_are_built_by_position_and_read_by_name(kind):
    ((required, optional),) = (rest for function, *rest in SIGNATURES if function is kind)
    values = {
        name: (-20.0, -14.5) if name in ("levels_dbm", "powers_dbm") else index + 1
        for index, name in enumerate([*required.split(), *optional])
    }
    built = kind(*values.values())
    assert {name: getattr(built, name) for name in values} == values
    assert {built} == {kind(**values)}


def test_a_radio_needs_only_the_four_methods_and_keeps_what_it_is_given():
    class Least(radios.Radio):
        capabilities = identify = read = set_power = None

    radio = Least("link", "options", -14.3, "factory")
    given = radio.link, radio.options, radio.ceiling_dbm, radio.factory
    assert given == ("link", "options", -14.3, "factory")
    assert Least.port_conflict([Least.Options(), Least.Options()])
    with pytest.raises(radios.RadioError):
        radio.switch(False)


def test_a_tag_needs_only_two_more_methods():
    class Least(radios.Tag):
        capabilities = identify = read = set_power = ranging = range = None

    tag = Least("link", "options", -14.3, "factory")
    assert (radios.Radio.as_tag, Least.among("options", [])) == (None, "options")
    tag.check_ceiling(-14.3)
    with pytest.raises(radios.RadioError):
        tag.check_ceiling(-14.0)
    with pytest.raises(ValueError):
        Least.read_capture(b"")


def test_options_keep_their_defaults():
    options = radios.FlashOptions()
    assert isinstance(options, radios.RadioOptions)
    assert (options.baud_rate, options.identity, options.flash_budget) == (115200, None, 0)
    assert (options.air_address, options.wake_time) == (None, None)


def test_levels_are_cut_at_a_ceiling():
    assert radios.levels_up_to([-14, -26, -20], None) == (-26, -20, -14)
    levels = radios.levels_up_to([-14, -26, -20], -19)
    assert radios.Capabilities(levels, True, True, 0.1, 0.2, 0.07, 0.01, 3, -94).ceiling_dbm == -20
    with pytest.raises(ValueError):
        radios.levels_up_to([-14], -19)


def test_bad_input_is_a_value_error():
    assert issubclass(InputError, ValueError)
    with pytest.raises(InputError):
        Problem.from_dict({})
    with pytest.raises(InputError):
        Allocator(method="no such method")


@pytest.mark.parametrize(
    "settings",
    [
        *({"method": method} for method in METHODS.split()),
        *({"backend": backend} for backend in ("clarabel", "cvxpy", "osqp")),
        {"method": "upper", "directions": 8, "cover": 2, "time_limit": 100.0},
    ],
    ids=str,
)
def test_every_method_and_back_end_still_solves(settings):
    result = Allocator(**settings).solve(Problem.from_dict(SMALL))
    assert result.status == "optimal"
    assert result.worst_case.tolist() == [pytest.approx(0.2, rel=0.2)]


def test_a_result_has_its_fields():
    problem = Problem.from_dict(SMALL)
    assert (problem.anchor_ids, problem.agent_ids) == (("a0", "a1", "a2", "a3"), ("r0",))
    result = Allocator().solve(problem)
    assert isinstance(result, Result)
    assert (result.powers.shape, result.met.tolist(), result.certified) == ((4,), [True], True)
    assert 0 < result.lower_bound <= result.powers.sum()
    assert (result.infeasible_agents, result.timed_out, result.notes) == ((), False, ())
    assert (result.solver, result.gap_bound) == ("clarabel", None)
    assert Allocator("upper").solve(problem).gap_bound > 0


@pytest.mark.parametrize(
    ("change", "status", "blamed"),
    [
        ({"accuracy": 1e-4}, "infeasible", ("r0",)),
        ({"covariance": np.eye(2) * 1e-4}, "prior_sufficient", ()),
    ],
)
def test_the_other_statuses_keep_their_names(change, status, blamed):
    result = Allocator().solve(Problem.from_dict(SMALL | {"agents": [SMALL["agents"][0] | change]}))
    assert (result.status, result.infeasible_agents) == (status, blamed)


@pytest.mark.parametrize(
    ("name", "watts", "worst"),
    [
        ("warehouse.yaml", 0.782, 0.15),
        ("radar.yaml", 4.335, 0.5),
        ("budget.yaml", 0.5, 0.1464),
        ("every_key.json", 2.0, 0.1302),
    ],
)
def test_a_stored_problem_has_the_same_optimum(samples, name, watts, worst):
    result = Allocator().solve(Problem.from_file(samples / "problems" / name))
    assert result.certified
    assert (result.powers.sum(), result.worst_case.max()) == pytest.approx((watts, worst), rel=0.03)
