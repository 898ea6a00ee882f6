"""Derivatives of an answer in the model's numbers."""

import math

import pytest
from scipy import stats

import rarecast
from rarecast import InvalidJob
from tests.exact import NORMAL, codes, exponential, job, law
from tests.exact_reports import (
    BEAM,
    BEAM_FAILS,
    OF_THE_BEAM,
    OF_THE_TEN,
    PRODUCT_OF_TEN,
    SENSITIVITIES,
    TEN,
    assert_rows,
    beam_fails,
    slopes,
)

NORM = stats.norm


def sensitivities(model, estimate, names="all", method="auto", functions=None, **more):
    data = job(model, estimate | {"sensitivities": names}, method, relative_error=0.01)
    return rarecast.estimate(data | more, functions=functions)


def names_of(result):
    return [each.name for each in result.sensitivities]


@pytest.mark.slow
@pytest.mark.parametrize("name", SENSITIVITIES)
def test_exact_answers(name):
    data, exact = SENSITIVITIES[name]
    result = rarecast.estimate(data)
    assert_rows(result.sensitivities, exact(), 0.1)
    assert not codes(result)


def test_all_names_what_the_question_reads_and_gives_elasticities():
    result = sensitivities(BEAM | {"unread": 3, "other": law("normal")}, BEAM_FAILS, replications=3)
    assert_rows(result.sensitivities, slopes(beam_fails, OF_THE_BEAM)(), 0.04)
    for row in result.sensitivities:
        assert row.elasticity == pytest.approx(
            row.estimate * OF_THE_BEAM[row.name] / result.estimate
        )
        assert row.elasticity_interval[0] < row.elasticity < row.elasticity_interval[1]


def test_those_of_ten_variables_come_from_the_runs_own_samples():
    calls = []

    def product(*factors):
        calls.append(factors[0].size)
        return math.prod(factors)

    asked = {"probability": f"log(product({', '.join(TEN)})) > log(10000)"}
    alone = rarecast.estimate(
        job(TEN, asked, "auto", relative_error=0.01), functions={"product": product}
    )
    calls.clear()
    result = sensitivities(TEN, asked, functions={"product": product})
    assert sum(calls) == result.samples == alone.samples
    assert_rows(result.sensitivities, SENSITIVITIES["ten lognormals"].exact(), 0.05)
    assert names_of(sensitivities(TEN, PRODUCT_OF_TEN)) == list(OF_THE_TEN)


@pytest.mark.parametrize("method", ["rqmc", "forcing", "adaptive_importance", "conditional"])
def test_each_method_gives_them(method):
    result = sensitivities(
        {"X": exponential(2, size=2), "b": 3}, {"probability": "sum(X) > b"}, method=method
    )
    exact = slopes(lambda rate, b: stats.gamma.sf(rate * b, 2), {"X.rate": 2, "b": 3})
    assert_rows(result.sensitivities, exact(), 0.06)


@pytest.mark.parametrize("chances", ["[1e-3, 2e-3, 1e-15]", "ps", "parts.p"])
def test_birnbaums_importance_of_each_item_of_a_list(chances):
    values = [1e-3, 2e-3, 1e-15]
    model = {
        "ps": values,
        "parts": law("table", columns={"p": values}),
        "D": law("bernoulli", p=chances),
    }
    result = sensitivities(model, {"probability": "(D[0] and D[1]) or D[2]"})
    name = "ps" if chances == "ps" else "D.p"
    assert_rows(
        result.sensitivities, {f"{name}[0]": 2e-3, f"{name}[1]": 1e-3, f"{name}[2]": 1 - 2e-6}, 0.02
    )


def test_a_list_may_name_a_whole_entry_one_item_and_what_is_not_read():
    model = {
        "X": law("normal", mean=[1, 2], sd=[1, 3]),
        "U": law("uniform", low=[0, 1], high=3),
        "unread": 3,
    }
    result = sensitivities(model, {"mean": "sum(X^2) + sum(U)"}, ["U.low[1]", "X", "unread"])
    exact = {
        "U.low[1]": 0.5,
        "X.mean[0]": 2,
        "X.mean[1]": 4,
        "X.sd[0]": 2,
        "X.sd[1]": 6,
    }
    *rows, unread = result.sensitivities
    assert_rows(rows, exact, 0.15)
    assert (unread.name, unread.estimate) == ("unread", 0)


