"""Return levels and their intervals, from maxima and from peaks over a threshold."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import rarecast
from tests.exact import assert_close, job, law
from tests.fitting.fitters import alone, assert_recovered, draws, from_scipy, named, ranking

pytestmark = pytest.mark.slow

HALF_OF_CHI_SQUARE = stats.chi2.ppf(0.95, 1) / 2


def gev(shape):
    """SciPy's shape has the other sign."""
    return stats.genextreme(-shape, 4, 0.2)


def least(loss, start):
    options = {"xatol": 1e-7, "fatol": 1e-9}
    return optimize.minimize(loss, start, method="Nelder-Mead", options=options).fun


@pytest.mark.parametrize("shape", [-0.15, 0.25])
def test_a_gevs_interval_ends_where_its_profile_has_fallen_by_1_92(shape):
    values = from_scipy(gev(shape), 65)
    fit = alone(values, "gev", return_periods=100)
    minus_shape, loc, scale = stats.genextreme.fit(values, -shape, loc=4, scale=0.2)
    expected = {"type": "gev", "shape": -minus_shape, "loc": loc, "scale": scale}
    assert fit.distribution == pytest.approx(expected, abs=1e-3)
    (level,) = fit.return_levels
    assert level.estimate == pytest.approx(
        stats.genextreme.isf(0.01, minus_shape, loc, scale), 1e-3
    )

    for end in level.interval:

        def loss(free, end=end):
            minus_shape, loc = free
            scale = (end - loc) / stats.genextreme.isf(0.01, minus_shape)
            return stats.genextreme.nnlf((minus_shape, loc, scale), values)

        fall = least(loss, [min(minus_shape, 0), loc]) + fit.log_likelihood
        assert fall == pytest.approx(HALF_OF_CHI_SQUARE, abs=0.005)


def test_intervals_from_65_maxima_hold_the_true_level():
    """A standard error's interval would hold in about 87%, and miss below nearly always."""
    truth, samples = gev(0.1), 300
    fits = [alone(each, "gev", return_periods=100) for each in from_scipy(truth, (samples, 65))]
    low, high = np.transpose([fit.return_levels[0].interval for fit in fits])
    for misses in (np.sum(high < truth.isf(0.01)), np.sum(low > truth.isf(0.01))):
        assert stats.binomtest(int(misses), samples, 0.025).pvalue > 0.001


def test_maxima_are_advised_the_gev_though_aic_prefers_the_gumbel():
    evenly = (np.arange(65) + 0.5) / 65
    fits = ranking(gev(0.08).ppf(evenly), return_periods=100)
    assert named(fits, "gumbel").aic < named(fits, "gev").aic
    assert (fits.recommended.family, fits.recommended.stands_in_for) == ("gev", None)


def test_a_law_that_stands_in_for_a_gev_with_a_ceiling_keeps_its_uncertainty():
    evenly = (np.arange(65) + 0.5) / 65
    fits = ranking(gev(-0.05).ppf(evenly), return_periods=100)
    advice, bounded = fits.recommended, named(fits, "gev")
    assert (advice.family, advice.ceiling, advice.stands_in_for) == ("gumbel", None, "gev")
    assert advice.return_levels[0].estimate > bounded.return_levels[0].estimate
    assert advice.return_levels[0].interval == bounded.return_levels[0].interval
    assert advice.uncertain == bounded.uncertain


def test_a_tail_is_spliced_on():
    tail = law("generalized_pareto", shape=0.5, scale=7, loc=10)
    body = law("gamma", shape=2, scale=2, truncate=[None, 10])
    values = draws(law("mixture", components=[body, tail], weights=[9, 1]), 30_000)
    fits = rarecast.fit(values, threshold=10)
    assert_recovered(fits.tail.fit, tail, 0.05)
    assert fits.fits[0].distribution == fits.recommended.distribution == fits.tail.spliced
    fitted_body = fits.tail.spliced["components"][0]
    assert fitted_body == body | {name: pytest.approx(2, rel=0.05) for name in ("shape", "scale")}
    question = job({"X": fits.tail.spliced}, {"probability": "X > 10"}, relative_error=0.01)
    assert_close(rarecast.estimate(question), fits.tail.n / fits.n, 0.01)


def test_a_level_from_peaks_allows_for_the_rate_of_peaks_and_for_its_error():
    daily = from_scipy(stats.lomax(5, scale=20), 7300).round(1) + 0.5
    assert np.any(daily == 20), "a tie at the threshold is no peak"
    fits = ranking(daily, families="gamma", threshold=20, return_periods=100, per_year=365)
    excesses, tail = daily[daily > 20] - 20, fits.tail.fit.distribution
    (level,) = fits.recommended.return_levels
    peaks = 36_500 * excesses.size / daily.size
    expected = 20 + stats.genpareto.isf(1 / peaks, tail["shape"], scale=tail["scale"])
    assert level.estimate == pytest.approx(expected, rel=1e-4)
    assert fits.tail.fit.return_levels == [level]

    def loss(free, end):
        shape, rate = free[0], math.exp(free[1])
        scale = (end - 20) / stats.genpareto.isf(1 / (36_500 * rate), shape)
        of_the_count = stats.binom.logpmf(excesses.size, daily.size, rate)
        return stats.genpareto.nnlf((shape, 0, scale), excesses) - of_the_count

    start = [tail["shape"], math.log(excesses.size / daily.size)]
    for end in level.interval:
        fall = least(lambda free, end=end: loss(free, end), start) - loss(start, level.estimate)
        assert fall == pytest.approx(HALF_OF_CHI_SQUARE, abs=0.005)


def test_peaks_whose_shape_is_negative_by_chance_are_advised_an_exponential_tail():
    evenly = (np.arange(80) + 0.5) / 80
    fits = ranking(5 + stats.genpareto(-0.1).ppf(evenly), threshold=5, return_periods=1000)
    assert fits.tail.fit.ceiling is not None
    assert (fits.recommended.ceiling, fits.recommended.stands_in_for) == (None, "spliced")


def test_a_list_of_peaks_may_hold_the_threshold_itself():
    peaks = np.append(from_scipy(stats.genpareto(0.2, 5), 90), 5)
    fits = ranking(peaks, threshold=5)
    assert (fits.tail.n, fits.tail.spliced["type"]) == (91, "generalized_pareto")


def test_negated_returns_are_losses():
    returns = from_scipy(stats.t(4, 0.001, 0.01), 2000)
    asked = {"families": "student_t", "threshold": 0.02, "return_periods": 10, "per_year": 250}
    assert ranking(returns, negate=True, **asked) == ranking(-returns, **asked)


def test_a_counts_level_is_a_whole_number():
    fit = alone(from_scipy(stats.poisson(4), 50), "poisson", return_periods=100)
    (level,) = fit.return_levels
    assert level.estimate == stats.poisson.isf(0.01, fit.distribution["mean"])
    assert level.interval[0] < level.interval[1]
    assert all(end.is_integer() for end in level.interval)
