"""A short run of an estimator, and what it says of the work that the whole job would take."""

import math
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.model import Problem
from rarecast_workers.sampling.cost import chunks_for, cost_per_sample
from rarecast_workers.sampling.estimator import ChunkSummary, SamplingEstimator, collect
from rarecast_workers.sampling.plan import Budget, Pilot
from rarecast_workers.sampling.stages import tentatively
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.statistics.diagnostics.missed_mass import HARDLY_EVER
from rarecast_workers.statistics.intervals import IntervalEstimate
from rarecast_workers.streams import Stream

PILOT_RUN_SAMPLES = 4096
"""The usual length of a pilot run. Crude sampling then sees an event of 1 in 250 well enough."""

# These know a variance to within a factor of two, which is enough to rank methods.
_REPLICATES = 8
# A user's function may be slow, so its runs are this many times shorter.
_SHORTER_WITH_A_USER_FUNCTION = 8
# A run of a slow model is cut to this long, but keeps the samples that a diagnostic needs.
_MOST_NANOSECONDS = 5e7
_FEWEST_SAMPLES = 300
# Its samples are thrown away, and several methods may each have a run and a longer one.
_SHARE_OF_BUDGET = 1 / 16
_MOST_SHARE_OF_BUDGET = 1 / 4
# Fewer samples than this say nothing of a variance.
_TOO_FEW_SAMPLES = 16
# Each further run is this many times longer, until a few large weights no longer carry a sound one.
_LONGER = 8
# A run with this relative error is as long as a usual job, so its flaw would be that job's too.
# Short of it, even the best tilt for 1e-250 has weights so spread that they may look unbounded.
_PRECISE_ENOUGH_TO_JUDGE = 0.01
# This is the relative error of 16 hits. A rougher run cannot tell its own efficiency.
_ROUGHEST = 0.25
# Terms with a smaller relative error hardly vary, and may be uneven in their last digits alone.
_ALL_BUT_EXACT = 1e-4
# A larger ratio of standard deviations would have no finite square.
_LARGEST_RATIO = 1e150


@dataclass(frozen=True)
class PilotRun:
    """The answer from a few samples of an estimator, and what each of them cost."""

    estimator: SamplingEstimator
    answer: IntervalEstimate
    samples: int
    cost_per_sample: float

    @property
    def flaw(self) -> str | None:
        """Why its error, and so its efficiency, cannot be believed; None if it can."""
        answer = self.answer
        if self._misses_a_region:
            return "its proposal misses a region that an independent pilot found"
        codes = sorted(answer.faults)
        is_all_but_exact = 0 < answer.std_error < _ALL_BUT_EXACT * abs(answer.estimate)
        if codes == ["uneven_weights"] and is_all_but_exact:
            return None
        if codes:
            return f"its pilot run warned of {' and '.join(codes)}"
        is_precise = answer.std_error < _ROUGHEST * abs(answer.estimate)
        if is_precise or math.isfinite(answer.stopping_error):
            return None
        return "its pilot run was too noisy to measure its error"

    @property
    def may_be_too_short(self) -> bool:
        """Whether it rests on so few samples that sound weights could look uneven."""
        is_rough = self.answer.std_error > _PRECISE_ENOUGH_TO_JUDGE * abs(self.answer.estimate)
        return is_rough and not self._misses_a_region

    @property
    def _misses_a_region(self) -> bool:
        checks = self.estimator.coverage_checks
        return any(check.missed_in(HARDLY_EVER, self.answer.estimate) for check in checks)

    @property
    def variance_reduction(self) -> float:
        """Crude sampling's variance over its own. On a curve, each has its own worst point."""
        answer = self.answer
        if not answer.std_error:
            return math.inf
        sd = answer.std_error * math.sqrt(self.samples)
        crude_sd = answer.crude_sd or 0
        if reached := [point for point in answer.points if point.estimate]:
            worst_relative_sd = max(
                (point.crude_sd or 0) / abs(point.estimate) for point in reached
            )
            crude_sd = worst_relative_sd * abs(answer.estimate)
        return min(crude_sd / sd, _LARGEST_RATIO) ** 2

    @property
    def efficiency(self) -> float:
        """The crude samples that a nanosecond of it is worth."""
        return self.variance_reduction / self.cost_per_sample

    def samples_needed(self, stop: StopRule) -> float:
        """The samples that the job's precision would take, at the worst point of a curve."""
        rows = self.answer.points or [self.answer]
        return self.samples * max(stop.work_factor(row.estimate, row.std_error) for row in rows)

    def predicted_cost(self, stop: StopRule, budget: Budget) -> float:
        """The nanoseconds that the job would take; infinite if it would end short of its error."""
        if self.flaw:
            return math.inf
        if not stop.asks_for_precision:
            return min(budget.samples * self.cost_per_sample, stop.seconds * 1e9)
        needed = self.samples_needed(stop)
        return needed * self.cost_per_sample if needed < budget.samples else math.inf


def pilot_run(
    estimator: SamplingEstimator,
    samples: int,
    problem: Problem,
    budget: Budget,
    nanoseconds: float = _MOST_NANOSECONDS,
) -> Pilot[PilotRun | None]:
    """A run of about that many samples, or None if it cannot be afforded or its formula failed."""
    counted = estimator.schedule.cost or problem.main.cost
    if estimator.sampler.design is SamplingDesign.REPLICATES:
        chunks, size = _REPLICATES, estimator.schedule.first
    else:
        samples = _affordable(samples, nanoseconds / counted, problem, budget)
        chunks = chunks_for(problem, samples)
        size = samples // max(chunks, 1)
    is_affordable = _TOO_FEW_SAMPLES <= chunks * size <= budget.samples * _MOST_SHARE_OF_BUDGET
    if budget.out_of_time or not is_affordable:
        return None

    stage = [partial(_run, estimator, size)] * chunks
    if estimator.sampler.design is SamplingDesign.CRUDE:
        # A formula that fails under the model's own law fails the job, whatever method would run.
        summaries = yield stage
    else:
        summaries = yield from tentatively(stage, size)
    if len(summaries) < chunks:
        return None
    merged = reduce(add, summaries)
    answer = estimator.estimate([merged], problem.job.confidence)
    assert answer
    return PilotRun(estimator, answer, merged.samples, cost_per_sample(problem, budget, counted))


def patient_pilot_run(
    estimator: SamplingEstimator, samples: int, problem: Problem, budget: Budget
) -> Pilot[PilotRun | None]:
    """A pilot run, and then longer ones while it reaches the event but looks flawed.

    After the second, it goes on only while the flaw may be that the run is short, and time allows.
    """
    run = yield from pilot_run(estimator, samples, problem, budget)
    while run and run.flaw and run.answer.estimate:
        samples *= _LONGER
        longer = yield from pilot_run(estimator, samples, problem, budget)
        if not (longer and longer.may_be_too_short and longer.samples > _LONGER / 2 * run.samples):
            return longer or run
        run = longer
    return run


def _affordable(samples: int, in_time: float, problem: Problem, budget: Budget) -> int:
    if problem.main.calls_user_function:
        samples //= _SHORTER_WITH_A_USER_FUNCTION
    return int(min(samples, max(in_time, _FEWEST_SAMPLES), budget.samples * _SHARE_OF_BUDGET))


def _run(estimator: SamplingEstimator, size: int, problem: Problem, stream: Stream) -> ChunkSummary:
    return collect(estimator.sampler, estimator.statistic.accumulator(), size, problem, stream)
