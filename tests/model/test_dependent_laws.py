"""Laws and chains whose parameters are other entries, or lists."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import rarecast
from tests.exact import assert_close, exponential, job, law


def integral(function, low, high):
    return integrate.quad(function, low, high, epsabs=0, limit=200)[0]


def steep_waves(height):
    log_mean, log_sd = 1.1 + 0.5 * height**0.4, 0.05 + 0.1 * math.exp(-0.2 * height)
    is_short = stats.norm.cdf(math.log(height / 1.45), log_mean, log_sd)
    return stats.weibull_min.pdf(height, 1.5, 0.9, 2.8) * is_short


CASES = {
    "a wave's period given its height": (
        {
            "H": law("weibull", shape=1.5, scale=2.8, loc=0.9),
            "T": law("lognormal", log_mean="1.1 + 0.5 * H^0.4", log_sd="0.05 + 0.1 * exp(-H / 5)"),
        },
        "H / T > 1.45",
        lambda: integral(steep_waves, 0.9, 40),
    ),
    "parts with one uncertain chance": (
        {"q": law("beta", a=1, b=500), "fail": law("bernoulli", p="q", size=6)},
        "all(fail)",
        lambda: math.exp(special.betaln(7, 500) - special.betaln(1, 500)),
    ),
    "a rare regime": (
        {
            "regime": law("categorical", weights=[970_000, 29_999, 1]),
            "sds": [1, 2, 9],
            "r": law("normal", sd="sds[regime]"),
        },
        "r < -11",
        lambda: np.dot([0.97, 0.029999, 1e-6], stats.norm.sf(11, scale=[1, 2, 9])),
    ),
    "a fragility curve": (
        {
            "shaking": law("loguniform", low=0.01, high=1),
            "broken": law("bernoulli", p="interp(shaking, [0.5, 1], [0, 1e-6])"),
        },
        "broken",
        lambda: 1e-6 * (1 - math.log(2)) / math.log(100),
    ),
    "a drawn end of truncate": (
        {"low": law("uniform", low=0, high=2), "X": exponential(truncate=["low", None])},
        "X > 25",
        lambda: math.exp(-25) * math.expm1(2) / 2,
    ),
    "a list of means": (
        {"L": exponential([1, 2, 3])},
        "all(L > 4)",
        lambda: math.exp(-24),
    ),
    "a drawn mean of a multivariate normal": (
        {
            "m": law("normal"),
            "X": law("multivariate_normal", mean="m", covariance=[[1, 0.5], [0.5, 1]]),
        },
        "sum(X) > 15",
        lambda: stats.norm.sf(15 / math.sqrt(7)),
    ),
}


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "auto") for name in CASES),
        ("parts with one uncertain chance", "splitting"),
        ("a drawn mean of a multivariate normal", "splitting"),
    ],
)
def test_a_rare_event(name, method):
    model, event, exact = CASES[name]
    question = job(model, {"probability": event}, method, relative_error=0.05)
    assert_close(rarecast.estimate(question), exact(), 0.05)


def test_a_chain_reads_an_entry_that_is_drawn_once_a_sample():
    moves = [{"weight": "p", "to": {"n": "n + 1"}}, {"weight": "1 - p", "to": {"n": "n - 1"}}]
    model = {
        "p": law("uniform", low=0.2, high=0.4),
        "C": law("markov_chain", start={"n": 1}, moves=moves, until="n == 0 or n == 10"),
    }
    exact = 5 * integral(lambda p: (1 / p - 2) / ((1 / p - 1) ** 10 - 1), 0.2, 0.4)
    for method in ("crude", "splitting"):
        question = job(model, {"probability": "final(C.n) == 10"}, method, relative_error=0.05)
        assert_close(rarecast.estimate(question), exact, 0.05)


@pytest.mark.parametrize(
    ("measure", "of_ranks"), [("spearman", stats.spearmanr), ("kendall", stats.kendalltau)]
)
def test_a_rank_correlation_is_that_of_the_draws(measure, of_ranks):
    model = {"X": exponential(), "Y": law("pert", low=0, mode=1, high=5)}
    copulas = [{"type": "gaussian", "variables": ["X", "Y"], measure: 0.6}]
    drawn = rarecast.sample({"model": model, "copulas": copulas, "seed": 1}, 200_000)
    # Four standard errors. Taking it for the normals' correlation would be 0.018 off, or more.
    assert of_ranks(drawn["X"], drawn["Y"]).statistic == pytest.approx(0.6, abs=0.006)


def test_an_invalid_draw_fails_the_job_by_name_unless_no_formula_reads_it():
    model = {"s": law("normal", mean=1), "X": law("normal", sd="s")}
    with pytest.raises(rarecast.JobFailed, match=r"model\.X\.sd"):
        rarecast.estimate(job(model, {"mean": "X"}, samples=1000))
    question = job(model, {"probability": "where(s > 0, X, -1) > 0"}, relative_error=0.01)
    assert_close(rarecast.estimate(question), stats.norm.cdf(1) / 2, 0.01)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"X": law("normal", mean=[1, 2], sd=[1, 2, 3])}, r"model\.X\.\w+.*[23].*[23]"),
        ({"X": law("normal", mean="Y"), "Y": law("normal", mean="X")}, "break the circle"),
        ({"v": [1, 2], "X": law("normal", mean="v[2]")}, r"model\.X\.mean.*2"),
    ],
)
def test_a_faulty_model_is_refused(model, message):
    with pytest.raises(rarecast.InvalidJob, match=message):
        rarecast.estimate(job(model, {"mean": "sum(X)"}))
