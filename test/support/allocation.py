"""Random networks, and their errors by matrix inversion, with none of the package's algebra."""

from pathlib import Path

import numpy as np

from ros_locpower import Allocator, Problem
from ros_locpower._allocation.discrete.allocator import Levels
from ros_locpower._models.link import RealLink
from ros_locpower._models.network import Network
from ros_locpower._models.regions import ellipse
from ros_locpower._reproduction.trials import RandomNetwork
from ros_locpower._units import watts

LINK = RealLink(45.0, 2.0, 0.03, 0.10, -94.0, 6.0)
CEILING_DBM = -14.3
LAYOUTS = ("hall", "beneath", "level", "collinear", "utm")
EXAMPLES = Path(__file__).parents[2] / "config" / "problems"


def level_choices(anchors, levels=35, on_cost=1.0):
    powers = np.append(0.0, watts(np.linspace(CEILING_DBM, CEILING_DBM - 27, levels)[::-1]))
    shares = powers / powers[-1]
    on_costs = np.broadcast_to(on_cost, anchors)
    return [Levels(powers, cost * (powers > 0) + 0.1 * shares) for cost in on_costs]


def covariances(rng, count, smallest, largest):
    """Slanted, with standard deviations between `smallest` and `largest`."""
    angles = rng.uniform(0, np.pi, count)
    turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).T
    scaled = turns * rng.uniform(smallest, largest, (count, 1, 2))
    return scaled @ scaled.transpose(0, 2, 1)


def random_network(rng, agents=4, anchors=12, size=(30.0, 20.0), accuracy=0.15, layout="hall"):
    anchor_at = np.c_[rng.uniform(0, size, (anchors, 2)), rng.uniform(2, 4, anchors)]
    agent_at = np.c_[rng.uniform(0, size, (agents, 2)), np.full(agents, 0.3)]
    if layout == "beneath":
        agent_at[:, :2] = anchor_at[rng.integers(anchors, size=agents), :2]
    elif layout == "level":
        anchor_at[:, 2] = 0.3
        agent_at[0] = anchor_at[0]
    elif layout == "collinear":
        anchor_at[:, 1] = size[1] / 2
    elif layout == "utm":
        anchor_at[:, :2] += (6.9e5, 5.3e6)
        agent_at[:, :2] += (6.9e5, 5.3e6)
    covariance = covariances(rng, agents, 0.10, 0.25)
    regions = ellipse(covariance, np.full(agents, 0.5))
    accuracies = np.full(agents, accuracy)
    return Network(anchor_at, LINK, agent_at, np.linalg.inv(covariance), regions, accuracies)


def region_samples(shape, rings=6, spokes=72):
    """(S, 2) offsets that fill a region, its centre and its boundary included."""
    values, vectors = np.linalg.eigh(shape)
    disc = np.outer(np.linspace(0, 1, rings), np.exp(2j * np.pi * np.arange(spokes) / spokes))
    unit = np.c_[disc.real.ravel(), disc.imag.ravel()]
    return unit * np.sqrt(np.maximum(values, 0)) @ vectors.T


def link_matrices(network, agent, offsets, powers):
    """(S, N, 2, 2): each link's information at each offset, from the model's definitions."""
    sight = (
        network.anchors - network.agents[agent] - np.c_[offsets, np.zeros(len(offsets))][:, None]
    )
    distance = np.maximum(np.linalg.norm(sight, axis=-1), 1e-9)
    loss_db = 0.0 if network.loss_db is None else network.loss_db[agent]
    link = network.link
    if isinstance(link, RealLink):
        sent = 10 * np.log10(np.maximum(powers, 1e-30)) + 30
        heard = sent - link.path_loss_db - 10 * link.path_loss_exponent * np.log10(distance)
        above = heard - loss_db - link.sensitivity_dbm
        extra = 0.0 if network.bias is None else network.bias[agent]
        variance = link.bias**2 + extra**2 + link.noise**2 * (1 + 10 ** (-above / 10))
        weight = (above >= link.margin_db) / variance
    else:
        weight = link.zeta * 10 ** (-loss_db / 10) * powers / distance ** (2 * link.beta)
    unit = sight[..., :2] / distance[..., None]
    return weight[..., None, None] * unit[..., :, None] * unit[..., None, :]


def rms_errors(information):
    eigenvalues = np.linalg.eigvalsh(information)
    regular = eigenvalues[..., 0] > 1e-13 * eigenvalues[..., 1]
    inverses = np.linalg.inv(np.where(regular[..., None, None], information, np.eye(2)))
    return np.where(regular, np.sqrt(np.trace(inverses, axis1=-2, axis2=-1)), np.inf)


def sampled_worst_case(network, powers, **density):
    worst = []
    for agent, shape in enumerate(network.regions):
        links = link_matrices(network, agent, region_samples(shape, **density), powers)
        worst.append(rms_errors(network.priors[agent] + links.sum(axis=1)).max())
    return np.array(worst)


