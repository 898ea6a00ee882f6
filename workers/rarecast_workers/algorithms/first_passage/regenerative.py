"""High levels of a regenerative process, from cycles under a change of measure that lifts them.

A cycle, such as a queue's busy period, runs until it ends or first reaches the level k. Then

    P(peak >= k) = E'[the likelihood ratio on reaching k, or 0],

which is unbiased (Sadowsky 1991, for a queue). As cycles are independent and alike,

    E[time to reach k] = E[length of a cycle, cut at k] / P(peak >= k).

The numerator is not rare, so it is sampled under the model's own law, apart from the denominator
(Goyal, Shahabuddin, Heidelberger, Nicola and Glynn 1992). That ratio has a bias of order 1 / n, and
its error comes from the delta method. Both fail as Siegmund's algorithm does: under a change far
from the tilt by Lundberg's exponent, the weights' variance grows exponentially with k.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rarecast_spec.parsing.base import Spec
from rarecast_spec.results.result import Diagnostics
from rarecast_workers.algorithms.first_passage import tilted_cycles
from rarecast_workers.algorithms.first_passage.running_maximum import RunningMaximumQuery
from rarecast_workers.distributions.measure_change.changes import ChangeOfMeasure, Unchanged
from rarecast_workers.estimands import Estimand, SamplingDesign
from rarecast_workers.estimands.mean import MeanStatistic
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.formulas.analysis.affine import Affine
from rarecast_workers.model import Problem
from rarecast_workers.processes.capabilities import (
    CyclePeak,
    Cycles,
    CycleSimulator,
    Regenerative,
    TimeToLevel,
)
from rarecast_workers.processes.entry import MOST_CUSTOMERS
from rarecast_workers.sampling.estimator import ChunkSummary, collect
from rarecast_workers.sampling.partial_evaluator import PartialEvaluator
from rarecast_workers.sampling.plan import Budget, Estimator, PilotResult
from rarecast_workers.sampling.sampler import (
    Block,
    ChunkStats,
    Sampler,
    from_logs,
    in_blocks,
    of_terms,
)
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.intervals import IntervalEstimate, student_t_interval, unknown
from rarecast_workers.streams import Stream

# Cycles simulated at once: enough to hide the calls from Python, and few enough to stay in cache.
_LANES = 2048
# The cost model's price of rising by one level, which takes a few arrivals and departures.
_NANOSECONDS_A_LEVEL = 100
# The error bar needs many replicates, so one is kept to about 3 ms at that price.
_LEVELS_A_REPLICATE = 2**15
# A cycle takes several customers for each level that it gains, and must stay within their cap.
_HIGHEST_LEVEL = MOST_CUSTOMERS / 10

# The ratio's two parts, and the statistic of each.
_NUMERATOR, _DENOMINATOR = range(2)
_MEAN_LENGTH = MeanStatistic(SamplingDesign.CRUDE, is_probability=False)
_PROBABILITY = MeanStatistic(SamplingDesign.WEIGHTED, is_probability=True)


@dataclass(frozen=True)
class CyclePeakProblem:
    """An estimand that reads nothing but the highest level within one cycle."""

    name: str
    process: Regenerative
    query: RunningMaximumQuery


class Rescaling(NamedTuple):
    """The map from a mean time t to the answer, `offset` + `factor` t."""

    factor: float
    offset: float


def rescaling_of(estimand: Estimand) -> Rescaling:
    """How the answer follows from the mean time. Raises `Unsuited` if it does not."""
    output = Affine.of((1, estimand.output))
    if estimand.traits.is_expectation and output.alone:
        node, factor = output.alone
        if node.functional:
            return Rescaling(factor, output.constant)
    raise Unsuited("it gives only the mean of an overflow time")


@dataclass(frozen=True)
class HittingTimeProblem:
    """An estimand that reads nothing but the time at which the process first reaches `level`."""

    name: str
    process: Regenerative
    estimand: Estimand
    level: int

    def rescaling(self) -> Rescaling:
        return rescaling_of(self.estimand)


RegenerativeProblem = CyclePeakProblem | HittingTimeProblem


def find(problem: Problem) -> RegenerativeProblem | None:
    """The problem as one about the cycles of a regenerative entry, if it is that."""
    processes = problem.main.having(Regenerative)
    if len(problem.main.entries) != 1 or not processes:
        return None
    process, node, readers = processes[0]
    match process.cycle_functional(readers[0]):
        case TimeToLevel(level):
            return HittingTimeProblem(node.label, process, problem.estimand, level)
        case CyclePeak():
            query = RunningMaximumQuery(problem.estimand, readers[0], start=0.0, sign=1.0)
            return CyclePeakProblem(node.label, process, query)
    return None


def peak_sampler(
    peak: CyclePeakProblem, changes: Sequence[ChangeOfMeasure], decay_rate: float | None
) -> "OverflowSampler | PeakLawSampler":
    """The sampler under a change of measure for each term of the process's driving walk.

    `decay_rate` is the exponential rate at which the peak's tail falls, if that is known.
    """
    query = peak.query
    height = query.stopping_height(decay_rate) if query.threshold is None else query.threshold
    if height > _HIGHEST_LEVEL:
        raise Unsuited(f"each busy period would have to reach {height:.3g} customers")
    level = max(math.floor(height) + 1, 1)
    if query.threshold is None:
        return PeakLawSampler(peak, changes, level)
    return OverflowSampler(peak.process, changes, level)


@dataclass(frozen=True)
class OverflowSampler(Sampler):
    """Samples of the likelihood ratio on reaching `level`, which average to P(peak >= level)."""

    process: Regenerative
    changes: Sequence[ChangeOfMeasure]
    level: int

    def schedule(self, problem: Problem) -> Schedule:
        return Schedule.at_cost(self.level * _NANOSECONDS_A_LEVEL)

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        for cycles in _in_batches(self.process.cycles(self.changes, stream), self.level, stats):
            weights = from_logs(cycles.log_weights)
            yield of_terms(np.where(cycles.peaks >= self.level, weights, 0.0))

    def hides_the_model(self, problem: Problem) -> bool:
        return True

    def scenarios(
        self, problem: Problem, stream: Stream, most_samples: float
    ) -> PilotResult[ScenarioSample] | None:
        # Of the arrivals during one service, all but one stay.
        service, gap = (change.mean for change in self.changes)
        steps = self.level / (1 - gap / service) if service > gap else math.inf
        level = self.level - 1
        return tilted_cycles.scenarios(problem, self.changes, level, steps, stream, most_samples)


@dataclass(frozen=True)
class PeakLawSampler(Sampler):
    """The peak's whole law, as each level k with the weight P(peak >= k) - P(peak >= k + 1).

    All that lies above `level` is put at it. The same cycles serve every k, so the error bar comes
    from whole chunks.
    """

    peak: CyclePeakProblem
    changes: Sequence[ChangeOfMeasure]
    level: int
    design = SamplingDesign.REPLICATES

    def schedule(self, problem: Problem) -> Schedule:
        return Schedule.even(math.ceil(_LEVELS_A_REPLICATE / self.level))

    def gives_whole_samples(self, problem: Problem) -> bool:
        return True

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        simulator = self.peak.process.cycles(self.changes, stream)
        reached = np.zeros(self.level + 1)
        stats.cut_short += simulator.run(stats.samples, self.level, reached=reached).cut_short
        peaks = np.arange(1.0, self.level + 1)
        weights = -np.diff(reached) / stats.samples
        evaluator = PartialEvaluator(problem, stream, [self.peak.query.reader])
        yield from evaluator.blocks(peaks[None], weights)


@dataclass(frozen=True)
class _CycleLengthSampler(Sampler):
    """The lengths of cycles under the model's own law, each cut where it reaches `level`."""

    level: int
    design = SamplingDesign.CRUDE

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        process = problem.main.having(Regenerative)[0].entry
        unchanged = [Unchanged(term.law) for term in process.driving_walk().terms]
        for cycles in _in_batches(process.cycles(unchanged, stream), self.level, stats):
            yield Block([cycles.lengths], np.ones(cycles.lengths.size))


