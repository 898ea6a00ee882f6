"""The surrogate's arithmetic, against numbers."""

import numpy as np
import pytest
from scipy import optimize, stats

from rarecast_workers.methods.surrogate.gaussian_process import GaussianProcess, first_settings
from rarecast_workers.methods.surrogate.pool import Mixture
from rarecast_workers.methods.surrogate.regression import Warp

POINTS = np.random.default_rng(1).standard_normal((30, 3))
VALUES = np.sin(POINTS[:, 0]) + POINTS[:, 1] * POINTS[:, 2]
NOISE = np.linspace(1, 2, 30)
SETTINGS = first_settings(3) - [1, 0.5, 0, 0, 0, 0]


def process(settings=SETTINGS):
    return GaussianProcess.at(settings, POINTS, VALUES, NOISE)


def test_the_gradient_of_its_cost():
    numeric = optimize.approx_fprime(SETTINGS, lambda settings: process(settings).cost, 1e-6)
    assert process().gradient_of_cost(NOISE) == pytest.approx(numeric, rel=1e-3, abs=1e-4)


def test_the_slopes_of_its_mean():
    def mean(point):
        return process().predict(point[None])[0][0]

    numeric = [optimize.approx_fprime(point, mean, 1e-6) for point in POINTS[:5]]
    assert process().slopes()[:5] == pytest.approx(np.array(numeric), abs=1e-4)


@pytest.mark.parametrize("side", [-1, 0, 1])
def test_a_warp_has_its_inverse_and_its_slopes(side):
    warp, values = Warp(1.0, 2.0, side), np.linspace(-9, 9, 10) + 0.1
    assert warp.inverse(warp(values)) == pytest.approx(values)
    slopes = (warp(values + 1e-6) - warp(values)) / 1e-6
    assert np.exp(warp.log_slopes(values)) == pytest.approx(slopes, rel=1e-4)


def test_a_pool_around_a_ring_gives_its_probability():
    random = np.random.default_rng(1)
    particles = random.standard_normal((256, 3))
    particles[:, :2] *= 4 / np.linalg.norm(particles[:, :2], axis=1, keepdims=True)
    mixture = Mixture.around(particles)
    assert mixture.broad[0].stretches.size == 2
    points, weights = mixture.draw(200_000, random)
    outside = (points[:, :2] ** 2).sum(axis=1) > 16
    assert weights @ outside == pytest.approx(stats.chi2.sf(16, 2), rel=0.02)
