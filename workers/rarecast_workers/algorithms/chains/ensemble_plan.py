"""Sizes a weighted ensemble by a pilot, and makes its estimator."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from rarecast_spec.job import methods
from rarecast_workers.algorithms.chains.cycles import does_not_come_back
from rarecast_workers.algorithms.chains.ensembles import (
    COST,
    CYCLES,
    EnsembleSampler,
    bins_of,
)
from rarecast_workers.algorithms.chains.habits import LONGEST_CYCLE, comes_back
from rarecast_workers.algorithms.chains.lineages import shown_by_ensembles
from rarecast_workers.algorithms.chains.question import Question, question_of
from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.estimands.conditional import RatioStatistic
from rarecast_workers.model import Problem
from rarecast_workers.sampling.estimator import ChunkSummary, SamplingEstimator, collect, sampled
from rarecast_workers.sampling.pilot_runs import PilotRun
from rarecast_workers.sampling.plan import Budget, Pilot
from rarecast_workers.sampling.stages import computed
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.diagnostics.replicates import ENOUGH_REPLICATES
from rarecast_workers.statistics.intervals import IntervalEstimate, bernoulli_sd, with_least_error
from rarecast_workers.streams import Stream

# A smaller ensemble spends its time in Python. Each next size is this many times larger.
_FEWEST_PARTICLES, _MOST_PARTICLES, _GROWTH = 1024, 2**16, 4
# The children of all the particles are held at once.
_MOST_CHILDREN = 2**22
# These know a variance well enough to choose a size.
_PILOT_REPLICATES = 6
# Replicates that vary more are so skewed that Student's interval needs very many of them.
_MOST_RELATIVE_VARIANCE = 0.5
# The bias of a law in the long run is then about 1e-4.
_MOST_RELATIVE_VARIANCE_OF_A_LENGTH = 0.02
# A pilot's stage is kept to this, and to a share of the job's samples.
_MOST_NANOSECONDS_A_STAGE = 2e10
_SHARE_OF_BUDGET = 1 / 4
# The sums of an ensemble that never has to resample are exact, but for their rounding.
_LEAST_ERROR = 1e-12


class Prospect(NamedTuple):
    """What a chain's plain run says of its ensembles."""

    has_home: bool
    hides_something: bool
    refusal: str | None


class Sized(NamedTuple):
    """An estimator, and the pilot run at its size if the budget allowed one."""

    estimator: SamplingEstimator
    run: PilotRun | None


def check(problem: Problem) -> Question:
    question = question_of(problem)
    if question.is_steady and question.has_drawn_start:
        raise Unsuited("its cycles give the long run of a chain whose parameters are not drawn")
    if problem.passengers:
        raise Unsuited("its samples serve one estimate alone")
    return question


def prospect(problem: Problem) -> Prospect:
    question, (habits, bins) = question_of(problem), bins_of(problem)
    why = None
    with np.errstate(all="ignore"):
        if question.is_steady and habits.home is None:
            why = "a plain run came back to no state often, so it is unstable or too widely spread"
        elif (
            question.is_steady
            and habits.home is not None
            and not comes_back(question, habits.home, Stream(0))
        ):
            state = question.describe(habits.home[:, 0])
            why = f"a path had not returned to {state} after {LONGEST_CYCLE:,} moves, so it may be unstable"
    refusal = str(does_not_come_back(question, why)) if why else None
    return Prospect(habits.home is not None, bins.hides_something, refusal)


@dataclass(frozen=True, kw_only=True)
class _EnsembleEstimator(SamplingEstimator):
    is_a_share: bool
    is_a_mean: bool
    """Whether a replicate is one sum, from which the spread of plain samples cannot be told."""

    def estimate(
        self, summaries: Sequence[ChunkSummary], confidence: float
    ) -> IntervalEstimate | None:
        answer = super().estimate(summaries, confidence)
        if not (answer and self.is_a_mean):
            return answer
        if summaries[0].stats.cut_short:
            answer = replace(answer, futile=True)
        elif answer.known:
            least = _LEAST_ERROR * abs(answer.estimate)
            answer = with_least_error(answer, least, summaries[0].chunks, confidence)
        return replace(answer, crude_sd=bernoulli_sd(answer.estimate) if self.is_a_share else None)


def sized(spec: methods.WeightedEnsemble, problem: Problem, budget: Budget) -> Pilot[Sized]:
    """Raises `Unsuited` if the chain has no cycles to give its long run."""
    question = check(problem)
    outlook = yield from computed(prospect)
    if outlook.refusal:
        raise Unsuited(outlook.refusal)
    affordable = budget.samples * _SHARE_OF_BUDGET / _PILOT_REPLICATES
    most = min(
        _MOST_PARTICLES, _MOST_CHILDREN / len(question.moves), budget.samples / ENOUGH_REPLICATES
    )
    particles = spec.particles or int(max(min(_FEWEST_PARTICLES, most), methods.FEWEST_PARTICLES))
    while True:
        estimator = yield from _estimator(EnsembleSampler(particles), outlook, problem, budget)
        if spec.particles or budget.out_of_time or particles > affordable:
            return Sized(estimator, None)
        summaries = yield [partial(_replicate, estimator)] * _PILOT_REPLICATES
        merged = reduce(operator.add, summaries)
        answer = estimator.estimate([merged], problem.job.confidence)
        assert answer
        cost = merged.stats.sums[COST]
        particles *= _GROWTH
        is_at_its_limit = particles > most or cost * _GROWTH > _MOST_NANOSECONDS_A_STAGE
        if is_at_its_limit or merged.stats.cut_short or _is_even(answer, merged, problem):
            return Sized(
                estimator, PilotRun(estimator, answer, merged.samples, cost / merged.samples)
            )


def _replicate(estimator: SamplingEstimator, problem: Problem, stream: Stream) -> ChunkSummary:
    size = estimator.schedule.first
    return collect(estimator.sampler, estimator.statistic.accumulator(), size, problem, stream)


def _is_even(answer: IntervalEstimate, merged: ChunkSummary, problem: Problem) -> bool:
    cycles, total, squares = merged.stats.sums[CYCLES:]
    if cycles and cycles * squares / total**2 - 1 > _MOST_RELATIVE_VARIANCE_OF_A_LENGTH:
        return False
    if not (answer.known and answer.estimate):
        return False
    return merged.chunks * (answer.std_error / answer.estimate) ** 2 <= _MOST_RELATIVE_VARIANCE


def _estimator(
    sampler: EnsembleSampler, outlook: Prospect, problem: Problem, budget: Budget
) -> Pilot[SamplingEstimator]:
    question, method = question_of(problem), methods.WeightedEnsemble(particles=sampler.particles)
    statistic = (yield from sampled(method, sampler, problem, budget)).statistic
    if outlook.has_home and not question.readings:
        statistic = RatioStatistic(SamplingDesign.REPLICATES, question.is_probability)
    return _EnsembleEstimator(
        method=method,
        sampler=sampler,
        statistic=statistic,
        schedule=sampler.schedule(problem),
        is_a_share=question.is_probability,
        is_a_mean=not question.readings,
    )


def finished(
    estimator: SamplingEstimator, problem: Problem, budget: Budget
) -> Pilot[SamplingEstimator]:
    """The estimator with its scenarios, sized to what is left of the budget."""
    question = question_of(problem)
    if not question.readings and (question.is_probability or question.is_a_life):
        (shown,) = yield [partial(shown_by_ensembles, estimator.schedule.first)]
        estimator = replace(estimator, scenarios=shown.value)
    return estimator.within(problem, budget)
