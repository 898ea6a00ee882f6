"""Sizes a weighted ensemble by a pilot, and makes its estimator."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

from rarecast_spec.errors import JobFailed
from rarecast_spec.job import methods
from rarecast_workers.algorithms.chains.ensembles import tilt
from rarecast_workers.algorithms.chains.ensembles.ensemble import NO_TILT
from rarecast_workers.algorithms.chains.ensembles.habits import LONGEST_CYCLE, comes_back
from rarecast_workers.algorithms.chains.ensembles.replicates import (
    COST,
    CYCLES,
    SIZE,
    UNENDED,
    EnsembleSampler,
    bins_of,
)
from rarecast_workers.algorithms.chains.ensembles.scenarios import shown_by_ensembles
from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.algorithms.chains.restating import question_of
from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.estimands.conditional import RatioStatistic
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.estimator import ChunkSummary, SamplingEstimator, collect, sampled
from rarecast_workers.sampling.pilot_runs import PilotRun
from rarecast_workers.sampling.plan import Budget, Pilot
from rarecast_workers.sampling.stages import computed
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.replicates import ENOUGH_REPLICATES
from rarecast_workers.statistics.intervals import (
    IntervalEstimate,
    bernoulli_sd,
    joined,
    with_least_error,
)
from rarecast_workers.streams import Stream

# A smaller ensemble spends its time in Python. Each next size is this many times larger.
_FEWEST_PARTICLES, _MOST_PARTICLES, _GROWTH = 256, 2**16, 4
# The children of all the particles are held at once.
_MOST_CHILDREN = 2**22
# These know a variance well enough to choose a size.
_PILOT_REPLICATES = 8
# Larger ensembles than give this are hardly more efficient. Replicates that vary much more are so
# skewed that any number of them may all fall short.
_MOST_RELATIVE_VARIANCE, _DOUBTFUL_RELATIVE_VARIANCE = 0.25, 1.0
# Each fit moves the tilt as far as its ensemble can show, and it has mostly settled after these.
_FITS = 4
# A few skewed replicates mostly show too little of their variance, so a tilt is learnt well before.
_RELATIVE_VARIANCE_WORTH_A_TILT = 0.01
# The bias of a law in the long run is then about 1e-4.
_MOST_RELATIVE_VARIANCE_OF_A_LENGTH = 0.02
# A pilot's stage is kept to this many nanoseconds, and to a share of the job's samples and of its
# time.
_LONGEST_STAGE = 2e10
_SHARE_A_STAGE = 1 / 8
# Replicates may all agree because none kept some light child. Its part is about that of one
# particle of its bin in the whole run, and a bin has some tenth of them, so that is the least
# error.
_UNSEEN_PARTICLES = 10


class Prospect(NamedTuple):
    """What a chain's plain run says of its ensembles."""

    has_home: bool
    has_rare_moves: bool
    has_rare_turns: bool
    can_be_tilted: bool
    refusal: str | None


class Sized(NamedTuple):
    """An estimator, and the pilot run at its size if the budget allowed one."""

    estimator: SamplingEstimator
    run: PilotRun | None


def check(problem: Problem) -> Question:
    question = question_of(problem)
    if question.is_steady and question.has_drawn_start:
        raise Unsuited("its cycles give the long run of a chain whose parameters are not drawn")
    return question


def prospect(problem: Problem) -> Prospect:
    question, (habits, bins) = question_of(problem), bins_of(problem)
    why = _why_cycles_fail(question, habits.home) if question.is_steady else None
    refusal = str(question.does_not_come_back(why)) if why else None
    rarities = habits.has_rare_moves, bool(bins.rare_turns)
    return Prospect(habits.home is not None, *rarities, tilt.can_be_tilted(problem), refusal)


def _why_cycles_fail(question: Question, home: Floats | None) -> str | None:
    if home is None:
        return "a plain run returned to no state often, so it is unstable or too widely spread"
    if comes_back(question, home, Stream(0)):
        return None
    state = question.describe(home[:, 0])
    return f"a path took over {LONGEST_CYCLE:,} moves to return to {state}, so it may be unstable"


@dataclass(frozen=True, kw_only=True)
class _EnsembleEstimator(SamplingEstimator):
    is_a_share: bool
    is_a_mean: bool
    """Whether a replicate is one sum, from which the spread of plain samples cannot be told."""

    def estimate(
        self, summaries: Sequence[ChunkSummary], confidence: float
    ) -> IntervalEstimate | None:
        (merged,) = summaries
        answer = super().estimate(summaries, confidence)
        if not (answer and answer.known):
            return answer
        if merged.stats.cut_short:
            return replace(answer, futile=True)
        if not (self.is_a_mean or answer.points):
            return answer
        is_uneven = _DOUBTFUL_RELATIVE_VARIANCE < _relative_variance(answer, merged) < math.inf
        if is_uneven or merged.stats.sums[UNENDED]:
            return replace(answer, warnings=[*answer.warnings, warnings.uneven_ensembles()])

        def allowing_for_the_unseen(each: IntervalEstimate) -> IntervalEstimate:
            least = _UNSEEN_PARTICLES / merged.samples * abs(each.estimate)
            return with_least_error(each, least, merged.chunks, confidence)

        if answer.points:
            return joined(list(map(allowing_for_the_unseen, answer.numbers)))
        crude_sd = bernoulli_sd(answer.estimate) if self.is_a_share else None
        return replace(allowing_for_the_unseen(answer), crude_sd=crude_sd)


