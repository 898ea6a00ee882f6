"""Quantiles, shortfalls, curves and conditions, under each kind of sampling."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import optimize, stats

import rarecast
from tests.exact import (
    MM1,
    NORMAL,
    assert_close,
    assert_curve,
    codes,
    compound,
    compound_exponential_tail,
    exponential,
    gamblers_ruin,
    job,
    law,
    surplus,
)

sf, isf, pdf = stats.norm.sf, stats.norm.isf, stats.norm.pdf
LOSSES = compound(1, exponential())
FOR_EVER = {"R": surplus(0, 1.25, 1, exponential())}
FAR = ["splitting", "adaptive_importance", "tilting", "auto"]


def shift(by):
    return {"type": "importance", "shift": by}


def loss_at(tail):
    return optimize.brentq(lambda x: math.log(compound_exponential_tail(1, x) / tail), 0.01, 80)


def far(model, estimate, exact, by):
    return [(model, estimate, method, exact) for method in (*FAR, shift(by))]


CASES = [
    (NORMAL, {"quantile": "X", "level": 0.99}, "crude", isf(0.01)),
    (NORMAL, {"quantile": "X + 1", "level": 0.5}, "splitting", 1),
    (NORMAL, {"quantile": "X", "tail": 0.99}, "crude", -isf(0.01)),
    (NORMAL, {"quantile": "exp(5 * X)", "level": 0.2}, "crude", math.exp(-5 * isf(0.2))),
    (NORMAL, {"expected_shortfall": "X", "level": 0.99}, "crude", pdf(isf(0.01)) / 0.01),
    (
        NORMAL,
        {"expected_shortfall": "X", "level": 0.2, "side": "upper"},
        "crude",
        pdf(isf(0.8)) / 0.8,
    ),
    (LOSSES, {"expected_shortfall": "final(L)", "level": 0.2, "side": "upper"}, "crude", 1 / 0.8),
    (
        {"X": law("empirical", values=[0, 1, 2, 3, 4])},
        {"expected_shortfall": "X", "level": 0.75},
        "crude",
        3.8,
    ),
    (NORMAL, {"mean": "X", "given": "X > 1"}, "crude", pdf(1) / sf(1)),
    (NORMAL, {"probability": "sqrt(X) > 1", "given": "X > 0"}, "crude", 2 * sf(1)),
    *far(NORMAL, {"quantile": "X", "tail": 1e-20}, isf(1e-20), 9),
    *far(NORMAL, {"quantile": "X", "level": 1e-12}, -isf(1e-12), -7),
    *far(NORMAL, {"expected_shortfall": "X", "tail": 1e-12}, pdf(isf(1e-12)) / 1e-12, 7),
    *far(NORMAL, {"mean": "X - 7", "given": "X > 7"}, pdf(7) / sf(7) - 7, 7),
    *far(NORMAL, {"probability": "X > 5.2", "given": "X > 5"}, sf(5.2) / sf(5), 5),
    (NORMAL, {"probability": "X > 5", "given": "X > 2"}, "adaptive_importance", sf(5) / sf(2)),
    (NORMAL, {"mean": "max(X - 3, 0)"}, "splitting", pdf(3) - 3 * sf(3)),
    (
        {"X": law("pareto", shape=2, scale=1)},
        {"quantile": "X", "tail": 1e-16},
        "adaptive_importance",
        1e8,
    ),
    (
        {"X": law("uniform", low=0, high=1)},
        {"quantile": "X", "level": 1e-15},
        "adaptive_importance",
        1e-15,
    ),
    (LOSSES, {"quantile": "final(L)", "tail": 1e-9}, "splitting", loss_at(1e-9)),
    (LOSSES, {"quantile": "final(L)", "tail": 1e-20}, "tilting", loss_at(1e-20)),
    (MM1, {"quantile": "steady_wait(Q)", "tail": 1e-20}, "auto", math.log(0.5e20)),
    (MM1, {"expected_shortfall": "steady_wait(Q)", "level": 0.99}, "tilting", math.log(50) + 1),
    (FOR_EVER, {"quantile": "min(R)", "level": 1e-6}, "tilting", -5 * math.log(0.8e6)),
]


def name(value):
    return (
        " ".join(map(str, value.values())) if isinstance(value, dict) and "X" not in value else None
    )


@pytest.mark.parametrize(("model", "estimate", "method", "exact"), CASES, ids=name)
def test_exact_answers(model, estimate, method, exact):
    result = rarecast.estimate(job(model, estimate, method, relative_error=0.01))
    assert_close(result, exact, 0.01)
    assert result.interval[0] < result.estimate < result.interval[1]


def test_splitting_goes_on_from_a_condition_to_a_rare_event_inside_it():
    estimate = {"probability": "X > 6", "given": "X > 3"}
    result = rarecast.estimate(job(NORMAL, estimate, "splitting", relative_error=0.05))
    assert_close(result, sf(6) / sf(3), 0.05)


@pytest.mark.parametrize(
    ("model", "estimate", "method", "exact"),
    [
        ({"X": law("poisson", mean=3)}, {"quantile": "X / 10", "level": 0.99}, "crude", 0.8),
        ({"X": law("poisson", mean=3)}, {"quantile": "X", "level": 0.1}, "crude", 1),
        (
            {"X": law("poisson", mean=2)},
            {"quantile": "X", "tail": 1e-20},
            "adaptive_importance",
            26,
        ),
        ({"X": law("poisson", mean=2)}, {"quantile": "X", "tail": 1e-20}, "tilting", 26),
        ({"X": law("poisson", mean=2)}, {"quantile": "X", "tail": 1e-20}, "splitting", 26),
        (LOSSES, {"quantile": "final(L)", "level": 0.3}, "crude", 0),
        (NORMAL, {"quantile": "min(X, 2)", "level": 0.999}, "crude", 2),
        (NORMAL, {"expected_shortfall": "min(X, 2)", "level": 0.999}, "crude", 2),
        (MM1, {"quantile": "busy_peak(Q)", "tail": 1e-9}, "tilting", 29),
        (gamblers_ruin(99), {"quantile": "max(C.n)", "tail": 7e-7}, "splitting", 20),
    ],
)
def test_a_quantile_at_an_atom_is_exact(model, estimate, method, exact):
    result = rarecast.estimate(job(model, estimate, method, relative_error=1e-3))
    assert (result.estimate, result.interval, codes(result)) == (exact, (exact, exact), set())


@pytest.mark.usefixtures("samples_alone_reach_functions")
def test_a_quantile_is_the_order_statistic_and_keeps_a_large_offset():
    seen = []

    def record(x):
        seen.append(x)
        return 1e9 + x

    data = job(NORMAL, {"quantile": "record(X)", "level": 0.9}, samples=200_000)
    result = rarecast.estimate(data, functions={"record": record})
    assert sum(map(len, seen)) == result.samples == 200_000
    main = np.concatenate(seen)[len(seen[0]) :]
    exact = np.quantile(main, 0.9, method="inverted_cdf")
    assert result.estimate - 1e9 == pytest.approx(exact, abs=result.std_error / 10)
    assert result.std_error == pytest.approx(0.3 / main.size**0.5 / pdf(isf(0.1)), rel=0.15)


POISSON = {"X": law("poisson", mean=2)}
CURVES = [
    (POISSON, {"cdf": "X", "at": [3, 0, 3, 1.5]}, "crude", stats.poisson.cdf([3, 0, 3, 1], 2)),
    (POISSON, {"survival": "X / 10", "at": [0, 0.3]}, "crude", stats.poisson.sf([0, 3], 2)),
    *far(NORMAL, {"survival": "X", "at": [3, 4, 5]}, sf([3, 4, 5]), 4),
    *far(NORMAL, {"cdf": "X", "at": [-5, -4]}, sf([5, 4]), -4.5),
    (NORMAL, {"survival": "X", "at": [-1, 9, 30]}, "tilting", sf([-1, 9, 30])),
    (NORMAL, {"survival": "X", "at": [0, 5, 9]}, "adaptive_importance", sf([0, 5, 9])),
    (MM1, {"survival": "steady_wait(Q)", "at": [0, 5, 50]}, "auto", np.exp([0, -5, -50]) / 2),
    (MM1, {"survival": "busy_peak(Q)", "at": [1, 29]}, "tilting", [1 / 3, 1 / (2**30 - 1)]),
    (gamblers_ruin(30), {"survival": "max(C.n)", "at": [4, 14]}, "splitting", [1 / 31, 1 / 32767]),
]


@pytest.mark.parametrize(("model", "estimate", "method", "exact"), CURVES, ids=name)
def test_curves(model, estimate, method, exact):
    result = rarecast.estimate(job(model, estimate, method, relative_error=0.03))
    assert_curve(result, exact, 0.03)
    assert [point.at for point in result.points] == estimate["at"]


def test_a_curves_replications_are_averaged_point_by_point():
    data = job(NORMAL, {"survival": "X", "at": [2, 3]}, shift(2.5), samples=2000)
    assert_curve(rarecast.estimate(data | {"replications": 40}), sf([2, 3]), 0.01)


def test_short_replications_of_a_quantile_are_flagged():
    data = job(NORMAL, {"quantile": "X", "level": 0.9}, samples=300) | {"replications": 200}
    assert codes(rarecast.estimate(data)) == {"replication_bias"}


@pytest.mark.parametrize(
    ("estimate", "code"),
    [
        ({"quantile": "X", "tail": 1e-9}, "beyond_reach"),
        ({"quantile": "X", "level": 1e-9}, "beyond_reach"),
        ({"expected_shortfall": "X", "tail": 1e-9}, "beyond_reach"),
        ({"mean": "X", "given": "X > 9"}, "condition_not_met"),
    ],
)
def test_what_the_samples_cannot_give_is_not_given(estimate, code):
    result = rarecast.estimate(job(NORMAL, estimate, samples=1e5))
    assert (result.estimate, result.interval, codes(result)) == (None, None, {code})


def test_a_point_with_no_hit_has_an_upper_bound():
    result = rarecast.estimate(job(NORMAL, {"survival": "X", "at": [0, 9]}, samples=1e5))
    assert result.points[1].interval == (0, pytest.approx(-math.log(0.025) / 1e5, rel=1e-3))
    assert codes(result) == {"no_hits"}


def test_a_shortfall_with_no_variance_is_flagged():
    model = {"X": law("pareto", shape=1.2, scale=1)}
    result = rarecast.estimate(job(model, {"expected_shortfall": "X", "level": 0.9}, samples=1e6))
    assert codes(result) == {"heavy_tail"}


@pytest.mark.parametrize("method", ["crude", "splitting", shift(1)], ids=str)
@pytest.mark.parametrize(
    "estimate", [{"quantile": "log(X)", "level": 0.99}, {"mean": "log(X)", "given": "X > -1"}]
)
def test_nan_fails_the_job(estimate, method):
    with pytest.raises(rarecast.JobFailed, match="NaN when X = -"):
        rarecast.estimate(job(NORMAL, estimate, method, samples=1e6))


def test_a_quantiles_memory_does_not_grow_with_the_samples():
    def peak(samples):
        tracemalloc.start()
        rarecast.estimate(job(NORMAL, {"quantile": "X", "level": 0.5}, samples=samples))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1e4)
    assert peak(2e7) < peak(1e6) + 500_000


@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        ({"quantile": "X"}, r"estimate\.level"),
        ({"quantile": "X", "level": 0.9, "tail": 0.1}, "either `level`"),
        ({"quantile": "X", "level": 1}, "less than 1"),
        ({"cdf": "X"}, r"estimate\.at"),
        ({"cdf": "X", "at": [1], "given": "X"}, r"estimate\.given"),
        ({"mean": "X", "given": "X"}, "not an event"),
    ],
)
def test_refusals(estimate, message):
    with pytest.raises(rarecast.InvalidJob, match=message):
        rarecast.estimate(job(NORMAL, estimate))
