"""A quantile, a shortfall or a mean, marked on the law of its formula."""

from dataclasses import replace
from typing import Any

import numpy as np

from rarecast_spec.display.charts.chart import Axis, Chart, Line, Mark, Rule, label
from rarecast_spec.display.charts.draws import ORDINARY, Draws, finite
from rarecast_spec.display.charts.figures import figures_of
from rarecast_spec.display.charts.variables import axis_for, distribution
from rarecast_spec.display.digits import to_its_error
from rarecast_spec.results.questions import Question
from rarecast_spec.results.result import Answer, Result

# Past its last few draws, a sample's tail is mostly chance.
_FEWEST_BEYOND = 5
_MOST_CORNERS = 60
# The rest of the law would be a level line, and take room from the tail.
_BODY = 0.8
_NOUNS = {"mean": "mean", "quantile": "quantile", "expected_shortfall": "expected shortfall"}


def chart_of(answer: Result | Answer, draws: Draws) -> Chart | None:
    """None unless it is one of those three, and something is known of the law."""
    question = answer.question
    if not question or question.kind not in _NOUNS or answer.estimate is None:
        return None
    # Ordinary draws are not of the law given a condition.
    usual = np.empty(0) if question.given else finite(draws.numbers(question.formula)[0])
    _, (low,), (high,) = figures_of([(answer.estimate, answer.interval)])
    value = to_its_error(answer.estimate, answer.std_error or 0)
    rule = Rule("x", answer.estimate, f"{_NOUNS[question.kind]}: {value}", "event", (low, high))
    if question.kind != "mean":
        return _tail(question, answer, usual, rule)
    if np.unique(usual).size < _FEWEST_BEYOND:
        return None
    chart = distribution(question.formula, usual, [answer.estimate])
    return replace(chart, marks=[*chart.marks, rule])


def _tail_of(question: Question) -> tuple[float, bool]:
    """Its probability, and whether it is the lower one. A quantile is of the smaller tail."""
    above = question.tail or (1 / question.return_period if question.return_period else None)
    below = 1 - above if above else question.level or 0
    is_lower = question.side == "lower" if question.kind == "expected_shortfall" else below < 0.5
    return below if is_lower else above or 1 - below, is_lower


def _tail(question: Question, answer: Result | Answer, usual: Any, rule: Rule) -> Chart | None:
    tail, is_lower = _tail_of(question)
    marks: list[Mark] = []
    if usual.size > 2 * _FEWEST_BEYOND:
        marks.append(_of_ordinary_draws(usual, is_lower, max(_BODY, 2 * tail)))
    points = answer.tail_curve.points if answer.tail_curve else []
    at = np.array([point.at for point in points])
    if points:
        figures = figures_of((point.estimate, point.interval) for point in points)
        marks.append(Line(at, figures.estimates, "answer", "the run's samples", figures.interval))
        if question.kind == "expected_shortfall":
            marks += _averaged(at, figures.estimates, tail, is_lower)
    if not marks:
        return None
    side = "lower" if is_lower else "upper"
    return Chart(
        f"The {side} tail of {label(question.formula)}",
        [*marks, Rule("y", tail, f"probability {tail:.4g}"), rule],
        axis_for(question.formula, usual if usual.size else at, at, [rule.at]),
        Axis(f"probability of a {'smaller' if is_lower else 'larger'} value", is_log=True),
    )


def _averaged(at: Any, beyond: Any, tail: float, is_lower: bool) -> list[Mark]:
    """The part under the curve, past the quantile, of which a shortfall is the mean."""
    outward = slice(None, None, -1 if is_lower else 1)
    at, beyond = at[outward], beyond[outward]
    if not (beyond <= tail).any():
        return []
    first = int(np.argmax(beyond <= tail))
    quantile = at[first]
    if first:
        share = np.log(beyond[first - 1] / tail) / np.log(beyond[first - 1] / beyond[first])
        quantile = (1 - share) * at[first - 1] + share * at[first]
    x, y = [quantile, quantile, *at[first:], at[-1]], [-np.inf, tail, *beyond[first:], -np.inf]
    return [Line(x, y, "answer", "the tail that is averaged", style="filled")]


def _of_ordinary_draws(usual: Any, is_lower: bool, most: float) -> Line:
    """The share of them past each value, up to the `most`, at even steps on a log scale."""
    outward = np.sort(usual) if is_lower else np.sort(usual)[::-1]
    ranks = np.geomspace(
        _FEWEST_BEYOND, min(most * usual.size, usual.size - 1), _MOST_CORNERS
    ).astype(int)
    values = np.unique(outward[ranks])
    beyond = usual < values[:, None] if is_lower else usual > values[:, None]
    shares = np.where(beyond.sum(axis=1) >= _FEWEST_BEYOND, beyond.mean(axis=1), np.nan)
    return Line(values, shares, ORDINARY.colour, f"{usual.size:,} {ORDINARY.name}")
