"""A result's picture: one panel for each thing that it has to show."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rarecast_spec.display.plots import paths, ways
from rarecast_spec.display.plots.picture import Picture
from rarecast_spec.results.result import NO_BOUND, Level, Point, Result, Scenarios

Panel = Callable[[Axes], object]

# Past these ratios of last to first, a linear axis would crowd the first values together.
_LOG_RATIO_OF_SAMPLES = 30
_LOG_RATIO_OF_LEVELS = 100
# Wild early estimates would flatten the rest of a trace. If it spans more than the first number of
# final half-widths, the axis shows only the second number on each side of the estimate.
_WIDEST_TRACE = 16
_HALF_WIDTHS_SHOWN = 12
# Its multiples, modulo 1, spread evenly with no need of chance.
_GOLDEN_FRACTION = 0.618


def picture_of(
    result: Result | None,
    samples: Mapping[str, Any] | None = None,
    title: str | None = None,
    columns: int = 2,
) -> Picture:
    """The picture of a result, of a model's ordinary `samples`, or of both."""
    panels: list[Panel] = []
    # A curve's trace follows whichever point is worst, and so jumps between them.
    if result and result.trace and not result.points:
        panels.append(partial(_convergence, result))
    if result and result.points:
        panels.append(partial(_curve, result.points))
    if result and result.replications:
        panels.append(partial(_replications, result.replications.estimates))
    if result and result.levels:
        panels += [partial(panel, result.levels) for panel in (_levels, _levels_as_they_ran)]
    scenarios = (result and result.scenarios) or Scenarios(draws=[], means={})
    panels += paths.panels(scenarios, samples or {})
    panels += ways.panels(scenarios)
    panels = panels or [_nothing]
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    picture = Picture(5.6 * columns, 3.5 * rows + 0.3, title)
    for number, panel in enumerate(panels, 1):
        axes = picture.add_subplot(rows, columns, number)
        axes.spines[["top", "right"]].set_visible(False)
        panel(axes)
    return picture


def _nothing(axes: Axes) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, "There is no estimate to draw.", ha="center")


def _convergence(result: Result, axes: Axes) -> None:
    rows = [(row.samples, row.estimate, row.std_error) for row in result.trace]
    samples, estimates, errors = np.array(rows, float).T
    half = NormalDist().inv_cdf(0.5 + result.confidence / 2) * errors
    axes.fill_between(samples, estimates - half, estimates + half, alpha=0.2, linewidth=0)
    axes.plot(samples, estimates, marker="." if samples.size < 12 else "")
    if (
        result.estimate is not None
        and result.interval
        and NO_BOUND not in map(abs, result.interval)
    ):
        axes.vlines(samples[-1], *result.interval, color="C0", linewidth=2.5)
    if half[-1] and np.ptp(estimates) + half.max() > _WIDEST_TRACE * half[-1]:
        margin = _HALF_WIDTHS_SHOWN * half[-1]
        axes.set_ylim(estimates[-1] - margin, estimates[-1] + margin)
    axes.set(title=f"The estimate and its {100 * result.confidence:g}% interval", xlabel="samples")
    axes.set_xscale("log" if samples[-1] > _LOG_RATIO_OF_SAMPLES * samples[0] else "linear")


def _curve(points: list[Point], axes: Axes) -> None:
    rows = sorted((point.at, point.estimate, *point.interval) for point in points)
    at, estimates, lows, highs = np.array(rows).T
    seen = estimates > 0
    axes.fill_between(at[seen], lows[seen], highs[seen], alpha=0.25, linewidth=0)
    axes.errorbar(
        at[seen], estimates[seen], np.abs([lows - estimates, highs - estimates])[:, seen], fmt=".-"
    )
    if not seen.all():
        axes.plot(at[~seen], highs[~seen], "v", color="C3", label="no hit: an upper bound")
        axes.legend(frameon=False)
    axes.set(
        title="The curve and its intervals", xlabel="level", ylabel="probability", yscale="log"
    )
    axes.set_xscale("log" if 0 < _LOG_RATIO_OF_LEVELS * at[0] < at[-1] else "linear")


def _replications(estimates: list[float], axes: Axes) -> None:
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
