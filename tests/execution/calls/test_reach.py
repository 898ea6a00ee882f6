"""Holding a simulator's variables within their reach never makes an answer silently wrong."""

import pytest
from scipy import stats

import rarecast
from tests.exact import NORMAL, assert_close, codes, job

FUNCTIONS = {"g": rarecast.Simulator(float, seconds=1e-4, version="1")}


def estimate(asked, shift, error=0.1, **limits):
    method = {"type": "importance", "shift": shift}
    data = job(NORMAL, asked, method, relative_error=error, **limits)
    return rarecast.estimate(data, functions=FUNCTIONS)


@pytest.mark.parametrize(
    "asked",
    [
        {"probability": "g(X) > 7.5"},
        {"probability": "g(X) > 6.8"},
        {"probability": "g(X) > 7.1", "given": "X > 6.5"},
        {"survival": "g(X)", "at": [6, 7.2]},
        {"mean": "exp(7 * g(X))"},
        {"mean": "max(g(X) - 6.7, 0)"},
    ],
)
def test_an_answer_that_may_lie_out_of_reach_says_so(asked):
    assert "inputs_held" in codes(estimate(asked, shift=7, samples=1000))


def test_a_rare_answer_within_reach_has_no_warning():
    assert_close(estimate({"probability": "g(X) > 6"}, shift=6), stats.norm.sf(6), 0.1)


def test_the_reach_follows_a_quantile():
    result = estimate({"quantile": "-g(X)", "level": 1e-13}, shift=7.3, error=0.002)
    assert_close(result, stats.norm.ppf(1e-13), 0.002)
