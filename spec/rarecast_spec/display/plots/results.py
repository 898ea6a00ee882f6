"""A result's picture: one panel for each thing that it has to show."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain, zip_longest
from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rarecast_spec.display.digits import to_its_error
from rarecast_spec.display.plots import explanations, paths, points, ways
from rarecast_spec.display.plots.picture import Panel, Picture, label, name_lines, short
from rarecast_spec.display.plots.units import Unit, unit_on
from rarecast_spec.display.tables import in_place_of_an_estimate
from rarecast_spec.results.result import NO_BOUND, Answer, Level, Result, Scenarios

# Past this ratio of last to first, a linear axis would crowd the first values together.
_LOG_RATIO_OF_SAMPLES = 30
# Of several questions. More make a picture too tall to take in, and each takes 0.1 s to draw.
_MOST_PANELS = 12
# As many names as fit down one panel.
_MOST_QUESTIONS = 15
# With a point's name after it, a longer name would run into the next panel.
_LONGEST_NAME = 28
# Wild early estimates would flatten the rest of a trace. If it spans more than the first number of
# final half-widths, the axis shows only the second number on each side of the estimate.
_WIDEST_TRACE = 16
_HALF_WIDTHS_SHOWN = 12
# Far outside any panel in its own unit, and still a double when it is turned into pixels.
_FAR_OFF = 1e150
# Its multiples, modulo 1, spread evenly with no need of chance.
_GOLDEN_FRACTION = 0.618


@np.errstate(all="ignore")
def picture_of(
    result: Result | None,
    samples: Mapping[str, Any] | None = None,
    title: str | None = None,
    columns: int = 2,
) -> Picture:
    """The picture of a result, of a model's ordinary `samples`, or of both."""
    left_out = 0
    if result and result.estimates:
        panels = _of_questions(result.estimates, samples or {})
        left_out = max(len(panels) - _MOST_PANELS, 0)
        del panels[_MOST_PANELS:]
    else:
        panels = list(_of_one_estimate(result)) if result else []
        panels += _of_scenarios(result.scenarios if result else None, samples or {})
    panels = panels or [_nothing]
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    picture = Picture(5.6 * columns, 3.5 * rows + 0.3, title)
    for number, panel in enumerate(panels, 1):
        axes = picture.add_subplot(rows, columns, number)
        axes.spines[["top", "right"]].set_visible(False)
        panel(axes)
    if left_out:
        picture.supxlabel(f"{left_out:,} more are not drawn.", color="0.4")
    return picture


def _of_one_estimate(result: Result) -> Iterator[Panel]:
    # A curve's trace follows whichever point is worst, and so jumps between them.
    if result.trace and not result.points:
        yield partial(_convergence, result)
    yield from _of_answer("", result)
    if result.levels:
        yield from (partial(panel, result.levels) for panel in (_levels, _levels_as_they_ran))


def _of_answer(name: str, answer: Result | Answer) -> Iterator[Panel]:
    if answer.points:
        yield partial(_headed, name, "", partial(points.draw, answer.points, answer.points_at))
    for place, panel in explanations.panels(answer):
        yield partial(_headed, name, place, panel)
    if answer.replications:
        yield partial(_headed, name, "", partial(_replications, answer.replications.estimates))


def _of_scenarios(scenarios: Scenarios | None, samples: Mapping[str, Any]) -> list[Panel]:
    scenarios = scenarios or Scenarios(draws=[], means={})
    return [*paths.panels(scenarios, samples), *ways.panels(scenarios)]


def _of_questions(estimates: Mapping[str, Answer], samples: Mapping[str, Any]) -> list[Panel]:
    """All the answers in one panel, then what each was asked for, and then how each happens."""
    asked = [list(_of_answer(name, answer)) for name, answer in estimates.items()]
    scenarios: list[list[Panel]] = [
        [partial(_headed, name, "", panel) for panel in _of_scenarios(answer.scenarios, samples)]
        for name, answer in estimates.items()
        if answer.scenarios and answer.scenarios.draws
    ]
    panels: list[Panel] = [partial(_questions, estimates)]
    for groups in (asked, scenarios):
        fits = len(panels) + sum(map(len, groups)) <= _MOST_PANELS
        # If some must go, no question has a second panel before each has its first.
        panels += filter(None, chain(*(groups if fits else zip_longest(*groups))))
    return panels


def _headed(name: str, place: str, panel: Panel, axes: Axes) -> None:
    """The panel, with the question and the point that it is of above its own title."""
    panel(axes)
    if heading := ", ".join(label(text, _LONGEST_NAME) for text in (name, place) if text):
        axes.set_title(f"{heading}\n{axes.get_title()}", parse_math=False)


