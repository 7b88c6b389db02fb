"""The real link's error by plain matrix inversion, sharing nothing with the package."""

import numpy as np


def walls_between(walls, place, anchor):
    """The loss and the bias of the site file's `walls` that cut the segment, by solving for it."""
    loss = bias = 0.0
    for wall in walls:
        sides = np.c_[np.subtract(anchor, place)[:2], np.subtract(wall["from"], wall["to"])[:2]]
        if abs(np.linalg.det(sides)) > 1e-12:
            along, across = np.linalg.solve(sides, np.subtract(wall["from"][:2], place[:2]))
            if 0 < along < 1 and 0 <= across <= 1:
                loss, bias = loss + wall.get("loss_db", 8.0), bias + wall.get("bias", 0.15)
    return loss, bias


def true_error(anchor_positions, powers_dbm, place, covariance, sensitivity_dbm, walls=()):
    """Metres RMS at one place, on the site file's default link."""
    information = np.linalg.inv(covariance)
    for anchor, power in zip(anchor_positions, powers_dbm, strict=True):
        offset = np.subtract(anchor, place)
        distance = np.linalg.norm(offset)
        loss, bias = walls_between(walls, place, anchor)
        received = power - 45.0 - 20.0 * np.log10(distance) - loss
        if received >= sensitivity_dbm + 6.0:
            noise = 0.03**2 * (1 + 10 ** ((sensitivity_dbm - received) / 10))
            variance = 0.1**2 + bias**2 + noise
            information = information + np.outer(offset[:2], offset[:2]) / distance**2 / variance
    return np.sqrt(np.trace(np.linalg.inv(information)))


def reachable_places(centre, covariance, travel, random, count=40):
    """Places in the 99% ellipse, most on its edge, moved on by up to `travel` metres."""
    angles = random.uniform(0, 2 * np.pi, (2, count))
    circle, steps = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    scales = np.minimum(random.uniform(0, 3, (count, 1)), 1.0)
    offsets = np.sqrt(9.21) * circle @ np.linalg.cholesky(covariance).T + travel * steps
    return np.add(centre, np.c_[scales * offsets, np.zeros(count)])