def every_selection(network, choices):
    """Cost, watts and sampled worst error over accuracy of every combination of levels."""
    costs, powers, worst = np.zeros(1), np.zeros(1), 0.0
    for anchor in choices:
        costs = np.add.outer(costs, anchor.costs).ravel()
        powers = np.add.outer(powers, anchor.powers).ravel()
    for agent, shape in enumerate(network.regions):
        offsets = region_samples(shape, rings=2, spokes=32)[31:]
        sums = np.broadcast_to(network.priors[agent], (1, len(offsets), 2, 2))
        for index, anchor in enumerate(choices):
            levels = [link_matrices(network, agent, offsets, p)[:, index] for p in anchor.powers]
            sums = (sums[:, None] + np.array(levels)).reshape(-1, len(offsets), 2, 2)
        xx, xy, yy = sums[..., 0, 0], sums[..., 0, 1], sums[..., 1, 1]
        errors = np.sqrt((xx + yy) / (xx * yy - xy * xy)).max(axis=1)
        worst = np.maximum(worst, errors / network.accuracies[agent])
    return costs, powers, worst


def cost_of(choices, powers):
    pairs = zip(choices, powers, strict=True)
    return sum(anchor.costs[list(anchor.powers).index(power)] for anchor, power in pairs)


def ring_problem(anchors=4, distance=10.0, zeta=20_000.0, beta=1.0, **agent):
    """Anchors evenly spaced around one agent, at its height."""
    angles = 0.3 + 2 * np.pi * np.arange(anchors) / anchors
    places = distance * np.c_[np.cos(angles), np.sin(angles)]
    return {
        "link": {"zeta": zeta, "beta": beta},
        "anchors": [{"id": f"a{n}", "position": list(at)} for n, at in enumerate(places)],
        "agents": [{"id": "r0", "position": [0, 0], "accuracy": 0.1, **agent}],
    }


def network_problem(network, radius=None, **top_level):
    """A random network's places and priors, on the ideal link."""
    agents = [
        {"id": f"r{k}", "position": at, "accuracy": accuracy, "radius": radius}
        | {"covariance": np.linalg.inv(prior)}
        for k, (at, accuracy, prior) in enumerate(
            zip(network.agents, network.accuracies, network.priors, strict=True)
        )
    ]
    anchors = [{"id": f"a{n}", "position": at} for n, at in enumerate(network.anchors)]
    return {"link": {"zeta": 20_000}, "anchors": anchors, "agents": agents, **top_level}


def paper_problem(seed, agents=1, nuss=0.15):
    network = RandomNetwork.draw(
        np.random.default_rng(seed), 8, agents, max(nuss, 0.15), radar=False
    )
    return network.problem(8, agents, nuss)


def solved(data, method="adaptive", **settings):
    problem = data if isinstance(data, Problem) else Problem.from_dict(data)
    return Allocator(method, **settings).solve(problem)


def watts_of(data, method="adaptive", **settings):
    return solved(data, method, **settings).powers.sum()


def least_power_at(matrices, priors, accuracies):
    """Least watts for (S, N, 2, 2) links a watt, by cvxpy and the determinant form of the SPEB."""
    import cvxpy as cp

    scale = np.square(accuracies)[:, None, None]
    links, priors = matrices * scale[:, None], priors * scale
    unit = 1 / np.median(np.trace(links, axis1=2, axis2=3))
    x = cp.Variable(links.shape[1], nonneg=True)
    xx, xy, yy = (
        unit * links[..., i, j] @ x + priors[:, i, j] for i, j in ((0, 0), (0, 1), (1, 1))
    )
    # (xx + yy) / (xx yy - xy^2) <= 1 is (xx - 1)(yy - 1) >= xy^2 + 1.
    even = 1 / np.maximum(1, unit * np.abs(links).max(axis=(1, 2, 3)))  # Any cone may be scaled.
    t, *rest = (cp.multiply(even, e) for e in (xx + yy - 2, xx - yy, 2 * xy, np.full(len(even), 2)))
    rotated = cp.SOC(t, cp.vstack(rest), axis=0)
    return unit * cp.Problem(cp.Minimize(cp.sum(x)), [rotated]).solve(solver=cp.CLARABEL)


def sampled_least_power(network, **density):
    """What dense samples of every region need: no sufficient allocation can use less."""
    unit = np.ones(len(network.anchors))
    links = [
        link_matrices(network, agent, np.unique(region_samples(shape, **density), axis=0), unit)
        for agent, shape in enumerate(network.regions)
    ]
    each = [len(samples) for samples in links]
    return least_power_at(
        np.concatenate(links), network.priors.repeat(each, axis=0), network.accuracies.repeat(each)
    )
