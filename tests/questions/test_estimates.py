"""Several questions in one job, and several numbers in one question."""

import math

import numpy as np
import pytest
from scipy import stats

import rarecast
from rarecast import InvalidJob
from tests.exact import (
    MM1,
    NORMAL,
    assert_close,
    assert_curve,
    codes,
    compound,
    exponential,
    job,
    law,
)
from tests.exact_reports import normal_shortfall

NORM = stats.norm
PAIR = {"X": law("normal", size=2)}
TAILS = [0.1, 0.05, 0.01, 5e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8]


def answered(model, estimates, method="auto", functions=None, **stop):
    data = job(model, None, method, **(stop or {"relative_error": 0.01}))
    return rarecast.estimate(data | {"estimates": estimates}, functions=functions)


def estimated(model, estimate, method="auto", relative_error=0.01):
    return rarecast.estimate(job(model, estimate, method, relative_error=relative_error))


def test_each_question_has_its_own_row_and_method():
    result = answered(
        compound(1, exponential()),
        {
            "usual": {"mean": "final(L)"},
            "quiet": {"probability": "count(L) == 0"},
            "busy": {"probability": "count(L) > 12"},
        },
    )
    assert (result.estimate, result.interval, list(result.estimates)) == (
        None,
        None,
        ["usual", "quiet", "busy"],
    )
    usual, quiet, busy = result.estimates.values()
    for answer, exact in ((usual, 1), (quiet, math.exp(-1)), (busy, stats.poisson.sf(12, 1))):
        assert_close(answer, exact, 0.01)
    assert usual.method.type == quiet.method.type == "crude" != busy.method.type
    assert usual.samples == quiet.samples
    assert result.samples < usual.samples + quiet.samples + busy.samples
    assert result.relative_error == max(each.relative_error for each in (usual, quiet, busy))


def test_a_question_does_not_ride_on_a_proposal_that_would_halve_it():
    asked = {"one": {"probability": "X > 6"}, "both": {"probability": "abs(X) > 5.5"}}
    one, both = answered(NORMAL, asked).estimates.values()
    assert_close(one, NORM.sf(6), 0.01)
    assert_close(both, 2 * NORM.sf(5.5), 0.01)


@pytest.mark.usefixtures("samples_alone_reach_functions")
def test_crude_questions_share_exactly_the_samples_of_the_stop():
    calls = []

    def counted(x):
        calls.append(x.size)
        return x

    asked = {
        "mean": {"mean": "f(X)^2"},
        "curve": {"cdf": "f(X)", "at": [0, 1]},
        "never": {"probability": "f(X) > 9"},
    }
    result = answered(NORMAL, asked, "crude", {"f": counted}, samples=20_000)
    assert sum(calls) == result.samples == result.estimates["mean"].samples == 20_000
    assert_close(result.estimates["mean"], 1, 0.011)
    assert_curve(result.estimates["curve"], NORM.cdf([0, 1]), 0.01)
    assert codes(result.estimates["never"]) == codes(result) == {"no_hits"}
    assert result.warnings[0].message.startswith("never: ")


def test_runs_of_their_own_share_the_samples_of_the_stop():
    asked = {"high": {"probability": "X > 5"}, "low": {"quantile": "X", "level": 1e-6}}
    result = answered(NORMAL, asked, samples=60_000)
    assert 50_000 < result.samples <= 60_000
    assert_close(result.estimates["high"], NORM.sf(5), 0.03)
    assert_close(result.estimates["low"], NORM.ppf(1e-6), 0.01)


def test_a_question_that_cannot_reach_its_error_leaves_time_for_the_others():
    asked = {"zero": {"mean": "X"}, "rare": {"probability": "X > 5"}}
    result = answered(NORMAL, asked, relative_error=0.05, seconds=1.5, samples=None)
    assert (result.stopped_by, codes(result.estimates["zero"])) == (
        "seconds",
        {"precision_not_reached"},
    )
    assert_close(result.estimates["rare"], NORM.sf(5), 0.05)


