"""The functions of vectors, as jobs use them."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

import rarecast
from tests.exact import assert_close, exponential, job, law

MATRIX = [[1, 2, 3, 4], [0, -1, 0, 2]]
BRIDGE = [[0, 1], [0, 2], [1, 2], [1, 3], [2, 3]]

IN_NUMPY = {
    "cumsum(X)": np.cumsum,
    "cumprod(X)": np.cumprod,
    "cummax(X)": np.maximum.accumulate,
    "cummin(X)": np.minimum.accumulate,
    "diff(X)": np.diff,
    "sort(X)": np.sort,
    "sort(X > 0)[1] + 2 * sort(X > 0)[-1]": lambda x: np.sort(x > 0)[[1, -1]] @ np.array([1, 2]),
    "norm(X)": np.linalg.norm,
    "any(X > 1)": lambda x: (x > 1).any(),
    "all(X > -1)": lambda x: (x > -1).all(),
    "A @ X": lambda x: MATRIX @ x,
    "A[1] @ X": lambda x: MATRIX[1] @ x,
    "(A @ X) @ A": lambda x: MATRIX @ x @ MATRIX,
    "A[0][(X > 0) + (X > 1)]": lambda x: 1 + (x > 0) + (x > 1),
    "X % 0.7 + X // 0.7": lambda x: x % 0.7 + x // 0.7,
    "sign(X) + round(X) + round(X, 1)": lambda x: np.sign(x) + x.round() + x.round(1),
    "atan2(X, 2) + erf(X)": lambda x: np.arctan2(x, 2) + special.erf(x),
    "isnan(log10(X))": lambda x: x < 0,
    "interp(X, [-1, 0, 1], [5, 2, 3])": lambda x: np.interp(x, [-1, 0, 1], [5, 2, 3]),
}


@pytest.mark.parametrize("formula", IN_NUMPY)
def test_a_function_agrees_with_numpy(formula):
    model = {"X": law("normal", size=4), "A": MATRIX, "Y": formula}
    drawn = rarecast.sample({"model": model, "seed": 1}, 40)
    expected = np.array([IN_NUMPY[formula](x) for x in drawn["X"]], float)
    np.testing.assert_allclose(drawn["Y"], expected, rtol=1e-12, atol=1e-14)


def bridge_is_cut(down):
    total = 0
    for up in itertools.product([0, 1], repeat=5):
        a, b, c, d, e = up
        if not (a * d or b * e or a * c * e or b * c * d):
            total += down ** (5 - sum(up)) * (1 - down) ** sum(up)
    return total


WEIGHTED = {"w": [1, 0.5, 2], "X": exponential([1, 0.5, 2])}
LIVES = {"X": exponential(size=12)}
LINKS = {"links": BRIDGE, "up": law("bernoulli", p=0.9999, size=5)}


@pytest.mark.parametrize(
    ("model", "event", "method", "exact"),
    [
        (WEIGHTED, "w @ X > 30", "tilting", stats.gamma.sf(30, 3)),
        (LIVES, "cumsum(X)[7] > 40", "tilting", stats.gamma.sf(40, 8)),
        (LIVES, "sort(X)[4] < 0.02", "splitting", stats.binom.sf(4, 12, -math.expm1(-0.02))),
        (LIVES, "any(X > 16)", "splitting", -math.expm1(12 * math.log1p(-math.exp(-16)))),
        (LINKS, "not connected(links, up, 0, 3)", "splitting", bridge_is_cut(1e-4)),
        (LINKS, "not connected(links, up, 0, 3)", "auto", bridge_is_cut(1e-4)),
        ({"X": law("normal", size=8)}, "norm(X) > 7", "adaptive_importance", stats.chi.sf(7, 8)),
    ],
)
def test_a_method_sees_through(model, event, method, exact):
    result = rarecast.estimate(job(model, {"probability": event}, method, relative_error=0.05))
    assert_close(result, exact, 0.05)
    assert result.samples < 0.1 / exact / 0.05**2


def test_conditional_sees_through_a_running_sum():
    model, event = {"X": law("cauchy", size=12)}, "cumsum(X)[7] > 1e9"
    result = rarecast.estimate(job(model, {"probability": event}, "conditional", samples=10_000))
    assert result.estimate == pytest.approx(stats.cauchy.sf(1e9, scale=8), rel=1e-5)


def test_an_entry_or_a_function_keeps_its_meaning_under_a_built_ins_name():
    model = {"norm": 3, "sign": law("bernoulli", p=1), "diff": "norm - sign"}
    question = job(model, {"mean": "diff * round(sign)"}, samples=100)
    assert rarecast.estimate(question).estimate == 2
    assert rarecast.estimate(question, functions={"round": lambda x: 10 * x}).estimate == 20
    # A job is checked before its functions are known.
    assert rarecast.Job(**job(model, {"mean": "interp(sign)"})).estimate.mean == "interp(sign)"
