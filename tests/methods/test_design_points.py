"""Shifts to design points, on paths and in many dimensions, against exact answers."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import rarecast
from tests.exact import assert_close, assert_curve, codes, compound, exponential, job, law
from tests.exact_paths import knocked_in, oscillator, oscillator_passage, passage, sde, stock

OU = sde("-2 * x", 1, 0, 4, 80)
MANY = {"x": law("normal", size=400)}
MEAN = "sum(x[1:]) / sqrt(399)"


def ou_passage(level):
    return passage(lambda x, t: -2 * x, 1, 0, 4, 80, -4, level)


def over_a_normal(chance):
    def weighted(y):
        return stats.norm.pdf(y) * chance(y)

    return integrate.quad(weighted, -12, 12, points=[-4, 0, 4], epsabs=0)[0]


CASES = {
    "a linear path": (OU, "max(X) > 3", lambda: ou_passage(3)),
    "the same, as any date": (OU, "any(X - 1 >= 2)", lambda: ou_passage(3)),
    "the same, scaled and from below": (OU, "exp(min(X) / 3) < exp(-1)", lambda: ou_passage(3)),
    "an oscillator, on either side": (
        oscillator(6, 300),
        "max(abs(X[0])) > 1.8",
        lambda: oscillator_passage(6, 300, 1.8),
    ),
    "a double well": (
        sde("x - x^3", 0.2, -1, 8, 80),
        "max(X) > 0.9",
        lambda: passage(lambda x, t: x - x**3, 0.2, -1, 8, 80, -2, 0.9),
    ),
    "a periodic load": (
        sde("-x - 0.3 * x^3 + sin(3 * t)", 0.5, 0, 9, 90),
        "max(X) > 2",
        lambda: passage(
            lambda x, t: -x - 0.3 * x**3 + np.sin(3 * t), 0.5, 0, 9, 90, -3, 2, cells=400
        ),
    ),
    "a curved edge": (
        MANY,
        f"{MEAN} - x[0]^2 > 4.5",
        lambda: over_a_normal(lambda y: stats.norm.sf(4.5 + y * y)),
    ),
    "a saddle between two regions": (
        MANY,
        f"{MEAN} + 0.2 * x[0]^2 > 6",
        lambda: over_a_normal(lambda y: stats.norm.sf(6 - 0.2 * y * y)),
    ),
    "a region with no slope at the origin": (
        MANY,
        f"{MEAN} + 0.002 * x[0]^5 > 5",
        lambda: over_a_normal(lambda y: stats.norm.sf(5 - 0.002 * y**5)),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_auto_finds_each_way_to_the_event(name):
    model, event, exact = CASES[name]
    result = rarecast.estimate(job(model, {"probability": event}, "auto", relative_error=0.03))
    assert result.method.type == "design_points"
    assert_close(result, exact(), 0.03)
    assert result.samples < 400_000


@pytest.mark.parametrize("strike", [90, 105])
def test_a_barrier_option_needs_both_the_barrier_and_the_strike(strike):
    payoff = {"mean": f"(min(S) < 65) * max(final(S) - {strike}, 0)"}
    result = rarecast.estimate(job(stock(0.2, 50), payoff, "design_points", relative_error=0.02))
    assert_close(result, knocked_in(0.2, 50, 65, lambda last: np.maximum(last - strike, 0)), 0.02)


@pytest.mark.parametrize("method", ["auto", "forcing"])
@pytest.mark.parametrize(
    ("cause", "event"),
    [
        (law("bernoulli", p=2e-7), "max(X) + 5 * C > 3"),
        (law("bernoulli", p=2e-7), "1000 * max(X) > 3000 or C"),
        (law("compound_poisson", rate=2e-7, jumps=10, horizon=1), "max(X) + final(C) > 3"),
    ],
)
def test_a_rare_cause_does_not_hide_a_long_paths_own_way(cause, event, method):
    question = {"probability": event}
    result = rarecast.estimate(job(OU | {"C": cause}, question, method, relative_error=0.03))
    assert_close(result, ou_passage(3) + 2e-7, 0.03)


def test_a_curve_is_served_at_each_of_its_levels():
    levels = [2, 2.5, 3, 3.5]
    curve = {"survival": "max(X)", "at": levels}
    result = rarecast.estimate(job(OU, curve, "design_points", relative_error=0.03))
    assert_curve(result, [ou_passage(level) for level in levels], 0.03)


@pytest.mark.parametrize(("output", "side"), [("max(X)", 1), ("min(X)", -1)])
def test_a_quantile_finds_its_own_level(output, side):
    question = {"quantile": output, "level": 0.5 + side * (0.5 - 1e-8)}
    result = rarecast.estimate(job(OU, question, "design_points", relative_error=0.001))
    exact = optimize.brentq(lambda level: np.log(ou_passage(level) / 1e-8), 2, 4, xtol=1e-5)
    assert_close(result, side * exact, 0.001)


def test_it_gives_up_on_an_event_that_lies_in_many_directions():
    question = {"probability": "sum((x + 0.01)^2) > 560"}
    with pytest.raises(rarecast.JobFailed, match="separate regions"):
        rarecast.estimate(job(MANY, question, "design_points", relative_error=0.1))


def test_points_that_are_far_from_the_answer_are_warned_of():
    """Each term's median is below its mean, so the nearest point asks far too much of the sum."""
    model = {"x": exponential(size=400)}
    result = rarecast.estimate(
        job(model, {"probability": "sum(x) > 500"}, "design_points", samples=200_000)
    )
    assert result.estimate < stats.gamma.sf(500, 400) / 2
    assert "region_missed" in codes(result)


def test_it_fails_in_words_where_no_gradient_leads_to_the_event():
    question = {"probability": "floor(x[0]) > 30"}
    with pytest.raises(rarecast.JobFailed, match=r"no point of the event.*leave `method` out"):
        rarecast.estimate(job(MANY, question, "design_points", relative_error=0.1))


@pytest.mark.parametrize(
    ("model", "question", "why"),
    [
        (compound(1, exponential()), {"probability": "final(L) > 20"}, "random number of jumps"),
        (OU, {"mean": "final(X)"}, "needs an event"),
    ],
)
def test_it_refuses_what_it_cannot_serve(model, question, why):
    with pytest.raises(rarecast.InvalidJob, match=why):
        rarecast.estimate(job(model, question, "design_points"))
