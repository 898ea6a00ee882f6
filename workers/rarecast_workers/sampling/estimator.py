"""The estimator that most methods share: a sampler's weighted samples, read by a statistic."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Self

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.parsing.base import Spec
from rarecast_spec.results.result import Diagnostics, ResultWarning
from rarecast_workers.estimands import Accumulator, Estimand, SamplingDesign, Statistic
from rarecast_workers.estimands.draws import HighestDraws, HighestDrawsAccumulator
from rarecast_workers.estimands.failures import WithFailures
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.estimands.several import JointStatistic
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.entry import MOST_CUSTOMERS, MOST_MOVES_TO_A_HORIZON, MOST_STEPS
from rarecast_workers.sampling.plan import Budget, Estimator, Pilot, PilotResult
from rarecast_workers.sampling.sampler import Block, ChunkStats, Rider, Sampler
from rarecast_workers.sampling.scenarios import ScenarioAccumulator
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.diagnostics import missed_mass, warnings
from rarecast_workers.statistics.diagnostics.missed_mass import MissedMass
from rarecast_workers.statistics.intervals import IntervalEstimate, LevelEstimate
from rarecast_workers.statistics.unseen import UNBOUNDED, Bounds
from rarecast_workers.streams import Stream

# A quantile's pilot only places a grid, which widens past what the pilot saw. So it needs few hits,
# and takes a bounded number of chunks and a small share of the budget to find them.
_PILOT_HITS = 16
_PILOT_SAMPLES = 2**14
_MOST_PILOT_CHUNKS = 32
_BUDGET_OVER_PILOT = 10
# One replicate spreads its samples over all levels, so more are kept to hold those of the last.
_DRAWS_KEPT_OF_A_REPLICATE = 16 * _PILOT_SAMPLES
# With more runs cut short than this, the bias is as large as a default error, so the run ends.
_FUTILE_SHARE = 0.01
# Scenarios explain and do not measure, so they come from this many samples and cost little.
_SAMPLES_SHOWN = 8192
_BUDGET_OVER_SCENARIOS = 20


@dataclass(frozen=True)
class ChunkSummary:
    """The statistic's summary of some chunks, and what else they did."""

    summary: Any
    stats: ChunkStats
    chunks: int = 1

    @property
    def samples(self) -> int:
        return self.stats.samples

    def __add__(self, other: "ChunkSummary") -> "ChunkSummary":
        return ChunkSummary(
            self.summary + other.summary, self.stats + other.stats, self.chunks + other.chunks
        )


def collect(
    sampler: Sampler,
    accumulator: Accumulator,
    size: int,
    problem: Problem,
    stream: Stream,
    hits_shown: float = 0,
) -> ChunkSummary:
    """Runs one chunk of `size` samples, and gathers scenarios from its first `hits_shown` hits."""
    stats = ChunkStats(size)
    shown = ScenarioAccumulator(stream, hits_shown)
    with np.errstate(all="ignore"):
        for block in sampler.blocks(problem, stream, stats):
            if block.evaluator and shown.wanted > 0:
                shown.add_block(block.evaluator, block.outputs[0] * block.weights)
                stats.scenarios = shown.scenarios
            if not accumulator.add(block.outputs, block.weights):
                _add_what_the_model_can_draw(accumulator, block)
        count = 1 if sampler.design is SamplingDesign.REPLICATES else size
        return ChunkSummary(accumulator.summary(count), stats)


def _add_what_the_model_can_draw(accumulator: Accumulator, block: Block) -> None:
    """A proposal may draw what the model cannot, and the formula need not be defined there."""
    outputs = [np.where(block.weights == 0, 0.0, output) for output in block.outputs]
    if accumulator.add(outputs, block.weights):
        return
    for output in outputs:
        if block.evaluator and not np.isfinite(output).all():
            raise block.evaluator.failure(np.atleast_2d(output).sum(axis=0))
    raise JobFailed("a weighted sample is not finite; choose a milder proposal")


