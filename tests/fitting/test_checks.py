"""The checks of adequacy pass a true law and reject a wrong one, for data of any size and kind."""

import math

import numpy as np
import pytest
from scipy import stats

import rarecast
from tests.exact import codes
from tests.fitting.fitters import alone, from_scipy, ranking

pytestmark = pytest.mark.slow

SAMPLES = 60


def assert_uniform(fits, mean=0.5):
    for test in fits[0].tests:
        chances = [fit.tests[test].p_value for fit in fits]
        assert np.mean(chances) == pytest.approx(mean, abs=4 * 0.289 / SAMPLES**0.5)
        assert np.std(chances) == pytest.approx(0.289, abs=0.07)


@pytest.mark.parametrize(
    ("family", "truth", "cuts"),
    [
        ("lognormal", stats.lognorm(1.5), {}),
        ("pareto", stats.pareto(1.2), {}),
        ("poisson", stats.poisson(3.5), {}),
        ("exponential", stats.expon(), {"limit": 2}),
    ],
)
def test_the_bootstraps_p_values_are_uniform_under_the_true_law(family, truth, cuts):
    samples = np.minimum(from_scipy(truth, (SAMPLES, 100)), cuts.get("limit", math.inf))
    fits = [alone(values, family, bootstrap=19, seed=n, **cuts) for n, values in enumerate(samples)]
    assert_uniform(fits, mean=0.525)


def test_p_values_are_uniform_for_rows_that_are_censored_at_random():
    lives, ages = from_scipy(stats.weibull_min(1.5), (2, SAMPLES, 300))
    assert_uniform(
        [
            alone(np.minimum(life, age), "weibull", observed=life <= age, bootstrap=None, seed=n)
            for n, (life, age) in enumerate(zip(lives, ages, strict=True))
        ]
    )


def test_a_wrong_family_is_rejected_and_its_tail_warned_of():
    fits = rarecast.fit(from_scipy(stats.pareto(1.2), 2000), families=["lognormal"])
    assert codes(fits) == {"tail_too_light", "poor_fit"}
    assert {test.p_value for test in fits.fits[0].tests.values()} == {1 / 200}


def test_every_fit_of_a_large_sample_is_tested():
    fits = rarecast.fit(from_scipy(stats.gamma(3), 30_000))
    passed = [fit.family for fit in fits.fits if fit.tests["anderson_darling"].p_value > 0.01]
    assert passed == ["gamma"]
    assert all("poor_fit" in codes(fit) for fit in fits.fits[1:])


def test_with_no_bootstrap_there_are_no_p_values_and_the_checks_still_run():
    fit = alone(from_scipy(stats.lognorm(1), 500), "normal")
    assert {test.p_value for test in fit.tests.values()} == {None}
    assert codes(fit) == {"tail_too_light", "negative_values", "poor_fit"}


def test_ties_and_a_law_that_goes_below_zero_are_warned_of():
    values = from_scipy(stats.lognorm(1.5, scale=1000), 1000)
    values[:300] = 1204
    assert codes(ranking(values, families=["cauchy"])) >= {"many_ties", "negative_values"}


def test_a_tail_that_is_too_heavy_is_warned_of():
    assert "tail_too_heavy" in codes(alone(from_scipy(stats.norm(), 300), "cauchy"))


def test_rounding_alone_rejects_no_law():
    values = from_scipy(stats.norm(20, 1), 4000).round(1)
    assert codes(alone(values, "normal")) == set()


def test_censoring_is_not_held_against_the_true_law_and_hides_no_wrong_one():
    life, age = from_scipy(stats.weibull_min(3), (2, 1000))
    censored = {"values": np.minimum(life, age), "observed": life <= age}
    assert codes(alone(family="weibull", **censored)) == set()
    assert "poor_fit" in codes(alone(family="exponential", **censored))
