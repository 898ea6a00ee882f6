"""Rows that are censored and truncated, each in its own way, against SciPy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from rarecast_workers.fitting.product_limit import product_limit
from rarecast_workers.fitting.rows import Rows
from tests.exact import codes
from tests.fitting.fitters import alone, assert_recovered, from_scipy, parameters, ranking


def as_weibull(data):
    shape, _, scale = stats.weibull_min.fit(data, 1.5, floc=0, scale=1000)
    return pytest.approx({"shape": shape, "scale": scale}, rel=1e-3)


def test_lives_in_whole_hours_that_are_right_censored():
    life, age = from_scipy(stats.weibull_min(1.5, scale=1000), (2, 200)).round() + 1
    hours, has_failed = np.minimum(life, age), life <= age
    fit = alone(hours, "weibull", observed=has_failed)
    assert parameters(fit) == as_weibull(stats.CensoredData.right_censored(hours, ~has_failed))
    assert fit == alone(hours, "weibull", censored=~has_failed)
    assert ranking(hours, observed=has_failed, families="weibull").censored == np.sum(~has_failed)


def test_rows_of_every_kind_together():
    life = from_scipy(stats.weibull_min(1.5, scale=1000), 400)
    lower, upper = life // 300 * 300, life // 300 * 300 + 300
    lower[lower == 0], upper[lower >= 1500] = -math.inf, math.inf
    lower[:100] = upper[:100] = life[:100]
    expected = as_weibull(stats.CensoredData.interval_censored(lower, upper))
    assert parameters(alone(lower, "weibull", upper=upper)) == expected
    # As R writes them, with an empty cell for an open end.
    lower, upper = (np.where(np.isinf(end), math.nan, end) for end in (lower, upper))
    assert parameters(alone(lower, "weibull", upper=upper)) == expected


def test_an_empty_upper_that_may_mean_an_exact_value_is_warned_of():
    fits = ranking([1.5, 2, 3.2, 4, 5, 7], upper=[None, 3, None, 6, 6, 9], families="weibull")
    assert "assumed_format" in codes(fits)


def test_each_policy_has_its_own_deductible_and_limit():
    random = np.random.default_rng(1)
    losses = random.lognormal(7, 1.2, 6000)
    deductible, limit = random.choice([0, 500, 1000], 6000), random.choice([5e3, 2e4, np.inf], 6000)
    losses, deductible, limit = (each[losses >= deductible] for each in (losses, deductible, limit))
    fit = alone(np.minimum(losses, limit), "lognormal", deductible=deductible, limit=limit)

    def loss(free):
        own = stats.lognorm(free[1], scale=math.exp(free[0]))
        terms = np.where(losses < limit, own.logpdf(losses), own.logsf(limit))
        return np.sum(own.logsf(deductible) - terms)

    best = optimize.minimize(loss, [7, 1.2], method="Nelder-Mead")
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert_recovered(fit, {"log_mean": 7, "log_sd": 1.2}, 0.03)
    assert codes(fit) == set()


def test_negating_turns_an_interval_round():
    low = from_scipy(stats.norm(), 200).round()
    assert alone(low, "normal", upper=low + 1, negate=True) == alone(-low - 1, "normal", upper=-low)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(1, 12), st.booleans()), min_size=1, max_size=25))
def test_the_plotted_law_of_censored_rows_is_kaplan_and_meiers(rows):
    times, is_censored = np.transpose([(6, False), *rows]).astype(float)
    steps = product_limit(Rows.of(times, np.where(is_censored, math.inf, times), -math.inf))
    expected = stats.ecdf(stats.CensoredData.right_censored(times, is_censored == 1)).cdf
    assert steps.cdf == pytest.approx(expected.evaluate(steps.values))


def test_the_plotted_law_allows_for_late_entry_and_for_intervals():
    truth = stats.weibull_min(1.5)
    life, entry = from_scipy(truth, 40_000), from_scipy(stats.uniform(-1, 2), 40_000, seed=2)
    life, entry = life[life > entry], entry[life > entry]
    late = product_limit(Rows.of(life, life, entry))
    last_seen = life[entry < 0] - from_scipy(stats.uniform(0, 0.5), np.sum(entry < 0), seed=3)
    last_seen = last_seen.round(2)
    inspected = product_limit(Rows.of(last_seen, (last_seen + 0.5).round(2), -math.inf))
    assert np.abs(late.cdf - truth.cdf(late.values)).max() < 0.015
    assert np.abs(inspected.cdf - truth.cdf(inspected.values)).max() < 0.04
