"""Quantiles of one tail, and the expected shortfalls beyond them, perhaps given an event.

A quantile is the least y with P(output <= y) at or above its level, and a shortfall is the mean of
the quantiles past its level. `quantile_statistic` says how samples give them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from rarecast_spec.formula.graph import Node
from rarecast_workers.estimands.draws import HighestDraws
from rarecast_workers.estimands.estimand import (
    Estimand,
    ImportanceFunction,
    Response,
    Traits,
    log_density_for_events,
)
from rarecast_workers.estimands.levels_statistic import LevelsStatistic
from rarecast_workers.estimands.quantities import TailLevel
from rarecast_workers.estimands.statistic import SamplingDesign, Statistic
from rarecast_workers.formulas.analysis.score import Score
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.histogram import HUGE
from rarecast_workers.statistics.intervals import TailPlace
from rarecast_workers.statistics.weighted_quantile import upper_quantile

# A quantile's interval reaches a little inside it, so the best proposal covers that much more.
_MARGIN_OF_THE_TAIL = 1.3
# A proposal is fitted to this many draws at least, even if the tail holds fewer.
_FEWEST_DRAWS_TO_FIT = 30
# A normal that is shifted d from its best place has exp(d^2 / 2) times the variance. So proposals
# this far apart, in normal scores, serve any level between them within a factor of two.
_SCORES_BETWEEN_AIMS = 2.2
# Each aim costs a pilot some work, and takes its share of the samples.
_MOST_AIMS = 8


@dataclass(frozen=True)
class TailMeasures(Estimand):
    """One or more levels, all on the same side."""

    levels: tuple[TailLevel, ...] = field(default=(), kw_only=True)

    @cached_property
    def traits(self) -> Traits:  # type: ignore[override]
        averages = any(level.is_shortfall for level in self.levels)
        return Traits(
            is_expectation=False,
            is_probability=False,
            averages_output=averages,
            has_scenarios=False,
        )

    @property
    def are_probabilities(self) -> tuple[bool, ...]:
        return (False,) * len(self.levels)

    @property
    def sign(self) -> float:
        return self.levels[0].sign

    @property
    def tails(self) -> tuple[float, ...]:
        return tuple(level.tail for level in self.levels)

    @cached_property
    def tails_aimed_at(self) -> tuple[float, ...]:
        """Of the whole law, so each is the level's own times the condition's probability."""
        rarest, *others = sorted(level.tail * self.condition_probability for level in self.levels)
        scores = -special.ndtri([rarest, *others])
        spacing = max(_SCORES_BETWEEN_AIMS, (scores[0] - scores[-1]) / (_MOST_AIMS - 1))
        aims = [scores[0]]
        for score in scores:
            if aims[-1] - score > spacing / 2:
                aims.append(max(score - spacing / 2, scores[-1]))
        return (rarest, *special.ndtr(-np.array(aims[1:])).tolist())

    @cached_property
    def outputs(self) -> tuple[Node, ...]:
        """The output, and any condition. Outside that, the output is as far short as can be."""
        value = self.graph.exact(self.output)
        if not self.condition:
            return (self.or_if_failed(value, -self.sign * HUGE),)
        return self.graph.apply("where", self.condition, value, -self.sign * HUGE), self.condition

    @property
    def support(self) -> Node | None:
        """Nothing more is known to be 0, as the tail's place is the very thing to find."""
        return self.condition

    @property
    def target_event(self) -> None:
        """No event can be named, for the same reason."""

    def events_sought(self, most: int) -> list[Node]:
        return [self.condition] if self.condition else []

    @cached_property
    def importance_function(self) -> ImportanceFunction:
        """The output itself, which rises without end toward an event that never happens.

        With a condition the score is negative up to that, and inside it rises with the output.
        """
        graph, value = self.graph, self.graph.exact(self.output)
        rising = value if self.sign > 0 else graph.apply("negative", value)
        if not self.condition:
            endless = self.climbable(Score(rising, self.sign, math.inf))
            return ImportanceFunction(graph.constant(0), endless)
        size = graph.apply("add", graph.apply("abs", rising), 1)
        is_positive = graph.apply("greater", rising, 0)
        inside = graph.apply("where", is_positive, size, graph.apply("divide", 1, size))
        outside = graph.apply("negative", self.distance_to(self.condition))
        score = graph.apply("where", self.condition, inside, outside)
        return ImportanceFunction(graph.constant(0), Score(score, 1.0, math.inf))

    def statistic(self, design: SamplingDesign, pilot: HighestDraws | None) -> Statistic:
        assert pilot
        decimals = self.output.decimals
        lattice = 0.0 if decimals is None else 10.0**-decimals
        unit = self.condition_probability if self.condition else None
        return LevelsStatistic.around(design, self.levels, pilot, lattice, unit)

    def log_optimal_density(self, outputs: Floats, weights: Floats) -> Floats:
        """Each tail that is aimed at, and any condition, gets the same share of the samples."""
        if len(self.tails_aimed_at) == 1 and not self.condition:
            return self.log_density_of_the_rarest(outputs, weights)
        log_h = log_density_for_events([outputs[1] != 0] if self.condition else [], weights)
        for tail in self.tails_aimed_at:
            h = self._optimal_density(tail, outputs, weights)
            log_h = np.fmax(log_h, np.log(h / (h @ weights)))
        return log_h

    def log_density_of_the_rarest(self, outputs: Floats, weights: Floats) -> Floats:
        return np.log(self._optimal_density(self.tails_aimed_at[0], outputs, weights))

    def _optimal_density(self, tail: float, outputs: Floats, weights: Floats) -> Floats:
        """h is 1 in the tail. A shortfall adds the excess over it, in units of the mean excess."""
        values = self.sign * outputs[0]
        falling = np.argsort(-values)
        rank = int(np.searchsorted(np.cumsum(weights[falling]), _MARGIN_OF_THE_TAIL * tail))
        last = np.count_nonzero(outputs[1]) - 1 if self.condition else values.size - 1
        mark = values[falling[min(max(rank, _FEWEST_DRAWS_TO_FIT), max(last, 0))]]
        in_tail = values >= mark
        excess = np.nan_to_num(np.maximum(values - mark, 0), posinf=0)
        mean_excess = (weights * excess).sum() / weights[in_tail].sum()
        extra = excess / mean_excess if self.traits.averages_output and mean_excess else 0.0
        return in_tail * (1 + extra)

    def tail_and_band(self, output: Floats, place: TailPlace) -> tuple[Floats, Floats]:
        """How much of each sample is in the tail, and whether it is in the band at its start."""
        values = self.sign * output
        tail = (values > place.quantile) + place.share_of_atom * (values == place.quantile)
        return tail, ((place.low <= values) & (values <= place.high)).astype(float)

    def response(self, outputs: Sequence[Floats], number: int, place: TailPlace | None) -> Response:
        """A shortfall moves as its mean excess, and a quantile as its tail over the density."""
        assert place
        tail, band = self.tail_and_band(outputs[0], place)
        if self.levels[number].is_shortfall:
            excess = np.maximum(self.sign * outputs[0] - place.quantile, 0)
            return Response(self.sign * excess, tail)
        return Response(self.sign * (place.high - place.low) * tail, band)

    def influences(self, outputs: Floats, weights: Floats) -> Floats:
        return np.array([self._influence(level, outputs, weights) for level in self.levels])

    def _influence(self, level: TailLevel, outputs: Floats, weights: Floats) -> Floats:
        """A quantile moves with the log of its tail, at the rate seen between two nearby tails."""
        values, tail = self.sign * outputs[0], level.tail
        counted = outputs[1] != 0 if self.condition else slice(None)
        if self.condition:
            tail *= weights[counted].sum()
        if not tail:
            return np.zeros(values.size)
        inner, quantile, outer = (
            upper_quantile(values[counted], weights[counted], tail * math.exp(step))
            for step in (0.5, 0, -0.5)
        )
        if level.is_shortfall:
            terms = np.maximum(values - quantile, 0) / tail
        else:
            terms = (values > quantile) * (outer - inner) / tail
        if self.condition:
            terms -= counted * (terms @ weights) / weights[counted].sum()
        return terms
