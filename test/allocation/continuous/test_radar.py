import numpy as np
import pytest

from ros_locpower._reproduction.trials import RandomNetwork
from support.allocation import least_power_at, region_samples, rms_errors, solved, watts_of


def network(seed, clearance=0.15):
    return RandomNetwork.draw(np.random.default_rng(seed), 5, 4, clearance, radar=True)


def echoes(net, offsets):
    """(S, N, 2, 2) information a watt, from the gradient of each echo's path length."""
    out, back = (net.target + offsets[:, None] - ends for ends in (net.senders, net.others))
    far, near = (np.linalg.norm(leg, axis=-1, keepdims=True) for leg in (out, back))
    gradient = (out / far)[:, None] + (back / near)[:, :, None]
    strength = net.zeta / (far[:, None, :, 0] * near) ** 2
    return np.einsum("sln,slni,slnj->snij", strength, gradient, gradient)


def worst_sampled(net, nuss, powers):
    links = echoes(net, region_samples((nuss / 2) ** 2 * np.eye(2)))
    return rms_errors(np.einsum("snij,n->sij", links, powers)).max()


@pytest.mark.parametrize("seed", range(4))
def test_every_form_meets_the_nominal_optimum_without_uncertainty(seed):
    net = network(seed)
    reference = least_power_at(echoes(net, np.zeros((1, 2))), np.zeros((1, 2, 2)), np.ones(1))
    for method in ("nominal", "sdp", "upper", "lower", "efficient", "robust_sdp", "adaptive"):
        total = watts_of(net.problem(5, 4, 0.0), method, directions=1024)
        assert total == pytest.approx(reference, rel=2e-4), method


@pytest.mark.parametrize("seed", range(4))
def test_robust_forms_hold_over_the_disc_in_the_papers_order(seed):
    net, totals = network(seed), {}
    for method in ("adaptive", "upper", "efficient", "robust_sdp"):
        result = solved(net.problem(5, 4, 0.06), method, directions=256)
        assert worst_sampled(net, 0.06, result.powers) <= result.worst_case[0] <= 1
        totals[method] = result.powers.sum()
    lower = watts_of(net.problem(5, 4, 0.06), "lower")
    assert totals["adaptive"] < lower <= totals["upper"] < totals["efficient"]
    assert totals["upper"] < totals["robust_sdp"]


def test_a_region_may_hold_antennas():
    net = network(0)
    result = solved(net.problem(5, 4, 0.9))
    assert np.linalg.norm(np.vstack([net.senders, net.others]) - net.target, axis=1).min() < 0.45
    assert worst_sampled(net, 0.9, result.powers) <= result.worst_case[0] <= 1


def test_three_transmitters_suffice():
    powers = solved(network(1).problem(5, 4, 0.0), "nominal").powers
    assert np.sort(powers)[:-3].sum() < 1e-5 * powers.sum()


def test_one_transmitter_and_one_receiver_give_no_fix():
    assert solved(network(0).problem(1, 1, 0.0)).infeasible_agents == ("target",)
