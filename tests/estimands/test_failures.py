"""`on_nan: bound`: an interval holds whichever way the failed samples would have gone."""

import math

import numpy as np
import pytest
from scipy import stats

import rarecast
from rarecast_spec.results.result import NO_BOUND
from rarecast_workers.algorithms.proposals.gaussian_mixture import GaussianMixture
from tests.exact import codes, job
from tests.execution.test_pilot import digits, go

sf, isf = stats.norm.sf, stats.norm.isf

METHODS = ["auto", "crude", "adaptive_importance", "splitting"]
SCATTERED = "(1000 * abs(Z[1])) % 1 < 0.05"
RARE = sf(4.25)
# Where y fails; the probability that it does not and is above 4.25; and that it does.
FAILURES = {
    "scattered": (SCATTERED, 0.95 * RARE, 0.05),
    "inside": ("Z[0] > 4.4", RARE - sf(4.4), sf(4.4)),
    "beside": ("4 < Z[0] < 4.25 and Z[1] > 0", RARE, (sf(4) - RARE) / 2),
    "elsewhere": ("Z[1] < -4", RARE * sf(-4), sf(4)),
}


def bounded(fails, estimate, method="auto", seed=1, **stop):
    """A job about y, which is a standard normal, save where it `fails`."""
    model = {"Z": {"type": "normal", "size": 3}, "y": f"Z[0] + 0 * sqrt(0.5 - ({fails}))"}
    return job(model, estimate, method, seed, **stop) | {"on_nan": "bound"}


def assert_spans(answer, low, high, slack):
    """Each end is within `slack` of its exact value, and the estimate is within the interval."""
    assert answer.interval == pytest.approx((low, high), **slack)
    assert answer.interval[0] <= answer.estimate <= answer.interval[1]


@pytest.mark.parametrize("name", FAILURES)
@pytest.mark.parametrize("method", ["auto", "adaptive_importance", "splitting"])
def test_a_rare_event_is_bounded_wherever_samples_fail(name, method):
    fails, low, chance = FAILURES[name]
    data = bounded(fails, {"probability": "y > 4.25"}, method, relative_error=0.05)
    result = rarecast.estimate(data)
    assert abs(result.estimate - low) < 4 * result.std_error < 0.21 * result.estimate
    assert_spans(result, low, low + chance, {"rel": 0.25})
    assert result.failures.probability == pytest.approx(chance, rel=0.2)
    assert (codes(result), result.stopped_by) == ({"failures_matter"}, "relative_error")


@pytest.mark.parametrize(("method", "threshold"), [("auto", 4.25), ("crude", 2.5)])
def test_each_end_holds_as_often_as_it_should(method, threshold):
    asked, fails = {"probability": f"y > {threshold}"}, f"Z[1] > {threshold - 0.25}"
    low, chance = sf(threshold) * sf(0.25 - threshold), sf(threshold - 0.25)
    jobs = (bounded(fails, asked, method, seed, relative_error=0.1) for seed in range(30))
    lows, highs = np.transpose([rarecast.estimate(each).interval for each in jobs])
    # Each misses 1 time in 40, and so 5 times in 30 with a probability below 0.001.
    assert sum(lows > low) < 5
    assert sum(highs < low + chance) < 5


@pytest.mark.parametrize("method", METHODS)
def test_a_run_with_no_failure_costs_and_says_little_more(method):
    data = bounded("Z[1] > 100", {"probability": "y > 3"}, method, relative_error=0.05)
    result, plain = rarecast.estimate(data), rarecast.estimate(data | {"on_nan": "fail"})
    assert result.samples < 1.1 * plain.samples
    assert result.interval[1] < result.estimate + 2.5 * result.std_error
    assert (result.failures.count, result.failures.probability, codes(result)) == (0, 0, set())
    assert plain.failures is None


def test_failures_too_rare_to_matter_are_shown_with_no_warning():
    result = rarecast.estimate(bounded("Z[1] > 6", {"probability": "y > 4"}, relative_error=0.05))
    assert result.failures.count >= len(result.failures.examples) > 0
    assert all(each.inputs["Z"][1] > 6 for each in result.failures.examples)
    assert result.failures.probability < 10 * sf(6)
    assert not codes(result)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("kind", "at"), [("survival", [1, 2.5]), ("cdf", [-1, -2.5])])
def test_each_point_of_a_curve_is_bounded(kind, at, method):
    data = bounded("Z[1] > 2.5", {kind: "y", "at": at}, method, relative_error=0.03)
    for point in rarecast.estimate(data).points:
        low = sf(abs(point.at)) * sf(-2.5)
        assert_spans(point, low, low + sf(2.5), {"rel": 0.15})


@pytest.mark.parametrize("method", METHODS)
def test_a_quantile_moves_outward_and_is_open_where_failures_outweigh_its_tail(method):
    asked = {"quantile": "y", "level": [0.001, 0.1, 0.9, 0.999]}
    result = rarecast.estimate(bounded(SCATTERED, asked, method, absolute_error=0.01))
    near, far, rare = isf(0.1 / 0.95), isf(0.05 / 0.95), isf(0.001 / 0.95)
    ends = [(-NO_BOUND, -rare), (-far, -near), (near, far), (rare, NO_BOUND)]
    for point, (low, high) in zip(result.points, ends, strict=True):
        assert_spans(point, low, high, {"abs": 0.1})
    assert codes(result) == {"failures_matter"}


