"""The charts of a model's entries: in ordinary draws, and in draws from inside an event."""

from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from rarecast_spec.display.charts import paths, variables, vectors
from rarecast_spec.display.charts.chart import Chart
from rarecast_spec.display.charts.draws import Draws

# Enough to tell what kind of entry it is, and quick for any size.
_DRAWS_JUDGED = 100


def at_barriers(draws: Draws) -> Iterator[Chart]:
    """The paths that the question holds against a level."""
    places = dict.fromkeys((each.path, each.component) for each in draws.outline.barriers)
    for path, component in places:
        usual, rare = draws.of(path)
        is_flags = usual + rare and vectors.are_indicators([*rare, *usual[:_DRAWS_JUDGED]])
        if not is_flags and (chart := paths.chart_of(path, draws, component)):
            yield chart


def of_entries(draws: Draws, most: int, drawn: frozenset[str] = frozenset()) -> list[Chart]:
    """One for each path or vector not yet `drawn`, one for all indicators, and the numbers'."""
    flags, numbers, others = [], [], []
    for name in draws.names:
        usual, rare = draws.of(name)
        some = [*rare, *usual[:_DRAWS_JUDGED]]
        if not some:
            continue
        if vectors.are_indicators(some):
            flags.append(name)
        elif not isinstance(some[0], Mapping) and np.ndim(some[0]) == 0:
            numbers.append(name)
        elif name not in drawn:
            others.append(name)
    shared = [variables.indicators(flags, draws)] if flags else []
    if len(numbers) > 1 or not drawn.issuperset(numbers):
        shared += filter(None, [variables.shifts(numbers, draws)])
    own = filter(None, (paths.chart_of(name, draws) for name in others))
    charts = [*islice(own, max(most - len(shared), 0)), *shared]
    if not draws.scenarios.draws:
        left = (name for name in numbers if name not in drawn)
        histograms = (variables.distribution(name, draws.numbers(name)[0]) for name in left)
        charts += islice((chart for chart in histograms if chart.marks), max(most - len(charts), 0))
    return charts