def _relative_variance(answer: IntervalEstimate, merged: ChunkSummary) -> float:
    """That of one replicate. Where gains and losses cancel, it is relative to their sizes."""
    size = max(abs(answer.estimate), merged.stats.sums[SIZE] / merged.chunks)
    return merged.chunks * (answer.std_error / size) ** 2 if answer.known and size else math.inf


def sized(spec: methods.WeightedEnsemble, problem: Problem, budget: Budget) -> Pilot[Sized]:
    """Raises `Unsuited` if the chain has no cycles to give its long run.

    While its replicates are uneven it takes more particles, and it learns a tilt the first time.
    """
    check(problem)
    outlook = yield from computed(prospect)
    if outlook.refusal:
        raise Unsuited(outlook.refusal)
    most = spec.particles or _most_particles(question_of(problem), budget)
    sampler = EnsembleSampler(spec.particles or min(_FEWEST_PARTICLES, most), NO_TILT)
    fits = _FITS if outlook.can_be_tilted else 0
    allowed = StopRule.of(problem.job).seconds * 1e9 * _SHARE_A_STAGE
    while True:
        estimator = yield from _estimator(sampler, outlook, problem, budget)
        samples = sampler.particles * _PILOT_REPLICATES
        if budget.out_of_time or samples > budget.samples * _SHARE_A_STAGE:
            return Sized(estimator, None)
        outcome = yield from _pilot_run(estimator, problem)
        if not outcome:
            return Sized(estimator, None)
        run, merged = outcome
        limit = _RELATIVE_VARIANCE_WORTH_A_TILT if fits else _MOST_RELATIVE_VARIANCE
        next_cost = merged.stats.sums[COST] * _GROWTH
        can_grow = sampler.particles * _GROWTH <= most and next_cost <= min(allowed, _LONGEST_STAGE)
        if merged.stats.cut_short or _is_even(run.answer, merged, limit) or not (can_grow or fits):
            return Sized(estimator, run)
        sampler = replace(sampler, particles=sampler.particles * (_GROWTH if can_grow else 1))
        for _ in range(fits):
            (fitted,) = yield [partial(tilt.improved, sampler.tilt, sampler.particles)]
            sampler = replace(sampler, tilt=fitted.value)
        fits = 0


def _most_particles(question: Question, budget: Budget) -> int:
    """A job that limits its samples must have room for its replicates, and for its pilot's."""
    within_budget = budget.samples / (2 * ENOUGH_REPLICATES)
    most = min(_MOST_PARTICLES, _MOST_CHILDREN / len(question.moves), within_budget)
    return max(int(most), methods.FEWEST_PARTICLES)


def _pilot_run(
    estimator: SamplingEstimator, problem: Problem
) -> Pilot[tuple[PilotRun, ChunkSummary] | None]:
    """None if the job has no time for both a pilot and a run.

    Two replicates go first, since if they are cut short the rest would only take as long.
    """
    summaries = yield [partial(_replicate, estimator)] * 2
    if not any(summary.stats.cut_short for summary in summaries):
        seconds_each = summaries[0].stats.sums[COST] / 1e9
        seconds_needed = seconds_each * (_PILOT_REPLICATES + ENOUGH_REPLICATES)
        if seconds_needed > StopRule.of(problem.job).seconds:
            return None
        summaries = summaries + (yield [partial(_replicate, estimator)] * (_PILOT_REPLICATES - 2))
    merged = reduce(operator.add, summaries)
    answer = estimator.estimate([merged], problem.job.confidence)
    assert answer
    cost = merged.stats.sums[COST] / merged.samples
    return PilotRun(estimator, answer, merged.samples, cost), merged


def _replicate(estimator: SamplingEstimator, problem: Problem, stream: Stream) -> ChunkSummary:
    size = estimator.schedule.first
    return collect(estimator.sampler, estimator.statistic.accumulator(), size, problem, stream)


def _is_even(answer: IntervalEstimate, merged: ChunkSummary, limit: float) -> bool:
    cycles, total, squares = merged.stats.sums[CYCLES:]
    if cycles and cycles * squares / total**2 - 1 > _MOST_RELATIVE_VARIANCE_OF_A_LENGTH:
        return False
    return not answer.faults and _relative_variance(answer, merged) <= limit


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


def planned(
    spec: methods.WeightedEnsemble, problem: Problem, budget: Budget
) -> Pilot[SamplingEstimator]:
    """The estimator where no other method is left to try, so that a refusal fails the job."""
    try:
        estimator, _ = yield from sized(spec, problem, budget)
    except Unsuited as reason:
        raise JobFailed(str(reason)) from None
    return (yield from finished(estimator, problem, budget))


def finished(
    estimator: SamplingEstimator, problem: Problem, budget: Budget
) -> Pilot[SamplingEstimator]:
    """The estimator with its scenarios, sized to what is left of the budget."""
    question = question_of(problem)
    if not question.readings and (question.is_probability or question.is_a_life):
        assert isinstance(estimator.sampler, EnsembleSampler)
        (shown,) = yield [partial(shown_by_ensembles, estimator.sampler)]
        estimator = replace(estimator, scenarios=shown.value)
    return estimator.within(problem, budget)
