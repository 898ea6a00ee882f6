import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import rarecast
from tests.exact import (
    NORMAL,
    assert_close,
    assert_curve,
    codes,
    compound,
    compound_exponential_tail,
    exponential,
    job,
    law,
    poisson_mixture,
    queue,
    surplus,
)

LEVY = law("scipy", name="levy")
CAUCHY = law("cauchy")
LUMPY = law("discrete", values=[0.1, 10], probabilities=[0.99, 0.01], size=10)


def levy_tail(terms, x):
    return special.erf(terms / math.sqrt(2 * x))


def two_lomax_tail(shape, x):
    one = stats.lomax(shape)
    inner = integrate.quad(
        lambda u: one.pdf(y := math.expm1(u)) * (1 + y) * one.sf(x - y),
        0,
        math.log1p(x / 2),
        epsabs=0,
    )[0]
    return 2 * inner + one.sf(x / 2) ** 2


CASES = [
    ({"X": LEVY | {"size": 10}}, "sum(X) > 1e9", levy_tail(10, 1e9)),
    ({"X": CAUCHY | {"size": 5}}, "mean(X) < -1e4", stats.cauchy.sf(1e4)),
    ({"A": CAUCHY, "B": CAUCHY | {"size": 2}}, "3 * A - sum(B) > 5e3", stats.cauchy.sf(1e3)),
    ({"X": law("lomax", shape=1.2, scale=1, size=2)}, "sum(X) > 1e5", two_lomax_tail(1.2, 1e5)),
    ({"X": law("lomax", shape=3, scale=1, size=2)}, "sum(X) > 300", two_lomax_tail(3, 300)),
    ({"X": LUMPY}, "sum(X) >= 10.9", stats.binom.sf(0, 10, 0.01)),
    ({"X": LUMPY}, "sum(X) > 10.9", stats.binom.sf(1, 10, 0.01)),
    ({"W": law("random_walk", increment=CAUCHY, steps=4)}, "final(W) > 400", stats.cauchy.sf(100)),
    (
        compound(5, LEVY),
        "1e8 < final(L)",
        poisson_mixture(5, lambda n: levy_tail(n, 1e8)),
    ),
    (compound(2, exponential()), "final(L) > 4", compound_exponential_tail(2, 4)),
    (compound(1, 1), "final(L) < 2", stats.poisson.cdf(1, 1)),
    ({"R": surplus(8, 2, 1, exponential())}, "min(R) < 0", math.exp(-4) / 2),
    ({"R": surplus(0, 4, 1, law("pareto", shape=1.5, scale=1))}, "min(R) < 0", 0.75),
    (queue(exponential(0.5), 1), "steady_wait(Q) > 1", 1 - math.exp(0.5) / 2),
]


@pytest.mark.parametrize(("model", "event", "exact"), CASES, ids=[case[1] for case in CASES])
def test_exact_answers(model, event, exact):
    result = rarecast.estimate(
        job(model, {"probability": event}, "conditional", relative_error=0.01)
    )
    assert_close(result, exact, 0.01)
    assert result.samples < 2e6


def test_ruin_from_a_large_capital_follows_the_integrated_tail():
    """Embrechts and Veraverbeke's asymptote, whose next term is about 1e-6 of it here."""
    model = {"R": surplus(1e7, 2, 1, law("lomax", shape=2.5, scale=1.5))}
    result = rarecast.estimate(job(model, {"probability": "min(R) < 0"}, "auto", samples=1e5))
    assert result.estimate == pytest.approx((1.5 / 1e7) ** 1.5, rel=1e-5, abs=0)
    assert result.method.type == "conditional"


def convolved_tail(one, terms, x, cells=3000):
    """P(sum > x) for positive terms rounded to a grid. It only adds, so it keeps tiny tails."""
    edges = (np.arange(cells) + 0.5) * x / (cells - 0.5)
    masses, beyond = -np.diff(one.sf(edges), prepend=1), one.sf(x)
    within, tail = masses, beyond
    for _ in range(terms - 1):
        sums = np.convolve(within, masses)
        within, tail = sums[:cells], tail + within.sum() * beyond + sums[cells:].sum()
    return tail


