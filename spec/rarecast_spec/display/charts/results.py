"""The charts of a result, which answer its question first and tell of its method last."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np

from rarecast_spec.display.charts import (
    explanations,
    points,
    running,
    scenarios,
    tails,
    thresholds,
    variables,
    ways,
)
from rarecast_spec.display.charts.chart import Axis, Chart, Points, rows, short, with_note
from rarecast_spec.display.charts.draws import Draws
from rarecast_spec.display.charts.figures import figures_of
from rarecast_spec.display.charts.headings import headed, headline, uncapitalised
from rarecast_spec.display.digits import span
from rarecast_spec.results.outlines import Outline, Tie
from rarecast_spec.results.records import Samples
from rarecast_spec.results.result import Answer, Result, Scenarios
from rarecast_spec.results.tied_samples import TiedSamples

# More make a picture too tall to take in, and each takes 0.1 s to draw.
_MOST_CHARTS = 12
# A model may have thousands of entries, and a picture stays legible with only a few.
_MOST_OF_ENTRIES = 3
_MOST_OF_SAMPLES = 8
# Past this many questions, their answers are first listed together, and only so many are.
_FEW_QUESTIONS = 6
_MOST_LISTED = 15


@np.errstate(all="ignore")
def charts_of_result(
    result: Result, samples: Samples | Mapping[str, Any] | None = None
) -> list[Chart]:
    """`samples` are ordinary draws of its model, by entry."""
    ordinary = samples.entries if isinstance(samples, Samples) else samples or {}
    if result.estimates:
        return _of_questions(result.estimates, ordinary, result.confidence)
    first, *others = _of_answer(result, ordinary, _ties_of(result), is_alone=True)
    return [headed(first, None, result, result.confidence), *others][:_MOST_CHARTS]


@np.errstate(all="ignore")
def charts_of_samples(samples: Samples | Mapping[str, Any]) -> list[Chart]:
    """The variables that are tied, in pairs, and then each entry."""
    if isinstance(samples, Samples):
        draws = Draws(samples.entries, times=samples.times)
    else:
        draws = Draws(samples)
    charts = list(variables.ties(samples.ties, draws)) if isinstance(samples, TiedSamples) else []
    charts += scenarios.of_entries(draws, _MOST_OF_SAMPLES - len(charts))
    return charts or [Chart("There are no draws to show.")]


def _of_answer(
    answer: Result | Answer, ordinary: Mapping[str, Any], ties: Sequence[Tie], is_alone: bool
) -> list[Chart]:
    """The first is the one to put its question and answer over."""
    none = Scenarios(draws=[], means={})
    draws = Draws(ordinary, answer.scenarios or none, answer.outline or Outline())
    direct = _that_show_the_answer(answer, draws)
    # Ordinary draws of every entry say little of an answer, so they only fill an empty picture.
    shows_entries = bool(draws.scenarios.draws) or (is_alone and not direct)
    of_the_model = _of_the_model(draws, ties, shows_entries)
    of_the_run = list(running.charts_of(answer))
    if not direct and draws.scenarios.draws and of_the_model:
        direct = [of_the_model.pop(0)]
    elif not direct:
        direct = [of_the_run.pop(0) if running.has_a_history(answer) else _interval(answer)]
    return [*direct, *explanations.charts_of(answer), *of_the_model, *of_the_run]


def _ties_of(answer: Result | Answer) -> list[Tie]:
    return answer.outline.ties if answer.outline else []


def _that_show_the_answer(answer: Result | Answer, draws: Draws) -> list[Chart]:
    if answer.points:
        return [points.chart_of(answer)]
    comparisons, barriers = draws.outline.comparisons, draws.outline.barriers
    at_barriers = list(islice(scenarios.at_barriers(draws), _MOST_OF_ENTRIES))
    starts = tuple(f"{each.left} {each.operator} " for each in comparisons)
    if at_barriers and any(each.formula.startswith(starts) for each in barriers):
        return at_barriers
    on_its_law = tails.chart_of(answer, draws) or thresholds.chart_of(draws)
    return [on_its_law, *at_barriers] if on_its_law else at_barriers


def _of_the_model(draws: Draws, ties: Sequence[Tie], shows_entries: bool) -> list[Chart]:
    """Without what a chart of the thresholds or the barriers has shown."""
    outline = draws.outline
    compared = {side for each in outline.comparisons for side in (each.left, each.right)}
    drawn = frozenset(map(str, compared | {each.path for each in outline.barriers}))
    tied = variables.ties([tie for tie in ties if not compared.issuperset(tie)], draws)
    entries = scenarios.of_entries(draws, _MOST_OF_ENTRIES, drawn) if shows_entries else []
    return [*entries, *ways.charts_of(draws.scenarios), *tied]


def _interval(answer: Result | Answer) -> Chart:
    """All that can be shown of an answer that has nothing else."""
    if answer.estimate is None:
        return Chart("There is no estimate to draw")
    figures = figures_of([(answer.estimate, answer.interval)])
    mark = Points(figures.estimates, [0], interval=figures.interval, along="x")
    return Chart("The estimate and its interval", [mark], Axis("estimate"), rows([""]))


def _of_questions(
    estimates: Mapping[str, Answer], ordinary: Mapping[str, Any], confidence: float
) -> list[Chart]:
    """No question has a second chart before each has its first."""
    some = dict(islice(estimates.items(), _MOST_CHARTS))
    # Each tie is shown once, and best with the draws of an event.
    ranked = sorted(some, key=lambda name: bool(some[name].scenarios))
    owners = {tie: name for name in ranked for tie in _ties_of(some[name])}
    by_question = []
    for name, answer in some.items():
        ties = [tie for tie, owner in owners.items() if owner == name]
        first, *others = _of_answer(answer, ordinary, ties, is_alone=False)
        named = (
            replace(chart, title=f"{short(name)}: {uncapitalised(chart.title)}") for chart in others
        )
        by_question.append([headed(first, name, answer, confidence), *named])
    charts = [_listed(estimates)] if len(estimates) > _FEW_QUESTIONS else []
    charts += filter(None, chain(*zip_longest(*by_question)))
    if len(charts) > _MOST_CHARTS:
        charts[_MOST_CHARTS - 1 :] = [with_note(charts[_MOST_CHARTS - 1], "More are not drawn.")]
    return charts


def _listed(estimates: Mapping[str, Answer]) -> Chart:
    """The answers have different units, and so share no axis."""
    shown = list(estimates.items())[:_MOST_LISTED]
    lines = []
    for name, answer in shown:
        interval = f" ({span(answer.interval, answer.std_error or 0)})" if answer.interval else ""
        lines.append(headline(name, answer) + interval + ", with a warning" * bool(answer.warnings))
    some = f"The first {len(shown)} of {len(estimates)}" if len(shown) < len(estimates) else "The"
    return Chart(f"{some} answers", notes=lines)
