"""What a result says in words: its question, its model, its error and its odds."""

import time

import numpy as np
import pytest

import rarecast
from rarecast._cli import display
from rarecast_spec.display import comparisons
from rarecast_spec.display.digits import one_in, with_its_error
from rarecast_spec.display.statements import in_words, model_in_brief, question_of
from rarecast_spec.display.text import joined
from rarecast_spec.display.wording import as_text, rows
from rarecast_spec.job import read_job
from rarecast_spec.job.estimates import Estimate
from tests.reports import HOSTILE, answer, point, result

BEAM = {
    "name": "A beam",
    "model": {
        "strength": {"type": "lognormal", "mean": 300, "sd": 30},
        "load": {"type": "gumbel", "mean": 100, "sd": 15},
    },
    "estimate": {"probability": "load > strength"},
    "seed": 1,
}
NORMAL = {"X": {"type": "normal"}}


@pytest.fixture(scope="module")
def beam():
    return rarecast.estimate(BEAM)


def brief(model, **more):
    return model_in_brief(read_job({"model": model, "estimate": {"mean": "1"}, **more}))


def test_print_states_the_question_the_model_and_the_error(beam, capsys):
    summary = dict(rows(beam))
    assert summary["question"] == "the probability that load > strength"
    assert summary["model"] == "strength: lognormal(mean 300, sd 30)"
    assert summary["estimate"].endswith(f", or 1 in {1e-6 / beam.estimate:.2g} million")
    assert summary["+/-"].startswith("one standard error")
    display.print_result(beam)
    assert capsys.readouterr().out == f"{beam}\n"
    lines = str(beam).splitlines()
    assert (lines[0], len(lines) <= 12) == ("A beam", True)
    assert lines == [line.rstrip() for line in lines]


def test_diagnostics_wait_for_details_and_warnings_do_not():
    levels = [{"threshold": 2, "probability": 0.1, "acceptance_rate": 0.4, "trace": []}]
    shown = result(
        1e-5,
        method={"type": "splitting", "scheme": "particles"},
        diagnostics={"pareto_k": 0.3},
        variance_reduction=40,
        levels=levels,
        not_chosen={"crude": "too rare"},
        warnings=[{"code": "few_hits", "message": "Doubt it."}],
    )
    for detail in ("pareto k", "particles", "variance reduction", "acceptance", "too rare"):
        assert detail in as_text(shown, details=True)
        assert detail not in str(shown) + shown._repr_html_()
    assert all("Doubt it." in view for view in (str(shown), shown._repr_html_()))


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"mean": "X +\n  1", "given": "X > 2"}, "the mean of X + 1, given that X > 2"),
        ({"quantile": "X", "level": 0.99995}, "the 99.995% quantile of X"),
        ({"quantile": "X", "level": 0.07}, "the 7% quantile of X"),
        ({"quantile": "X", "tail": 1e-9}, "of X that is exceeded with probability 1e-09"),
        ({"quantile": "X", "return_period": 1000}, "of X that is exceeded once in 1,000 periods"),
        ({"quantile": "X", "level": [0.9, 0.99]}, "the quantiles of X"),
        ({"expected_shortfall": "X", "level": 0.99}, "its mean above its 99% quantile"),
        ({"expected_shortfall": "X", "level": 0.01, "side": "lower"}, "below its 1% quantile"),
        ({"cdf": "X", "at": [1]}, "the probability that X is at most each value"),
        ({"survival": "X", "at": [1]}, "the probability that X exceeds each value"),
    ],
)
def test_each_kind_of_question_has_its_words(asked, words):
    assert in_words(question_of(Estimate.read(asked))).endswith(words)


def test_a_model_reads_as_it_was_written():
    model = {
        "rate": 0.05,
        "S": {"type": "normal", "mean": "2 * rate", "size": 3},
        "D": {"type": "exponential", "rate": "abs(S[0])", "truncate": [1, None]},
        "M": {"type": "mixture", "components": [NORMAL["X"], 3], "weights": [0.9, 0.1]},
        "X": NORMAL["X"],
        "Y": NORMAL["X"],
        "total": "sum(S) + D",
    }
    copula = {"type": "clayton", "variables": ["X", "Y"], "theta": 2}
    assert brief(model, copulas=[copula]) == {
        "rate": "0.05",
        "S": "normal(mean 2 * rate, sd 1, size 3)",
        "D": "exponential(rate abs(S[0]), truncate [1, null])",
        "M": "mixture(components [normal(mean 0, sd 1), 3], weights [0.9, 0.1])",
        "X": "normal(mean 0, sd 1)",
        "Y": "normal(mean 0, sd 1)",
        "total": "sum(S) + D",
        "copulas[0]": "clayton(variables [X, Y], theta 2)",
    }


