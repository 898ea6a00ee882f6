"""Fits recover the laws that made the data, and say when they cannot."""

import math

import numpy as np
import pytest
from scipy import stats

import rarecast
from rarecast_workers.fitting.families import FAMILIES
from tests.exact import assert_close, job, law
from tests.fitting.fitters import alone, assert_recovered, draws, named

pytestmark = pytest.mark.slow

TRUTHS = [
    law("normal", mean=1e6, sd=2),
    law("lognormal", log_mean=7, log_sd=1.5),
    law("exponential", rate=1e-4),
    law("gamma", shape=0.6, scale=300),
    law("weibull", shape=12, scale=4e-3),
    law("weibull", shape=2.5, scale=40, loc=100),
    law("gumbel", loc=-50, scale=3),
    law("gev", shape=0.2, loc=100, scale=30),
    law("loglogistic", shape=3, scale=0.02),
    law("pareto", shape=1.2, scale=5),
    law("lomax", shape=2.5, scale=1000),
    law("generalized_pareto", shape=-0.2, scale=2, loc=3),
    law("student_t", df=3, loc=5, scale=0.1),
    law("cauchy", loc=-2, scale=7),
    law("half_cauchy", loc=1, scale=2),
    law("inverse_gaussian", mean=3, shape=0.5),
    law("beta", a=0.7, b=4),
    law("double_exponential", p_up=0.3, rate_up=2, rate_down=5),
    law("uniform", low=-1, high=4),
    law("loguniform", low=2, high=5000),
    law("triangular", low=1, mode=2, high=6),
    law("pert", low=10, mode=14, high=30),
    law("poisson", mean=3.5),
    law("negative_binomial", n=1.5, p=0.2),
    law("binomial", n=8, p=0.6),
    law("bernoulli", p=0.2),
]
BY_TYPE = {
    "weibull_with_loc" if each["type"] == "weibull" and "loc" in each else each["type"]: each
    for each in TRUTHS
}


def test_every_family_has_a_truth():
    assert BY_TYPE.keys() == FAMILIES.keys()


@pytest.mark.parametrize(("family", "truth"), BY_TYPE.items(), ids=BY_TYPE)
def test_the_true_family_is_recovered_and_ranked_with_the_best(family, truth):
    ranking = rarecast.fit(draws(truth, 20_000))
    own = named(ranking, family)
    assert_recovered(own, truth, 0.04)
    assert own.aic < ranking.fits[0].aic + 8
    assert [each.code for each in own.warnings] == ["has_ceiling"] * (own.ceiling is not None)
    assert len(ranking.fits) + len(ranking.unfit) == len(FAMILIES)
    assert [each.aic for each in ranking.fits] == sorted(each.aic for each in ranking.fits)
    for each in ranking.fits:
        for model in ({"X": each.distribution}, each.uncertain):
            rarecast.Job(**job(model, {"mean": "X"}))


@pytest.mark.parametrize("type", ["gamma", "lomax", "student_t", "negative_binomial"])
def test_standard_errors_are_the_spread_of_estimates(type):
    fits = [alone(values, type) for values in draws(BY_TYPE[type], 60 * 2000).reshape(60, -1)]
    for name in fits[0].std_errors:
        scores = [(f.distribution[name] - BY_TYPE[type][name]) / f.std_errors[name] for f in fits]
        assert np.std(scores) == pytest.approx(1, abs=4 / math.sqrt(2 * 60))


@pytest.mark.parametrize(
    "truth",
    [
        law("lognormal", log_mean=1, log_sd=0.4),
        law("pareto", shape=12, scale=5),
        law("lomax", shape=12, scale=5),
        law("student_t", df=12, loc=1, scale=2),
        *(BY_TYPE[name] for name in "normal gamma weibull gumbel beta inverse_gaussian".split()),
        *(BY_TYPE[name] for name in "poisson negative_binomial generalized_pareto".split()),
    ],
    ids=lambda truth: truth["type"],
)
def test_moment_matching_keeps_the_mean_and_the_sd(truth):
    values = draws(truth, 3000)
    ranking = rarecast.fit(values, families=[truth["type"]], method="moments", bootstrap=0)
    if not ranking.fits:
        assert (truth["type"], "impossible" in ranking.unfit[0].reason) == ("pareto", True)
        return
    variance = values.mean() if truth["type"] == "poisson" else values.var()
    model = {"X": ranking.fits[0].distribution}
    spread = {"mean": f"(X - {values.mean()})^2"}
    assert_close(
        rarecast.estimate(job(model, spread, "auto", relative_error=0.005)), variance, 0.005
    )


