"""Where an event's threshold lies, against ordinary draws and draws in the event."""

from dataclasses import replace

import numpy as np

from rarecast_spec.display.charts.chart import (
    Axis,
    Chart,
    Diagonal,
    Direction,
    Mark,
    Points,
    Rule,
    short,
)
from rarecast_spec.display.charts.draws import IN_EVENT, Draws, finite
from rarecast_spec.display.charts.variables import distribution, scatter
from rarecast_spec.results.outlines import Comparison


def chart_of(draws: Draws) -> Chart | None:
    """None unless the event is one or two comparisons, of formulas that some draws are of."""
    match draws.outline.comparisons:
        case [Comparison(right=str(right)) as only]:
            return _one_against_another(only, right, draws)
        case comparisons if any(isinstance(each.right, str) for each in comparisons):
            return None
        case [first, second] if first.left != second.left:
            chart = scatter(first.left, second.left, draws)
            rules = [_rule("x", first), replace(_rule("y", second), colour=1)]
            return chart and replace(chart, marks=[*chart.marks, *rules])
        case [_, *_] as comparisons:
            return _one_formula(comparisons, draws)
    return None


def _words(comparison: Comparison) -> str:
    right = comparison.right
    right = short(right) if isinstance(right, str) else f"{right:.10g}"
    return f"{short(comparison.left)} {comparison.operator} {right}"


def _rule(axis: Direction, comparison: Comparison, is_shaded: bool = False) -> Rule:
    level = float(comparison.right)
    side = (level, np.inf) if comparison.operator.startswith(">") else (-np.inf, level)
    return Rule(axis, level, _words(comparison), "event", side if is_shaded else None)


def _one_formula(comparisons: list[Comparison], draws: Draws) -> Chart | None:
    formula = comparisons[0].left
    usual, rare = map(finite, draws.numbers(formula))
    if not usual.size + rare.size:
        return None
    rules = [_rule("x", each, is_shaded=len(comparisons) == 1) for each in comparisons]
    chart = distribution(formula, usual, [*rare, *(rule.at for rule in rules)])
    marks: list[Mark] = [*chart.marks, *rules]
    if rare.size:
        marks.append(Points(rare, np.full(rare.size, -np.inf), IN_EVENT.colour, IN_EVENT.name))
    return replace(chart, marks=marks, y=chart.y if usual.size else Axis(names={}, from_zero=True))


def _one_against_another(comparison: Comparison, right: str, draws: Draws) -> Chart | None:
    """The event is all on one side of the line on which the two are equal."""
    chart = scatter(right, comparison.left, draws)
    if not chart:
        return None
    places = [mark for mark in chart.marks if isinstance(mark, Points)]
    across, up = (finite(np.concatenate([getattr(each, axis) for each in places])) for axis in "xy")
    if not (across.size and up.size):
        return None
    nearest = float(np.clip(up.max(), across.min(), across.max()))
    line = Diagonal(nearest, _words(comparison), comparison.operator.startswith(">"))
    return replace(chart, marks=[*chart.marks, line])
