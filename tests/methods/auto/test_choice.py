"""`auto` picks a fitting method for every kind of model and estimate, and is not misled."""

import math

import numpy as np
import pytest
from scipy import stats

import rarecast
from tests.exact import (
    MM1,
    NORMAL,
    RARE_RUIN,
    assert_close,
    codes,
    compound,
    digits,
    exponential,
    gamblers_ruin,
    job,
    law,
    ruin_by_fixed_claims,
)

pytestmark = pytest.mark.slow

sf = stats.norm.sf
PAIR = {"a": law("normal"), "b": law("normal")}
MISLEADING = (
    "min(where({a} <= 3.8, 1 - {a} / 20, 4.2 - {a}),"
    " where({b} <= 2.2, 2.5 - {b}, 0.42 - 0.075 * {b})) < 0"
)
COX = {"G": law("gamma", shape=2, rate=1), "N": law("poisson_process", rate="G", horizon=3)}
LEVY = {"X": law("scipy", name="levy", size=10)}


def normals(size):
    return {"X": law("normal", size=size)}


def chance(event):
    return {"probability": event}


@pytest.mark.parametrize(
    ("model", "estimate", "exact", "error", "method"),
    [
        (NORMAL, chance("X > 1"), sf(1), 0.01, "crude"),
        (NORMAL, {"quantile": "X", "level": 0.9}, stats.norm.isf(0.1), 0.01, "crude"),
        (RARE_RUIN, chance("min(R) <= 0"), ruin_by_fixed_claims(0.05), 0.01, "tilting"),
        (MM1, {"mean": "overflow_time(Q, 30)"}, 2**31 - 33, 0.02, "tilting"),
        (
            {"X": law("bernoulli", p=0.01, size=100)},
            chance("sum(X) >= 30"),
            stats.binom.sf(29, 100, 0.01),
            0.02,
            "forcing",
        ),
        (LEVY, chance("sum(X) > 1e12"), math.erf(10 / math.sqrt(2e12)), 0.01, "conditional"),
        (PAIR, chance("abs(a + b) > 8"), 2 * sf(32**0.5), 0.01, "forcing"),
        (PAIR, chance("(a + b)^2 > 64"), 2 * sf(32**0.5), 0.01, "adaptive_importance"),
        (normals(40), {"mean": "exp(sum(X) / 2)"}, math.exp(5), 0.01, "adaptive_importance"),
        (normals(20), chance("max(X) > 6"), 20 * sf(6), 0.02, "forcing"),
        (
            normals(50),
            chance("sum(X^2) + X[0] - X[0] * 1.0001 < 15"),
            stats.chi2.cdf(15, 50),
            0.02,
            "adaptive_importance",
        ),
        (normals(4), {"mean": "exp(sum(X) / 4)"}, math.exp(0.125), 2e-6, "rqmc"),
        (COX, chance("count(N) >= 60"), stats.nbinom.sf(59, 2, 0.25), 0.1, "splitting"),
        (gamblers_ruin(16), chance("final(C.n) > 15"), 1 / 65535, 0.1, "zero_variance"),
    ],
)
def test_the_choice_fits_the_model_and_can_be_pasted(model, estimate, exact, error, method):
    data = job(model, estimate, "auto", relative_error=error)
    result = rarecast.estimate(data)
    assert_close(result, exact, error)
    assert (result.method.type, result.reason[-1]) == (method, ".")
    again = rarecast.estimate(data | {"method": result.method.model_dump(), "seed": 2})
    assert_close(again, exact, error)


@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize(
    ("model", "event", "exact"),
    [
        (PAIR, MISLEADING.format(a="a", b="b"), sf(4.2) + sf(5.6)),
        (normals(30), MISLEADING.format(a="X[3]", b="X[17]"), sf(4.2) + sf(5.6)),
        (PAIR, "a / 100 > 0.05 or 100 * b > 550", sf(5) + sf(5.5)),
        (NORMAL, "where(X > 4, 1, 0) > 0.5", sf(4)),
    ],
)
def test_a_score_that_misleads_or_is_flat(model, event, exact, seed):
    result = rarecast.estimate(job(model, chance(event), "auto", seed, relative_error=0.02))
    assert_close(result, exact, 0.02)


@pytest.mark.parametrize(("samples", "warnings"), [(2000, ["not_checked"]), (20_000, [])])
@pytest.mark.usefixtures("samples_alone_reach_functions")
def test_an_own_function_is_called_no_more_than_allowed(samples, warnings):
    calls = []

    def margin(x):
        calls.append(len(x))
        return 5 - x.sum(axis=1) / 2

    data = job(normals(4), chance("margin(X) < 0"), "auto", samples=samples)
    result = rarecast.estimate(data, functions={"margin": margin})
    assert_close(result, sf(5), 5 / samples**0.5, warnings)
    assert sum(calls) == result.samples == samples
    assert max(calls) <= samples / 16


