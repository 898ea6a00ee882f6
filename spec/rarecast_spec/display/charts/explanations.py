"""What makes an answer and what moves it: contributions, elasticities and importance factors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rarecast_spec.display import answers
from rarecast_spec.display.charts.chart import Axis, Bars, Chart, Colour, rows, short
from rarecast_spec.display.charts.figures import Figures, figures_of
from rarecast_spec.display.digits import percent
from rarecast_spec.results.result import Answer, Contribution, DesignPoint, Result, Sensitivity

# As many as leave room for their names down one chart.
_MOST_BARS = 12
# Of one answer's explained points, and of its regions: enough to see how they differ.
_MOST_OF_A_KIND = 2


def charts_of(answer: Result | Answer) -> Iterator[Chart]:
    for place, whole in answers.spread(answers.explained(answer), _MOST_OF_A_KIND):
        charts = (
            [_contributions(whole.contributions, whole.estimate)] if whole.contributions else []
        )
        if elastic := [each for each in whole.sensitivities or () if each.elasticity is not None]:
            charts.append(_tornado(elastic))
        for chart in charts:
            yield replace(chart, title=f"{chart.title}, {place}") if place else chart
    for number, point in answers.likeliest_regions(answer, _MOST_OF_A_KIND):
        yield _importance_factors(number, point)


def _contributions(parts: list[Contribution], total: float | None) -> Chart:
    """The rest are told in words, since their sum's bar could dwarf all the others."""
    largest, rest = answers.largest_contributions(parts, _MOST_BARS)
    figures = figures_of((part.estimate, part.interval) for part in largest)
    chart = _bars("Contributions", [short(part.name) for part in largest], figures, "contribution")
    if not (others := len(parts) - len(largest)):
        return chart
    share = f" ({percent(rest / total)})" if total else ""
    note = f"The other {others:,} add {rest:.4g}{share}."
    return replace(chart, title="The largest contributions", notes=[note])


def _tornado(sensitivities: list[Sensitivity]) -> Chart:
    largest = answers.largest_sensitivities(sensitivities, _MOST_BARS)
    is_all = len(largest) == len(sensitivities)
    return _bars(
        "Elasticities" if is_all else f"The largest of {len(sensitivities):,} elasticities",
        [short(each.name) for each in largest],
        figures_of((each.elasticity, each.elasticity_interval) for each in largest),
        "% change in the answer for 1% in the parameter",
    )


def _importance_factors(number: int, point: DesignPoint) -> Chart:
    largest, others = answers.most_important(point, _MOST_BARS)
    names = [
        short(name) + ("" if value is None else f" = {value:.4g}") for name, value, _ in largest
    ]
    rest = sum(other.importance_factor or 0 for other in others)
    factors = np.array([each.importance_factor for each in largest], float)
    return Chart(
        f"Design point {number}: {percent(point.share)} of the probability",
        [Bars(factors, np.arange(len(names)))],
        Axis("importance factor", is_percent=True, from_zero=True),
        rows(names),
        [f"The other {len(others):,} have {percent(rest)}."] if others else [],
    )


def _bars(title: str, names: Sequence[str], figures: Figures, meaning: str) -> Chart:
    """From the top down, coloured by their sign, each with its interval."""
    is_negative = figures.estimates < 0
    signs: list[tuple[np.ndarray, Colour]] = [(~is_negative, "answer"), (is_negative, 1)]
    marks = [
        Bars(own.estimates, np.flatnonzero(chosen), colour, interval=own.interval)
        for chosen, colour in signs
        if (own := figures.only(chosen)).estimates.size
    ]
    return Chart(title, marks, Axis(meaning, from_zero=True), rows(names))
