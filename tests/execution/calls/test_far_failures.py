"""A solver that fails only at absurd inputs neither ends a job nor makes it much longer."""

import re

import numpy as np
import pytest
from scipy import stats

import rarecast
from tests.exact import NORMAL, assert_close, codes, job, law

EVENT = {"probability": "f(X) > 3.7"}
EXACT = stats.norm.sf(3.7)


def failing_outside(low, high):
    def solve(x):
        if not low < x < high:
            raise ValueError("no convergence")
        return x

    return solve


def nan_outside(low, high, rows):
    def solve(x):
        rows.append(len(x))
        return np.where((low < x) & (x < high), x, np.nan)

    return solve


@pytest.mark.parametrize(
    ("method", "low", "high"),
    [
        ("auto", -5.5, 6.5),
        ({"type": "importance", "shift": 3.7}, -np.inf, 5.5),
        ({"type": "importance", "proposal": {"X": law("normal", mean=3.7)}}, -np.inf, 5.5),
    ],
)
def test_a_simulator_that_fails_where_it_cannot_matter(method, low, high, log):
    # Too cheap for `auto` to learn a surrogate.
    f = log.simulator(failing_outside(low, high), seconds=1e-4)
    result = rarecast.estimate(job(NORMAL, EVENT, method, relative_error=0.1), functions={"f": f})
    assert_close(result, EXACT, 0.1)
    assert result.samples == log.count() < 10_000
    assert result.failures.count > 0
    assert result.failures.probability < result.std_error / 10


@pytest.mark.usefixtures("samples_alone_reach_functions")
@pytest.mark.parametrize("high", [5.5, 6.5])
def test_a_function_that_is_nan_where_it_cannot_matter(high):
    rows = []
    data = job(NORMAL, EVENT, "auto", relative_error=0.1)
    result = rarecast.estimate(data, functions={"f": nan_outside(-high, high, rows)})
    assert_close(result, EXACT, 0.1)
    assert sum(rows) < 20_000
    # The chunk that failed is not counted.
    assert 0.9 * sum(rows) < result.samples <= sum(rows)


def test_failures_far_out_still_end_a_job_whose_answer_they_could_move(log):
    data = job(NORMAL, EVENT, {"type": "importance", "shift": 3.7}, relative_error=0.1)
    for f in (log.simulator(failing_outside(-9, 4)), nan_outside(-9, 4, [])):
        with pytest.raises(rarecast.JobFailed, match=r"when X = .*could move") as failure:
            rarecast.estimate(data, functions={"f": f})
        (chance,) = re.findall(r"about (\S+),", str(failure.value))
        # Four times the error to which it is measured.
        assert float(chance) == pytest.approx(stats.norm.sf(4), rel=0.4)


def test_a_question_with_no_bound_warns_of_the_failures_that_a_search_met(log):
    asked = {"expected_shortfall": "f(X)", "level": 0.999}
    data = job(NORMAL, asked, "adaptive_importance", relative_error=0.05)
    result = rarecast.estimate(data, functions={"f": log.simulator(failing_outside(-5.5, 9))})
    assert codes(result) == {"failures_unmeasured"}
    assert abs(result.estimate - stats.norm.pdf(stats.norm.isf(1e-3)) / 1e-3) < 4 * result.std_error


def test_a_question_with_no_bound_fails_if_its_own_samples_do(log):
    data = job(NORMAL, {"mean": "f(X)"}, {"type": "importance", "shift": 4}, samples=500)
    with pytest.raises(rarecast.JobFailed, match=r"no convergence.*went on past that"):
        rarecast.estimate(data, functions={"f": log.simulator(failing_outside(-9, 5.5))})
