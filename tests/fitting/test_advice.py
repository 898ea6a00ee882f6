"""What is recommended is safe for a tail."""

import numpy as np
import pytest
from scipy import stats

import rarecast
from tests.exact import assert_close, codes, job
from tests.fitting.fitters import alone, from_scipy, named, parameters, ranking

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("truth", [stats.norm(10), stats.genextreme(-0.3, 100, 36)])
def test_small_samples_are_never_advised_a_ceiling(truth):
    rankings = [ranking(values) for values in from_scipy(truth, (12, 30))]
    assert any(fits.fits[0].ceiling is not None for fits in rankings)
    assert [fits.recommended.ceiling for fits in rankings] == [None] * 12


@pytest.mark.parametrize("truth", [stats.uniform(2, 3), stats.beta(2, 1.5)])
def test_a_ceiling_that_the_data_demands_is_advised_with_a_warning(truth):
    fits = ranking(from_scipy(truth, 1000))
    assert fits.recommended.ceiling == pytest.approx(truth.support()[1], rel=0.01)
    assert "has_ceiling" in codes(fits)


def test_families_that_fit_alike_are_said_to_disagree_until_the_data_parts_them():
    truth = stats.lognorm(0.5)
    assert "families_disagree" in codes(ranking(from_scipy(truth, 35)))
    assert codes(ranking(from_scipy(truth, 20_000))) == set()


def test_a_spike_at_a_tie_is_no_fit():
    values = from_scipy(stats.lognorm(1, scale=1000), 2000).round(2)
    values[:1100] = 1204
    fits = ranking(values)
    assert {"student_t", "cauchy"} <= {each.type for each in fits.unfit if "spike" in each.reason}
    assert "many_ties" in codes(fits)


def test_zeros_are_a_point_mass_beside_the_true_law():
    claims = from_scipy(stats.lognorm(1.2, scale=1000), 3000)
    fits = ranking(np.append(claims, np.zeros(400)))
    zero, rest = fits.recommended.distribution["components"]
    assert (fits.zeros, fits.recommended.family, codes(fits), zero) == (400, "lognormal", set(), 0)
    assert rest == pytest.approx(alone(claims, "lognormal").distribution)
    assert fits.recommended.distribution["weights"][0] == pytest.approx(400 / 3400)
    binomial_error = (400 * 3000 / 3400**3) ** 0.5
    assert fits.recommended.std_errors["weights"] == pytest.approx(binomial_error, rel=1e-3)


def test_rain_with_dry_days_keeps_its_chances_below_the_threshold_and_above():
    wet = from_scipy(stats.gamma(0.7, scale=9), 6000).round(1)
    rain = np.append(wet, np.zeros(5000))
    model = {"X": ranking(rain, threshold=30).tail.spliced}
    for level in (0, 10, 30):
        result = rarecast.estimate(job(model, {"probability": f"X > {level}"}, relative_error=0.01))
        assert result.estimate == pytest.approx(np.mean(rain > level), rel=0.06)
    assert_close(result, np.mean(rain > 30), 0.01)


def test_a_lone_zero_is_a_small_value_and_no_point_mass():
    fits = ranking(np.append(from_scipy(stats.expon(scale=200), 190).round(), 0))
    assert fits.zeros == 0
    assert named(fits, "weibull").distribution["type"] == "weibull"


def test_small_whole_numbers_are_counts_or_lives_as_they_fit():
    assert ranking(from_scipy(stats.poisson(2), 500)).recommended.family == "poisson"
    months = from_scipy(stats.weibull_min(3, scale=20), 2000).round()
    fits = ranking(months)
    assert fits.recommended.family == "weibull"
    assert fits.recommended.distribution["shape"] == pytest.approx(3, rel=0.06)
    assert named(fits, "negative_binomial").aic > fits.recommended.aic


def test_a_weibull_gets_a_location_only_where_that_is_well_posed():
    shifted = from_scipy(stats.weibull_min(2, loc=50, scale=10), 500)
    shape, loc, scale = stats.weibull_min.fit(shifted, 2, loc=49, scale=10)
    expected = {"shape": shape, "scale": scale, "loc": loc}
    assert parameters(named(ranking(shifted), "weibull_with_loc")) == pytest.approx(expected, 1e-3)
    for shape, loc, reason in ((0.7, 50, "spike"), (2, 0, "does not demand")):
        unfit = ranking(from_scipy(stats.weibull_min(shape, loc), 500)).unfit
        assert reason in next(each.reason for each in unfit if each.type == "weibull_with_loc")