@pytest.mark.parametrize("method", ["auto", "tilting", "splitting", "adaptive_importance"])
@pytest.mark.parametrize("kind", ["quantile", "expected_shortfall"])
def test_ten_levels_take_at_most_three_times_the_hardest(kind, method):
    model = {"X": exponential(size=3)}
    result = estimated(model, {kind: "sum(X)", "tail": TAILS}, method)
    quantiles = stats.gamma.isf(TAILS, 3)
    assert_curve(
        result, quantiles if kind == "quantile" else 3 * stats.gamma.sf(quantiles, 4) / TAILS, 0.01
    )
    assert ([point.at for point in result.points], result.points_at) == (TAILS, "tail")
    ends = (estimated(model, {kind: "sum(X)", "tail": TAILS[end]}, method) for end in (0, -1))
    assert result.samples <= 3 * max(each.samples for each in ends)


def test_crude_levels_that_are_far_apart_each_get_a_fine_grid():
    result = estimated({"X": exponential()}, {"quantile": "X", "tail": [0.4, 2e-5]}, "crude", 0.005)
    assert_curve(result, -np.log([0.4, 2e-5]), 0.005)


def test_levels_on_both_sides_keep_their_order():
    levels = [1 - 1e-6, 0.01, 0.5, 1e-6]
    assert_curve(
        estimated(NORMAL, {"quantile": "X + 10", "level": levels}), 10 + NORM.ppf(levels), 0.01
    )


def test_a_return_period_is_one_over_its_tail():
    assert_close(estimated(NORMAL, {"quantile": "X", "return_period": 1e4}), NORM.isf(1e-4), 0.01)
    result = estimated(NORMAL, {"expected_shortfall": "X", "return_period": [200]})
    assert_curve(result, [normal_shortfall(0, 1, 1 / 200)], 0.01)
    assert (result.points[0].at, result.points_at) == (200, "return_period")


@pytest.mark.parametrize("method", ["auto", "tilting", "splitting"])
def test_the_lower_side_of_a_shortfall(method):
    result = estimated(NORMAL, {"expected_shortfall": "X", "level": 1e-5, "side": "lower"}, method)
    assert_close(result, -normal_shortfall(0, 1, 1e-5), 0.01)
    assert result.interval[0] < result.estimate < result.interval[1]


def test_a_low_level_with_no_side_is_answered_as_before_and_warned_of():
    result = estimated(NORMAL, {"expected_shortfall": "X", "level": 0.2})
    assert_close(result, normal_shortfall(0, 1, 0.8), 0.01, ["side_not_given"])


RARE = {"given": "X[0] > 5"}


@pytest.mark.parametrize(
    ("model", "estimate", "exact"),
    [
        (
            PAIR,
            RARE | {"quantile": "X[0]", "tail": [0.3, 1e-5]},
            NORM.isf(NORM.sf(5) * np.array([0.3, 1e-5])),
        ),
        (PAIR, RARE | {"quantile": "X[1]", "level": [0.01, 0.999]}, NORM.ppf([0.01, 0.999])),
        (
            PAIR,
            RARE | {"expected_shortfall": "X[1]", "tail": [1e-4]},
            [normal_shortfall(0, 1, 1e-4)],
        ),
        (PAIR, RARE | {"survival": "X[0]", "at": [7, 5.1]}, NORM.sf([7, 5.1]) / NORM.sf(5)),
        (PAIR, RARE | {"cdf": "X[1]", "at": [0, -3]}, NORM.cdf([0, -3])),
        (PAIR, RARE | {"mean": "X + [0, 2]"}, [normal_shortfall(0, 1, NORM.sf(5)), 2]),
        (
            MM1,
            {"quantile": "steady_wait(Q)", "given": "steady_wait(Q) > 3", "tail": [0.01]},
            [3 + math.log(100)],
        ),
    ],
)
def test_every_kind_takes_a_condition(model, estimate, exact):
    assert_curve(estimated(model, estimate), exact, 0.01)


def test_a_crude_quantile_given_an_event_has_a_ratios_error():
    result = rarecast.estimate(
        job(PAIR, {"quantile": "X[1]", "level": 0.9, "given": "X[0] > 1"}, samples=1e6)
    )
    assert_close(result, NORM.ppf(0.9), 0.004)
    inside = NORM.sf(1) * 1e6
    assert result.std_error == pytest.approx(0.3 / NORM.pdf(NORM.ppf(0.9)) / inside**0.5, rel=0.2)


