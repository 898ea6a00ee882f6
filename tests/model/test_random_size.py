"""Vectors whose `size` is a random count."""

import math

import numpy as np
import pytest
from scipy import special, stats

import rarecast
from tests.exact import assert_close, exponential, job, law

COUNTS = np.arange(1, 1000)


def test_vectors_with_one_count_line_up_and_may_read_each_other():
    model = {
        "N": law("poisson", mean=3),
        "X": exponential(size="N"),
        "Y": law("uniform", low="X", high="X + 1", size="N"),
    }
    drawn = rarecast.sample({"model": model, "seed": 1}, 50)
    assert 0 in drawn["N"]
    for count, x, y in zip(drawn["N"], drawn["X"], drawn["Y"], strict=True):
        gaps = np.subtract(y["values"], x["values"])
        assert (len(gaps), ((gaps > 0) & (gaps < 1)).all()) == (count, True)


@pytest.mark.parametrize(
    ("method", "level"), [("crude", 110), ("splitting", 170), ("tilting", 330)]
)
def test_negative_binomial_claims(method, level):
    model = {
        "N": law("negative_binomial", mean=20, sd=8),
        "X": law("gamma", mean=3, cov=0.5, size="N"),
    }
    masses = stats.nbinom.pmf(COUNTS, 400 / 44, 20 / 64)
    exact = masses @ stats.gamma.sf(level, 4 * COUNTS, scale=0.75)
    question = job(model, {"probability": f"sum(X) > {level}"}, method, relative_error=0.05)
    assert_close(rarecast.estimate(question), exact, 0.05)


def test_conditional_serves_a_random_number_of_heavy_claims():
    model = {"N": law("negative_binomial", n=2, p=0.25), "X": law("cauchy", size="N")}
    exact = stats.nbinom.pmf(COUNTS, 2, 0.25) @ stats.cauchy.sf(1e6, scale=COUNTS)
    question = job(model, {"probability": "sum(X) > 1e6"}, "conditional", relative_error=0.01)
    result = rarecast.estimate(question)
    assert (result.estimate, result.warnings) == (pytest.approx(exact, rel=1e-3), [])


def test_the_largest_of_a_mixed_poisson_number_of_events():
    model = {
        "rate": law("gamma", shape=2, rate=1),
        "N": law("poisson", mean="rate"),
        "X": law("gev", loc=10, scale=2, shape=0.2, size="N"),
    }
    exact = -math.expm1(-2 * math.log1p(stats.genextreme.sf(400, -0.2, 10, 2)))
    question = job(model, {"probability": "max(X) > 400"}, "auto", relative_error=0.03)
    assert_close(rarecast.estimate(question), exact, 0.03)


def test_counts_may_be_tied_by_a_copula():
    model = {name: law("bernoulli", p=0.5) for name in "NM"}
    model |= {"X": exponential(size="N"), "Y": exponential(size="M")}
    copulas = [{"type": "gaussian", "variables": ["N", "M"], "kendall": 0.6}]
    question = job(model, {"probability": "sum(X) + sum(Y) > 3"}, relative_error=0.01)
    # Both are 1 with chance (1 + tau) / 4.
    exact = 0.4 * special.gammaincc(2, 3) + 0.2 * math.exp(-3)
    assert_close(rarecast.estimate(question | {"copulas": copulas}), exact, 0.01)


def test_a_size_that_is_no_count_is_refused():
    model = {"N": law("normal"), "X": exponential(size="N")}
    with pytest.raises(rarecast.InvalidJob, match=r"model\.X\.size.*count"):
        rarecast.estimate(job(model, {"mean": "sum(X)"}))
