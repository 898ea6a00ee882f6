"""The bound on an event that nothing hit counts a pilot's plain draws, and no others."""

import re

import pytest

import rarecast
from rarecast_workers import methods
from rarecast_workers.algorithms.nominal import crude_estimator
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.statistics.hits import Hits
from tests.exact import NORMAL, job, law


def bound_after(draws):
    return pytest.approx(1 - 0.025 ** (1 / draws))


def counts_in_the_warning(result):
    (message,) = (warning.message for warning in result.warnings if warning.code == "no_hits")
    return [int(count.replace(",", "")) for count in re.findall(r"(?:of|other) ([\d,]+) ", message)]


def test_a_pilot_that_never_leaves_the_models_own_law_counts_whole():
    model = {"X": law("normal", size=3)}
    data = job(model, {"probability": "floor(sum(X^2) / 200) > 0"}, "splitting", samples=200_000)
    result = rarecast.estimate(data)
    assert counts_in_the_warning(result) == [result.samples]
    assert result.interval == (0, bound_after(result.samples))


def test_samples_inside_a_level_are_reported_and_not_counted():
    data = job(NORMAL, {"probability": "min(X, 3) > 4"}, "splitting", samples=200_000)
    result = rarecast.estimate(data)
    plain, others = counts_in_the_warning(result)
    assert plain + others == result.samples
    assert others > 50_000
    assert result.interval == (0, bound_after(plain))
    assert "had climbed to the level" in result.warnings[0].message


@pytest.mark.parametrize(("hits", "counted"), [(0, 10_100), (1, 100)])
def test_a_pilot_that_may_have_hit_tightens_nothing(hits, counted, monkeypatch):
    def plan(problem, budget, sequel=None):
        yield [lambda problem, stream: PilotResult(None, 10_000)]
        budget.count_plain_draws(problem, Hits(hits, 10_000))
        return (yield from crude_estimator(problem, budget, most=100))

    monkeypatch.setattr(methods, "plan", plan)
    result = rarecast.estimate(job(NORMAL, {"probability": "X > 9"}, samples=1e6))
    assert result.interval == (0, bound_after(counted))