@dataclass(frozen=True, kw_only=True)
class SamplingEstimator(Estimator[ChunkSummary]):
    """Repeats a sampler's chunks, and reads them with the estimand's statistic."""

    sampler: Sampler
    statistic: Statistic
    schedule: Schedule
    lundberg_bound: float | None = None
    coverage_checks: Sequence[MissedMass] = ()
    """Where independent pilots found the answer, and how seldom the sampler goes there."""
    rider: Rider | None = None

    def run(self, problem: Problem, stream: Stream, part: int, round: int) -> ChunkSummary:
        size = self.schedule.size(round)
        shown = self._hits_shown(round, size) if problem.estimand.traits.has_scenarios else 0
        sampler = self.rider.on(self.sampler, self.schedule, round) if self.rider else self.sampler
        return collect(sampler, self.statistic.accumulator(), size, problem, stream, shown)

    def _hits_shown(self, round: int, size: int) -> float:
        """Early chunks give the scenarios. A small one is taken whole, as it may be sorted."""
        if self.schedule.start(round) < _SAMPLES_SHOWN:
            return math.inf if size <= _SAMPLES_SHOWN else _SAMPLES_SHOWN / 4
        # A crude run's hits may all come late.
        return 1 if self.sampler.design is SamplingDesign.CRUDE else 0

    def within(
        self, problem: Problem, budget: Budget, most: float = math.inf, expected: float = 0
    ) -> Self:
        """This estimator, sized to spend what is left of the budget, or `most` if that is less.

        If the run is `expected` to take many samples, it starts with larger chunks.
        """
        schedule = self.sampler.schedule(problem)
        total = max(min(budget.samples, most), 1)
        if not schedule.spreads:
            schedule = schedule.expecting(min(expected, total))
        if self.sampler.design is SamplingDesign.REPLICATES and total < math.inf:
            total = max(total // schedule.first, 2) * schedule.first
        schedule = schedule.ending_at(total)
        spends_budget = budget.samples <= most
        return replace(self, schedule=schedule, rounds=schedule.chunks, spends_budget=spends_budget)

    def estimate(
        self, summaries: Sequence[ChunkSummary], confidence: float
    ) -> IntervalEstimate | None:
        (merged,) = summaries
        stats = merged.stats
        if self.sampler.design is SamplingDesign.REPLICATES and merged.chunks < 2:
            return None
        with np.errstate(all="ignore"):
            answer = self.statistic.estimate(merged.summary, confidence)
        if stats.levels.reached.size:
            levels = stats.levels.estimates(self.sampler.thresholds, merged.chunks)
            raised = [*answer.warnings, *self.warnings_of(levels)]
            answer = replace(answer, levels=levels, warnings=raised)
        answer = missed_mass.judge(self.coverage_checks, answer, stats.samples)
        return _with_runs_cut_short(answer, stats) if stats.cut_short else answer

    def diagnostics(self, summaries: Sequence[ChunkSummary]) -> Diagnostics:
        diagnostics = self.statistic.diagnostics(summaries[0].summary)
        return diagnostics.model_copy(update={"lundberg_bound": self.lundberg_bound})

    def scenarios_in(self, summaries: Sequence[ChunkSummary]) -> ScenarioSample:
        return self.scenarios + summaries[0].stats.scenarios

    def ridden_in(self, summaries: Sequence[ChunkSummary]) -> dict[int, Floats]:
        return summaries[0].stats.ridden

    def warnings_of(self, levels: list[LevelEstimate]) -> list[ResultWarning]:
        """The warnings about its levels, for a sampler that has some."""
        return []


def _with_runs_cut_short(answer: IntervalEstimate, stats: ChunkStats) -> IntervalEstimate:
    warning = warnings.runs_cut_short(
        stats.cut_short, MOST_STEPS, MOST_MOVES_TO_A_HORIZON, MOST_CUSTOMERS
    )
    return replace(
        answer,
        warnings=[*answer.warnings, warning],
        futile=stats.cut_short > _FUTILE_SHARE * stats.samples,
        hits=None,
    )


def sampled(
    method: Spec, sampler: Sampler, problem: Problem, budget: Budget, most: float = math.inf
) -> Pilot[SamplingEstimator]:
    """The estimator of a problem from a sampler, after any pilot that its statistics need."""
    if problem.variant.needs_whole_samples and not sampler.gives_whole_samples(problem):
        raise Unsuited("its samples serve the estimate alone, and not what is asked about it")
    parts = problem.estimand.parts
    statistics = []
    for estimand in parts:
        pilot = yield from _reach_for_tail(estimand, sampler, problem, budget)
        statistic = estimand.statistic(sampler.design, pilot)
        statistics.append(replace(statistic, bounds=_bounds_of(estimand, problem)))
    statistic = statistics[0]
    if len(parts) > 1:
        widths = tuple(len(estimand.outputs) for estimand in parts)
        statistic = JointStatistic(sampler.design, tuple(statistics), widths)
    if len(problem.outputs) > len(problem.estimand.outputs) and problem.may_fail:
        measured = list(problem.may_fail) if sampler.covers_failures else []
        statistic = WithFailures.of(statistic, len(problem.estimand.outputs), measured)
    estimator = SamplingEstimator(
        method=method, sampler=sampler, statistic=statistic, schedule=sampler.schedule(problem)
    )
    return estimator.within(problem, budget, most)


def _bounds_of(estimand: Estimand, problem: Problem) -> Bounds:
    """The range of what an estimand averages."""
    if not estimand.traits.averages_output:
        return (0.0, 1.0) if estimand.traits.is_probability else UNBOUNDED
    low, high = problem.range_of(estimand.output)
    return float(np.min(low)), float(np.max(high))


def _reach_for_tail(
    estimand: Estimand, sampler: Sampler, problem: Problem, budget: Budget
) -> Pilot[HighestDraws | None]:
    """The highest draws of a short run, for an estimand that must be told where its tail lies."""
    if not estimand.tail_probability:
        return None
    if foreseen := sampler.foreseen_draws(estimand, problem, Stream(0)):
        return foreseen
    schedule = sampler.schedule(problem)
    if sampler.design is SamplingDesign.REPLICATES:
        sizes, most = [schedule.first], _DRAWS_KEPT_OF_A_REPLICATE
    else:
        size: float = min(_PILOT_SAMPLES, 4 * schedule.first)
        if sampler.design is SamplingDesign.CRUDE:
            enough = _PILOT_HITS / estimand.tail_probability
            size = max(size, min(enough, _MOST_PILOT_CHUNKS * schedule.largest))
        size = min(size, max(budget.samples / _BUDGET_OVER_PILOT, 1))
        chunks = math.ceil(size / schedule.largest)
        sizes, most = [int(size / chunks)] * chunks, _PILOT_SAMPLES
    keeps_lower = len(estimand.are_probabilities) > 1
    wanted = problem.outputs.index(estimand.outputs[0]), estimand.sign, most, keeps_lower
    summaries = yield [partial(_highest_draws, sampler, size, wanted) for size in sizes]
    return reduce(operator.add, summaries).summary


def _highest_draws(
    sampler: Sampler,
    size: int,
    wanted: tuple[int, float, int, bool],
    problem: Problem,
    stream: Stream,
) -> ChunkSummary:
    return collect(sampler, HighestDrawsAccumulator(*wanted), size, problem, stream)


def with_scenarios(
    estimator: SamplingEstimator, problem: Problem, budget: Budget, expected: float = 0
) -> Pilot[SamplingEstimator]:
    """The estimator, sized to the budget, with scenarios from a pilot if its samples show none."""
    if problem.estimand.is_event_probability and estimator.sampler.hides_the_model(problem):
        most_samples = budget.samples / _BUDGET_OVER_SCENARIOS
        (shown,) = yield [partial(_scenarios, estimator.sampler, most_samples)]
        estimator = replace(estimator, scenarios=shown.value)
    return estimator.within(problem, budget, expected=expected)


def _scenarios(
    sampler: Sampler, most_samples: float, problem: Problem, stream: Stream
) -> PilotResult[ScenarioSample]:
    return sampler.scenarios(problem, stream, most_samples) or PilotResult(ScenarioSample(), 0)