@pytest.mark.parametrize(
    "type", ["lognormal", "gamma", "lomax", "exponential", "negative_binomial"]
)
def test_a_deductible_and_a_limit_are_allowed_for(type):
    values = draws(BY_TYPE[type], 40_000)
    low, high = np.quantile(values, [0.3, 0.95], method="lower")
    recorded = np.minimum(values[values >= low], high)
    assert_recovered(alone(recorded, type, deductible=low, limit=high), BY_TYPE[type], 0.06)


def test_a_search_that_begins_on_a_sketch_ends_at_the_maximum_of_all_rows():
    values = draws(BY_TYPE["gamma"], 50_000)
    shape, _, scale = stats.gamma.fit(values, floc=0)
    best = stats.gamma.logpdf(values, shape, scale=scale).sum()
    assert alone(values, "gamma").log_likelihood == pytest.approx(best, abs=1e-3)


def test_the_figures_of_a_fit_are_scipys():
    values = draws(BY_TYPE["gamma"], 500)
    fit = alone(values, "lognormal")
    own = stats.lognorm(fit.distribution["log_sd"], scale=math.exp(fit.distribution["log_mean"]))
    total, ranks = own.logpdf(values).sum(), np.arange(1, 501)
    assert (fit.log_likelihood, fit.aic) == pytest.approx((total, 4 - 2 * total))
    assert fit.bic == pytest.approx(2 * math.log(500) - 2 * total)
    assert fit.std_errors["log_mean"] == pytest.approx(np.log(values).std() / 500**0.5, rel=1e-3)
    assert fit.tests["kolmogorov_smirnov"].statistic == pytest.approx(
        stats.kstest(values, own.cdf)[0]
    )
    x = np.sort(values)
    squares = -500 - np.mean((2 * ranks - 1) * (own.logcdf(x) + own.logsf(x[::-1])))
    assert fit.tests["anderson_darling"].statistic == pytest.approx(squares)


def test_a_family_that_cannot_fit_is_listed_with_the_reason():
    values = [-1, *draws(law("uniform", low=0, high=9), 500)]
    reasons = {each.type: each.reason for each in rarecast.fit(values, bootstrap=0).unfit}
    assert "above 0" in reasons["lognormal"]
    assert "no maximum" in reasons["student_t"]


@pytest.mark.parametrize(
    ("values", "settings", "message"),
    [
        ([1, 2], {}, "values: give 3"),
        ([4, 4, 4, 4], {}, "two differ"),
        ([1, "2", 3], {}, r"values\[1\]"),
        ([1, 2, math.inf], {}, "finite"),
        ([[1, 2], [3, 4]], {}, "one sequence"),
        ({1: 2}, {}, "one sequence"),
        ([1, 2, 3], {"column": "a"}, "column"),
        ([1, 2, 3], {"families": ["lognorm"]}, "write `lognormal`"),
        ([1, 2, 3], {"deductible": 2}, "deductible: is above 1"),
        ([1, 2, 3], {"deductible": 1, "limit": 1}, "limit: must be above"),
        ([1, 2, 3], {"limit": 9, "method": "moments"}, "method"),
        ([1, 2, 3], {"threshold": 2}, "threshold: has 1 of the 3"),
        ([1, 2, 3], {"plot": "fit.doc"}, "plot"),
        ([1, 2, 3], {"return_periods": [10, 1]}, r"return_periods\[1\]: must hold more than one"),
        ([1, 2, 3], {"return_periods": 10, "method": "moments"}, "use `likelihood`"),
        ([1, 2, 3], {"per_year": 0}, "per_year"),
        ([1, 2, 3], {"censored": [0, 1]}, "censored: has 2 items"),
        ([1, 2, 3], {"observed": [1, 2, 1]}, r"observed\[1\]: must be 0 where"),
        ([1, 2, 3], {"censored": [1, 1, 1]}, "are all censored"),
        ([1, 2, 3], {"censored": [0, 0, 1], "observed": [1, 1, 0]}, "give one of the two"),
        ([1, 2, 3], {"upper": [2, 1, 4]}, r"upper\[1\]: is below"),
        ([1, 2, 3], {"deductible": [0, 0, 4]}, r"deductible\[2\]: .* add the deductible"),
        ([1, 2, 3], {"deductible": 1, "limit": [5, 1, 5]}, r"limit\[1\]: must be above"),
    ],
)
def test_refusals(values, settings, message):
    with pytest.raises(rarecast.InvalidJob, match=message):
        rarecast.fit(values, **settings)


def test_empty_values_are_skipped_and_counted():
    masked = np.ma.array([1, 9, 2.5, 3], mask=[0, 1, 0, 0])
    for values in ([1, None, 2.5, 3], iter([1, math.nan, 2.5, 3]), masked):
        ranking = rarecast.fit(values, families=["normal"], bootstrap=0)
        assert (ranking.n, ranking.skipped) == (3, 1)
        assert ranking.fits[0].distribution["mean"] == pytest.approx(6.5 / 3)
