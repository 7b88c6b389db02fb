import numpy as np
import pytest

from ros_locpower._certificate.cells import Cells
from ros_locpower._models.link import RealLink
from ros_locpower._models.regions import ellipse, lattice_cover, square_root
from ros_locpower._units import dbm, watts
from support.allocation import LINK, covariances, region_samples


def test_watts_and_dbm_convert_both_ways_including_off():
    assert watts([0.0, 30.0, -np.inf]) == pytest.approx([1e-3, 1.0, 0.0])
    assert dbm([1e-3, 1.0, 0.0]) == pytest.approx([0.0, 30.0, -np.inf])


def test_a_real_link_counts_only_above_its_margin():
    # At 10 m the loss is 65 dB, so -23 dBm arrives 6 dB above the sensitivity.
    signal = watts(np.array([-23.01, -22.99])) * LINK.gain(np.array(100.0))
    variance = 0.10**2 + LINK.noise_variance(LINK.received_dbm(-22.99, 10.0))
    assert variance == pytest.approx(0.01 + 0.0009 * (1 + 10**-0.601))
    assert LINK.information(signal) == pytest.approx([0.0, 1 / variance])


def test_selecting_anchors_keeps_each_ones_own_parameters():
    link = RealLink(np.array([40.0, 50.0]), np.array([2.0, 3.0]), 0.03, 0.1, -94.0, 6.0)
    assert link.select(np.array([1, 1, 0])).received_dbm(0.0, 10.0) == pytest.approx(
        [-80, -80, -60]
    )


def test_a_widened_ellipse_reaches_as_far_as_the_sum_in_every_direction():
    rng = np.random.default_rng(0)
    covariance, widen = covariances(rng, 200, 0.001, 3.0), rng.uniform(0, 2, 200)
    angles = np.linspace(0, np.pi, 90)
    directions = np.c_[np.cos(angles), np.sin(angles)]

    def reach(shapes):
        return np.sqrt(np.einsum("di,kij,dj->kd", directions, shapes, directions))

    assert (reach(ellipse(covariance, widen)) >= 3.0348 * reach(covariance) + widen[:, None]).all()


@pytest.mark.parametrize(("sigma", "widen"), [(0.2, 0.5), (0.0, 0.5), (0.2, 0.0), (0.0, 0.0)])
def test_a_widened_disc_is_exact(sigma, widen):
    shape = ellipse(sigma**2 * np.eye(2)[None], np.array([widen]))[0]
    assert shape == pytest.approx((3.034854 * sigma + widen) ** 2 * np.eye(2), rel=1e-6)


@pytest.mark.parametrize("across", [1, 2, 3, 5])
def test_a_cover_of_discs_leaves_no_position_out(across):
    shapes = np.concatenate([covariances(np.random.default_rng(1), 6, 0.05, 2), [np.eye(2)]])
    owner, centres, radii = lattice_cover(shapes, across)
    for region, shape in enumerate(shapes):
        own = owner == region
        apart = np.linalg.norm(region_samples(shape)[:, None] - centres.T[own], axis=-1)
        assert (apart <= radii[own] + 1e-9).any(axis=1).all()


def test_seven_half_size_discs_cover_a_disc():
    assert len(lattice_cover(np.eye(2)[None], 2)[0]) == 7


def test_the_cells_of_every_depth_cover_the_region():
    shape = covariances(np.random.default_rng(2), 1, 0.3, 2.0)
    points = region_samples(shape[0], rings=14, spokes=101) @ [1, 1j]
    cells = Cells.whole(np.array([0]))
    for _ in range(4):
        x, y = cells.outline(square_root(shape))
        corners = x + 1j * y
        edges = np.roll(corners, -1, axis=0) - corners
        sides = (edges.conj() * (points[:, None, None] - corners)).imag
        assert ((sides >= -1e-12).all(axis=1) | (sides <= 1e-12).all(axis=1)).any(axis=1).all()
        cells = cells.split()
