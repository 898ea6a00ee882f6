"""Euler's allocation of a shortfall."""

import math

import numpy as np
import pytest

import rarecast
from rarecast import InvalidJob
from tests.exact import MM1, codes, digits, job, law
from tests.exact_chains import birth_and_death
from tests.exact_reports import CONTRIBUTIONS, GAMMAS, OF_THE_GAMMAS, assert_rows, gamma_parts

PAIR = {"X": law("normal", size=2)}


def assert_adds_up(answer):
    assert math.fsum(each.estimate for each in answer.contributions) == pytest.approx(
        answer.estimate, rel=1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTRIBUTIONS)
def test_exact_answers(name):
    data, exact = CONTRIBUTIONS[name]
    result = rarecast.estimate(data)
    assert_rows(result.contributions, exact(), 0.12)
    assert_adds_up(result)
    assert not codes(result)


def test_each_level_and_each_replication_has_its_own():
    data = job(GAMMAS, OF_THE_GAMMAS | {"tail": [0.05, 1e-6]}, "auto", relative_error=0.01)
    for point in rarecast.estimate(data | {"replications": 3}).points:
        assert_rows(point.contributions, gamma_parts(point.at)(), 0.03)
        assert_adds_up(point)


def test_they_leave_the_answers_digits_as_they_were():
    asked = {"expected_shortfall": "sum(X)", "tail": 1e-4}
    plain, allocated = (
        rarecast.estimate(job(PAIR, asked | more, "auto", relative_error=0.01))
        for more in ({}, {"contributions": "X"})
    )
    assert digits(plain)["interval"] == digits(allocated)["interval"]


def test_a_heavy_tailed_sum_is_drawn_with_its_terms():
    model = {"X": law("lomax", shape=3, scale=1, size=4)}
    asked = {"expected_shortfall": "sum(X)", "tail": 1e-6, "contributions": "X"}
    result = rarecast.estimate(job(model, asked, "auto", relative_error=0.01))
    assert_rows(result.contributions, {f"X[{n}]": result.estimate / 4 for n in range(4)}, 0.04)
    with pytest.raises(InvalidJob, match="`conditional` cannot serve"):
        rarecast.estimate(job(model, asked, "conditional"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "subject"),
    [(MM1, "steady_wait(Q)"), (birth_and_death("1", "2 * (n > 0)", horizon=3), "max(C.n)")],
)
def test_layers_of_a_queue_or_a_chain(model, subject):
    parts = {"kept": f"min({subject}, 2)", "ceded": f"max({subject} - 2, 0)"}
    asked = {"expected_shortfall": subject, "tail": 1e-5, "contributions": parts}
    result = rarecast.estimate(job(model, asked, "auto", relative_error=0.02))
    assert_rows(result.contributions, {"kept": 2, "ceded": result.estimate - 2}, 0.03)


@pytest.mark.slow
def test_a_tables_rows_are_labelled_and_those_seldom_seen_are_warned_of():
    count = 12_000
    chances = np.full(count, 0.1)
    chances[:2] = 1e-9
    columns = {
        "loan": [f"loan {n}" for n in range(count)],
        "pd": chances,
        "size": np.minimum(np.arange(count), 1),
    }
    model = {"book": law("table", columns=columns), "D": law("bernoulli", p="book.pd")}
    asked = {
        "expected_shortfall": "sum(book.size * D)",
        "level": 0.5,
        "contributions": "book.size * D",
    }
    result = rarecast.estimate(job(model, asked, samples=30_000))
    nothing, unseen, *others = result.contributions
    assert (nothing.name, nothing.interval, others[-1].name) == ("loan 0", (0, 0), "loan 11999")
    assert unseen.interval[0] < 1e-9 < unseen.interval[1]
    share = result.estimate / len(others)
    assert 0.93 < np.mean([each.interval[0] < share < each.interval[1] for each in others]) < 0.97
    assert codes(result) == {"rough_contributions"}
    assert result.warnings[0].message.startswith("1 of the 12,000 parts")
    assert_adds_up(result)


def test_parts_that_differ_only_in_the_tail_leave_the_answer_and_a_warning():
    parts = {"a": "X[0]", "b": "min(X[1], 14)"}
    asked = {"expected_shortfall": "sum(X)", "tail": 1e-100, "contributions": parts}
    result = rarecast.estimate(job(PAIR, asked, "auto", relative_error=0.01))
    assert (result.contributions, codes(result)) == (None, {"not_explained"})
    assert result.estimate == pytest.approx(30.15, rel=0.01)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"a": "X[0]"}, "do not add up to `sum"),
        ({"a": "X[0] + Y", "b": "X[1] - Y"}, "read `Y`"),
        ({"a": "X"}, r"contributions\.a: .*one number"),
        ("Y", "give a vector"),
        (["X[0]", "X[1]"], "names and formulas"),
    ],
)
def test_bad_parts_are_refused(parts, message):
    asked = {"expected_shortfall": "sum(X)", "level": 0.9, "contributions": parts}
    with pytest.raises(InvalidJob, match=message):
        rarecast.estimate(job(PAIR | {"Y": law("normal")}, asked))
