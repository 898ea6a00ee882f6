"""Data for the tests of fits, and short ways to fit it."""

import numpy as np

import rarecast


def draws(truth, n, seed=1):
    return rarecast.sample({"model": {"X": truth}, "seed": seed}, n)["X"]


def from_scipy(truth, shape, seed=1):
    return truth.rvs(shape, random_state=np.random.default_rng(seed))


def ranking(values, **settings):
    return rarecast.fit(values, **{"bootstrap": 0, **settings})


def alone(values, family, **settings):
    fits = ranking(values, families=[family], **settings)
    assert fits.unfit == []
    return fits.fits[0]


def named(fits, family):
    (fit,) = [each for each in fits.fits if each.family == family]
    return fit


def parameters(fit):
    return {name: fit.distribution[name] for name in fit.std_errors}


def assert_recovered(fit, truth, cap):
    """A parameter at an end of the data, or of a likelihood with kinks, has no standard error."""
    for name, error in fit.std_errors.items():
        size = max(abs(truth[name]), 1 if name in ("loc", "shape") else 0)
        assert abs(fit.distribution[name] - truth[name]) <= 4 * (error or cap * size / 2)
        assert (error or 0) <= cap * size
