"""How a run came to its answer: its convergence, its replications and its splitting levels."""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import TypeGuard

import numpy as np

from rarecast_spec.display.charts.chart import Axis, Chart, Line, Mark, Points, Rule
from rarecast_spec.display.charts.figures import figures_of, spans
from rarecast_spec.display.charts.histograms import SHARE, histogram
from rarecast_spec.display.charts.units import Unit
from rarecast_spec.results.result import NO_BOUND, Answer, Level, Replications, Result

# Fewer rows of a trace show no trend.
_FEWEST_ROWS = 3
# Past this ratio of last to first, a linear axis would crowd the first values together.
_LOG_RATIO_OF_SAMPLES = 30
# Wild early estimates would flatten the rest of a trace. If it spans more than the first number of
# final half-widths, the axis shows only the second number on each side of the estimate.
_WIDEST_TRACE = 16
_HALF_WIDTHS_SHOWN = 12
# As many thresholds as can be written under a chart.
_MOST_NAMED_LEVELS = 8


def has_a_history(answer: Result | Answer) -> TypeGuard[Result]:
    """A curve's trace follows whichever point is worst, and so jumps between them."""
    if not isinstance(answer, Result) or answer.points:
        return False
    return len(answer.trace) >= _FEWEST_ROWS and any(row.estimate for row in answer.trace)


def charts_of(answer: Result | Answer) -> Iterator[Chart]:
    if has_a_history(answer):
        yield _convergence(answer)
    if answer.replications:
        yield _replications(answer.replications)
    if isinstance(answer, Result) and answer.levels:
        yield _levels(answer.levels)


def _convergence(result: Result) -> Chart:
    rows = [(row.samples, row.estimate, row.std_error) for row in result.trace]
    samples, estimates, errors = np.array(rows, float).T
    halves = NormalDist().inv_cdf(0.5 + result.confidence / 2) * errors
    band = np.clip([estimates - halves, estimates + halves], -NO_BOUND, NO_BOUND)
    marks: list[Mark] = [Line(samples, estimates, interval=(band[0], band[1]))]
    if result.estimate is not None:
        final = figures_of([(result.estimate, result.interval)])
        marks.append(Points(samples[-1:], final.estimates, interval=final.interval))
    unit, limits = Unit.of(estimates, errors), None
    span = np.ptp(unit(estimates)) + unit(halves).max()
    if errors[-1] and span > _WIDEST_TRACE * unit(halves[-1]):
        margin = max(_HALF_WIDTHS_SHOWN * halves[-1], 64 * math.ulp(estimates[-1]))
        limits = max(estimates[-1] - margin, -NO_BOUND), min(estimates[-1] + margin, NO_BOUND)
    return Chart(
        "How the estimate settled",
        marks,
        Axis("samples", is_log=spans(samples, _LOG_RATIO_OF_SAMPLES)),
        Axis("estimate", limits=limits),
        [f"By {result.method.type}, with its {100 * result.confidence:g}% interval."],
    )


def _replications(replications: Replications) -> Chart:
    marks: list[Mark] = [
        histogram(np.array(replications.estimates), colour="answer"),
        Rule("x", replications.mean, "their mean"),
    ]
    return Chart(f"{replications.count:,} replications", marks, Axis("estimate"), SHARE)


def _levels(levels: list[Level]) -> Chart:
    numbers = np.arange(1, len(levels) + 1)
    thresholds = [f"{level.threshold:.4g}" for level in levels]
    labels = [f"threshold: {threshold}" for threshold in thresholds]
    shares = [level.probability for level in levels]
    rates = [level.acceptance_rate for level in levels]
    marks = [
        Points(numbers, shares, "answer", "reached from the level before", labels=labels),
        Points(numbers, rates, 1, "moves accepted", labels=labels, symbol="diamond"),
    ]
    # Counted back from the last level, which is the event itself.
    named = numbers[:: -math.ceil(len(levels) / _MOST_NAMED_LEVELS)].tolist()
    across = Axis("threshold", names={number: thresholds[number - 1] for number in named})
    return Chart("The levels of splitting", marks, across, Axis(is_percent=True, limits=(0, 1.05)))
