"""Events that one of several sums is large, which forcing tilts straight from the formula."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import rarecast
from rarecast_workers.algorithms.branches import half_spaces
from rarecast_workers.execution.preparation import validate


def any_of(count, chance):
    return -math.expm1(count * math.log1p(-chance))


def pair_above(law, level):
    """P(X + Y > level) for positive draws: both are past half of it, or the lesser is not."""
    lesser, _ = integrate.quad(lambda x: law.pdf(x) * law.sf(level - x), 0, level / 2, epsabs=0)
    return 2 * lesser + law.sf(level / 2) ** 2


def scan_above(items, window, level, p):
    """The chance that some window holds `level` ones, by a chain on the latest window."""
    states = np.arange(2**window)
    is_full = np.bitwise_count(states) >= level
    chances, total = (states == 0).astype(float), 0.0
    for _ in range(items):
        kept = chances.reshape(2, -1).sum(axis=0)
        chances = np.outer(kept, [1 - p, p]).ravel()
        total += chances[is_full].sum()
        chances[is_full] = 0
    return total


def two_stages_above(level):
    """Each stage is the longest of three paths of two exponential tasks."""
    path = stats.gamma(2)

    def density(x):
        return 3 * path.cdf(x) ** 2 * path.pdf(x) * any_of(3, path.sf(level - x))

    return integrate.quad(density, 0, level, epsabs=0)[0] + any_of(3, path.sf(level))


def vectors(names, size, **law):
    return {name: law | {"size": size} for name in names}


CASES = {
    "a project network": (
        vectors("abcd", 3, type="exponential", rate=1),
        "max(a + b) + max(c + d) > 30",
        two_stages_above(30),
    ),
    "a scan by differences of a running total": (
        vectors("b", 200, type="bernoulli", p=0.02) | {"c": "cumsum(b)"},
        "max(c[8:] - c[:-8]) >= 6",
        scan_above(199, 8, 6, 0.02),
    ),
    "both tails of a law that is tilted on a grid": (
        vectors("abc", 20, type="uniform", low=-0.5, high=0.5),
        "any(abs(a + b + c) > 1.48)",
        any_of(20, 2 * 0.02**3 / 6),
    ),
    "a heavy tail": (
        vectors("ab", 10, type="lognormal", log_mean=0, log_sd=0.5),
        "max(a + b) > 16",
        any_of(10, pair_above(stats.lognorm(0.5), 16)),
    ),
    "a least sum, or a sum that cannot pass": (
        vectors("ab", 5, type="gamma", shape=2, scale=1),
        "min(a + b) < 0.05 or a[0] + b[1] < -1",
        any_of(5, stats.gamma(4).cdf(0.05)),
    ),
}


def job_of(model, event, **fields):
    return {"model": model, "estimate": {"probability": event}, "seed": 1, **fields}


@pytest.mark.parametrize("method", ["auto", "forcing"])
@pytest.mark.parametrize("name", CASES)
def test_a_union_is_right_with_no_search(name, method):
    model, event, exact = CASES[name]
    result = rarecast.estimate(job_of(model, event, method=method, stop={"relative_error": 0.02}))
    assert result.method.type == "forcing" and not result.warnings
    assert abs(result.estimate - exact) < 4 * result.std_error
    assert result.samples < 200_000


def test_a_tilt_that_serves_the_lesser_cause_is_not_believed():
    """Chernoff's tilt goes to the shock, and all but never draws the normals' own tail."""
    model = vectors("z", 2, type="normal") | {"shock": {"type": "bernoulli", "p": 1e-7}}
    result = rarecast.estimate(job_of(model, "max(z) + 100 * shock > 5"))
    exact = 1e-7 + 2 * stats.norm.sf(5)
    assert abs(result.estimate - exact) < 4 * result.std_error < 0.05 * exact


def test_a_sum_of_extremes_has_a_half_space_for_each_choice():
    problem = validate(job_of(vectors("x", 3, type="normal"), "2 * max(x[:2]) - min(x[2], 1) >= 9"))
    expected = [[0, 2, -1, -9], [0, 2, 0, -10], [2, 0, -1, -9], [2, 0, 0, -10]]
    assert sorted(half_spaces(problem).round(9).tolist()) == expected


@pytest.mark.parametrize(
    "event",
    [
        "min(x[:2] + x[1:]) > 9",
        "max(x[:2] * x[1:]) > 9",
        "max(x) > 9 and x[0] > 1",
        "abs(x[0]) < 1",
    ],
)
def test_other_events_are_no_unions_of_half_spaces(event):
    assert half_spaces(validate(job_of(vectors("x", 3, type="normal"), event))) is None
