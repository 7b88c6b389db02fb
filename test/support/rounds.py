"""Small scenes for one agent's round, and other ways to choose it, in plain NumPy."""

import itertools

import numpy as np

from ros_locpower._allocation.discrete.rounds import Menu, Rounds
from ros_locpower._units import watts
from support.allocation import link_matrices, random_network, region_samples


def scene(seed, agents=1, anchors=10, most=4):
    """Each link needs one of three levels 6 dB apart, by its length, and has a price of its own."""
    random = np.random.default_rng(seed)
    network = random_network(random, agents, anchors, accuracy=random.uniform(0.11, 0.15))
    levels = np.tile(watts([-26.3, -20.3, -14.3]), (anchors, 1))
    prices = random.uniform(1, 2, (agents, anchors))
    counts = np.ones(agents, int), np.full(agents, most)
    tags = np.full(agents, levels[0, -1])
    return network, Menu(levels, 0.1 * levels / tags[0], prices, 0 * prices, tags, *counts)


def _links(network, menu, agent, **density):
    """(anchors, levels, samples, 2, 2), each link at its weaker direction."""
    offsets = region_samples(network.regions[agent], **density)
    both_ways = np.minimum(menu.levels, menu.tag_powers[agent])
    matrices = [link_matrices(network, agent, offsets, powers) for powers in both_ways.T]
    return np.transpose(matrices, (2, 0, 1, 3, 4))


def _worst(information):
    xx, xy, yy = information[..., 0, 0], information[..., 0, 1], information[..., 1, 1]
    return np.sqrt((xx + yy) / (xx * yy - xy * xy)).max(axis=-1)


def judged(network, menu, rounds, agent=0):
    """A round's cost, and its worst error over dense samples as a share of the accuracy."""
    anchors = rounds.anchors[agent]
    levels = (menu.levels[anchors] == rounds.powers[agent][:, None]).argmax(axis=1)
    information = _links(network, menu, agent)[anchors, levels].sum(axis=0) + network.priors[agent]
    cost = (menu.prices[agent, anchors] + menu.costs[anchors, levels]).sum()
    return cost, _worst(information) / network.accuracies[agent]


def least_cost(network, menu, agent=0):
    """By trying every set of anchors at every level. Infinite if none suffices."""
    links, best = _links(network, menu, agent, rings=2, spokes=32), np.inf
    for size in range(menu.fewest[agent], menu.most[agent] + 1):
        levels = np.array(list(itertools.product(range(menu.levels.shape[1]), repeat=size)))
        for anchors in map(np.array, itertools.combinations(range(len(links)), size)):
            costs = (menu.prices[agent, anchors] + menu.costs[anchors, levels]).sum(axis=1)
            if costs.min() < best:
                worst = _worst(links[anchors, levels].sum(axis=1) + network.priors[agent])
                best = costs.min(where=worst <= network.accuracies[agent], initial=best)
    return best


def one_at_a_time(network, menu, nearest):
    """Add the nearest anchor, or else the best for its cost, until the samples are met.

    Each has the lowest level that is heard all over the region.
    """
    rounds = Rounds([], [], "none", "", False)
    for agent, prior in enumerate(network.priors):
        links = _links(network, menu, agent, rings=2, spokes=8)
        heard = links.any(axis=(3, 4)).all(axis=2) & (menu.headroom_db[agent] < np.inf)[:, None]
        every = np.arange(len(links))
        levels = np.where(heard.any(axis=1), heard.argmax(axis=1), heard.shape[1] - 1)
        links, costs = links[every, levels], menu.prices[agent] + menu.costs[every, levels]
        distances = np.linalg.norm(network.anchors - network.agents[agent], axis=1)
        chosen, information = [], prior + 0 * links[0]
        while len(chosen) < min(menu.most[agent], np.isfinite(costs).sum()):
            error = _worst(information)
            if error <= network.accuracies[agent] and len(chosen) >= max(menu.fewest[agent], 1):
                break
            worth = -distances if nearest else (error**2 - _worst(information + links) ** 2) / costs
            worth[np.isin(every, chosen) | np.isinf(costs)] = -np.inf
            chosen.append(worth.argmax())
            information = information + links[chosen[-1]]
        rounds.anchors.append(np.array(chosen, int))
        rounds.powers.append(menu.levels[chosen, levels[chosen]])
    return rounds
