"""Recurrences: their steps, their draws, their end, and the answers of every general method."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import rarecast
from tests.exact import assert_close, exponential, job, law


def recurrence(start, next, steps, **more):
    return law("recurrence", start=start, next=next, steps=steps, **more)


def paths(model, name, count=1):
    return rarecast.sample({"model": model, "seed": 1}, count)[name]


def test_all_components_step_at_once_and_the_start_is_left_out():
    model = {"R": recurrence({"a": 0, "b": 1, "c": 7}, {"a": "b", "b": "a + b"}, 6)}
    assert paths(model, "R.a").tolist() == [[1, 1, 2, 3, 5, 8]]
    assert paths(model, "R.c").tolist() == [[7] * 6]


def test_steps_count_from_1_and_may_index_a_list():
    model = {"pay": [5, 0, 2], "R": recurrence({"x": 0}, {"x": "x + t * pay[t - 1]"}, 3)}
    assert paths(model, "R.x").tolist() == [[5, 5, 11]]


def test_a_random_series_is_read_step_by_step():
    model = {"E": law("normal", size=5), "R": recurrence({"x": 0}, {"x": "x + E[t - 1]"}, 5)}
    drawn = rarecast.sample({"model": model, "seed": 1}, 4)
    np.testing.assert_allclose(drawn["R.x"], np.cumsum(drawn["E"], axis=1))


def test_each_path_stays_where_until_first_holds():
    rising = recurrence({"x": 0}, {"x": "x + e"}, 150, draws={"e": exponential()}, until="x > 70")
    for path in paths({"R": rising}, "R.x", 300):
        stop = np.argmax(path > 70)
        assert (np.diff(path[: stop + 1]) > 0).all()
        assert (path[stop:] == path[stop]).all()


def test_decimal_steps_are_compared_exactly():
    model = {"R": recurrence({"x": 0}, {"x": "x + 0.1 * b"}, 3, draws={"b": law("bernoulli", p=1)})}
    assert rarecast.estimate(job(model, {"mean": "final(R.x) > 0.3"}, samples=100)).estimate == 0


@pytest.mark.parametrize("method", ["auto", "splitting", "adaptive_importance"])
def test_a_draw_reads_the_state_and_an_entry_that_is_drawn_once(method):
    draws = {"e": law("normal", mean="mu + 0.8 * x")}
    model = {"mu": law("normal", sd=0.2), "R": recurrence({"x": 0}, {"x": "e"}, 12, draws=draws)}
    sd = math.sqrt((1 - 0.64**12) / 0.36 + (1 - 0.8**12) ** 2)
    question = job(model, {"probability": "final(R.x) > 9"}, method, relative_error=0.05)
    assert_close(rarecast.estimate(question), stats.norm.sf(9 / sd), 0.05)


def test_the_tail_of_an_arch_return():
    steps = {"r": "sqrt(v) * z", "v": "0.2 + 0.8 * v * z^2"}
    model = {"G": recurrence({"v": 1, "r": 0}, steps, 2, draws={"z": law("normal")})}
    half, _ = integrate.quad(
        lambda z: stats.norm.pdf(z) * stats.norm.sf(15 / math.sqrt(0.2 + 0.8 * z * z)),
        0,
        12,
        epsabs=0,
    )
    question = job(model, {"probability": "final(G.r) < -15"}, "auto", relative_error=0.03)
    assert_close(rarecast.estimate(question), 2 * half, 0.03)


def test_ruin_with_interest_is_segerdahls():
    capital, premium, interest = 5, 1.1, 0.25
    worth = premium / interest
    surplus = recurrence(
        {"u": capital},
        {"u": f"(u + {worth}) * exp({interest} * gap) - {worth} - claim"},
        60,
        draws={"gap": exponential(), "claim": exponential()},
        until="u < 0",
    )
    gamma = stats.gamma(1 / interest)
    exact = gamma.sf(worth + capital) / (gamma.sf(worth) + premium * gamma.pdf(worth))
    question = job({"R": surplus}, {"probability": "min(R.u) < 0"}, relative_error=0.02)
    assert_close(rarecast.estimate(question), exact, 0.02)


def test_a_draw_whose_parameter_turns_invalid_fails_the_job_by_name():
    model = {"R": recurrence({"x": 1}, {"x": "e"}, 9, draws={"e": law("normal", sd="x")})}
    with pytest.raises(rarecast.JobFailed, match=r"model\.R\.draws\.e\.sd"):
        rarecast.estimate(job(model, {"mean": "final(R.x)"}, samples=1000))


@pytest.mark.parametrize(
    ("changes", "field", "text"),
    [
        ({"next": {"y": "x"}}, "next.y", "`start` has no such component"),
        ({"next": {"x": "x + shock"}}, "next.x", "shock"),
        ({"draws": {"x": law("normal")}}, "draws.x", "rename"),
        ({"draws": {"t": law("normal")}}, "draws.t", "number of the step"),
        ({"draws": {"a": law("normal", mean="a")}}, "draws.a", "through itself"),
    ],
)
def test_a_faulty_recurrence_is_refused(changes, field, text):
    model = {"R": recurrence({"x": 0}, {"x": "x + 1"}, 3) | changes}
    with pytest.raises(rarecast.InvalidJob) as refusal:
        rarecast.estimate(job(model, {"mean": "final(R.x)"}))
    (error,) = refusal.value.errors
    assert (error.field, text in error.message) == (f"model.R.{field}", True)


@pytest.mark.parametrize("until", ["x < 0", "x < 0 or y > 3", "min([x, y]) < 0", "x < t - 9"])
def test_until_of_the_final_state_says_whether_a_path_stopped(until):
    steps = {"x": "x + e", "y": "y - e / 2"}
    walk = recurrence({"x": 2, "y": 2}, steps, 9, draws={"e": law("normal")}, until=until)
    event = until.replace("x", "final(R.x)").replace("y", "final(R.y)").replace("t - 9", "0")
    model = {"R": walk, "stopped": event, "x": "final(R.x)", "y": "final(R.y)"}
    model["by_final_state"] = until.replace("x", "(x + 0)").replace("t - 9", "0")
    drawn = rarecast.sample({"model": model, "seed": 1}, 300)
    assert 0 < drawn["stopped"].mean() < 1
    assert drawn["stopped"].tolist() == drawn["by_final_state"].tolist()


def test_a_path_that_nearly_stops_early_scores_high():
    """The state falls back at each step, so the final one says nothing of those before it."""
    spikes = recurrence({"x": 0}, {"x": "e"}, 12, draws={"e": law("normal")}, until="x > 5.5")
    question = job({"R": spikes}, {"probability": "final(R.x) > 5.5"}, "splitting", samples=10**6)
    assert_close(rarecast.estimate(question), 12 * stats.norm.sf(5.5), 0.1)


@pytest.mark.parametrize(
    ("formula", "read"), [("max(x, e)", "final(R.x)"), ("e", "max(R.x)")], ids=["record", "peak"]
)
@pytest.mark.parametrize(("chance", "size"), [(1e-8, 100), (1e-2, 1)])
def test_any_step_may_reach_the_level_beside_a_shock(formula, read, chance, size):
    model = {
        "R": recurrence({"x": 0}, {"x": formula}, 20, draws={"e": law("normal")}),
        "hit": law("bernoulli", p=chance),
    }
    question = job(
        model, {"probability": f"{read} + {size} * hit > 6"}, "auto", relative_error=0.03
    )
    unshocked, shocked = -np.expm1(20 * stats.norm.logcdf([6, 6 - size]))
    assert_close(rarecast.estimate(question), (1 - chance) * unshocked + chance * shocked, 0.03)


def test_an_autoregression_may_peak_at_any_time_beside_a_shock():
    model = {"A": law("arima", ar=[0.1], steps=20), "hit": law("bernoulli", p=1e-8)}
    question = job(model, {"probability": "max(A) + 100 * hit > 6"}, "auto", relative_error=0.03)
    # Two peaks together are over a million times rarer than one.
    exact = 1e-8 + 20 * stats.norm.sf(6 * math.sqrt(1 - 0.1**2))
    assert_close(rarecast.estimate(question), exact, 0.03)


@pytest.mark.parametrize("method", ["auto", "adaptive_importance"])
def test_a_weight_stops_with_its_path(method):
    """Lundberg's exponent is 1 / 2, the overshoot is exponential, and few paths pass it later."""
    draws = {"claim": exponential(), "premium": exponential(0.5)}
    walk = recurrence({"x": 0}, {"x": "x + claim - premium"}, 120, draws=draws, until="x > 24")
    question = job({"R": walk}, {"probability": "final(R.x) > 24"}, method, relative_error=0.02)
    result = rarecast.estimate(question)
    assert_close(result, math.exp(-12) / 2, 0.02)
    # Splitting takes millions.
    assert result.samples < 500_000