def _in_batches(simulator: CycleSimulator, level: int, stats: ChunkStats) -> Iterator[Cycles]:
    """A chunk's cycles."""
    for count, lanes in in_blocks(stats.samples, _LANES):
        for _ in range(count):
            cycles = simulator.run(lanes, level)
            stats.cut_short += cycles.cut_short
            yield cycles


@dataclass(frozen=True, kw_only=True)
class RegenerativeRatio(Estimator[ChunkSummary]):
    """The mean time to reach a level, as a mean cycle's length over P(peak >= level)."""

    lengths: Sampler
    overflows: Sampler
    schedule: Schedule
    rescaling: Rescaling

    @classmethod
    def of(
        cls,
        method: Spec,
        hitting: HittingTimeProblem,
        overflows: Sampler,
        problem: Problem,
        budget: Budget,
    ) -> "RegenerativeRatio":
        """The estimator whose two parts take half of the budget each."""
        # A variance needs two samples.
        half = math.inf if budget.samples == math.inf else max(budget.samples // 2, 2)
        schedule = overflows.schedule(problem).ending_at(half)
        return cls(
            method=method,
            lengths=_CycleLengthSampler(hitting.level),
            overflows=overflows,
            schedule=schedule,
            rescaling=hitting.rescaling(),
            rounds=schedule.chunks,
            spends_budget=True,
        )

    @property
    def parts(self) -> int:
        return 2

    def run(self, problem: Problem, stream: Stream, part: int, round: int) -> ChunkSummary:
        size = self.schedule.size(round)
        if part == _NUMERATOR:
            return collect(self.lengths, _MEAN_LENGTH.accumulator(), size, problem, stream)
        return collect(self.overflows, _PROBABILITY.accumulator(), size, problem, stream)

    def estimate(self, summaries: Sequence[ChunkSummary], confidence: float) -> IntervalEstimate:
        overflows = summaries[_DENOMINATOR].summary
        length = _MEAN_LENGTH.estimate(summaries[_NUMERATOR].summary, confidence)
        probability = _PROBABILITY.estimate(overflows, confidence)
        time = length.estimate / probability.estimate if probability.estimate else math.inf
        if not math.isfinite(time):
            return unknown(warnings.no_hits(1.0))
        std_error = math.hypot(
            length.std_error / probability.estimate,
            time * (probability.std_error / probability.estimate),
        )
        # Lengths that never vary are no fault: the first level is reached at once, in a time of 0.
        length_is_reliable = math.isfinite(length.stopping_error) or not time
        length_warnings = length.warnings if length.std_error else []
        factor, offset = self.rescaling
        answer = student_t_interval(
            offset + factor * time,
            abs(factor) * std_error,
            length.degrees_of_freedom,
            confidence,
            [*length_warnings, *probability.warnings],
            length_is_reliable and math.isfinite(probability.stopping_error),
        )
        effective_hits = overflows.tail_diagnostic.moments.effective_sample_size
        return replace(answer, bias_sample_size=effective_hits)

    def diagnostics(self, summaries: Sequence[ChunkSummary]) -> Diagnostics:
        return _PROBABILITY.diagnostics(summaries[_DENOMINATOR].summary)