@pytest.mark.parametrize(
    "copula", [law("gaussian", kendall=0.3), law("student_t", kendall=0.3, df=1e9)]
)
def test_lognormals_that_a_copula_ties(copula):
    model = {
        "A": law("lognormal", log_mean=[0, 1], log_sd=0.5),
        "B": law("lognormal", log_mean=0, log_sd=1),
    }
    names = ["A.log_mean[1]", "A.log_sd", "B.log_sd", "copulas[0].kendall"]
    asked = {"probability": "log(prod(A) * B) > 8"}
    result = sensitivities(model, asked, names, copulas=[copula | {"variables": ["B", "A"]}])

    def exceeds(mean, a, b, kendall):
        r = math.sin(math.pi * kendall / 2)
        return NORM.sf(8, mean, math.sqrt(2 * a * a * (1 + r) + b * b + 4 * r * a * b))

    assert_rows(
        result.sensitivities,
        slopes(exceeds, dict(zip(names, [1, 0.5, 1, 0.3], strict=True)))(),
        0.06,
    )


def test_the_parameters_of_a_rare_part_of_a_mixture():
    parts = [law("normal"), law("normal", mean=5.5)]
    model = {"X": law("mixture", components=parts, weights=["1 - p", "p"]), "p": 1e-6}
    result = sensitivities(model, {"probability": "X > 5"}, ["p", "X.components[1].mean"])
    assert_rows(
        result.sensitivities,
        {"p": NORM.sf(-0.5), "X.components[1].mean": 1e-6 * NORM.pdf(0.5)},
        0.04,
    )


def test_a_count_that_is_cut_far_out_still_has_its_score():
    result = sensitivities({"N": law("negative_binomial", n=1, p=0.25)}, {"probability": "N > 16"})
    exact = slopes(lambda n, p: stats.nbinom.sf(16, n, p), {"N.n": 1, "N.p": 0.25})
    assert_rows(result.sensitivities, exact(), 0.02)


def test_the_count_behind_a_random_length_is_read_too():
    model = {"K": law("poisson", mean=3), "X": exponential(0.5, size="K")}
    assert_rows(
        sensitivities(model, {"mean": "sum(X)"}).sensitivities, {"K.mean": 2, "X.rate": -12}, 0.06
    )


def test_a_threshold_that_moves_past_the_edge_of_a_forced_tail():
    model = {"T": exponential(1e-4, size=3), "mission": 20}
    result = sensitivities(model, {"probability": "sort(T)[1] < mission"}, ["mission"], "forcing")
    exact = slopes(lambda t: stats.binom.sf(1, 3, -math.expm1(-1e-4 * t)), {"mission": 20})
    assert_rows(result.sensitivities, exact(), 0.04)


def test_a_networks_edges_are_left_out_as_one():
    model = {"edges": [[0, 1], [1, 2]], "up": law("bernoulli", p=[0.9, 0.8])}
    result = sensitivities(model, {"probability": "connected(edges, up)"})
    assert_rows(result.sensitivities, {"up.p[0]": 0.8, "up.p[1]": 0.9}, 0.04)
    assert ": `edges` holds whole numbers. " in result.warnings[0].message


def test_an_event_that_was_never_hit_has_none():
    data = job(NORMAL, {"probability": "X > 9", "sensitivities": "all"}, samples=1000)
    result = rarecast.estimate(data)
    assert (result.sensitivities, codes(result)) == (None, {"no_hits", "not_explained"})


def test_a_cause_that_no_sample_shows_gets_an_interval_that_holds():
    model = NORMAL | {"N": law("poisson", mean=1e-14)}
    (row,) = sensitivities(
        model, {"probability": "X + 10 * N > 2"}, ["N.mean"], "crude"
    ).sensitivities
    assert row.interval[0] < NORM.cdf(2) < row.interval[1]