def test_a_quantile_given_what_cannot_happen_has_no_estimate():
    asked = {"quantile": "X[0]", "level": [0.9], "given": "X[1]^2 < -1"}
    result = rarecast.estimate(job(PAIR, asked, "auto", samples=1e5))
    assert (result.points[0].estimate, codes(result)) == (None, {"condition_not_met"})


def test_a_vectors_mean_is_labelled_and_its_rare_items_are_sought():
    chances = [0.5, 0.02, 1e-7]
    table = law("table", columns={"part": ["pump", "valve", "=tank"], "p": chances})
    result = estimated({"parts": table, "D": law("bernoulli", p="parts.p")}, {"mean": "D"})
    assert_curve(result, chances, 0.01)
    assert [(each.at, each.label) for each in result.points] == [
        (0, "pump"),
        (1, "valve"),
        (2, "=tank"),
    ]


def test_an_item_that_shared_samples_never_show_gets_a_run_of_its_own():
    chances = [0.3] * 11 + [1e-8]
    model = NORMAL | {"D": law("bernoulli", p=chances)}
    assert_curve(
        estimated(model, {"mean": "D", "given": "X > 4"}, relative_error=0.02), chances, 0.02
    )


def test_shared_means_are_held_to_a_rare_branch():
    model = NORMAL | {"B": law("bernoulli", p=1e-7)}
    result = answered(model, {"plain": {"mean": "X + 3"}, "shocked": {"mean": "X + 1 + 1e7 * B"}})
    assert_close(result.estimates["plain"], 3, 0.01)
    assert_close(result.estimates["shocked"], 2, 0.01)


def test_replications_average_each_point():
    asked = {"q": {"quantile": "X", "tail": [0.1, 1e-6]}, "m": {"mean": "X + 5"}}
    data = job(NORMAL, None, "auto", relative_error=0.01) | {"estimates": asked, "replications": 4}
    result = rarecast.estimate(data)
    assert_curve(result.estimates["q"], NORM.isf([0.1, 1e-6]), 0.005)
    assert result.estimates["m"].replications.count == 4


def test_a_probability_has_a_reliability_index_unless_it_is_sure():
    assert estimated(NORMAL, {"probability": "X > 4.5"}).reliability_index == pytest.approx(
        4.5, abs=0.01
    )
    for estimate in ({"probability": "X > 99"}, {"probability": "X < 99"}, {"mean": "X^2 / 9"}):
        result = rarecast.estimate(job(NORMAL, estimate, samples=1000))
        assert result.model_dump()["reliability_index"] is None


def test_a_plain_result_has_no_field_that_was_not_asked_for():
    fields = estimated(NORMAL, {"survival": "X", "at": [1]}).model_dump()
    assert not fields.keys() & {"estimates", "contributions", "sensitivities", "design_points"}
    assert fields["points"][0].keys() == {
        "at",
        "estimate",
        "std_error",
        "interval",
        "reliability_index",
    }


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "estimate: is required"),
        ({"estimate": {"mean": "X"}, "estimates": {"a": {"mean": "X"}}}, "takes the place of"),
        ({"estimates": {}}, "estimates: "),
        ({"estimates": {str(n): {"mean": "X"} for n in range(101)}}, "at most 100"),
        ({"estimates": {"a": {"mean": "Y"}}}, r"estimates\.a\.mean: "),
        ({"estimates": {"a": {"mean": "X"}}, "method": "conditional"}, "for `estimates.a`"),
        (
            {"estimate": {"quantile": "X", "return_period": 1}},
            "return_period: must be greater than 1",
        ),
        ({"estimate": {"quantile": "X", "level": [0.5, 1]}}, r"level\[1\]"),
        ({"estimate": {"quantile": "X", "level": 0.9, "return_period": 5}}, "give either"),
        ({"estimate": {"quantile": "X", "level": 0.1, "side": "lower"}}, "side: applies to"),
        ({"estimate": {"expected_shortfall": "X", "tail": 0.1, "side": "lower"}}, "give `level`"),
        ({"estimate": {"quantile": "V", "level": 0.9}}, r"sum\(V\)"),
        ({"estimate": {"mean": "V"}}, "1,001 items, and the limit is 1,000"),
    ],
)
def test_a_bad_question_is_refused_by_its_field(fields, message):
    with pytest.raises(InvalidJob, match=message):
        rarecast.estimate({"model": NORMAL | {"V": law("normal", size=1001)}, **fields})
