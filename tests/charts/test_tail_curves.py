"""The tail that a result holds around its quantile, against exact ones."""

import numpy as np
import pytest
from scipy import stats

import rarecast
from tests.exact import NORMAL, job, law

SUM = {"X": law("exponential", rate=1, size=5)}
DEFAULTS = {"X": law("bernoulli", p=0.02, size=100)}
CASES = {
    "crude": (NORMAL, {"quantile": "X", "tail": 0.01}, "crude", stats.norm.sf),
    "even replicates": (NORMAL, {"quantile": "X", "tail": 0.01}, "rqmc", stats.norm.sf),
    "lower": (NORMAL, {"quantile": "X", "level": 1e-5}, "tilting", stats.norm.cdf),
    "sum": (SUM, {"expected_shortfall": "sum(X)", "tail": 1e-5}, "tilting", stats.gamma(5).sf),
    "given": (
        NORMAL,
        {"quantile": "X", "tail": 0.05, "given": "X > 1"},
        "crude",
        lambda x: stats.norm.sf(x) / stats.norm.sf(1),
    ),
}


def scores(curve, exact):
    return np.array([(each.estimate - exact(each.at)) / each.std_error for each in curve.points])


@pytest.mark.parametrize(("model", "estimate", "method", "exact"), CASES.values(), ids=CASES)
def test_its_intervals_hold_the_exact_tail_on_both_sides_of_the_answer(
    model, estimate, method, exact
):
    held = []
    for seed in range(12):
        result = rarecast.estimate(job(model, estimate, method, samples=40_000) | {"seed": seed})
        points = result.tail_curve.points
        assert points[0].at < result.estimate < points[-1].at
        assert result.tail_curve.side == ("lower" if "level" in estimate else "upper")
        assert all(0 < each.std_error <= 0.2 * each.estimate for each in points)
        assert abs(scores(result.tail_curve, exact)).max() < 5
        held += [each.interval[0] <= exact(each.at) <= each.interval[1] for each in points]
    # One curve's points rise and fall together, so this is nearer to 40 trials than to 500.
    assert np.mean(held) > 0.85


def test_it_stops_where_a_sampler_aimed_at_the_tail_seldom_goes():
    """Forced draws have too few counts just inside the quantile to say how likely those are."""
    data = job(
        DEFAULTS, {"expected_shortfall": "sum(X)", "tail": 1e-6}, "forcing", relative_error=0.01
    )
    curves = [rarecast.estimate(data | {"seed": seed}).tail_curve for seed in (0, 1, 121)]
    assert any(curves)
    for curve in filter(None, curves):
        assert abs(scores(curve, stats.binom(100, 0.02).sf)).max() < 4


def test_questions_that_share_a_run_have_their_own_tails():
    estimates = {
        "mean": {"mean": "X"},
        "levels": {"quantile": "X", "level": [0.6, 0.7]},
        "low": {"quantile": "X", "level": 0.1},
        "high": {"quantile": "3 * X", "level": 0.9},
    }
    data = job(NORMAL, None, "crude", samples=50_000) | {"estimates": estimates}
    mean, levels, low, high = rarecast.estimate(data).estimates.values()
    assert (mean.tail_curve, levels.tail_curve) == (None, None)
    assert abs(scores(low.tail_curve, stats.norm.cdf)).max() < 4
    assert abs(scores(high.tail_curve, stats.norm(0, 3).sf)).max() < 4


def test_there_is_none_if_samples_are_few_or_may_have_failed():
    estimate = {"quantile": "X", "tail": 0.01}
    assert rarecast.estimate(job(NORMAL, estimate, "crude", samples=600)).tail_curve is None
    data = job(NORMAL, estimate | {"quantile": "sqrt(X + 3)"}, "crude", samples=50_000)
    result = rarecast.estimate(data | {"on_nan": "bound"})
    assert (result.estimate > 2, result.tail_curve) == (True, None)