def test_each_point_and_each_question_has_its_own():
    asked = {
        "curve": {"survival": "X", "at": [1, 2], "sensitivities": ["X.mean"]},
        "square": {"mean": "X^2", "sensitivities": ["X.sd"]},
        "levels": {"quantile": "X", "tail": [1e-4, 1e-7], "sensitivities": ["X.sd"]},
    }
    data = job(NORMAL, None, "auto", relative_error=0.01) | {"estimates": asked}
    curve, square, levels = rarecast.estimate(data).estimates.values()
    for point in curve.points:
        assert_rows(point.sensitivities, {"X.mean": NORM.pdf(point.at)}, 0.03)
    assert_rows(square.sensitivities, {"X.sd": 2}, 0.03)
    for point in levels.points:
        assert_rows(point.sensitivities, {"X.sd": NORM.isf(point.at)}, 0.04)


def test_a_constant_that_gives_the_level():
    result = sensitivities(NORMAL | {"a": 0.99}, {"quantile": "X", "level": "a"}, ["a"])
    assert_rows(result.sensitivities, {"a": 1 / NORM.pdf(NORM.ppf(0.99))}, 0.06)


MOVES = [{"rate": "(units - n) * wear", "to": {"n": "n + 1"}}, {"rate": "n", "to": {"n": "n - 1"}}]
STEPS = {
    "N": law("binomial", n=30, p=0.05),
    "P": law("poisson", mean=2, truncate=[None, 9]),
    "K": law("discrete", values=[1, 2], probabilities=[0.5, 0.5]),
    "V": law("normal", size="count"),
    "C": law("markov_chain", start={"n": 0}, moves=MOVES, until="n == units"),
    "count": 4,
    "k": 5,
    "units": 3,
    "wear": 0.01,
}


@pytest.mark.parametrize(
    ("estimate", "name", "message"),
    [
        ({"probability": "N > k"}, "k", "`k` moves the answer only by jumps"),
        ({"probability": "N > k"}, "N.n", "`N.n` is a whole number"),
        ({"mean": "sum(V)"}, "count", "`count` is a whole number"),
        ({"mean": "duration(C)"}, "units", "`units` is a whole number"),
        ({"mean": "P"}, "P.truncate[1]", "only by jumps"),
        ({"mean": "K"}, "K.probabilities[0]", "must add up to 1"),
        ({"quantile": "N", "level": 0.9}, "N.p", "`N.p` moves the answer only by jumps"),
        ({"mean": "N"}, "N.q", r"sensitivities\[0\]: the model has no number `N.q`"),
        ({"mean": "duration(C)"}, "C.moves[0].rate", "name a constant in it"),
    ],
)
def test_one_that_does_not_exist_is_refused_by_name(estimate, name, message):
    with pytest.raises(InvalidJob, match=message):
        sensitivities(STEPS, estimate, [name])


def test_all_leaves_those_out_with_a_note():
    result = sensitivities(STEPS, {"probability": "N > k"})
    assert_rows(result.sensitivities, {"N.p": 30 * stats.binom.pmf(5, 29, 0.05)}, 0.02)
    (note,) = result.warnings
    assert note.code == "no_derivative"
    assert "`N.n` is a whole number; `k` moves" in note.message


@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        ({"probability": "min(X, cap) >= 5"}, "`cap` moves the answer to where no sample goes"),
        ({"probability": "min(X, cap) >= 5 or X < 0.01"}, "`cap` has the answer at a jump"),
        ({"mean": "X * (1 + abs(cap - 5))"}, "`cap` has the answer at a jump or a corner"),
    ],
)
def test_a_jump_that_only_the_samples_show_is_left_out_too(estimate, message):
    result = sensitivities({"X": exponential(), "cap": 5}, estimate)
    assert names_of(result) == ["X.rate"]
    assert message in result.warnings[0].message


def test_a_model_that_fails_a_little_way_off_keeps_its_answer():
    model = {"X": law("uniform", low=0, high=1), "top": 1}
    result = sensitivities(model, {"mean": "sqrt(top - round(X))"}, ["top"], "crude")
    assert result.estimate == pytest.approx(0.5, abs=0.02)
    assert (result.sensitivities, codes(result)) == ([], {"no_derivative"})