def test_a_large_model_is_counted_and_not_read():
    column = list(range(100_000))
    model = {
        "book": {"type": "table", "columns": {"a": column, "b": column}},
        "E": {"type": "empirical", "values": column},
        "C": np.eye(50).tolist(),
        "long": " + ".join(["E"] * 100),
        **{f"c{n}": n for n in range(500)},
    }
    job = read_job({"model": model, "estimate": {"mean": "E"}})
    started = time.thread_time()
    lines = model_in_brief(job)
    assert time.thread_time() - started < 0.01
    assert list(lines.values())[:3] == [
        *("a table of 100,000 rows by 2 columns", "empirical(values [100,000 items])", "[50 rows]")
    ]
    assert (len(lines), lines["..."], len(lines["long"]) <= 200) == (13, "492 more entries", True)


@pytest.mark.parametrize(
    ("probability", "relative_error", "words"),
    [
        (4.17e-7, 0.01, "1 in 2.4 million"),
        (4.17e-7, 0.3, "about 1 in 2 million"),
        (1.002e-6, 0.01, "1 in 1 million"),
        (5.96e-11, 0.05, "1 in 17 billion"),
        (7.87e-5, 0.001, "1 in 13,000"),
        (0.005, 0.01, "1 in 200"),
        (4.17e-7, 0.9, ""),
        (0.3, 0.01, ""),
        (5e-324, 0, ""),
        (-1e-6, 0, ""),
    ],
)
def test_odds_are_no_finer_than_the_error(probability, relative_error, words):
    assert one_in(probability, probability * relative_error) == words


def test_only_a_probability_has_odds():
    def asking(kind):
        return {"question": {"kind": kind, "formula": "X"}}

    assert "1 in" not in str(result(1e-6, **asking("mean")))
    several = {
        "mean": answer(1e-3, **asking("mean")),
        "curve": answer(points=[point(5, 1e-6)], **asking("survival")),
    }
    text = str(result(estimates=several))
    assert (text.count("1 in "), "1 in 1 million" in text) == (1, True)


def test_large_numbers_are_written_out():
    assert with_its_error(62_511_432.1, 69_120) == "62,511,000 +/- 69,000"
    assert with_its_error(12_345.678, 1.23) == "12,345.7 +/- 1.2"
    assert with_its_error(8226.4, 530) == "8230 +/- 530"
    assert with_its_error(1.229e14, 1.2e12) == "1.229e+14 +/- 1.2e+12"


def test_no_hits_do_not_pass_for_an_exact_zero():
    job = {"model": NORMAL, "estimate": {"probability": "X > 9"}, "method": "crude"}
    summary = dict(rows(rarecast.estimate(job | {"stop": {"samples": 100_000}, "seed": 1})))
    assert summary["estimate"] == "0 (no sample was in the event)"
    # The bound is -log(0.025) / 100,000.
    assert (summary["95% interval"], "+/-" in summary) == ("0 to 3.69e-05", False)


def test_a_result_from_before_questions_still_shows(beam):
    stored = beam.model_dump_json(exclude={"name", "question", "model"})
    assert str(rarecast.Result.model_validate_json(stored)).startswith("estimate  ")


def test_no_name_reaches_a_terminal_as_a_code_or_a_line():
    question = {"kind": "mean", "formula": HOSTILE}
    shown = result(1.0, name=f"{HOSTILE}\nestimate", question=question, model={HOSTILE: HOSTILE})
    assert ("\x1b" in str(shown), str(shown).count("\nestimate")) == (False, 1)
    assert "<b>" not in shown._repr_html_()


def test_print_of_fits_is_a_short_table():
    values = np.random.default_rng(1).gumbel(10, 2, 80)
    fits = rarecast.fit(values, families=["gumbel", "normal"], return_periods=[100], bootstrap=0)
    text = str(fits)
    for part in ("80 values", "recommended  gumbel", "{type: gumbel, loc: ", "Fits, by AIC"):
        assert part in text
    assert len(text.splitlines()) < 20
    assert "Return levels by gumbel" in str(fits.recommended)


def test_a_comparison_has_a_line_for_each_run_and_each_refusal():
    job = {"model": NORMAL, "estimate": {"probability": "X > 1"}, "seed": 1}
    runs = rarecast.compare(job, methods=["crude", "metropolis"])
    *_, crude, refused, _, note = joined(comparisons.lines_of(runs)).splitlines()
    assert float(crude.split()[1]) == pytest.approx(0.158655, rel=0.04)
    assert (refused, note.startswith("metropolis: ")) == ("metropolis", True)
