"""From the state of a run to its `Result`."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rarecast_spec.job import Job
from rarecast_spec.results.result import (
    NO_BOUND,
    Level,
    LevelTraceRow,
    MethodUsed,
    Point,
    Replications,
    Result,
    ResultWarning,
    StoppedBy,
    TraceRow,
)
from rarecast_spec.version import __version__
from rarecast_workers.execution.averaging import answers_of, average
from rarecast_workers.execution.overruns import warning_about
from rarecast_workers.execution.replication import Replication
from rarecast_workers.execution.unseen_events import bound_from_pilots, with_pilots
from rarecast_workers.model import Problem
from rarecast_workers.numerics.cancellation import Activity
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.intervals import IntervalEstimate
from rarecast_workers.statistics.moments import Moments

# Every level has a trace, so each is thinned to what a small plot needs.
_MOST_ROWS_OF_A_LEVEL = 24
# Each row averages this many times the replications of the last. Rows are then even on a log
# scale, and all of them take only six times the work of the last.
_TRACE_GROWTH = 1.2

Trace = list[tuple[int, IntervalEstimate]]
"""The answer after ever more samples, with their count."""


def report(
    problem: Problem,
    runs: Sequence[Replication],
    finished: bool,
    seconds: float,
    cpu_seconds: float,
) -> Result:
    """The result of some replications. Any that has no answer ran out of time, and is left out.

    The method, the diagnostics and the scenarios are those of the first that has one.
    """
    job = problem.job
    assert job.seed is not None
    slow_activities = [run.slow_activity for run in runs if run.slow_activity]
    stopped_by = _stopped_by(runs) if finished else None
    if not any(run.answer for run in runs):
        return report_without_answer(job, slow_activities[0], seconds, cpu_seconds, runs)
    runs = [run for run in runs if run.answer]
    estimator = runs[0].estimator
    assert estimator
    trace = _trace(problem, runs, finished)
    samples, answer = trace[-1]
    answer = with_pilots(answer, runs, job.confidence)
    main_samples = samples - sum(run.pilot_samples for run in runs)
    has_estimate = answer.known and not answer.points
    overrun = [warning_about(activity, job) for activity in slow_activities[:1]]
    return Result(
        estimate=answer.estimate if has_estimate else None,
        std_error=answer.std_error if has_estimate else None,
        relative_error=_relative_error(answer.std_error, answer.estimate),
        interval=_in_json(answer.interval) if has_estimate else None,
        confidence=job.confidence,
        variance=_finite(answer.std_error * answer.std_error) if has_estimate else None,
        variance_reduction=_variance_reduction(answer, main_samples),
        samples=samples,
        method=MethodUsed(**estimator.method.as_data()),
        reason=estimator.reason,
        not_chosen=dict(estimator.not_chosen) if estimator.not_chosen else None,
        stopped_by=stopped_by,
        warnings=[*overrun, *_warnings(job, runs, answer)],
        levels=_levels(trace) or None,
        replications=_replications(runs) if job.replications > 1 and has_estimate else None,
        points=_points(job, answer) or None,
        diagnostics=estimator.diagnostics(runs[0].summaries),
        scenarios=estimator.scenarios_in(runs[0].summaries).as_scenarios(job.model),
        trace=[
            TraceRow(samples=count, estimate=row.estimate, std_error=row.std_error)
            for count, row in trace
            if row.known
        ],
        seed=job.seed,
        version=__version__,
        seconds=seconds,
        cpu_seconds=cpu_seconds,
    )


def report_without_answer(
    job: Job,
    slow_activity: Activity,
    seconds: float,
    cpu_seconds: float = 0.0,
    runs: Sequence[Replication] = (),
) -> Result:
    """The result of a job whose time ran out before it had an estimate."""
    assert job.seed is not None
    estimator = runs[0].estimator if runs else None
    bound = bound_from_pilots(runs, job.confidence)
    return Result(
        estimate=None,
        std_error=None,
        relative_error=None,
        interval=None,
        confidence=job.confidence,
        variance=None,
        variance_reduction=None,
        samples=sum(run.samples for run in runs),
        method=MethodUsed(**(estimator.method if estimator else job.method).as_data()),
        reason=estimator.reason if estimator else None,
        stopped_by="seconds",
        warnings=[warning_about(slow_activity, job), *(bound.warnings if bound else ())],
        levels=None,
        replications=None,
        trace=[],
        seed=job.seed,
        version=__version__,
        seconds=seconds,
        cpu_seconds=cpu_seconds,
    )


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _relative_error(error: float, estimate: float) -> float | None:
    return _finite(error / abs(estimate)) if estimate else None


def _variance_reduction(answer: IntervalEstimate, samples: int) -> float | None:
    """The crude samples that would give this error, over those that did."""
    if not (answer.crude_sd and answer.std_error):
        return None
    ratio = answer.crude_sd / answer.std_error
    return _finite(ratio / samples * ratio)


def _points(job: Job, answer: IntervalEstimate) -> list[Point]:
    return [
        Point(at=at, estimate=point.estimate, std_error=point.std_error, interval=point.interval)
        for at, point in zip(job.estimate.at or (), answer.points, strict=True)
    ]


def _trace(problem: Problem, runs: Sequence[Replication], finished: bool) -> Trace:
    """One run as it went, or the average of ever more replications. The last row is the result."""
    if len(runs) == 1:
        (run,) = runs
        assert run.answer
        earlier = [(samples, answer) for samples, answer in run.trace if samples < run.samples]
        return [*earlier, (run.samples, run.answer)]
    # Progress is reported often, so it goes without the earlier rows.
    counts = _geometric_counts(len(runs)) if finished else [len(runs)]
    is_probability = problem.estimand.traits.is_probability
    return [
        (
            sum(run.samples for run in runs[:count]),
            average(runs[:count], is_probability, problem.job.confidence),
        )
        for count in counts
    ]


def _geometric_counts(last: int) -> list[int]:
    """Whole numbers that rise to `last` by factors of about `_TRACE_GROWTH`."""
    counts = set()
    count = float(last)
    while count >= 1:
        counts.add(int(count))
        count /= _TRACE_GROWTH
    return sorted(counts)


def _levels(trace: Trace) -> list[Level]:
    """The last answer's splitting levels, each with its trace."""
    _, last = trace[-1]
    if not last.levels:
        return []
    rows = [
        (samples, answer) for samples, answer in trace if len(answer.levels) == len(last.levels)
    ]
    stride = math.ceil(len(rows) / _MOST_ROWS_OF_A_LEVEL)
    # The rows that are kept end with the last.
    rows = rows[(len(rows) - 1) % stride :: stride]
    return [
        Level(
            **level._asdict(),
            trace=[
                LevelTraceRow(
                    samples=samples,
                    probability=answer.levels[number].probability,
                    acceptance_rate=answer.levels[number].acceptance_rate,
                )
                for samples, answer in rows
            ],
        )
        for number, level in enumerate(last.levels)
    ]


