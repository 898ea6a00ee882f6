"""What makes an answer and what moves it: contributions, elasticities and importance factors."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from rarecast_spec.display import answers
from rarecast_spec.display.digits import percent
from rarecast_spec.display.plots.intervals import draw_across, figures_of
from rarecast_spec.display.plots.picture import Panel, name_lines, short
from rarecast_spec.display.plots.units import unit_on
from rarecast_spec.results.result import Answer, Contribution, DesignPoint, Result, Sensitivity

# As many as leave room for their names down one panel.
_MOST_BARS = 12
# Of one answer's explained points, and of its regions: enough to see how they differ.
_MOST_OF_A_KIND = 2


def panels(answer: Result | Answer) -> Iterator[tuple[str, Panel]]:
    """Each with the point that it explains, if any."""
    for place, whole in answers.spread(answers.explained(answer), _MOST_OF_A_KIND):
        if whole.contributions:
            yield place, partial(_contributions, whole.contributions, whole.estimate)
        if elastic := [each for each in whole.sensitivities or () if each.elasticity is not None]:
            yield place, partial(_tornado, elastic)
    for number, point in answers.likeliest_regions(answer, _MOST_OF_A_KIND):
        yield "", partial(_importance_factors, number, point)


def _contributions(parts: list[Contribution], total: float | None, axes: Axes) -> None:
    """The rest are told in words, since their sum's bar could dwarf all the others."""
    largest, rest = answers.largest_contributions(parts, _MOST_BARS)
    figures = figures_of((part.estimate, part.interval) for part in largest)
    _bars(axes, [short(part.name) for part in largest], figures)
    axes.set(title="Contributions", xlabel="contribution and its interval")
    if others := len(parts) - len(largest):
        share = f" ({percent(rest / total)})" if total else ""
        axes.set(
            title="The largest contributions", xlabel=f"the other {others:,} add {rest:.4g}{share}"
        )


def _tornado(sensitivities: list[Sensitivity], axes: Axes) -> None:
    largest = answers.largest_sensitivities(sensitivities, _MOST_BARS)
    figures = figures_of((each.elasticity, each.elasticity_interval) for each in largest)
    _bars(axes, [short(each.name) for each in largest], figures)
    is_all = len(largest) == len(sensitivities)
    axes.set(
        title="Elasticities" if is_all else f"The largest of {len(sensitivities):,} elasticities",
        xlabel="% change in the answer for 1% in the parameter",
    )


def _importance_factors(number: int, point: DesignPoint, axes: Axes) -> None:
    largest, others = answers.most_important(point, _MOST_BARS)
    names = [
        short(name) + ("" if value is None else f" = {value:.4g}") for name, value, _ in largest
    ]
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    _bars(axes, names, figures_of((each.importance_factor, None) for each in largest))
    rest = sum(other.importance_factor or 0 for other in others)
    note = f"; the other {len(others):,} have {percent(rest)}" if others else ""
    axes.set(
        title=f"Design point {number}: {percent(point.share)} of the probability",
        xlabel=f"importance factor{note}",
    )


def _bars(axes: Axes, names: Sequence[str], figures: np.ndarray) -> None:
    """From the top down, coloured by their sign, each with its interval."""
    places = name_lines(axes, names)
    figures = unit_on(axes.xaxis, figures)(figures)
    colours = ["C1" if value < 0 else "C0" for value in figures[0]]
    axes.barh(places, figures[0], height=0.7, color=colours, alpha=0.7)
    draw_across(axes, places, figures, "0.15")
    axes.axvline(0, color="0.3", linewidth=0.8)