@pytest.mark.parametrize("method", ["auto", "crude"])
def test_only_the_questions_that_fail_are_widened_in_every_replication(method):
    asked = {
        "above": {"probability": "y > 2"},
        "below": {"probability": "y < -3"},
        "sound": {"probability": "Z[2] > 2"},
    }
    data = bounded("Z[1] > 2", None, method, relative_error=0.05)
    result = rarecast.estimate(data | {"estimates": asked, "replications": 3})
    exact = {
        "above": (sf(2) * sf(-2), sf(2)),
        "below": (sf(3) * sf(-2), sf(2)),
        "sound": (sf(2), 0),
    }
    for name, (low, chance) in exact.items():
        assert_spans(result.estimates[name], low, low + chance, {"rel": 0.15})
        assert bool(codes(result.estimates[name])) == bool(chance)


@pytest.mark.parametrize("method", ["auto", "splitting"])
def test_a_run_ends_if_every_sample_fails_on_the_way_to_the_event(method):
    data = bounded("Z[0] > 3", {"probability": "y > 4"}, method, relative_error=0.1)
    result = rarecast.estimate(data)
    assert (result.estimate, result.stopped_by) == (0, "complete")
    assert result.interval[1] == pytest.approx(sf(3), rel=0.2)
    assert "failures_matter" in codes(result)


def test_failures_are_measured_within_the_samples_allowed():
    data = bounded("Z[1] > 3.5", {"probability": "y > 4"}, "adaptive_importance", samples=30_000)
    result = rarecast.estimate(data)
    assert result.samples <= 30_000
    assert_spans(result, sf(4), sf(4) + sf(3.5), {"rel": 0.3})


def test_a_run_resumes_to_the_same_digits_and_is_open_until_failures_are_measured():
    data = bounded("Z[0] > 4.2", {"probability": "y > 4"}, relative_error=0.05)
    whole, stages = go(data, {})
    partial, _ = go(data, rows := {}, stages - 1)
    assert (partial.interval[1], codes(partial)) == (1, {"failures_unmeasured"})
    assert digits(go(data, rows)[0]) == digits(whole)


def test_a_model_with_no_fixed_number_of_normals_gets_a_plain_bound():
    model = {
        "N": {"type": "poisson_process", "rate": 5, "horizon": 1},
        "U": {"type": "uniform", "low": 0, "high": 1},
        "y": "count(N) + 0 * sqrt(U - 0.01)",
    }
    data = job(model, {"probability": "y > 15"}, "splitting", relative_error=0.1)
    low = 0.99 * stats.poisson.sf(15, 5)
    assert_spans(rarecast.estimate(data | {"on_nan": "bound"}), low, low + 0.01, {"rel": 0.4})


def crashing(x):
    if x[1] > 2:
        raise RuntimeError("diverged")
    return x[0]


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (rarecast.Simulator(crashing, seconds=1e-6), "diverged"),
        (lambda x: np.where(x[:, 1] > 2, math.nan, x[:, 0]), "NaN"),
    ],
)
def test_a_failed_call_is_a_failed_sample(function, error):
    model = {"Z": {"type": "normal", "size": 2}}
    data = job(model, {"probability": "f(Z) > 1"}, samples=4000) | {"on_nan": "bound"}
    result = rarecast.estimate(data, functions={"f": function})
    assert_spans(result, sf(1) * sf(-2), sf(1) * sf(-2) + sf(2), {"abs": 0.03})
    assert result.failures.count == round(4000 * result.failures.probability)
    assert error in result.failures.examples[0].error


@pytest.mark.parametrize(
    ("estimate", "method", "message"),
    [
        ({"mean": "y"}, "auto", "estimate.mean.*ask for a `probability`"),
        ({"expected_shortfall": "y", "level": 0.9}, "auto", "shortfall by any amount"),
        ({"probability": "y > 1", "given": "y > 0"}, "auto", "take out `given`"),
        ({"probability": "y > 1", "design_points": True}, "auto", "take out `design_points`"),
        ({"probability": "sum(Z) > 9"}, "conditional", "on_nan: bound.*use .*`splitting`"),
    ],
)
def test_what_has_no_bound_is_refused_with_the_mend(estimate, method, message):
    with pytest.raises(rarecast.InvalidJob, match=message):
        rarecast.estimate(bounded(SCATTERED, estimate, method))


def test_a_sampler_that_covers_failures_needs_no_other_run_and_is_held_to_what_was_seen(
    monkeypatch,
):
    monkeypatch.setattr(GaussianMixture, "covers_failures", True)
    method = {"type": "adaptive_importance", "fit": "shift"}
    fails, low, chance = FAILURES["inside"]
    result = rarecast.estimate(bounded(fails, {"probability": "y > 4.25"}, method, samples=80_000))
    assert_spans(result, low, low + chance, {"rel": 0.1})
    assert (result.samples, codes(result)) == (70_000, {"failures_matter"})

    missed = bounded("Z[0] < -1", {"probability": "y > 4.25"}, method, samples=80_000)
    assert "failures_unmeasured" in codes(rarecast.estimate(missed))