def _replications(runs: Sequence[Replication]) -> Replications:
    estimates = [answer.estimate for answer in answers_of(runs)]
    moments = Moments.of(np.array(estimates))
    return Replications(
        count=len(estimates),
        mean=moments.mean,
        variance=_finite(moments.sd * moments.sd),
        relative_error=_relative_error(moments.sd, moments.mean),
        estimates=estimates,
    )


def _stopped_by(runs: Sequence[Replication]) -> StoppedBy | None:
    """The commonest reason why the replications ended."""
    reasons = Counter(run.stopped_by for run in runs)
    # One replication that ended on the clock is enough to make the digits unrepeatable.
    return "seconds" if "seconds" in reasons else reasons.most_common(1)[0][0]


def _warnings(
    job: Job, runs: Sequence[Replication], answer: IntervalEstimate
) -> list[ResultWarning]:
    """The warnings of the pilots, the answer and the stop: one of each code, with its remedy."""
    raised = [warning for run in runs if run.estimator for warning in run.estimator.warnings]
    raised += answer.warnings
    raised += _precision_warnings(StopRule.of(job), runs)
    by_code = {warning.code: warning for warning in raised}
    # Any count has steps, and one within the error that was asked for is no cause for doubt.
    if all(map(StopRule.of(job).reached_by, answers_of(runs))):
        by_code.pop("quantile_on_a_step", None)
    return [warnings.advised(warning, job.method.as_data()) for warning in by_code.values()]


def _precision_warnings(stop: StopRule, runs: Sequence[Replication]) -> list[ResultWarning]:
    """A warning about the first replication, if any, that a limit ended short of its precision."""
    if not stop.asks_for_precision:
        return []
    for run, answer in zip(runs, answers_of(runs), strict=True):
        if run.stopped_by in ("samples", "seconds") and not stop.reached_by(answer):
            factor = stop.work_left(answer) or 0
            return [warnings.precision_not_reached(factor if factor > 1 else None)]
    return []


def _in_json(interval: tuple[float, float]) -> tuple[float, float]:
    low, high = interval
    return max(low, -NO_BOUND), min(high, NO_BOUND)
