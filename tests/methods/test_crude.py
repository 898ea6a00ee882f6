import math

import numpy as np
import pytest
from scipy import stats

import rarecast
from tests.exact import NORMAL, assert_close, codes, job, ruin_by_fixed_claims, surplus

COUNT = {"N": {"type": "poisson_process", "rate": 0.5, "horizon": 2}}
LOMAX_CLAIMS = {"type": "lomax", "shape": 3, "scale": 20}
LOSSES = {"L": {"type": "compound_poisson", "rate": 5, "jumps": LOMAX_CLAIMS, "horizon": 1}}


@pytest.mark.parametrize(
    ("model", "estimate", "exact"),
    [
        (NORMAL, {"probability": "X > 3"}, stats.norm.sf(3)),
        (NORMAL, {"mean": "exp(X)"}, math.exp(0.5)),
        (NORMAL, {"mean": "1e-250 * X^2"}, 1e-250),
        (NORMAL, {"mean": "1e250 * X^2"}, 1e250),
        (NORMAL, {"probability": "X > 0 and sqrt(X) > 1"}, stats.norm.sf(1)),
        (COUNT, {"probability": "count(N) > 4"}, stats.poisson.sf(4, 1)),
        (COUNT, {"probability": "count(N) >= 4"}, stats.poisson.sf(3, 1)),
        (COUNT, {"mean": "at(N, 1) * count(N)"}, 1),
        (
            {"R": surplus(100, 30, 1, 30, horizon=1)},
            {"probability": "min(R) <= 0"},
            ruin_by_fixed_claims(1),
        ),
        (LOSSES, {"mean": "sum(min(max(jumps(L) - 10, 0), 40))"}, 50 * (1.5**-2 - 3.5**-2)),
    ],
)
def test_exact_answers(model, estimate, exact):
    result = rarecast.estimate(job(model, estimate, relative_error=0.005))
    assert_close(result, exact, 0.005)
    assert result.stopped_by == "relative_error"
    assert result.variance_reduction == pytest.approx(1)


@pytest.mark.parametrize("samples", [1, 7, 4096, 100_003, 30_000_001])
def test_it_takes_exactly_the_samples_asked_for(samples):
    result = rarecast.estimate(job(NORMAL, {"probability": "X > 0"}, samples=samples))
    assert (result.samples, result.stopped_by) == (samples, "samples")
    assert result.trace[-1].samples == samples


def test_a_large_offset_keeps_its_standard_error():
    result = rarecast.estimate(job(NORMAL, {"mean": "1e9 + X"}, samples=1e6))
    assert result.std_error == pytest.approx(1e-3, rel=0.01)


def test_no_hit_gives_an_upper_bound():
    result = rarecast.estimate(job(NORMAL, {"probability": "X > 10"}, samples=1e5))
    assert (result.estimate, result.std_error, result.relative_error) == (0, 0, None)
    assert result.interval == (0, pytest.approx(1 - 0.025**1e-5))
    assert codes(result) == {"no_hits"}


def test_a_certain_event_stops_with_an_interval():
    result = rarecast.estimate(job(NORMAL, {"probability": "X < 50"}, relative_error=0.01))
    assert 0.98 < result.interval[0] < result.interval[1] == result.estimate == 1


def test_an_absolute_error_is_not_met_by_seeing_nothing():
    result = rarecast.estimate(job(NORMAL, {"mean": "max(X - 4, 0)"}, absolute_error=1e-3))
    assert_close(result, stats.norm.pdf(4) - 4 * stats.norm.sf(4), 0.2)


def test_a_constant_needs_no_error_bar():
    result = rarecast.estimate(job({"k": 2}, {"mean": "3 * k"}))
    assert (result.estimate, result.interval, result.warnings) == (6, (6, 6), [])


@pytest.mark.parametrize("shape", [0.5, 1.5])
def test_a_heavy_tail_is_flagged(shape):
    model = {"X": {"type": "pareto", "shape": shape, "scale": 1}}
    assert codes(rarecast.estimate(job(model, {"mean": "-X"}, samples=1e6))) == {"heavy_tail"}


def test_falling_short_of_the_precision_is_flagged():
    data = job(NORMAL, {"probability": "X > 2"}, relative_error=0.001, samples=1e5)
    assert codes(rarecast.estimate(data)) == {"precision_not_reached"}


@pytest.mark.parametrize("method", ["crude", "splitting"])
def test_nan_fails_the_job_and_shows_a_sample(method):
    with pytest.raises(rarecast.JobFailed, match=r"NaN when X = -[2-9]\.\d"):
        rarecast.estimate(job(NORMAL, {"probability": "sqrt(X + 2) > 2"}, method))


def test_an_infinite_term_fails_the_job():
    with pytest.raises(rarecast.JobFailed, match="infinite"):
        rarecast.estimate(job(COUNT, {"mean": "1 / count(N)"}))


def test_own_functions_get_a_row_a_sample_and_shadow_built_ins():
    def spoiling_sum(vectors, factor):
        total = factor * vectors.sum(axis=1)
        vectors[:] = 0
        return total

    model = {"V": {"type": "normal", "mean": 1, "size": 3}}
    data = job(model, {"mean": "sqrt(V, 2) + V[0]"}, relative_error=0.005)
    assert_close(rarecast.estimate(data, functions={"sqrt": spoiling_sum}), 7, 0.005)


@pytest.mark.parametrize(
    ("function", "message"),
    [(np.sum, "one real number a sample"), (math.sqrt, "raised TypeError")],
)
def test_a_misbehaving_function_is_named(function, message):
    with pytest.raises(rarecast.JobFailed, match=f"function f .*{message}"):
        rarecast.estimate(job(NORMAL, {"mean": "f(X)"}), functions={"f": function})
