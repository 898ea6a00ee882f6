"""The charts of a result, which answer its question first and tell of its method last."""

from collections.abc import Mapping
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
from rarecast_spec.display.charts.chart import Axis, Chart, Points, rows, short
from rarecast_spec.display.charts.draws import Draws
from rarecast_spec.display.charts.figures import figures_of
from rarecast_spec.display.charts.headings import headed, headline
from rarecast_spec.results.outlines import Outline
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
    if not result.estimates:
        return _of_answer(None, result, ordinary, result.confidence)[:_MOST_CHARTS]
    return _of_questions(result.estimates, ordinary, result.confidence)


@np.errstate(all="ignore")
def charts_of_samples(samples: Samples | Mapping[str, Any]) -> list[Chart]:
    """The variables that are tied, in pairs, and then each entry."""
    if isinstance(samples, Samples):
        ties = samples.ties if isinstance(samples, TiedSamples) else []
        draws = Draws(samples.entries, outline=Outline(ties=ties), times=samples.times)
    else:
        draws = Draws(samples)
    charts = list(variables.ties(draws))
    charts += scenarios.of_entries(draws, _MOST_OF_SAMPLES - len(charts))
    return charts or [Chart("There are no draws to show.")]


def _of_answer(
    name: str | None, answer: Result | Answer, ordinary: Mapping[str, Any], confidence: float
) -> list[Chart]:
    none = Scenarios(draws=[], means={})
    draws = Draws(ordinary, answer.scenarios or none, answer.outline or Outline())
    direct = _that_show_the_answer(answer, draws)
    why = list(explanations.charts_of(answer))
    how = _of_the_model(draws, is_asked_for=bool(draws.scenarios.draws) or not (direct or name))
    of_the_run = list(running.charts_of(answer))
    if not direct and draws.scenarios.draws and how:
        direct.append(how.pop(0))
    elif not direct:
        has_a_trace = isinstance(answer, Result) and len(answer.trace) > 1
        direct.append(of_the_run.pop(0) if has_a_trace else _interval(answer))
    first, *others = [*direct, *why, *how, *of_the_run]
    if name:
        others = [replace(chart, title=f"{short(name)}: {chart.title}") for chart in others]
    return [headed(first, name, answer, confidence), *others]


def _that_show_the_answer(answer: Result | Answer, draws: Draws) -> list[Chart]:
    if answer.points:
        return [points.chart_of(answer)]
    on_its_law = [chart] if (chart := tails.chart_of(answer, draws)) else []
    at_barriers = list(islice(scenarios.at_barriers(draws), _MOST_OF_ENTRIES))
    if on_its_law or at_barriers:
        return on_its_law + at_barriers
    return [chart] if (chart := thresholds.chart_of(draws)) else []


def _of_the_model(draws: Draws, is_asked_for: bool) -> list[Chart]:
    """Ordinary draws of every entry say little of an answer, so they are not always asked for."""
    outline = draws.outline
    compared = {side for each in outline.comparisons for side in (each.left, each.right)}
    drawn = frozenset(map(str, compared | {each.path for each in outline.barriers}))
    ties = [tie for tie in outline.ties if set(tie) != compared]
    tied = variables.ties(replace(draws, outline=outline.model_copy(update={"ties": ties})))
    entries = scenarios.of_entries(draws, _MOST_OF_ENTRIES, drawn) if is_asked_for else []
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
    some = list(estimates.items())[:_MOST_CHARTS]
    by_question = [_of_answer(name, answer, ordinary, confidence) for name, answer in some]
    charts = [_listed(estimates)] if len(estimates) > _FEW_QUESTIONS else []
    seen = []
    for chart in filter(None, chain(*zip_longest(*by_question))):
        # Questions that read the same two tied variables would each show the same ordinary draws.
        is_shared = len(chart.marks) == 1 and chart.marks[0].colour == "ordinary"
        if not (is_shared and (chart.x, chart.y) in seen):
            charts.append(chart)
        if is_shared:
            seen.append((chart.x, chart.y))
    if len(charts) > _MOST_CHARTS:
        return [*charts[: _MOST_CHARTS - 1], Chart("More charts are left out.")]
    return charts


def _listed(estimates: Mapping[str, Answer]) -> Chart:
    """The answers have different units, and so share no axis."""
    shown = list(estimates.items())[:_MOST_LISTED]
    lines = [headline(*each) + (", with a warning" if each[1].warnings else "") for each in shown]
    some = f"The first {len(shown)} of {len(estimates)}" if len(shown) < len(estimates) else "The"
    return Chart(f"{some} answers", notes=lines)