def lognormal(log_sd):
    return law("lognormal", log_mean=0, log_sd=log_sd, size=30)


@pytest.mark.parametrize(
    ("terms", "one", "x"),
    [
        (lognormal(0.25), stats.lognorm(0.25), 45),
        (lognormal(0.5), stats.lognorm(0.5), 70),
        (law("weibull", shape=0.7, scale=1, size=30), stats.weibull_min(0.7), 150),
    ],
)
def test_terms_that_rise_together_are_shifted_together(terms, one, x):
    data = job({"X": terms}, {"probability": f"sum(X) > {x}"}, "auto", relative_error=0.03)
    result = rarecast.estimate(data)
    assert_close(result, convolved_tail(one, 30, x), 0.03)
    assert result.samples < 5e5


@pytest.mark.parametrize(
    ("model", "event", "exact"),
    [
        (compound(20, exponential()), "final(L) > 70", compound_exponential_tail(20, 70)),
        (
            {"A": exponential(size=10), "B": law("gamma", shape=3, scale=0.5, size=5)},
            "sum(A) + 2 * sum(B) > 80",
            stats.gamma.sf(80, 25),
        ),
        ({"A": exponential(size=20)}, "sum(A) < 8", stats.gamma.cdf(8, 20)),
    ],
)
def test_counts_and_unlike_terms_are_shifted_too(model, event, exact):
    data = job(model, {"probability": event}, "conditional", relative_error=0.04)
    result = rarecast.estimate(data)
    assert_close(result, exact, 0.04)
    assert result.samples < 1e6


@pytest.mark.parametrize(
    "estimate", [{"quantile": "sum(X)", "tail": 1e-15}, {"survival": "sum(X)", "at": [45, 1000]}]
)
def test_whole_sums_warn_where_the_terms_rise_together(estimate):
    data = job({"X": lognormal(0.25)}, estimate, "conditional", samples=50_000)
    assert "region_missed" in codes(rarecast.estimate(data))


def test_what_is_not_a_sum_is_refused():
    with pytest.raises(rarecast.InvalidJob, match=r"needs a sum.*`splitting`"):
        rarecast.estimate(job(NORMAL, {"probability": "abs(X) > 3"}, "conditional"))


LEVY_SUM = stats.levy(scale=100)
# Ten Lévy variables add up to one of a hundred times the scale.
TEN = {"X": law("scipy", name="levy", size=10)}


def test_a_far_quantile_of_a_heavy_sum():
    data = job(TEN, {"quantile": "sum(X)", "tail": 1e-9}, "conditional", relative_error=0.02)
    assert_close(rarecast.estimate(data), LEVY_SUM.isf(1e-9), 0.02)


def test_a_curve_of_a_heavy_sum():
    at = [1e3, 1e8, 1e16]
    data = job(TEN, {"survival": "sum(X)", "at": at}, "conditional", relative_error=0.02)
    assert_curve(rarecast.estimate(data), [math.erf((50 / x) ** 0.5) for x in at], 0.02)


def test_a_shortfall_of_a_heavy_tail():
    model = {"X": law("pareto", shape=1.5, scale=1)}
    data = job(model, {"expected_shortfall": "X", "tail": 1e-9}, "conditional", relative_error=0.01)
    assert_close(rarecast.estimate(data), 3e6, 0.01)


def test_a_mean_wait_behind_heavy_service():
    """By Pollaczek and Khinchine's formula it is rate E[S^2] / (2 (1 - load))."""
    model = queue(exponential(0.5), law("lomax", shape=2.5, scale=1.5))
    result = rarecast.estimate(job(model, {"mean": "steady_wait(Q)"}, "auto", relative_error=0.01))
    assert_close(result, 0.5 * 6 / (2 * 0.5), 0.01)


def test_an_infinite_mean_wait_is_refused():
    model = queue(exponential(0.1), law("lomax", shape=1.9, scale=1))
    with pytest.raises(rarecast.InvalidJob, match="mean is infinite"):
        rarecast.estimate(job(model, {"mean": "steady_wait(Q)"}, "auto"))
