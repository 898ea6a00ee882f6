"""Work that is sized for a quick formula shrinks to suit a simulator's declared cost."""

import pytest
from scipy import stats

import rarecast
from tests.exact import assert_close, codes
from tests.logged_calls import added, of_a_sum


def estimate(data, function=added):
    return rarecast.estimate(data, functions={"f": rarecast.Simulator(function, seconds=60)})


def test_splitting_takes_no_more_calls_than_its_error_bar_needs():
    result = estimate(of_a_sum("splitting", "f(X, Y) > 1.3", relative_error=0.15))
    assert_close(result, stats.norm.sf(1.3), 0.15)
    assert result.samples < 25_000


@pytest.mark.parametrize("method", ["splitting", "adaptive_importance"])
def test_a_search_that_finds_nothing_gives_up_soon(method):
    result = estimate(of_a_sum(method, relative_error=0.15), lambda x, y: 0)
    assert "no_hits" in codes(result)
    assert result.samples < 6000