def test_the_choice_and_its_digits_repeat():
    data = job(PAIR, chance("a * b > 9"), "auto", relative_error=0.02)
    assert digits(rarecast.estimate(data)) == digits(rarecast.estimate(data))


def test_a_formula_that_fails_where_the_model_goes_fails_the_job():
    with pytest.raises(rarecast.JobFailed, match="NaN"):
        rarecast.estimate(job(NORMAL, chance("sqrt(X + 2) > 2"), "auto"))


def test_a_formula_that_fails_only_where_the_pilot_strays_does_not():
    data = job(PAIR, chance("sqrt(a + 9) + b * 0 > sqrt(14)"), "auto", relative_error=0.02)
    assert_close(rarecast.estimate(data), sf(5), 0.02)


@pytest.mark.parametrize("method", ["auto", "crude", "adaptive_importance", "rqmc"])
@pytest.mark.parametrize(
    "tail", [law("pareto", shape=0.6, scale=1), law("pareto", shape=1, scale=1), law("cauchy")]
)
def test_an_infinite_mean_is_doubted(tail, method):
    result = rarecast.estimate(job({"X": tail}, {"mean": "X"}, method, samples=500_000))
    assert codes(result) & {"heavy_tail", "uneven_weights"}


@pytest.mark.parametrize("method", ["auto", "splitting"])
def test_an_infinite_shortfall_is_doubted(method):
    model, estimate = {"X": law("pareto", shape=0.9, scale=1)}, {"expected_shortfall": "X"}
    result = rarecast.estimate(job(model, estimate | {"tail": 1e-4}, method, samples=2e6))
    assert codes(result) & {"heavy_tail", "uneven_weights"}


TWO_WAYS = law(
    "markov_chain",
    start={"n": 0},
    moves=[{"weight": 1, "to": {"n": "n + 1"}}, {"weight": 1, "to": {"n": "n - 1"}}],
    steps=16,
)
TWO_LOSSES = {"A": compound(1, exponential())["L"], "B": compound(1, exponential())["L"]}
HARDER = {"rate": 4, "jumps": exponential(0.25)}


def own(**settings):
    return law("importance", **settings)


@pytest.mark.parametrize(
    ("model", "estimate", "narrow", "whole"),
    [
        (NORMAL, chance("abs(X) > 6"), own(shift=6), own(mixture=[{"shift": 6}, {"shift": -6}])),
        (NORMAL, {"mean": "exp(5 * abs(X))"}, own(shift=5), own(scale=5)),
        (NORMAL, {"quantile": "abs(X)", "tail": 1e-9}, own(shift=6), own(scale=6)),
        (NORMAL, chance("X > 6 or X < -6.2"), law("tilting", theta=6), "auto"),
        (normals(30), chance("abs(sum(X)) > 30"), own(shift=1), "adaptive_importance"),
        (PAIR, chance("abs(a) > 5 + b / 9"), law("adaptive_importance", fit="shift"), "auto"),
        (
            {"X": exponential(size=2)},
            chance("X[0] > 20 or X[1] < 1e-9"),
            own(proposal={"X": exponential(1 / 10)}),
            "auto",
        ),
        (
            TWO_LOSSES,
            chance("max(final(A), final(B)) > 20"),
            own(proposal={"A": HARDER}),
            own(mixture=[{"proposal": {"A": HARDER}}, {"proposal": {"B": HARDER}}]),
        ),
        (
            {"C": TWO_WAYS},
            chance("abs(final(C.n)) >= 14"),
            own(proposal={"C": {"weights": [12, 1]}}),
            law("zero_variance", approximation="exp(n) + exp(-n)"),
        ),
    ],
)
def test_a_proposal_that_misses_a_region_is_doubted(model, estimate, narrow, whole):
    doubted = rarecast.estimate(job(model, estimate, narrow, samples=300_000))
    assert codes(doubted) & {"region_missed", "uneven_weights"}
    assert "region_missed" in codes(doubted) or narrow["type"] == "adaptive_importance"
    assert codes(rarecast.estimate(job(model, estimate, whole, samples=300_000))) == set()


def test_a_run_that_stops_short_says_how_much_more_it_needs():
    data = job(NORMAL, chance("X > 0"), "crude", relative_error=0.001, samples=100_000)
    (warning,) = rarecast.estimate(data).warnings
    assert warning.code == "precision_not_reached"
    assert float(warning.message.split("about ")[1].split()[0]) == pytest.approx(10, rel=0.1)


def test_auto_keeps_to_its_samples():
    for model, estimate in [(PAIR, chance("a * b > 9")), (COX, chance("count(N) >= 40"))]:
        for samples in np.geomspace(10, 1e6, 6).round():
            assert (
                rarecast.estimate(job(model, estimate, "auto", samples=samples)).samples <= samples
            )
