"""`extremes: continuous` gives the laws of continuous time, on any grid."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import rarecast
from rarecast_workers.processes.paths.extremes import excess_given, hazard_given
from tests.exact import assert_close, job, law

UNEVEN = {"times": [0.1, 0.15, 0.6, 1]}
ONE_STEP = {"times": [1]}
MANY_STEPS = {"horizon": 1, "steps": 50}


def brownian(grid=UNEVEN, type="brownian", **parameters):
    return {"W": law(type, extremes="continuous", **grid, **parameters)}


def probability(model, event, method="crude", relative_error=0.01):
    question = {"probability": event}
    return rarecast.estimate(job(model, question, method, relative_error=relative_error))


def reaches(level, drift=0.0, volatility=1.0, horizon=1.0):
    """P(max W > level) from 0, by reflection."""
    end = stats.norm(drift * horizon, volatility * math.sqrt(horizon))
    return end.sf(level) + np.exp(2 * drift * level / volatility**2) * end.cdf(-level)


def stays_within(low, high):
    """P(low < min W, max W < high) for a standard motion up to 1, from the heat equation."""
    n, width = np.arange(1, 200, 2), high - low
    modes = np.sin(-n * np.pi * low / width) * np.exp(-((n * np.pi / width) ** 2) / 2)
    return float(np.sum(4 / (n * np.pi) * modes))


@pytest.mark.parametrize("construction", ["sequential", "bridge", "pca"])
def test_each_extreme_has_its_law(construction):
    model = brownian(start=1, drift=0.5, volatility=2, construction=construction)
    assert_close(probability(model, "max(W) > 3"), reaches(2, 0.5, 2), 0.01)
    assert_close(probability(model, "min(W) < 0.7"), reaches(0.3, -0.5, 2), 0.01)


@pytest.mark.parametrize("grid", [ONE_STEP, UNEVEN, MANY_STEPS], ids=["one", "uneven", "many"])
@pytest.mark.parametrize("event", ["min(W) > -0.6 and max(W) < 1", "max(W) < 1 and min(W) > -0.6"])
def test_both_extremes_have_their_joint_law(grid, event):
    assert_close(probability(brownian(grid), event), stays_within(-0.6, 1), 0.01)


def test_the_range_has_fellers_second_moment():
    question = {"mean": "(max(W) - min(W))^2"}
    result = rarecast.estimate(job(brownian(ONE_STEP), question, relative_error=0.002))
    assert_close(result, 4 * math.log(2), 0.002)


@pytest.mark.parametrize(
    ("event", "exact"),
    [
        ("max(-W) > 1", reaches(1)),
        ("max(2 - 3 * W) > 5", reaches(1)),
        ("min(W / -2) < -0.5", reaches(1)),
        ("max(0.5^W) > 2", reaches(1)),
        ("max(W > 1) == 1", reaches(1)),
        ("min(1 > W) == 1", 1 - reaches(1)),
        ("max(W - final(W)) > 1", reaches(1)),
        ("max(W * (2 * B - 1)) > 1", reaches(1)),
        ("max(abs(W)) < 1", stays_within(-1, 1)),
        ("max((W - 0.2)^2) < 1", stays_within(-0.8, 1.2)),
        ("min(abs(W - 1)) == 0", reaches(1)),
        ("max(W[:3]) > 1", reaches(1, horizon=0.6)),
        ("max((W - W[1])[2:]) > 1", reaches(1, horizon=0.85)),
        ("max(W) < inf and min(W[2:][:1]) - W[1] < -1", reaches(1, horizon=0.45)),
    ],
)
def test_a_function_of_the_path_has_exact_extremes(event, exact):
    assert_close(probability(brownian() | {"B": law("bernoulli", p=0.5)}, event), exact, 0.01)


@pytest.mark.parametrize(
    "event",
    [
        "min(W) < 80",
        "min(log(W / 100)) < log(0.8)",
        "max(8 / W) > 0.1",
        "max((-8 * W)^-2) > 640^-2",
    ],
)
def test_a_geometric_path(event):
    model = brownian(type="geometric_brownian", start=100, drift=0.1, volatility=0.3)
    assert_close(probability(model, event), reaches(-math.log(0.8), 0.045 - 0.1, 0.3), 0.01)


def test_drawn_parameters():
    model = brownian(start="V", drift="V", volatility="V") | {"V": law("uniform", low=0.5, high=2)}
    exact = integrate.quad(lambda v: reaches(3 - v, v, v) / 1.5, 0.5, 2)[0]
    assert_close(probability(model, "max(W) > 3 and min(W) < 9"), exact, 0.01)


def test_a_path_with_no_volatility_is_its_line():
    question = {"mean": "max(W) + 10 * min(W)"}
    model = brownian(start=1, drift=2, volatility=0)
    assert rarecast.estimate(job(model, question, samples=100)).estimate == pytest.approx(13)


@pytest.mark.parametrize(
    ("event", "exact", "method"),
    [
        ("min(W) < -6", reaches(6), "auto"),
        ("max(abs(W)) > 6", 2 * reaches(6), "adaptive_importance"),
        ("max(abs(W)) < 0.35", stays_within(-0.35, 0.35), "splitting"),
    ],
)
def test_a_far_tail(event, exact, method):
    model = brownian({"horizon": 1, "steps": 2})
    assert_close(probability(model, event, method, 0.1), exact, 0.1)


@pytest.mark.parametrize("gap", [0, 0.3, 2, 30])
@pytest.mark.parametrize("x", [1e-6, 0.2, 3])
def test_the_other_side_is_inverted_in_both_far_tails(gap, x):
    for hazard in (1e-30 if gap + x < 1 else 1e-6, 1e-3, 0.7, 30, 600):
        assert hazard_given(gap, x, excess_given(gap, x, hazard)) == pytest.approx(hazard, 1e-6, 0)


@pytest.mark.parametrize(("gap", "y"), [(0, 0.3), (0.4, 0.1), (0.4, 5), (3, 1)])
def test_the_other_side_averages_to_its_own_law(gap, y):
    def given(x):
        density = 2 * (gap + 2 * x) * math.exp(-2 * x * (x + gap))
        return density * math.exp(-hazard_given(gap, x, y))

    total = integrate.quad(given, 0, 8, epsabs=0)[0]
    assert total == pytest.approx(math.exp(-2 * y * (y + gap)), 1e-7, 0)


@pytest.mark.parametrize(
    "formula",
    ["max(W - [1, 2, 3, 4])", "max(cummax(W) - W)", "min(W - V)", "max(sin(W))", "max(1 / W)"],
)
def test_an_extreme_that_cannot_be_exact_is_refused(formula):
    model = brownian() | {"V": law("brownian", **UNEVEN)}
    with pytest.raises(rarecast.InvalidJob, match="exact only for"):
        rarecast.estimate(job(model, {"mean": formula}, samples=10))


@pytest.mark.parametrize(
    ("formula", "exact"),
    [("sort(W)[-1] > 0", 0.625), ("max(diff(W)) > 0", 0.5), ("max([W[0], W[1]]) > 0", 0.625)],
)
def test_the_grid_can_still_be_read(formula, exact):
    assert_close(probability(brownian({"times": [1, 2]}), formula), exact, 0.01)


@pytest.mark.parametrize(
    ("model", "field"),
    [
        (brownian(drift=[0, 1]), "extremes"),
        (brownian(drift="D") | {"D": law("normal", size=2)}, "extremes"),
        (
            {"W": law("time_changed", process=brownian({})["W"], clock="t", **UNEVEN)},
            "process.extremes",
        ),
    ],
)
def test_it_needs_one_dimension_and_its_own_time(model, field):
    with pytest.raises(rarecast.InvalidJob, match=rf"model\.W\.{field}"):
        rarecast.estimate(job(model, {"mean": "0"}, samples=10))
