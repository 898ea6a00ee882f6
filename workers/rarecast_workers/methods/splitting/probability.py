"""Freezes pCN levels into an estimator of their event's probability, by either scheme."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from rarecast_spec.job import methods
from rarecast_workers.algorithms.splitting import Level, tuning
from rarecast_workers.algorithms.splitting.pcn_moves import PcnKernel
from rarecast_workers.algorithms.splitting.sizing import (
    Widths,
    divide,
    size_replicate,
    steps_for,
    within_budget,
)
from rarecast_workers.algorithms.splitting.waste_free_smc import WasteFreeSmc
from rarecast_workers.methods.splitting.independent import IndependentLevels
from rarecast_workers.model import Problem
from rarecast_workers.sampling.plan import Budget
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.statistics.diagnostics.replicates import ENOUGH_REPLICATES


def freeze(
    spec: methods.Splitting,
    kernel: PcnKernel,
    levels: tuple[Level, ...],
    problem: Problem,
    budget: Budget,
) -> WasteFreeSmc | IndependentLevels:
    """The estimator along these levels, whose `method` holds them so that it can be pasted."""
    chosen = {
        "levels": [level.threshold for level in levels],
        "keep": [level.correlation for level in levels],
    }
    sizer = _Sizer(spec.model_copy(update=chosen), kernel, levels, problem, budget.samples)
    size = sizer.particles if spec.scheme == "particles" else sizer.independent_levels
    estimator, steps_a_round, rounds_a_pass = size()
    if StopRule.of(problem.job).is_one_pass:
        return replace(estimator, rounds=rounds_a_pass)
    if budget.samples == math.inf:
        return estimator
    # A round may take one more step, for its scenarios. An error bar takes two rounds.
    rounds = max(estimator.widths.rounds_within(budget.samples / (steps_a_round + 1)), 2)
    return replace(estimator, rounds=rounds, spends_budget=True)


class _Sized(NamedTuple):
    estimator: WasteFreeSmc | IndependentLevels
    steps_a_round: int
    rounds_a_pass: int


@dataclass(frozen=True)
class _Sizer:
    """Sizes each scheme's estimator for the same levels and budget."""

    spec: methods.Splitting
    kernel: PcnKernel
    levels: tuple[Level, ...]
    problem: Problem
    samples: float

    def particles(self) -> _Sized:
        size = size_replicate(self.kernel, self.levels, self.problem, self.spec.samples_per_level)
        lanes, steps = within_budget(self.samples, size.lanes, size.steps, sum(size.steps))
        estimator = WasteFreeSmc(
            method=self.spec,
            kernel=self.kernel,
            levels=self.levels,
            widths=self._widths(lanes, tuning.LENGTHENING),
            steps=tuple(steps),
        )
        return _Sized(estimator, sum(steps), size.replicates_a_pass)

    def independent_levels(self) -> _Sized:
        levels, given = self.levels, self.spec.samples_per_level
        least_steps = self.kernel.tuning.least_steps
        # Every level's chunks add to the degrees of freedom.
        fewest_rounds = tuning.FEWEST_REPLICATES if given else tuning.ROUNDS_TO_SETTLE
        rounds = max(fewest_rounds, math.ceil(ENOUGH_REPLICATES / len(levels)))

        # Either way, chains are long enough that their approach is the smaller part of the work.
        if given:
            widest = self.kernel.lanes(self.problem)
            rounds, lanes, length = divide(given, rounds, widest, 2 * least_steps)
            approach = self._approach_steps(lanes)
            steps = [length] * len(levels)
        else:
            lanes = size_replicate(self.kernel, levels, self.problem).lanes
            approach = self._approach_steps(lanes)
            usual = steps_for(levels, self.kernel.tuning.replicate_variance, lanes, least_steps)
            stretch = max(len(levels) * sum(approach) / sum(usual), 1)
            steps = [math.ceil(stretch * count) for count in usual]

        steps_a_round = _steps_a_round(steps, approach)
        lanes, both = within_budget(self.samples, lanes, steps + approach, steps_a_round)
        steps, approach = both[: len(levels)], both[len(levels) :]
        estimator = IndependentLevels(
            method=self.spec,
            kernel=self.kernel,
            levels=levels,
            lanes=lanes,
            doublings=self._widths(lanes).doublings,
            steps=tuple(steps),
            approach_steps=tuple(approach),
        )
        return _Sized(estimator, _steps_a_round(steps, approach), rounds)

    def _widths(self, first: int, lengthening: int = 1) -> Widths:
        """Rounds of a size that the job gives stay as they are."""
        most = lengthening * self.kernel.lanes(self.problem, tuning.WIDENING)
        return Widths.between(first, first if self.spec.samples_per_level else most)

    def _approach_steps(self, lanes: int) -> list[int]:
        return steps_for(self.levels, tuning.APPROACH_VARIANCE, lanes, tuning.LEAST_APPROACH_STEPS)


def _steps_a_round(steps: list[int], approach: list[int]) -> int:
    """Each level is run once for itself, and once on the approach to every level above it."""
    return sum(steps) + sum(count * above for above, count in enumerate(reversed(approach)))