def _questions(estimates: Mapping[str, Answer], axes: Axes) -> None:
    """The answers have different units, so each is written beside a bar of its relative error."""
    shown = list(estimates.items())[:_MOST_QUESTIONS]
    places = name_lines(axes, [short(name) for name, _ in shown])
    errors = [answer.relative_error or 0 for _, answer in shown]
    colours = ["C3" if answer.warnings else "C0" for _, answer in shown]
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.barh(places, unit_on(axes.xaxis, errors)(errors), height=0.7, color=colours, alpha=0.3)
    for place, (_, answer) in zip(places, shown, strict=True):
        words = (
            in_place_of_an_estimate(answer)
            if answer.estimate is None
            else to_its_error(answer.estimate, answer.std_error or 0)
        )
        words += ", with a warning" if answer.warnings else ""
        axes.text(0.02, place, words, va="center", transform=axes.get_yaxis_transform())
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set_xlim(left=0)
    some = f"The first {len(shown)} of {len(estimates)}" if len(shown) < len(estimates) else "The"
    axes.set(title=f"{some} answers", xlabel="relative error")


def _nothing(axes: Axes) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, "There is no estimate to draw.", ha="center")


def _convergence(result: Result, axes: Axes) -> None:
    rows = [(row.samples, row.estimate, row.std_error) for row in result.trace]
    samples, estimates, errors = np.array(rows, float).T
    reach = NormalDist().inv_cdf(0.5 + result.confidence / 2)
    interval = result.interval if result.estimate is not None and result.interval else ()
    interval = () if NO_BOUND in map(abs, interval) else interval
    whole = Unit.of(estimates, errors)
    span = np.ptp(whole(estimates)) + reach * whole(errors).max()
    is_cropped = errors[-1] and span > _WIDEST_TRACE * reach * whole(errors[-1])
    shown = slice(-1 if is_cropped else 0, None)
    unit = unit_on(axes.yaxis, estimates[shown], errors[shown], interval)
    estimates, half = np.clip([unit(estimates), reach * unit(errors)], -_FAR_OFF, _FAR_OFF)
    axes.fill_between(samples, estimates - half, estimates + half, alpha=0.2, linewidth=0)
    axes.plot(samples, estimates, marker="." if samples.size < 12 else "")
    if interval:
        axes.vlines(samples[-1], *unit(interval), color="C0", linewidth=2.5)
    if is_cropped:
        margin = max(_HALF_WIDTHS_SHOWN * half[-1], math.ulp(estimates[-1]))
        axes.set_ylim(estimates[-1] - margin, estimates[-1] + margin)
    axes.set(title=f"The estimate and its {100 * result.confidence:g}% interval", xlabel="samples")
    axes.set_xscale("log" if samples[-1] > _LOG_RATIO_OF_SAMPLES * samples[0] else "linear")


def _replications(estimates: list[float], axes: Axes) -> None:
    estimates = unit_on(axes.xaxis, estimates)(estimates)
    axes.boxplot(estimates, orientation="horizontal", widths=0.5, showmeans=True, showfliers=False)
    heights = 1 + 0.3 * (np.arange(len(estimates)) * _GOLDEN_FRACTION % 1 - 0.5)
    axes.plot(estimates, heights, ".", color="C0", alpha=0.4)
    axes.set(title=f"{len(estimates):,} replications", xlabel="estimate", yticks=[])


def _levels(levels: list[Level], axes: Axes) -> None:
    numbers = np.arange(1, len(levels) + 1)
    axes.bar(numbers, [level.probability for level in levels], alpha=0.6, label="probability")
    axes.plot(numbers, [level.acceptance_rate for level in levels], ".-C1", label="acceptance rate")
    # At most ten labels, counted back from the last level, which is the event itself.
    shown = numbers[:: -math.ceil(len(levels) / 10)]
    axes.set_xticks(shown, [f"{levels[n - 1].threshold:.4g}" for n in shown])
    axes.set(title="Each level, given the one before", xlabel="threshold", ylim=(0, 1.05))
    axes.legend(frameon=False)


def _levels_as_they_ran(levels: list[Level], axes: Axes) -> None:
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(levels)))
    for level, colour in zip(levels, colours, strict=True):
        rows = [(row.samples, row.probability, row.acceptance_rate) for row in level.trace]
        samples, probabilities, rates = np.array(rows).T
        marker = "." if samples.size < 3 else ""
        style: dict[str, Any] = {"color": colour, "linewidth": 1, "marker": marker}
        axes.plot(samples, probabilities, **style)
        axes.plot(samples, rates, linestyle=":", **style)
    axes.plot([], [], color="0.3", label="probability")
    axes.plot([], [], ":", color="0.3", label="acceptance rate")
    axes.set(title="The levels as they ran, the first darkest", xlabel="samples", ylim=(0, 1.05))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.legend(frameon=False, loc="upper right", bbox_to_anchor=(1, 0.93))
