"""All the levels of one tail from one histogram, so that a further level costs little."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rarecast_spec.results.result import Diagnostics
from rarecast_workers.estimands.draws import HighestDraws
from rarecast_workers.estimands.quantile_statistic import QuantileStatistic
from rarecast_workers.estimands.quantities import TailLevel
from rarecast_workers.estimands.statistic import Accumulator, SamplingDesign, Statistic
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.tail_diagnostic import DiagnosedSummary
from rarecast_workers.statistics.histogram import Histogram
from rarecast_workers.statistics.intervals import IntervalEstimate, joined, unknown
from rarecast_workers.statistics.quantiles import Grid
from rarecast_workers.statistics.tail_curve import tail_curve
from rarecast_workers.statistics.tails_given import HistogramGiven
from rarecast_workers.statistics.terms import Terms


class _Watch(NamedTuple):
    """A level whose terms are watched for uneven weights and for a heavy tail."""

    level: TailLevel
    mark: float
    """The pilot's estimate of its quantile."""
    grain: float


@dataclass(frozen=True)
class LevelsStatistic(Statistic):
    """It watches the rarest and the likeliest level of each kind, and judges any by the nearer."""

    grid: Grid
    levels: tuple[TailLevel, ...]
    watches: tuple[_Watch, ...]
    lattice: float
    condition_probability: float | None
    """Roughly, if there is a condition. It is only the unit of the weights."""

    @classmethod
    def around(
        cls,
        design: SamplingDesign,
        levels: Sequence[TailLevel],
        pilot: HighestDraws,
        lattice: float,
        condition_probability: float | None,
    ) -> "LevelsStatistic":
        """The statistic whose grid is fine wherever a pilot saw one of the levels."""
        weights = pilot.weights / pilot.count / (condition_probability or 1)
        grid = Grid.around([level.tail for level in levels], pilot.values, weights)
        kinds = [[each for each in levels if each.is_shortfall == kind] for kind in (True, False)]
        watched = dict.fromkeys(end(kind) for kind in kinds if kind for end in (min, max))
        watches = tuple(
            _Watch(level, *Grid.centre_of(level.tail, pilot.values, weights)) for level in watched
        )
        return cls(design, grid, tuple(levels), watches, lattice, condition_probability)

    @property
    def sign(self) -> float:
        return self.levels[0].sign

    def with_tails_less(self, probability: float) -> "LevelsStatistic":
        levels = (
            level._replace(tail=level.tail - probability) if level.tail > probability else level
            for level in self.levels
        )
        return replace(self, levels=tuple(levels))

    def accumulator(self) -> Accumulator:
        return _LevelsAccumulator(self)

    def estimate(self, summary: "_LevelsSummary", confidence: float) -> IntervalEstimate:
        tails, condition_probability = summary.tails, 1.0
        if self.condition_probability:
            condition_probability = tails.total_mean * self.condition_probability
            tails = tails.as_ratios()
        points = []
        for statistic, watch in self._by_level:
            if tails is None:
                points.append(unknown(warnings.condition_not_met()))
                continue
            own = DiagnosedSummary(tails, summary.terms[watch], tails.count)
            point = statistic.estimate(own, confidence)
            crude_sd = point.crude_sd and point.crude_sd / math.sqrt(condition_probability)
            points.append(replace(point, crude_sd=crude_sd))
        return points[0] if len(points) == 1 else joined(points)

    def curve_around(
        self, number: int, summary: "_LevelsSummary", confidence: float
    ) -> list[tuple[float, IntervalEstimate]]:
        """Values of `sign` x the output near one of the levels, with the probability past each."""
        tails = summary.tails.as_ratios() if self.condition_probability else summary.tails
        if tails is None:
            return []
        own, _ = self._by_level[number]
        return tail_curve(tails, self.grid.edges, own.tail, own.least_error(tails), confidence)

    def diagnostics(self, summary: "_LevelsSummary") -> Diagnostics:
        return summary.terms[0].diagnostics() if summary.terms[0] else Diagnostics()

    @cached_property
    def _by_level(self) -> list[tuple[QuantileStatistic, int]]:
        """Each level's own statistic, and the number of the watch that it is judged by."""
        design = self.design
        if self.condition_probability and design is SamplingDesign.CRUDE:
            # A ratio's error is estimated, where that of a share of plain samples is known.
            design = SamplingDesign.WEIGHTED
        low, high = self.bounds
        bounds = (low, high) if self.sign > 0 else (-high, -low)
        pairs = []
        for level in self.levels:
            watch = self._nearest_watch(level)
            grid = replace(self.grid, grain=self.watches[watch].grain)
            pairs.append((QuantileStatistic(design, grid, level, self.lattice, bounds), watch))
        return pairs

    def _nearest_watch(self, level: TailLevel) -> int:
        distances = [
            (other.is_shortfall != level.is_shortfall, abs(math.log(other.tail / level.tail)))
            for other, _, _ in self.watches
        ]
        return distances.index(min(distances))


@dataclass(frozen=True)
class _LevelsSummary:
    tails: Any
    """`Tails`, or `TailsGiven` if there is a condition."""
    terms: tuple[Terms | None, ...]
    """Those of each watch."""

    def __add__(self, other: "_LevelsSummary") -> "_LevelsSummary":
        pairs = zip(self.terms, other.terms, strict=True)
        terms = tuple(mine + theirs if mine and theirs else None for mine, theirs in pairs)
        return _LevelsSummary(self.tails + other.tails, terms)


class _LevelsAccumulator(Accumulator):
    def __init__(self, statistic: LevelsStatistic) -> None:
        self._statistic = statistic
        grid, watches = statistic.grid, statistic.watches
        self._sums_excesses = any(watch.level.is_shortfall for watch in watches)
        histogram = HistogramGiven if statistic.condition_probability else Histogram
        self._histogram = histogram(grid.edges, grid.scale if self._sums_excesses else math.inf)
        self._terms = [statistic.tail_diagnostic(watch.level.is_shortfall) for watch in watches]

    def add(self, outputs: Sequence[Floats], weights: Floats) -> bool:
        statistic = self._statistic
        values = outputs[0] if statistic.sign > 0 else -outputs[0]
        highest = values.max()
        if math.isnan(highest) or (self._sums_excesses and highest == math.inf):
            return False
        if statistic.condition_probability:
            weights = weights * outputs[1] / statistic.condition_probability
        self._histogram.add(values, 1.0, weights)
        for terms, (level, mark, _) in zip(self._terms, statistic.watches, strict=True):
            if terms:
                past = np.maximum(values - mark, 0) if level.is_shortfall else values >= mark
                terms.add(past * weights)
        return True

    def summary(self, count: int) -> _LevelsSummary:
        terms = tuple(each.summary() if each else None for each in self._terms)
        return _LevelsSummary(self._histogram.tails(count), terms)
